"""What the calling thread asks of the scheduler, so as to be woken on time."""

import ctypes
import logging
import os
import platform
import struct
import sys

log = logging.getLogger("exotherm.live.scheduling")

PRIORITY = 10
"""Above every ordinary process, and below the kernel's own threads."""
SLICE_NS = 300_000
SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}


def favour(realtime: bool, cpu: int | None) -> None:
    """Real-time priority and pinning are the user's choice. Where refused, each says so."""
    _ask_for_short_slices()
    if realtime:
        try:
            # The threads that do the slow work are started later, and stay ordinary.
            policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
            os.sched_setscheduler(0, policy, os.sched_param(PRIORITY))
        except (AttributeError, OSError) as error:
            why = _why(error, "it needs CAP_SYS_NICE, or an rtprio limit of 10")
            log.warning("running at ordinary priority: %s", why)
    if cpu is not None:
        try:
            os.sched_setaffinity(0, {cpu})
        except (AttributeError, OSError) as error:
            log.warning("running on any CPU: %s", _why(error, f"there is no CPU {cpu} for us"))


def _ask_for_short_slices() -> None:
    """From Linux 6.12, this lets a waking thread cut in on a busy one. Earlier ones ignore it.

    It needs no privilege, and gains no larger share of the processor.
    """
    number = SCHED_SETATTR.get(platform.machine()) if sys.platform == "linux" else None
    if number and sys.maxsize > 2**32 and os.sched_getscheduler(0) == os.SCHED_OTHER:
        # struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period.
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)


def _why(error: Exception, refused: str) -> str:
    return refused if isinstance(error, OSError) else "this system has no such setting"

"""Real-time priority and CPU pinning for the calling thread. Where refused, each says so."""

import logging
import os

log = logging.getLogger("exotherm.realtime")

PRIORITY = 10
"""Above every ordinary process, and below the kernel's own threads."""


def favour(realtime: bool, cpu: int | None) -> None:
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


def _why(error: Exception, refused: str) -> str:
    return refused if isinstance(error, OSError) else "this system has no such setting"

"""All that differs between operating systems. No other module asks which one it runs on.

Every process imports this, so at the top it imports only what they all need anyway.
"""

import errno
import os
import signal
import struct
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

T = TypeVar("T")

WINDOWS = sys.platform == "win32"

if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _THIS_PROCESS, _THIS_THREAD = wintypes.HANDLE(-1), wintypes.HANDLE(-2)

    def _checked(result: int) -> None:
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())


# Starting processes

CREATE_NO_WINDOW = 0x0800_0000
APART: dict[str, Any] = (
    {"creationflags": CREATE_NO_WINDOW} if WINDOWS else {"start_new_session": True}
)
"""For `subprocess.Popen`: a child that our terminal's keys, and its closing, do not reach."""

QUICKEST_START = "fork" if sys.platform == "linux" else "spawn"
"""For `multiprocessing`. Forking saves every import, but only on Linux is it safe."""


def pool_size(wanted: int | None) -> int | None:
    """Windows cannot wait on more than 61 workers."""
    return min(wanted, 61) if WINDOWS and wanted else wanted


def give_back_memory() -> None:
    """After work that took much. Only the GNU C library keeps what has been freed."""
    if sys.platform == "linux":
        from ctypes import CDLL

        if trim := getattr(CDLL(None), "malloc_trim", None):
            trim(0)


def describe_exit(status: int) -> str:
    """How a process ended. Windows's codes for a crash are known by their hexadecimal."""
    if status < 0:
        return f"killed by {signal.Signals(-status).name}"
    return f"exit status {status}" if status < 2**31 else f"exit status 0x{status:X}"


# Stopping them

CTRL_CLOSE_EVENT = 2  # below it are Ctrl-C and Ctrl-Break; above, logging off and shutting down
PEEK_EVERY_S = 0.05

_console_handlers: list[object] = []
"""Windows holds only their addresses."""


def on_stop_request(stop: Callable[[], None]) -> None:
    """Call ``stop``, from any thread, at Ctrl-C, Ctrl-Break, SIGTERM or a closed terminal."""
    if sys.platform == "win32":
        _handle_console(on_key=stop, on_close=stop)
    else:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                signal.signal(number, lambda *_: stop())


def leave_stop_requests_to_parent(tell_parent: Callable[[], None]) -> None:
    """For a child on its parent's terminal, which the parent will stop in its turn.

    Windows tells of a closing console one process at a time, the youngest first, and ends each
    before it tells the next. So there the child must pass the news on.
    """
    if sys.platform == "win32":
        _handle_console(on_key=lambda: None, on_close=tell_parent)
    else:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)


def wait_for_end_of_input() -> None:
    """Discard standard input until it closes."""
    while True:
        if sys.platform == "win32":
            # A read that waits on a pipe holds up every other use of it, and a library such as
            # scipy's looks at standard input as it loads. So we read only what is there.
            pipe, waiting = wintypes.HANDLE(msvcrt.get_osfhandle(0)), wintypes.DWORD()
            peek = (pipe, None, 0, None, ctypes.byref(waiting), None)
            while _kernel.PeekNamedPipe(*peek) and not waiting.value:
                time.sleep(PEEK_EVERY_S)
        if not os.read(0, 4096):
            return


if sys.platform == "win32":

    def _handle_console(on_key: Callable[[], None], on_close: Callable[[], None]) -> None:
        def handle(event: int) -> bool:
            if event < CTRL_CLOSE_EVENT:
                on_key()
            else:
                on_close()
                time.sleep(60)  # Windows ends the process once we return, or else after 5 s
            return True

        _console_handlers.append(ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(handle))
        _checked(_kernel.SetConsoleCtrlHandler(_console_handlers[-1], True))


# Waking on time

PRIORITY = 10
"""Above every ordinary process, and below the kernel's own threads."""
SLICE_NS, SLACK_NS = 300_000, 1000
PR_SET_TIMERSLACK = 29
SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
THREAD_PRIORITY_TIME_CRITICAL = 15
PROCESS_POWER_THROTTLING, EXECUTION_SPEED, IGNORE_TIMER_RESOLUTION = 4, 1, 4


def ask_for_prompt_wakes() -> None:
    """What needs no privilege, and gains the calling thread no larger share of the processor."""
    if sys.platform == "win32":
        # A wait ends on the timer's next tick, and those are 15.6 ms apart unless we ask.
        ctypes.WinDLL("winmm").timeBeginPeriod(1)
        # Windows 11 would overrule that, and slow us down, while we have no window in sight.
        for saving in (EXECUTION_SPEED, EXECUTION_SPEED | IGNORE_TIMER_RESOLUTION):
            off = struct.pack("III", 1, saving, 0)  # version, which savings, which of them are on
            _kernel.SetProcessInformation(_THIS_PROCESS, PROCESS_POWER_THROTTLING, off, len(off))
    elif sys.platform == "linux":
        from ctypes import CDLL, c_ulong

        # A sleep may otherwise end 50 µs late, so that several can share one interrupt.
        CDLL(None).prctl(PR_SET_TIMERSLACK, c_ulong(SLACK_NS))
        # From Linux 6.12, short slices let a waking thread cut in on a busy one.
        number = SCHED_SETATTR.get(os.uname().machine)
        if number and sys.maxsize > 2**32 and os.sched_getscheduler(0) == os.SCHED_OTHER:
            # struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period.
            wish = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, SLICE_NS, 0, 0)
            CDLL(None).syscall(number, 0, wish, 0)


def take_realtime_priority() -> None:
    """For this thread, and none that it starts. Raises OSError or NotImplementedError."""
    if sys.platform == "win32":
        _checked(_kernel.SetThreadPriority(_THIS_THREAD, THREAD_PRIORITY_TIME_CRITICAL))
    elif sys.platform == "linux":
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(PRIORITY))
    else:
        raise NotImplementedError


def pin_to_cpu(cpu: int) -> None:
    """Keep this thread on one processor. Raises OSError or NotImplementedError."""
    if sys.platform == "win32":
        _kernel.SetThreadAffinityMask.restype = ctypes.c_size_t
        _checked(_kernel.SetThreadAffinityMask(_THIS_THREAD, ctypes.c_size_t(1 << cpu)))
    elif sys.platform == "linux":
        os.sched_setaffinity(0, {cpu})
    else:
        raise NotImplementedError


# The event loop

SOCKETS_PER_SELECT = 500
"""On Windows, ``select`` refuses more than 512."""


def new_event_loop(*, for_children: bool = False) -> "AbstractEventLoop":
    """A loop that keeps time and serves sockets, or else one that can start processes.

    Only on Windows do the two differ. Its usual loop stops listening for good if a client hangs
    up just as it is accepted, and the other cannot read a child's pipes.
    """
    import asyncio
    import selectors
    import socket

    if not WINDOWS or for_children:
        return asyncio.new_event_loop()

    class Selector(selectors.SelectSelector):
        def _select(self, readers: Any, writers: Any, _: object, timeout: float | None) -> Any:
            return *select_among_any_number(readers, writers, timeout), []

    class Loop(asyncio.SelectorEventLoop):
        def __init__(self) -> None:
            super().__init__(Selector())
            self._clock_resolution = time.get_clock_info("perf_counter").resolution

        def time(self) -> float:
            return time.perf_counter()

        def _make_socket_transport(self, sock: socket.socket, *rest: Any, **named: Any) -> Any:
            # asyncio turns Nagle's delay off only for a socket that says it is TCP. On Windows
            # a pair of sockets does not, nor does one that was looked up by name.
            with suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return super()._make_socket_transport(sock, *rest, **named)  # type: ignore[misc]

    return Loop()


def select_among_any_number(
    readers: Iterable[int], writers: Iterable[int], timeout_s: float | None
) -> tuple[list[int], list[int]]:
    """The sockets that can be read, and written. With very many, it may return none, early."""
    from select import select

    readers, writers = list(readers), list(writers)
    starts = range(0, max(len(readers), len(writers)), SOCKETS_PER_SELECT)
    if len(starts) > 1 and timeout_s != 0:
        timeout_s = 0.001  # only the first lot is waited on
    readable, writable = [], []
    for start in starts:
        lot = slice(start, start + SOCKETS_PER_SELECT)
        # Windows tells of a failed connection in the third list.
        found = select(readers[lot], writers[lot], writers[lot], 0 if start else timeout_s)
        readable += found[0]
        writable += found[1] + found[2]
    return readable, writable


# Files

BUSY_FILE_S = 0.25
OWNER_ONLY = "D:P(A;;FA;;;OW)(A;;FA;;;SY)(A;;FA;;;BA)"
"""An access list that inherits nothing: the owner, the system and the administrators."""


def when_free(use: Callable[..., T], *arguments: object) -> T:
    """Read or replace a file that others read and replace.

    Windows refuses to replace a file while anyone has it open, be it only a virus scanner, and to
    open one that is being replaced. Either passes in a moment, so there we try again.
    """
    give_up_s = time.perf_counter() + BUSY_FILE_S
    while WINDOWS and time.perf_counter() < give_up_s:
        with suppress(PermissionError):
            return use(*arguments)
        time.sleep(0.002)
    return use(*arguments)


def create_private(path: Path) -> int:
    """The descriptor, for writing, of a new file that other users can at no time read."""
    if sys.platform == "win32":
        access = ctypes.c_void_p()
        parse = ctypes.WinDLL("advapi32", use_last_error=True)[
            "ConvertStringSecurityDescriptorToSecurityDescriptorW"
        ]
        _checked(parse(OWNER_ONLY, 1, ctypes.byref(access), None))
        # struct SECURITY_ATTRIBUTES: size, descriptor, whether children inherit the handle.
        attributes = struct.pack("LPi0P", struct.calcsize("LPi0P"), access.value, False)
        generic_write, unshared, create_new = 0x4000_0000, 0, 1
        _kernel.CreateFileW.restype = ctypes.c_ssize_t
        handle = _kernel.CreateFileW(
            str(path), generic_write, unshared, attributes, create_new, 0, None
        )
        error = ctypes.WinError(ctypes.get_last_error())
        _kernel.LocalFree(access)
        if handle == -1:
            error.filename = str(path)
            raise error
        return msvcrt.open_osfhandle(handle, os.O_WRONLY | os.O_NOINHERIT)
    return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)


def place_if_absent(draft: Path, path: Path) -> None:
    """Give a draft's content a name in one step, or raise FileExistsError. The draft may stay."""
    if WINDOWS:
        draft.rename(path)
    else:
        path.hardlink_to(draft)


# The terminal


def prepare_standard_streams() -> None:
    """A terminal that lacks ° or → must not crash us.

    A Windows console takes any character, but a pipe or file there gets the ANSI code page, which
    has no → or Δ. It gets UTF-8 instead, as our files do, unless the user has chosen.
    """
    utf8 = WINDOWS and not os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            if utf8:
                reconfigure(encoding="utf-8")
            if stream is not sys.stdin:
                reconfigure(errors="replace")


def reader_has_gone(error: OSError) -> bool:
    """Whether a write failed because the other end of its pipe is closed."""
    return isinstance(error, BrokenPipeError) or (WINDOWS and error.errno == errno.EINVAL)


def command_line(*words: object) -> str:
    """Words as the user would type them, quoted for this system's shells."""
    if WINDOWS:
        plain = (str(word) for word in words)
        return " ".join(f'"{w}"' if not w or set(w) & set(" &()',;@^`{}") else w for w in plain)
    import shlex

    return shlex.join(map(str, words))

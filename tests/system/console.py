"""Do to a Windows process what its user would do at its console: python console.py EVENT PID

It is a program of its own, since it must give up its console to reach the other's.
"""

import ctypes
import sys
from ctypes import wintypes

import psutil

EVENTS = {"Ctrl-C": 0, "Ctrl-Break": 1, "close": 2}
PROCESS_ALL_ACCESS = 0x1F_FFFF
CLOSING_MS = 5000


def main(event, pid):
    kernel = ctypes.WinDLL("kernel32", use_last_error=True)

    def checked(result):
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())
        return result

    kernel.FreeConsole()
    checked(kernel.AttachConsole(int(pid)))
    deaf = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(lambda _: True)
    kernel.SetConsoleCtrlHandler(deaf, True)
    if event == "Ctrl-C":
        checked(kernel.GenerateConsoleCtrlEvent(EVENTS[event], 0))
        kernel.SetConsoleCtrlHandler(None, True)
        kernel.Sleep(200)  # for our own share of it to arrive
        return
    # Wine sends no Ctrl-Break, and has no window to close. So do as Windows does: to each process
    # in turn, youngest first, deliver the event in a new thread. On closing, end the process next.
    attached = (wintypes.DWORD * 64)()
    count = checked(kernel.GetConsoleProcessList(attached, len(attached)))
    for process in sorted(set(attached[:count]) - {kernel.GetCurrentProcessId()}, key=age):
        if handle := kernel.OpenProcess(PROCESS_ALL_ACCESS, False, process):
            deliver = (None, 0, kernel.CtrlRoutine, EVENTS[event], 0, None)
            if thread := kernel.CreateRemoteThread(handle, *deliver):
                kernel.WaitForSingleObject(thread, CLOSING_MS)
            if event == "close":
                kernel.TerminateProcess(handle, 1)


def age(pid):
    return -psutil.Process(pid).create_time()


if __name__ == "__main__":
    main(*sys.argv[1:])

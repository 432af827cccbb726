"""What ``exotherm run parsex`` costs at speed 1 with nobody connected, beside the first release.

Each runs as a user would start it: on a terminal, which it keeps up to date. The first release is
taken from this checkout's history, and uses the same Python and the same libraries.
"""

import os
import pty
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from benchmarks.figures import Figure, Target
from benchmarks.processes import PATIENCE_S, ROOT, run_command

FIRST_RELEASE = "858d68c"
SETTLE_S = 3.0
NO_MORE = Target("≤", 1)


class Footprint(NamedTuple):
    ready_s: float
    """Until it has printed its three addresses."""
    cpu_percent: float
    proportional_mb: float
    """The proportional set size (PSS), in which processes divide the pages that they share."""


@contextmanager
def installed(commit: str | None) -> Iterator[Mapping[str, str]]:
    """An environment whose ``exotherm`` is this commit, or the working tree, as pip installs it."""
    with TemporaryDirectory(prefix="exotherm-bench-") as folder:
        source, target = Path(folder, "source"), Path(folder, "installed")
        source.mkdir()
        commit = commit or _git("stash", "create").decode().strip() or "HEAD"
        subprocess.run(["tar", "-x", "-C", source], input=_git("archive", commit), check=True)
        alone = ["--quiet", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
        pip = [sys.executable, "-m", "pip", "install", *alone, "--target", str(target), str(source)]
        subprocess.run(pip, check=True)
        yield os.environ | {"PYTHONPATH": str(target), "TERM": "xterm"}


def _git(*words: str) -> bytes:
    return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, check=True).stdout


def measure(environment: Mapping[str, str], duration_s: float) -> Footprint:
    screen, terminal = pty.openpty()
    ready = threading.Event()

    def watch() -> None:
        with suppress(OSError), os.fdopen(screen, "rb") as lines:
            for line in lines:
                if line.startswith(b"hmi "):
                    ready.set()

    with TemporaryDirectory(prefix="exotherm-bench-") as data:
        words = [word for word in run_command("parsex", data, (0, 0, 0)) if word != "--json"]
        began_s = time.perf_counter()
        command = [sys.executable, "-m", *words, "--speed=1"]
        run = psutil.Popen(command, env=environment, cwd=data, stdout=terminal, stderr=terminal)
        os.close(terminal)
        threading.Thread(target=watch, daemon=True).start()
        try:
            if not ready.wait(PATIENCE_S):
                raise TimeoutError("exotherm run did not start")
            ready_s = time.perf_counter() - began_s
            time.sleep(SETTLE_S)
            family = [run, *run.children(recursive=True)]
            before_s = _cpu_s(family)
            time.sleep(duration_s)
            share = (_cpu_s(family) - before_s) / duration_s
            size = sum(member.memory_full_info().pss for member in family)
            return Footprint(ready_s, 100 * share, size / 1e6)
        finally:
            run.terminate()
            run.wait(PATIENCE_S)


def _cpu_s(family: list[psutil.Process]) -> float:
    """From each process's own clock: psutil counts in ticks of 10 ms."""
    return sum(time.clock_gettime(~member.pid << 3 | 2) for member in family)


async def footprint(quick: bool) -> list[Figure]:
    """Processor time, memory and time to ready of an idle run, beside the first release"""
    rounds, duration_s = (1, 4) if quick else (5, 10)
    with installed(None) as now, installed(FIRST_RELEASE) as first:
        for environment in (now, first):
            measure(environment, 0.1)  # fills the caches
        pairs = [(measure(now, duration_s), measure(first, duration_s)) for _ in range(rounds)]
    ours, theirs = (Footprint(*zip(*side, strict=True)) for side in zip(*pairs, strict=True))
    return [
        Figure("Share of a core", "%", ours.cpu_percent, theirs.cpu_percent, Target("≤", 0.4)),
        Figure("Memory (PSS)", "MB", ours.proportional_mb, theirs.proportional_mb, NO_MORE),
        Figure("Time to ready", "s", ours.ready_s, theirs.ready_s, NO_MORE),
    ]

"""The benchmark's side of `benchmarks.watchers`."""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from benchmarks.processes import System, program


@dataclass
class Audience:
    """What the watchers came to, once their block has ended."""

    changes_per_s: float = 0.0
    cpu_percent: float = 0.0
    """Of one core."""


@asynccontextmanager
async def watching(system: System, clients: int) -> AsyncIterator[Audience]:
    """Raises if a session was starved, since a server that serves nobody is easily on time."""
    audience = Audience()
    if not clients:
        yield audience
        return
    async with program("benchmarks.watchers", clients, *system.urls) as load:
        first, began_s, cpu_s = await load.report(), time.perf_counter(), load.cpu_s()
        yield audience
        elapsed_s = time.perf_counter() - began_s
        audience.cpu_percent = 100 * (load.cpu_s() - cpu_s) / elapsed_s
        reports = [await load.report() for _ in range(max(2, round(elapsed_s)))]
    before, last = reports[-2:]
    if starved := sum(then == now for then, now in zip(before, last, strict=True)):
        raise RuntimeError(f"{starved} of the watching sessions were sent nothing for a second")
    audience.changes_per_s = (sum(last) - sum(first)) / len(reports)

"""How late a 10 ms scan starts, beside `benchmarks.sleeper` running at the same time.

The system is the whole of ``exotherm run parsex``, history on, with a swap to the next of its laws
every second.

**Lateness.** ``Controller.Scan.LatenessP99Ms`` covers 1000 scans, so it is read every 500, and the
windows overlap to cover the run. The figure is the worst window's. At most 1 % of any window is
later than that, so it bounds the whole run's p99 from above. The sleeper's wakings are cut into
windows of the same size, and its worst is taken too. The median window shows how much one bad
stretch counted.

**Drift** is how far the count of scans parts from the wall clock. A skipped scan counts towards it.
"""

import asyncio
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from statistics import median

from benchmarks.audience import Audience, watching
from benchmarks.figures import Figure, Target
from benchmarks.processes import COUNT, System, program, running

PERIOD_S = 0.01
SPEED = 200  # at which parsex's period of 2 s takes 10 ms
WINDOW_S, STRIDE_S = 10, 5
OVERRUNS = "Controller.Scan.Overruns"
WITH_MODBUS = ("--plant-modbus-port=0", "--controller-modbus-port=0")
RARE = Target("<", 0.1)


@dataclass(frozen=True)
class Round:
    scan_ms: Sequence[float]
    """The p99 of each window."""
    sleeper_ms: Sequence[float]
    overrun_percent: float
    drift_percent: float
    audience: Audience


def window_p99s_ms(late_s: Sequence[float]) -> list[float]:
    size, stride = round(WINDOW_S / PERIOD_S), round(STRIDE_S / PERIOD_S)
    ends = [*range(size, len(late_s), stride), len(late_s)]
    windows = [sorted(late_s[max(0, end - size) : end]) for end in ends]
    return [1000 * window[math.ceil(0.99 * len(window)) - 1] for window in windows]


async def scans_ahead(system: System, period_s: float = PERIOD_S) -> float:
    """The count less the clock, in periods. A reading can only be stale, so the highest is best."""
    readings: list[float] = []
    for _ in range(50):
        readings.append(await system.read(COUNT) - time.perf_counter() / period_s)
        await asyncio.sleep(0.003)
    return max(readings)


async def one_round(clients: int, duration_s: int) -> Round:
    async with (
        running("parsex", f"--speed={SPEED}", *(WITH_MODBUS if clients else ())) as system,
        watching(system, clients) as audience,
        program("benchmarks.sleeper", PERIOD_S, duration_s) as sleeper,
    ):
        laws = cycle(await system.read("Controller.AvailableLaws"))
        await sleeper.report()
        began_s, scan_ms = time.perf_counter(), []
        count, overruns = await system.read(COUNT), await system.read(OVERRUNS)
        ahead = await scans_ahead(system)
        for second in range(1, duration_s + 1):
            await system.controller.set("Controller.Law", next(laws))
            await asyncio.sleep(began_s + second - time.perf_counter())
            await system.check_running()
            if second >= WINDOW_S and second % STRIDE_S == 0:
                scan_ms.append(await system.read("Controller.Scan.LatenessP99Ms"))
        count, overruns = await system.read(COUNT) - count, await system.read(OVERRUNS) - overruns
        drift = abs(await scans_ahead(system) - ahead) * PERIOD_S / duration_s
        sleeper_ms = window_p99s_ms(await sleeper.report())
    return Round(scan_ms, sleeper_ms, 100 * overruns / count, 100 * drift, audience)


async def punctuality(clients: int, target: Target, quick: bool) -> list[Figure]:
    count, duration_s = (1, WINDOW_S) if quick else (3, 60)
    rounds = [await one_round(clients, duration_s) for _ in range(count)]
    worst = [max(r.scan_ms) for r in rounds], [max(r.sleeper_ms) for r in rounds]
    usual = [median(r.scan_ms) for r in rounds], [median(r.sleeper_ms) for r in rounds]
    figures = [
        Figure("Lateness p99, beside a sleeper", "ms", *worst, target),
        Figure("The same in the median window", "ms", *usual),
        Figure("Overruns", "%", [r.overrun_percent for r in rounds], target=RARE),
        Figure("Drift of the scan count", "%", [r.drift_percent for r in rounds], target=RARE),
    ]
    load = [
        Figure("Changes sent to the clients", "/s", [r.audience.changes_per_s for r in rounds]),
        Figure("The clients' own share of a core", "%", [r.audience.cpu_percent for r in rounds]),
    ]
    return figures + load if clients else figures


async def idle(quick: bool) -> list[Figure]:
    """Lateness, overruns and drift of a 10 ms scan, with a law swap every second"""
    return await punctuality(0, Target("≤", 2), quick)


async def watched(quick: bool) -> list[Figure]:
    """The same with 20 OPC UA clients and 5 Modbus masters on each server, all at 100 ms"""
    return await punctuality(20, Target("≤", 3), quick)


async def swapping(quick: bool) -> list[Figure]:
    """Overruns of a 10 ms scan that swaps to and from mpc, beside swaps between two other laws"""
    rounds, swaps = (1, 10) if quick else (6, 20)
    overruns: dict[str, list[float]] = {"mpc": [], "pi": []}
    async with running("parsex", f"--speed={SPEED}") as system:
        for _ in range(rounds):
            for law, counts in overruns.items():
                before = await system.read(OVERRUNS)
                for swap in range(swaps):
                    await system.controller.set("Controller.Law", "lyapunov" if swap % 2 else law)
                    await asyncio.sleep(0.5)
                counts.append(await system.read(OVERRUNS) - before)
        await system.check_running()
        late = await system.read("Controller.Alarms.NoPlan.Count")
    added = [ours - usual for ours, usual in zip(*overruns.values(), strict=True)]
    return [
        Figure(f"Overruns in {swaps} swaps, to and from mpc", "", overruns["mpc"]),
        Figure("The same with pi", "", overruns["pi"]),
        Figure("Overruns that mpc adds", "", added, target=Target("≤", 0)),
        Figure("Late plans", "", [late]),
    ]

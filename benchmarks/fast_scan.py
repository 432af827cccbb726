"""Scans missed at 2 ms and at 1 ms, beside `benchmarks.bare_loop`.

The system is the whole of ``exotherm run parsex``, with history and the page's server. It and the
bare loop take turns, since each would disturb the other.
"""

import asyncio
import os

from benchmarks.figures import Figure, Target
from benchmarks.processes import program, running
from benchmarks.punctuality import scans_ahead
from exotherm.live.supervisor import flags

PERIOD_AT_SPEED_1_S = 2.0
CASES = ((0.002, False, Target("≤", 0.3)), (0.001, False, Target("≤", 3)), (0.001, True, None))
"""The period, whether both processes are pinned to one CPU, and how many more may be missed."""
SETTLE_S = 2.0


async def missed_percent(period_s: float, duration_s: float, cpus: list[int]) -> float:
    options = flags(speed=PERIOD_AT_SPEED_1_S / period_s, cpu=cpus)
    async with running("parsex", *options) as system:
        await asyncio.sleep(SETTLE_S)
        ahead = await scans_ahead(system, period_s)
        await asyncio.sleep(duration_s)
        ahead -= await scans_ahead(system, period_s)
        await system.check_running()
    return 100 * max(0.0, ahead) * period_s / duration_s


async def bare_percent(period_s: float, duration_s: float, cpus: list[int]) -> float:
    async with program("benchmarks.bare_loop", period_s, duration_s, *cpus) as bare:
        return float(await bare.report())


async def fast(quick: bool) -> list[Figure]:
    """Scans missed at 2 ms and at 1 ms, beside a bare loop with two round trips"""
    rounds, duration_s = (1, 4) if quick else (5, 10)
    figures = []
    for period_s, pinned, target in CASES:
        cpus, how = ([max(os.sched_getaffinity(0))], ", on one CPU") if pinned else ([], "")
        ours, bare = [], []
        for _ in range(rounds):
            ours.append(await missed_percent(period_s, duration_s, cpus))
            bare.append(await bare_percent(period_s, duration_s, cpus))
        more = [mine - least for mine, least in zip(ours, bare, strict=True)]
        figures += [
            Figure(f"Scans missed at {1000 * period_s:g} ms{how}", "%", ours),
            Figure("By the bare loop", "%", bare),
            Figure("The difference", "points", more, target=target),
        ]
    return figures

"""From simulated time to the wall-clock time by which history is kept."""

import math
from collections.abc import Awaitable, Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

Clock = Callable[[Sequence[float]], Awaitable[list[float | None]]]
"""What the plant's clock read at each of these Unix times; None where that is not known."""

FINEST_S = 0.05
MOST_PARTS = 32
MOST_ROUNDS = 8


class Instant(NamedTuple):
    wall_s: float
    time: float


async def locate(
    clock: Clock, first_s: float, last_s: float, start: float, end: float, count: int
) -> list[Instant]:
    """About ``count`` instants, evenly spread from ``start`` to ``end``, and one beyond each.

    Pauses and changes of speed make the two times anything but proportional. So each round looks
    more closely wherever two neighbours are still too far apart in simulated time.
    """
    step = (end - start) / count
    readings: dict[float, float | None] = {}
    wanted = [first_s, last_s]
    for _ in range(MOST_ROUNDS):
        readings.update(zip(wanted, await clock(wanted), strict=True))
        instants = _ascending(readings)
        wanted = [
            wall_s
            for before, after in pairwise(instants)
            if after.time > start and before.time < end
            for wall_s in _between(before, after, step)
        ]
        if not wanted or len(readings) + len(wanted) > 8 * count + MOST_ROUNDS * MOST_PARTS:
            break
    return _spread(
        [each for each in instants if readings[each.wall_s] is not None], start, end, step
    )


def _ascending(readings: dict[float, float | None]) -> list[Instant]:
    """Where history is pruned or has a gap, the clock is taken to have stood still."""
    instants, time = [], 0.0
    for wall_s in sorted(readings):
        time = max(time, readings[wall_s] or 0.0)
        instants.append(Instant(wall_s, time))
    return instants


def _between(before: Instant, after: Instant, step: float) -> list[float]:
    length_s = after.wall_s - before.wall_s
    parts = math.floor(
        min((after.time - before.time) / step + 0.5, length_s / FINEST_S, MOST_PARTS)
    )
    return [before.wall_s + length_s * part / parts for part in range(1, parts)]


def _spread(instants: list[Instant], start: float, end: float, step: float) -> list[Instant]:
    kept = [each for each in instants if each.time <= start][-1:]
    for each in instants:
        if each.time > start and (not kept or each.time - kept[-1].time >= step / 2):
            kept.append(each)
            if each.time >= end:
                break
    return kept

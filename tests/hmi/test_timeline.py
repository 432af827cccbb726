from itertools import pairwise

import numpy as np
import pytest

from exotherm.hmi.timeline import locate

DAY_S = 86_400
# The plant's clock against the wall's: ten minutes at speed 60, a day's pause, and a dash at 1000.
WALLS_S = [0, 600, 600 + DAY_S, 700 + DAY_S]
TIMES = [0, 36_000, 36_000, 136_000]


def clock(asked, kept_from_s=0):
    async def read(walls_s):
        asked.extend(walls_s)
        return [None if s < kept_from_s else float(np.interp(s, WALLS_S, TIMES)) for s in walls_s]

    return read


@pytest.mark.parametrize(("start", "end"), [(0, 136_000), (1000, 7000), (20_000, 90_000)])
async def test_instants_are_even_in_simulated_time_across_pauses_and_speeds(start, end):
    asked = []
    found = await locate(clock(asked), 0, WALLS_S[-1], start, end, 500)
    step = (end - start) / 500
    assert found[0].time <= start
    assert found[-1].time >= end - step
    assert all(step / 2 <= b.time - a.time <= 2 * step for a, b in pairwise(found))
    assert len(asked) < 2000


async def test_what_history_has_dropped_is_left_out():
    found = await locate(clock([], kept_from_s=300), 0, WALLS_S[-1], 0, 136_000, 500)
    assert found[0].time == pytest.approx(18_000, abs=300)
    assert len(found) > 300

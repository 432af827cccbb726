import math

import pytest

from exotherm.config.schema import MOST_TAGS
from exotherm.plant.cash_karp import attempt_for


def test_a_step_is_of_fifth_order_and_its_estimate_of_fourth():
    """dx/dt = x + u, with u = t, has the solution 2 exp(t) − t − 1."""

    def errors(h):
        (x,), estimate = attempt_for(1)(lambda x, u: [x[0] + u[0]], [1.0], lambda t: [t], h, [0.0])
        return abs(x - (2 * math.exp(h) - h - 1)), estimate

    orders = [math.log2(a / b) - 1 for a, b in zip(errors(0.1), errors(0.05), strict=True)]
    assert orders == pytest.approx([5, 4], abs=0.2)


@pytest.mark.parametrize("size", [0, 1, 3, MOST_TAGS])
def test_each_state_follows_its_own_rate_however_many_there_are(size):
    def rates(x, u):
        return [-value * i / size for i, value in enumerate(x)]

    new, _ = attempt_for(size)(rates, [1.0] * size, lambda _: [], 0.01, [1.0] * size)
    assert new == pytest.approx([math.exp(-0.01 * i / size) for i in range(size)], rel=1e-12)

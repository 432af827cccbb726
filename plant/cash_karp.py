"""One step of the embedded 5(4) pair of Cash and Karp, written out for a given number of states.

"A Variable Order Runge-Kutta Method for Initial Value Problems with Rapidly Varying Right-Hand
Sides". A reactor has few states, and then a loop over them, or numpy, costs several times what the
arithmetic does. So the step is generated from the tableau, with a local variable for each number::

    def attempt(rates, x, u, h, scales):
        [x_0, x_1] = x
        [scale_0, scale_1] = scales
        [k0_0, k0_1] = rates([x_0, x_1], u(0.0 * h))
        [k1_0, k1_1] = rates([x_0 + h * (0.2 * k0_0), x_1 + h * (0.2 * k0_1)], u(0.2 * h))
        …
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from exotherm.plant.model import Vector

# When in the step each stage is taken, and the weights that it gives to the stages before it.
STAGES: Sequence[tuple[float, Vector]] = (
    (0.0, ()),
    (1 / 5, (1 / 5,)),
    (3 / 10, (3 / 40, 9 / 40)),
    (3 / 5, (3 / 10, -9 / 10, 6 / 5)),
    (1.0, (-11 / 54, 5 / 2, -70 / 27, 35 / 27)),
    (7 / 8, (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096)),
)
SOLUTION = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
ERROR = (-277 / 64512, 0, 6925 / 370944, -6925 / 202752, -277 / 14336, 277 / 7084)

Rates = Callable[[Vector, Vector], Vector]
Inputs = Callable[[float], Vector]
"""The inputs at a time since the start of a step."""
Attempt = Callable[[Rates, Vector, Inputs, float, Vector], tuple[Vector, float]]
"""Gives the new state, and the sum of the states' errors, each relative to |x| + its scale."""


@cache
def attempt_for(size: int) -> Attempt:
    def vector(entry: str) -> str:
        return f"[{', '.join(entry.format(i=i) for i in range(size))}]"

    def slope(weights: Vector) -> str:
        return " + ".join(f"{w!r} * k{stage}_{{i}}" for stage, w in enumerate(weights) if w)

    def moved(weights: Vector) -> str:
        return vector(f"x_{{i}} + h * ({slope(weights)})" if weights else "x_{i}")

    lines = [
        "def attempt(rates, x, u, h, scales):",
        f"{vector('x_{i}')} = x",
        f"{vector('scale_{i}')} = scales",
    ]
    for stage, (when, weights) in enumerate(STAGES):
        lines.append(f"{vector(f'k{stage}_{{i}}')} = rates({moved(weights)}, u({when!r} * h))")
    error = f"error += abs({slope(ERROR)}) / (abs(x_{{i}}) + scale_{{i}})"
    lines += ["error = 0.0", *(error.format(i=i) for i in range(size))]
    lines.append(f"return {moved(SOLUTION)}, h * error")

    namespace: dict[str, Any] = {}
    exec("\n    ".join(lines), namespace)
    attempt: Attempt = namespace["attempt"]
    return attempt

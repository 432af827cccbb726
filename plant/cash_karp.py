"""One step of the embedded 5(4) pair of Cash and Karp, written out for a given number of states.

"A Variable Order Runge-Kutta Method for Initial Value Problems with Rapidly Varying Right-Hand
Sides". A reactor has few states, and then a loop over them, or numpy, costs several times what the
arithmetic does. So the step is generated from the tableau, with a local variable for each number::

    def attempt(rates, x, u, h, scales, slopes=None):
        [x_0, x_1] = x
        [scale_0, scale_1] = scales
        first = u(0.0)
        steady = u(h) is first and first
        [k0_0, k0_1] = rates([x_0, x_1], first)
        [k1_0, k1_1] = rates([x_0 + h * (0.2 * k0_0), x_1 + h * (0.2 * k0_1)], steady or u(0.2 * h))
        …
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Protocol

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
AT_THE_END = 4  # the stage that is taken at the end of the step
SOLUTION = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
ERROR = (-277 / 64512, 0, 6925 / 370944, -6925 / 202752, -277 / 14336, 277 / 7084)

Rates = Callable[[Vector, Vector], Vector]
Inputs = Callable[[float], Vector]
"""The inputs at a time since the start of a step. Inputs that stand still are one object."""


class Attempt(Protocol):
    def __call__(
        self,
        rates: Rates,
        x: Vector,
        u: Inputs,
        h: float,
        scales: Vector,
        slopes: list[Vector] = ...,
    ) -> tuple[Vector, float]:
        """The new state, and the sum of the states' errors, each relative to |x| + its scale.

        The rates at the start and at the end of the step are put in ``slopes``.
        """


@cache
def attempt_for(size: int) -> Attempt:
    def vector(entry: str) -> str:
        return f"[{', '.join(entry.format(i=i) for i in range(size))}]"

    def slope(weights: Vector) -> str:
        return " + ".join(f"{w!r} * k{stage}_{{i}}" for stage, w in enumerate(weights) if w)

    def moved(weights: Vector) -> str:
        return vector(f"x_{{i}} + h * ({slope(weights)})" if weights else "x_{i}")

    lines = [
        "def attempt(rates, x, u, h, scales, slopes=None):",
        f"{vector('x_{i}')} = x",
        f"{vector('scale_{i}')} = scales",
        "first = u(0.0)",
        "steady = u(h) is first and first",
    ]
    for stage, (when, weights) in enumerate(STAGES):
        inputs = f"steady or u({when!r} * h)" if stage else "first"
        lines.append(f"{vector(f'k{stage}_{{i}}')} = rates({moved(weights)}, {inputs})")
    first, last = (vector(f"k{stage}_{{i}}") for stage in (0, AT_THE_END))
    lines.append(f"if slopes: slopes[0] = {first}; slopes[1] = {last}")
    # fabs refuses the complex number that Python makes of a negative number's root.
    error = f"error += fabs({slope(ERROR)}) / (fabs(x_{{i}}) + scale_{{i}})"
    lines += ["error = 0.0", *(error.format(i=i) for i in range(size))]
    lines.append(f"return {moved(SOLUTION)}, h * error")

    namespace: dict[str, Any] = {"fabs": math.fabs}
    exec("\n    ".join(lines), namespace)
    attempt: Attempt = namespace["attempt"]
    return attempt

"""An error-controlled integrator that is cheap to stop and start.

The plant's inputs change at every scan, and scipy's solvers cost more to set up than a whole scan
takes. So ordinary steps are taken here, with the embedded 5(4) pair of Cash and Karp ("A Variable
Order Runge-Kutta Method for Initial Value Problems with Rapidly Varying Right-Hand Sides"), and
scipy's Radau takes over where the equations turn stiff.
"""

import math
from collections.abc import Callable

from exotherm.config.expressions import ExpressionFailed
from exotherm.config.plugins import describe
from exotherm.plant.model import Vector

RELATIVE_ERROR = 1e-8
SHORTEST_STEP = 1e-14

Rates = Callable[[Vector, Vector], Vector]
Inputs = Callable[[float], Vector]
"""The inputs at a time since the start of a step."""


class Diverged(ArithmeticError):
    """The model's equations cannot be followed any further."""


def explain(failure: Exception) -> str:
    """What went wrong in a model, and in which expression or line."""
    return str(failure) if isinstance(failure, ExpressionFailed) else describe(failure)


class Integrator:
    """Takes steps of dx/dt = rates(x, u), each as long as the error allows."""

    def __init__(self, rates: Rates, scales: Vector) -> None:
        """``scales`` gives, for each state, a size below which its error counts as absolute."""
        self._rates = rates
        self._scales = scales
        self._next = math.inf

    def step(self, x: Vector, u: Inputs, longest: float) -> tuple[Vector, float]:
        """Take one step. Return the new state and the step's length."""
        h = min(self._next, longest)
        while True:
            cause = "the state grows without bound"
            try:
                new, error = self._attempt(x, u, h)
            except (ArithmeticError, ValueError, TypeError) as failure:
                # A step that is too long may stray where the equations mean nothing.
                error, cause = math.inf, explain(failure)
            if error <= 1:
                if h < longest or error > 0.5 or self._next < 5 * h:
                    self._next = h * min(5.0, 0.9 * (error or 1e-9) ** -0.2)
                return new, h
            h *= max(0.1, 0.9 * error**-0.25) if error < math.inf else 0.1
            if h < SHORTEST_STEP:
                raise Diverged(cause)

    def stiff_step(self, x: Vector, u: Inputs, length: float) -> Vector:
        """Cover ``length`` with an implicit method."""
        from scipy.integrate import solve_ivp

        try:
            solution = solve_ivp(
                lambda t, state: self._rates(state.tolist(), u(t)),
                (0, length),
                x,
                method="Radau",
                rtol=RELATIVE_ERROR,
                atol=[RELATIVE_ERROR * scale for scale in self._scales],
            )
        except (ArithmeticError, ValueError, TypeError) as failure:
            raise Diverged(explain(failure)) from None
        if not solution.success:
            raise Diverged("the state grows without bound")
        new: Vector = solution.y[:, -1].tolist()
        return new

    def _attempt(self, x: Vector, u: Inputs, h: float) -> tuple[Vector, float]:
        """One step, and its error as a share of what is allowed."""
        f, n = self._rates, range(len(x))
        a = f(x, u(0.0))
        b = f([x[i] + h * (1 / 5 * a[i]) for i in n], u(h / 5))
        c = f([x[i] + h * (3 / 40 * a[i] + 9 / 40 * b[i]) for i in n], u(3 / 10 * h))
        d = f([x[i] + h * (3 / 10 * a[i] - 9 / 10 * b[i] + 6 / 5 * c[i]) for i in n], u(3 / 5 * h))
        # fmt: off
        e = f([x[i] + h * (-11 / 54 * a[i] + 5 / 2 * b[i] - 70 / 27 * c[i] + 35 / 27 * d[i])
               for i in n], u(h))
        g = f([x[i] + h * (1631 / 55296 * a[i] + 175 / 512 * b[i] + 575 / 13824 * c[i]
                           + 44275 / 110592 * d[i] + 253 / 4096 * e[i])
               for i in n], u(7 / 8 * h))
        new = [x[i] + h * (37 / 378 * a[i] + 250 / 621 * c[i] + 125 / 594 * d[i]
                           + 512 / 1771 * g[i]) for i in n]
        error = sum([abs(-277 / 64512 * a[i] + 6925 / 370944 * c[i] - 6925 / 202752 * d[i]
                         - 277 / 14336 * e[i] + 277 / 7084 * g[i])
                     / (abs(x[i]) + self._scales[i]) for i in n])
        # fmt: on
        return new, h * error / RELATIVE_ERROR

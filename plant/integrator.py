"""An error-controlled integrator that is cheap to stop and start.

The plant's inputs change at every scan, and scipy's solvers cost more to set up than a whole scan
takes. So ordinary steps are taken here, with the embedded 5(4) pair of Cash and Karp, and scipy's
Radau takes over where the equations turn stiff.
"""

import math

from exotherm.plant.cash_karp import Inputs, Rates, attempt_for
from exotherm.plant.model import Vector
from exotherm.plant.models.failures import explain

RELATIVE_ERROR = 1e-8
SHORTEST_STEP = 1e-14
MOST_GROWTH = 5.0
NEGLIGIBLE = (0.9 / MOST_GROWTH) ** 5  # an error at which the next step grows by the most


class Diverged(ArithmeticError):
    """The model's equations cannot be followed any further."""


class Integrator:
    """Takes steps of dx/dt = rates(x, u), each as long as the error allows."""

    def __init__(self, rates: Rates, scales: Vector) -> None:
        """``scales`` gives, for each state, a size below which its error counts as absolute."""
        self._rates = rates
        self._scales = scales
        self._attempt = attempt_for(len(scales))
        self._next = math.inf

    def step(self, x: Vector, u: Inputs, longest: float) -> tuple[Vector, float]:
        """Take one step. Return the new state and the step's length."""
        h = longest if longest < self._next else self._next
        while True:
            cause = "the state grows without bound"
            try:
                new, error = self._attempt(self._rates, x, u, h, self._scales)
                error /= RELATIVE_ERROR
            except (ArithmeticError, ValueError, TypeError) as failure:
                # A step that is too long may stray where the equations mean nothing.
                error, cause = math.inf, explain(failure)
            if error <= 1:
                if h < longest or error > 0.5 or self._next < MOST_GROWTH * h:
                    self._next = h * (0.9 * error**-0.2 if error > NEGLIGIBLE else MOST_GROWTH)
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

"""A model at rest: its steady states, and its linearisation round a point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exotherm.config.schema import Rig, Signal
from exotherm.plant.model import Model, Vector

Array = NDArray[np.float64]
Function = Callable[[Array], Any]

NUDGE, CONVERGED, LONGEST_MOVE = 1e-6, 1e-11, 0.25  # shares of a signal's range
MOST_ITERATIONS = 40
UNDEFINED = (ArithmeticError, ValueError, TypeError)


def scale(signal: Signal, value: float) -> float:
    """The size of a large change."""
    return signal.span if math.isfinite(signal.span) else 1 + abs(value)


def jacobian(function: Function, at: Array, scales: Array) -> Array:
    """By central differences."""
    if not len(at):
        return np.zeros((len(function(at)), 0))
    nudges = np.diag(NUDGE * scales)
    above = np.array([function(near) for near in at + nudges])
    below = np.array([function(near) for near in at - nudges])
    slopes: Array = (above - below).T / (2 * NUDGE * scales)
    return slopes


def newton(function: Function, guess: Array, scales: Array) -> Array | None:
    """A root near ``guess``, or None. Its Jacobian is kept for as long as it converges fast."""
    point, inverse, before = guess, None, math.inf
    try:
        for _ in range(MOST_ITERATIONS):
            if inverse is None:
                inverse = np.linalg.inv(jacobian(function, point, scales))
            move: Array = inverse @ function(point)
            size = np.abs(move / scales).max(initial=0.0)
            if not math.isfinite(size):
                return None
            point = point - move / max(1.0, size / LONGEST_MOVE)
            if size < CONVERGED:
                return np.asarray(point)
            if size > 0.1 * before or size > 0.01:
                inverse = None
            before = size
    except UNDEFINED:  # numpy's LinAlgError is a ValueError
        pass
    return None


@dataclass(frozen=True)
class Linear:
    """d(Δx)/dt = A Δx + B Δu, where u holds every input of the model."""

    A: Array
    B: Array


class Statics:
    """A model over one vector, a *point*: its states, then its inputs."""

    def __init__(self, rig: Rig, model: Model) -> None:
        self.model = model
        self.names = (*model.states, *model.inputs)
        self.signals = [rig.plant.signals[name] for name in self.names]
        self.initial = np.array([signal.initial for signal in self.signals])
        self.scales = np.array(list(map(scale, self.signals, self.initial)))
        self.order = len(model.states)
        probes = (self.initial, self.initial + 0.01 * self.scales)
        try:
            coupling = sum(np.abs(self.linearise(point).A) for point in probes)
        except UNDEFINED:
            coupling = np.ones((self.order, self.order))
        self.settling = [slot for slot in range(self.order) if np.any(np.asarray(coupling)[slot])]
        """The states with a balance of their own. A pure integrator, such as a level, rests
        anywhere, so it is left where it is."""

    def slots(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def rates(self, point: Array) -> Vector:
        values = point.tolist()
        return self.model.rates(values[: self.order], values[self.order :])

    def linearise(self, point: Array) -> Linear:
        whole = jacobian(self.rates, point, self.scales)
        return Linear(whole[:, : self.order], whole[:, self.order :])

    def eigenvalues(self, point: Array) -> NDArray[Any]:
        A = self.linearise(point).A
        return np.linalg.eigvals(A[np.ix_(self.settling, self.settling)])

    def stable(self, point: Array) -> bool:
        return bool((self.eigenvalues(point).real < 0).all())

    def settle(
        self, guess: Array, free: Sequence[int], balances: Sequence[int] | None = None
    ) -> Array | None:
        """Move the ``free`` entries of a point until these states' rates vanish, if they can."""
        rows = self.settling if balances is None else balances
        columns, point = np.array(free, int), guess.copy()

        def residual(values: Array) -> Vector:
            point[columns] = values
            rates = self.rates(point)
            return [rates[row] for row in rows]

        found = newton(residual, guess[columns], self.scales[columns])
        if found is None:
            return None
        point[columns] = found
        return point

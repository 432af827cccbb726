"""A model at rest: its steady states, and its linearisation round a point."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exotherm.config.schema import Rig, Signal
from exotherm.plant.model import Model, Vector
from exotherm.plant.models import numerics
from exotherm.plant.models.numerics import NUDGE as NUDGE
from exotherm.plant.models.numerics import UNDEFINED as UNDEFINED
from exotherm.plant.models.numerics import Array as Array
from exotherm.plant.models.numerics import Function

CONVERGED, LONGEST_MOVE = 1e-11, 0.25  # shares of a signal's range
MOST_ITERATIONS = 40


def scale(signal: Signal, value: float) -> float:
    """The size of a large change. For a signal with no range, `Statics` may find a better."""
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
        self._smooth_over = self.scales
        with suppress(*UNDEFINED):
            self._fit_scales(rig)
        probes = (self.initial, self.initial + 0.01 * self.scales)
        try:
            coupling = sum(np.abs(self.linearise(point).A) for point in probes)
        except UNDEFINED:
            coupling = np.ones((self.order, self.order))
        self.settling = [slot for slot in range(self.order) if np.any(np.asarray(coupling)[slot])]
        """The states with a balance of their own. A pure integrator, such as a level, rests
        anywhere, so it is left where it is."""

    def _fit_scales(self, rig: Rig) -> None:
        """Size each signal that has no range by its values, and by what drives it."""
        slopes, smooth = numerics.differentiate(self.rates, self.initial, self.scales)
        slopes, order = np.abs(slopes), self.order
        ranged = np.array([math.isfinite(signal.span) for signal in self.signals])
        sizes = np.where(ranged, self.scales, np.abs(self.initial))
        for tag, value in rig.controller.setpoints.items() if rig.controller else ():
            if (source := rig.plant.measurements[tag].source) in self.names:
                slot = self.names.index(source)
                sizes[slot] = sizes[slot] if ranged[slot] else max(sizes[slot], abs(value))
        own, drift = slopes.diagonal(), np.abs(self.rates(self.initial))
        for group in numerics.groups(slopes[:, :order]):
            for slot in 2 * group:
                if own[slot] and not ranged[slot]:
                    driven = 0.0 if sizes[slot] else slopes[slot] @ sizes
                    sizes[slot] = max(sizes[slot], (drift[slot] + driven) / own[slot])
        terms = slopes @ sizes
        for slot in np.flatnonzero(sizes == 0).tolist():
            felt = (slopes[:, slot] > 0) & (terms > 0)
            sizes[slot] = (terms[felt] / slopes[felt, slot]).min(initial=math.inf)
        unsized = (self.initial == 0) & np.isfinite(sizes)
        self.scales = np.where(unsized, sizes, np.minimum(self.scales, sizes))
        self._smooth_over = np.minimum(self.scales, smooth)

    def slots(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def rates(self, point: Array) -> Vector:
        values = point.tolist()
        return self.model.rates(values[: self.order], values[self.order :])

    def linearise(self, point: Array) -> Linear:
        whole = jacobian(self.rates, point, self._smooth_over)
        return Linear(whole[:, : self.order], whole[:, self.order :])

    def slopes(self, point: Array) -> Array:
        """[A B], as `linearise` gives them, but slowly and with every step checked."""
        return numerics.differentiate(self.rates, point, self.scales)[0]

    def eigenvalues(self, point: Array) -> NDArray[Any]:
        return numerics.eigenvalues(self.slopes(point)[np.ix_(self.settling, self.settling)])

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

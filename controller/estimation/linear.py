"""Linear models in time, in numpy alone: scipy takes too long to import for a live start."""

import math
from dataclasses import dataclass

import numpy as np

from exotherm.plant.models.statics import Array

SMALL = 0.25  # the norm of A h for which five terms of the series are exact enough
TERMS = (5, 4, 3, 2)
POWERS = np.arange(10.0)  # of A h, which give seven digits where its norm is 1
NEGLIGIBLE = 1e-9  # of the fastest pole


def discretise(A: Array, lengths: Array) -> tuple[Array, Array]:
    """Φ = exp(A h) and Γ = ∫ exp(A t) dt for each length h. ``A`` is one matrix, or one for each.

    By scaling and squaring. Stiff models are no trouble, and A may be singular.
    """
    h = lengths[:, None, None]
    Ah, identity = A * h, np.eye(A.shape[-1])
    size = float(np.abs(Ah).sum(axis=2).max())
    if not math.isfinite(size):
        raise ArithmeticError("the model's slopes are not finite")
    doublings = max(0, math.ceil(math.log2(size / SMALL + 1e-300)))
    part = 0.5**doublings
    Ah *= part
    series = identity + Ah / TERMS[0]
    for term in TERMS[1:]:
        series = identity + Ah @ series / term
    # Φ − I is doubled, not Φ, in which a slow pole would be lost to rounding.
    change, Gamma = Ah @ series, series * (h * part)
    twice = 2 * identity
    for _ in range(doublings):
        factor = twice + change
        change, Gamma = factor @ change, factor @ Gamma
    return identity + change, Gamma


class Integral:
    """Γ(h) = ∫ exp(A t) dt, for one A and many lengths h. No two real-time scans are equally long.

    ``scales`` are the states' sizes, so that how far the series reaches depends on no unit.
    """

    def __init__(self, A: Array, scales: Array) -> None:
        self._units = scales[:, None] / scales
        self._A = A / self._units
        self._norm = float(np.abs(self._A).sum(axis=1).max())
        self._series: Array | None = None

    def __call__(self, length: float) -> Array:
        if not 0 < (size := self._norm * length) <= 1:
            return np.asarray(discretise(self._A, np.array([length]))[1][0] * self._units)
        if self._series is None:
            terms, unit = [np.eye(len(self._A))], self._A / self._norm
            for power in POWERS[1:]:
                terms.append(terms[-1].dot(unit) / (power + 1))
            self._series = np.stack(terms, axis=2) * self._units[:, :, None]
        Gamma: Array = self._series.dot(length * size**POWERS)
        return Gamma


@dataclass(frozen=True)
class StateSpace:
    """dx/dt = A x + B v and y = C x + D v."""

    A: Array
    B: Array
    C: Array
    D: Array

    @property
    def growth(self) -> float:
        """The real part of its most unstable pole, or 0."""
        poles = np.linalg.eigvals(self.A)
        fastest = float(poles.real.max())
        return fastest if fastest > NEGLIGIBLE * np.abs(poles).max() else 0.0

    @property
    def slowest(self) -> float:
        """Its longest time constant, leaving out integrators. Infinite if there is nothing else."""
        speeds = np.abs(np.linalg.eigvals(self.A))
        speeds = speeds[speeds > NEGLIGIBLE * speeds.max()]
        return float(1 / speeds.min()) if speeds.size else math.inf

    def reach(self, times: Array) -> Array:
        """How far a unit step of each v has moved each y by each of these rising times, at most."""
        _, Gamma = discretise(self.A, times)
        return np.maximum.accumulate(np.abs(self.C @ Gamma @ self.B + self.D))

    def gain(self, s: float) -> Array:
        """The transfer function at a real frequency."""
        states = np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B)
        return np.asarray(self.C @ states + self.D)

"""The multilayer law's static optimisation: the best steady state of a linear model."""

import numpy as np
from numpy.typing import NDArray

from exotherm.plant.statics import Array

SLACK = 1e-9


class Optimiser:
    """Minimises ½ Σ weights (w − reference)² over w = (x, u), with A x + B u + z = 0 and bounds."""

    def __init__(
        self, A: Array, B: Array, weights: Array, low: Array, high: Array, scales: Array
    ) -> None:
        from scipy.linalg import null_space
        from scipy.optimize import minimize

        self._minimize = minimize  # imported now, because that is too slow to do beside a scan
        balance = np.hstack([A, B]) * scales
        size = np.abs(balance).max(axis=1, keepdims=True) + 1e-300
        # Every steady state is w = particular z + free s, so only s is left to choose.
        self._particular = -scales[:, None] * np.linalg.pinv(balance / size) / size.T
        self._free = scales[:, None] * null_space(balance / size)
        self._roots = np.sqrt(weights)
        self._fit = np.linalg.pinv(self._roots[:, None] * self._free)
        self._low, self._high, self._scales = low, high, scales
        self._inputs = np.arange(len(scales)) >= len(A)

    def unbounded(self, z: Array, reference: Array) -> Array:
        base = self._particular @ z
        best: Array = base + self._free @ (self._fit @ (self._roots * (reference - base)))
        return best

    def solve(self, z: Array, reference: Array) -> Array:
        """If no steady state keeps all the bounds, those on the states give way."""
        best = self.unbounded(z, reference)
        if self._margins(best, np.ones(len(best), bool)).min(initial=0) >= -SLACK:
            return best
        for kept in (np.ones(len(best), bool), self._inputs):
            found = self._nearest(best, kept)
            if self._margins(found, kept).min(initial=0) >= -1e3 * SLACK:
                return found
        return np.clip(best, self._low, self._high)

    def _margins(self, w: Array, kept: NDArray[np.bool_]) -> Array:
        margins = np.concatenate(
            [((w - self._low) / self._scales)[kept], ((self._high - w) / self._scales)[kept]]
        )
        finite: Array = margins[np.isfinite(margins)]
        return finite

    def _nearest(self, best: Array, kept: NDArray[np.bool_]) -> Array:
        """Away from the unbounded optimum, the cost grows as |weighted move|²."""
        weighted = self._roots[:, None] * self._free
        curvature = weighted.T @ weighted
        curvature /= np.abs(curvature).max() + 1e-300
        result = self._minimize(
            lambda s: (s @ curvature @ s / 2, curvature @ s),
            np.zeros(self._free.shape[1]),
            jac=True,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda s: self._margins(best + self._free @ s, kept),
            },
            options={"ftol": 1e-14, "maxiter": 50},
        )
        nearest: Array = best + self._free @ result.x
        return nearest

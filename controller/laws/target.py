"""The steady state that a law aims for, kept up to date from scan to scan."""

from collections.abc import Mapping

import numpy as np

from exotherm.controller.laws.modelled import OwnModel
from exotherm.plant.statics import UNDEFINED, Array, jacobian, newton

SMALL_MOVE = 1e-3
APPROACHES = (1.0, 0.5, 0.1)


class Target:
    """The model's steady state at the setpoints, reached by moving one handle for each."""

    def __init__(self, model: OwnModel, handles: Array) -> None:
        """Each row of ``handles`` is a direction in which the actuators of a point may move."""
        self._model = model
        self._held = list(model.controlled.values())
        free = [slot for slot in range(model.order) if slot not in self._held]
        self._directions = np.vstack([np.eye(len(model.names))[free], handles])
        self._scales = 1 / np.abs(self._directions / model.scales).max(axis=1)
        self._moves = np.zeros(len(self._directions))
        self._reached = model.initial[self._held]
        self._inverse: Array | None = None

    def follow(self, nominal: Array, setpoints: Mapping[str, float], loads: Array) -> Array:
        """The target, under the inputs of ``nominal``. If none exists, the nearest found."""
        model, wanted = self._model, np.array([setpoints[tag] for tag in self._model.controlled])
        base = nominal.copy()
        base[: model.order] = model.initial[: model.order]

        def residual(moves: Array) -> Array:
            return np.add(model.rates(base + moves @ self._directions), loads)

        base[self._held] = wanted
        try:
            if self._inverse is not None:  # it has hardly moved, and one step of Newton's will do
                step = self._inverse @ residual(self._moves)
                if np.abs(step / self._scales).max() < SMALL_MOVE:
                    self._moves, self._reached = self._moves - step, wanted
                    return np.asarray(base + self._moves @ self._directions)
            for part in APPROACHES:
                base[self._held] = self._reached + part * (wanted - self._reached)
                if (found := newton(residual, self._moves, self._scales)) is not None:
                    self._inverse = np.asarray(
                        np.linalg.inv(jacobian(residual, found, self._scales)), float
                    )
                    self._moves, self._reached = found, base[self._held]
                    break
        except UNDEFINED:
            self._inverse = None
        base[self._held] = self._reached
        return np.asarray(base + self._moves @ self._directions)

"""One running loop: a law, with the limits and the bumpless transfer that the scan gives it."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from exotherm.config.plugins import describe
from exotherm.config.schema import Actuator
from exotherm.controller.law import Law, Sample

log = logging.getLogger("exotherm.controller")

LawState = dict[str, float | list[float]]


class Loop:
    """Runs a `Law`. After any gap, its first output is the one that already stands."""

    def __init__(
        self,
        law: Law,
        actuators: Mapping[str, Actuator],
        transfer_time: float,
        state: LawState | None = None,
        *,
        cold: bool = False,
    ) -> None:
        """A ``cold`` loop starts from its law's own initial state, bump and all."""
        self.law = law
        self.starved_since: float | None = None
        """Since when a measurement that it needs has been bad."""
        self.running = False
        """Whether it stepped at the last scan."""
        self._limits = [(tag, *actuators[tag].range) for tag in law.drives]
        self._transfer_time = transfer_time
        self._inherited = state or {}
        self._published = {estimate.name for estimate in law.publishes}
        self._started = self._warned = False
        self._cold = cold
        self._offsets: dict[str, float] = {}

    def step(self, sample: Sample, outputs: dict[str, float]) -> None:
        """Put this scan's values in ``outputs``. Raises whatever the law raises."""
        if not self.running:
            outputs.update(self._begin(replace(sample, dt=0.0)))
            return
        demands = self._demands(sample)
        if self._offsets:
            fade = math.exp(-sample.dt / self._transfer_time)
            for tag, low, high in self._limits:
                self._offsets[tag] *= fade
                demands[tag] = min(max(demands[tag] + self._offsets[tag], low), high)
            self._drop_spent_offsets()
        outputs.update(demands)

    def estimates(self) -> dict[str, float]:
        try:
            estimates = self.law.estimates() if self.running else {}
            if not (isinstance(estimates, Mapping) and estimates.keys() <= self._published):
                raise TypeError(f"it should return a dict with the keys {sorted(self._published)}")
            return {name: float(value) for name, value in estimates.items()}
        except Exception as error:  # its estimates show as bad, and control goes on
            if not self._warned:
                self._warned = True
                log.warning("%s.estimates failed with %s", type(self.law).__name__, describe(error))
            return {}

    def state(self) -> LawState:
        """The law's retained attributes, as plain numbers."""
        if not self._started:
            return self._inherited
        try:
            values = {key: np.asarray(getattr(self.law, key), float) for key in self.law.retained}
        except Exception:  # a law's mistake here must not stop control
            return {}
        return {
            name: value.ravel().tolist() if value.ndim else float(value)
            for name, value in values.items()
            if np.isfinite(value).all()
        }

    def _begin(self, sample: Sample) -> dict[str, float]:
        cold, self._cold = self._cold, False
        if not self._started:
            self.law.start(sample)
            self._inherit()
            self._started = True
        if not cold:
            self.law.take_over(sample)
        demands = self._demands(sample)
        self.running = True
        if cold:
            return demands
        self._offsets = {tag: sample.outputs[tag] - demand for tag, demand in demands.items()}
        self._drop_spent_offsets()
        return {}

    def _demands(self, sample: Sample) -> dict[str, float]:
        wanted = self.law.step(sample)
        demands = {}
        for tag, low, high in self._limits:
            try:
                value = float(wanted[tag])
            except (LookupError, TypeError):
                problem = f'step should return {{"{tag}": a number}}, not {wanted!r:.80}'
                raise TypeError(problem) from None
            if not math.isfinite(value):
                raise ArithmeticError(f"it returned {value} for {tag}")
            demands[tag] = low if value < low else high if value > high else value
        return demands

    def _drop_spent_offsets(self) -> None:
        if all(abs(self._offsets[tag]) < 1e-12 * (high - low) for tag, low, high in self._limits):
            self._offsets = {}

    def _inherit(self) -> None:
        """Take the inherited state whole, if it fits this law, or not at all."""
        fresh = {name: getattr(self.law, name) for name in self.law.retained}
        sizes = {name: np.size(value) for name, value in self._inherited.items()}
        if sizes != {name: np.size(value) for name, value in fresh.items()}:
            return
        for name, value in fresh.items():
            shaped = np.reshape(self._inherited[name], np.shape(value))
            setattr(self.law, name, shaped if isinstance(value, np.ndarray) else shaped.tolist())

"""A sensor: delay, lag, sampling, noise, any fault, and last the converter's resolution."""

import math
from collections import deque
from random import Random

from exotherm.config.schema import Fault, Measurement
from exotherm.plant.faults import Corruption
from exotherm.plant.grains import GRAINS
from exotherm.plant.path import Cubic, value_of

SAME_TIME = 0.4 / GRAINS


class Sensor:
    """Reads a true signal. One that `remembers` is told its whole course, as cubics in time."""

    def __init__(self, spec: Measurement, value: float, *, noisy: bool, seed: str) -> None:
        self._delay, self._lag = spec.delay, spec.lag
        self._sample, self._resolution = spec.sample, spec.resolution
        self._noise = spec.noise if noisy else 0.0
        self._seed = seed
        self._random = Random(seed)
        self.remembers = bool(spec.delay or spec.lag or spec.sample)
        self.value = value
        """What it reads but for noise and faults; the signal itself, unless it `remembers`."""
        self._pieces: deque[tuple[float, float, Cubic]] = deque()
        self._lagged = value
        """The lag's output at the start of the first piece."""
        self._followed = value
        self._samples = -1
        self.corruption: Corruption | None = None

    def trace(self, time: float, dt: float, cubic: Cubic) -> None:
        """The signal has followed ``cubic`` over the ``dt`` that ends at ``time``."""
        self._pieces.append((time, dt, cubic))

    def follow(self, value: float, time: float, dt: float) -> None:
        """The signal has reached ``value``, along a straight line."""
        if self.remembers:
            self.trace(time, dt, (self._followed, value - self._followed, 0.0, 0.0))
            self._followed = value
        else:
            self.value = value

    def read(self, time: float) -> float:
        """A fresh reading; NaN from a sensor that knows it has failed."""
        if self.remembers:
            self._catch_up(time)
        value = self.value
        if self._noise and not self._sample:
            value = self._random.gauss(value, self._noise)
        if self.corruption:
            value = self.corruption(value, time)
        if self._resolution and math.isfinite(steps := value / self._resolution):
            value = float(f"{round(steps) * self._resolution:.15g}")  # 0.3, not 0.30000000000000004
        return value

    def inject(self, fault: Fault, time: float) -> None:
        if self.remembers:
            self._catch_up(time)
        self.corruption = Corruption(fault, time, self.value, self._random)

    def _catch_up(self, time: float) -> None:
        if not self._sample:
            self.value = self._recall(time - self._delay)
            return
        samples = math.floor((time + SAME_TIME) / self._sample)
        if samples != self._samples:
            self._samples = samples
            self.value = self._recall(samples * self._sample - self._delay)
            if self._noise:  # each sample has its own, however many were never read
                self.value = Random(f"{self._seed} {samples}").gauss(self.value, self._noise)

    def _recall(self, then: float) -> float:
        """The lag's output at an earlier time. A signal that jumps just then has not yet."""
        pieces, lag = self._pieces, self._lag
        while pieces:
            end, dt, cubic = pieces[0]
            if end > then + SAME_TIME:
                theta = 1 - (end - then) / dt
                if theta * dt <= SAME_TIME:
                    break
                if lag:
                    return _through_lag(self._lagged, cubic, theta, theta * dt / lag)
                return value_of(cubic, theta)
            pieces.popleft()
            if lag:
                self._lagged = _through_lag(self._lagged, cubic, 1.0, dt / lag)
            else:
                self._lagged = cubic[0] + (cubic[1] + cubic[2] + cubic[3])
        return self._lagged


def _through_lag(start: float, cubic: Cubic, theta: float, z: float) -> float:
    """A first-order lag's exact response to a cubic, up to ``theta``, which is ``z`` lags on.

    Its response to θʲ is gⱼ θʲ, where g₀ = 1 − exp(−z) and gⱼ = 1 − j gⱼ₋₁ / z.
    """
    g0 = -math.expm1(-z)
    if z > 0.02:
        g1 = 1 - g0 / z
        g2 = 1 - 2 * g1 / z
        g3 = 1 - 3 * g2 / z
    else:  # that would cancel, so start from the series for g₃ and go down
        g3 = z / 4 * (1 - z / 5 * (1 - z / 6 * (1 - z / 7 * (1 - z / 8))))
        g2 = z * (1 - g3) / 3
        g1 = z * (1 - g2) / 2
    c0, c1, c2, c3 = cubic
    return start + (c0 - start) * g0 + theta * (c1 * g1 + theta * (c2 * g2 + theta * c3 * g3))

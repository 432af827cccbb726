"""A sensor: delay, then lag, then noise."""

import math
from collections import deque
from random import Random

from exotherm.config.schema import Fault, Measurement
from exotherm.plant.faults import Corruption


class Sensor:
    """Follows a true signal, given at the end of each integration step."""

    def __init__(self, spec: Measurement, value: float, *, noisy: bool, seed: str) -> None:
        self._delay, self._lag = spec.delay, spec.lag
        self._noise = spec.noise if noisy else 0.0
        self._random = Random(seed)
        self._past = deque([(-spec.delay - 1.0, value), (0.0, value)])
        self._delayed = self._value = value
        self.corruption: Corruption | None = None

    def follow(self, value: float, time: float, dt: float) -> None:
        """The signal has reached ``value``, along a straight line."""
        if self._delay:
            value = self._recall(value, time)
        if self._lag:
            gone = -math.expm1(-dt / self._lag)
            trail = (value - self._delayed) * self._lag / dt  # by which a lag trails this ramp
            self._value += value - self._delayed + (self._delayed - trail - self._value) * gone
            self._delayed = value
        else:
            self._value = value

    def read(self, time: float) -> float:
        """A fresh reading; NaN from a sensor that knows it has failed."""
        value = self._random.gauss(self._value, self._noise) if self._noise else self._value
        return self.corruption(value, time) if self.corruption else value

    def inject(self, fault: Fault, time: float) -> None:
        self.corruption = Corruption(fault, time, self._value, self._random)

    def _recall(self, value: float, time: float) -> float:
        past = self._past
        past.append((time, value))
        then = time - self._delay
        while past[1][0] < then:
            past.popleft()
        (t0, v0), (t1, v1) = past[0], past[1]
        return v0 + (v1 - v0) * (then - t0) / (t1 - t0)

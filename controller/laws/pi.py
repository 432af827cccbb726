"""PI control with anti-windup.

Franco-de los Reyes and Álvarez, "Anti-windup scheme for PI temperature control of an open-loop
unstable chemical reactor".
"""

import math
from collections.abc import Mapping
from typing import Literal

from exotherm.config.schema import Positive, Rig
from exotherm.controller.law import Law, Sample

AntiWindup = Literal["none", "conditional", "back-calculation", "back-calculation-conditional"]


class ProportionalIntegral(Law):
    """What `PI` and `PID` share. With e = setpoint − measurement, and u what became of v:

        v = bias + kp e + I                                                              (eq. 5)
        dI/dt = kp e / ti + (u − v) / ta                                                 (eq. 6)

    ``anti_windup`` decides what becomes of the two terms of dI/dt:

    none                          The second is dropped.
    conditional                   So is the first, while it would push further into saturation.
    back-calculation              Both always act.
    back-calculation-conditional  The second acts only while the error pushes into saturation, and
                                  the measurement has left its old setpoint for the new  (eq. 7).
    """

    measurement: str
    kp: float
    ti: Positive | None = None  # without it, proportional only
    ta: Positive | None = None  # without it, ti
    bias: float | None = None  # without it, the actuator's initial value
    anti_windup: AntiWindup = "back-calculation"

    def connect(self, port: str, initial: float) -> None:
        """Name the output, and give the value that serves where there is no ``bias``."""
        self.port = port
        self._bias = initial if self.bias is None else self.bias

    def start(self, sample: Sample) -> None:
        self.integral = self._e = self._v = 0.0
        self._old_setpoint = sample.measurements[self.measurement]
        self._setpoint = sample.setpoints[self.measurement]

    def take_over(self, sample: Sample) -> None:
        if self.ti is not None:
            setpoint = sample.setpoints[self.measurement]
            e = setpoint - sample.measurements[self.measurement]
            u = self._limited(sample.outputs[self.port])
            self.integral = u - self._other_terms(setpoint) - self.kp * e

    def step(self, sample: Sample) -> Mapping[str, float]:
        y, setpoint = sample.measurements[self.measurement], sample.setpoints[self.measurement]
        if self.ti is not None:
            self._integrate(sample.dt, self.ti, self._limited(sample.applied[self.port]), y)
        if setpoint != self._setpoint:
            self._old_setpoint, self._setpoint = self._setpoint, setpoint
        self._e = setpoint - y
        self._v = self._other_terms(setpoint) + self.kp * self._e + self.integral
        return {self.port: self._limited(self._v)}

    def _other_terms(self, setpoint: float) -> float:
        """All of v but kp e and I."""
        return self._bias

    def _limited(self, output: float) -> float:
        return output

    def _integrate(self, dt: float, ti: float, u: float, y: float) -> None:
        """Advance I over the interval just past, during which e and v stood."""
        form, push = self.anti_windup, self.kp * self._e
        saturated = (self._v - u) * push > 0
        if not (form == "conditional" and saturated):
            self.integral += push * dt / ti
        if form == "back-calculation" or (
            form == "back-calculation-conditional" and saturated and self._under_way(y)
        ):
            # Exact for a held u − v; dt/ta would be unstable once ta fell below dt/2.
            self.integral -= math.expm1(-dt / (self.ta or ti)) * (u - self._v)

    def _under_way(self, y: float) -> bool:
        return (y - self._old_setpoint) * (self._setpoint - self._old_setpoint) >= 0


class PI(ProportionalIntegral):
    """One PI loop, from a measurement to an actuator."""

    actuator: str

    def prepare(self, rig: Rig) -> None:
        self.connect(self.actuator, rig.plant.actuators[self.actuator].initial)

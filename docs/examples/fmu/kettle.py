"""A heated vessel, for pythonfmu to build an FMU from."""

import math
from typing import Any

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class Kettle(Fmi2Slave):
    def __init__(self, **keys: Any) -> None:
        super().__init__(**keys)
        self.T, self.power, self.loss = 20.0, 0.0, 10.0  # °C, W, W/K
        self.register_variable(Real("T", causality=Fmi2Causality.output))
        self.register_variable(Real("power", causality=Fmi2Causality.input))
        fixed = Fmi2Variability.fixed
        self.register_variable(Real("loss", causality=Fmi2Causality.parameter, variability=fixed))

    def do_step(self, time: float, step: float) -> bool:
        rest = 20 + self.power / self.loss
        self.T = rest + (self.T - rest) * math.exp(-step * self.loss / 1000)  # 1000 J/K
        return True

"""What the laws that hold a model have in common."""

import math
from collections.abc import Mapping

import numpy as np

from exotherm.config.errors import RigError, require
from exotherm.config.schema import Rig
from exotherm.controller.law import Sample
from exotherm.plant.models import build_model
from exotherm.plant.statics import Array, Statics


def share(speed: float, dt: float) -> float:
    """How much of a gap a first-order filter closes in ``dt``. It is never above 1."""
    return -math.expm1(-speed * dt)


def beliefs(rig: Rig, own: Mapping[str, float]) -> dict[str, float]:
    """The parameter values that a law holds: the plant's, the controller's, then its own."""
    return {**rig.plant.parameters, **(rig.controller.parameters if rig.controller else {}), **own}


class OwnModel(Statics):
    """The rig's model with a law's own parameter values, and the way from a sample to a point."""

    def __init__(self, rig: Rig, own: Mapping[str, float]) -> None:
        super().__init__(rig, build_model(rig, beliefs(rig, own)))
        plant = rig.plant
        sensors = {spec.source: tag for tag, spec in reversed(plant.measurements.items())}
        for name in self.model.states:
            if name not in sensors:
                problem = f"this law needs every state, and {name} is not measured."
                raise RigError("", f"{problem} Add it to plant.measurements.")
        self.measured = {
            sensors[name]: slot
            for slot, name in enumerate(self.names)
            if name in sensors and name not in plant.actuators
        }
        self.actuators = dict(zip(plant.actuators, self.slots(list(plant.actuators)), strict=True))
        self.controlled = {}
        for tag in rig.controller.setpoints if rig.controller else ():
            require(
                "",
                "measured state to control called",
                plant.measurements[tag].source,
                self.model.states,
            )
            self.controlled[tag] = self.names.index(plant.measurements[tag].source)
        self.low, self.high = np.array([signal.range for signal in self.signals]).T

    def point(self, sample: Sample) -> Array:
        """What is measured and applied now. Other disturbances are at their initial values."""
        point = self.initial.copy()
        for tag, slot in self.measured.items():
            point[slot] = sample.measurements[tag]
        for tag, slot in self.actuators.items():
            point[slot] = sample.applied[tag]
        return point

"""The models that a rig file can name."""

from exotherm.plant.model import Model
from exotherm.plant.models.parsex import Parsex
from exotherm.plant.models.thermal import ThermalRig

MODELS: dict[str, type[Model]] = {"parsex": Parsex, "parsex-thermal": ThermalRig}

"""The reactor models that ship, and how a rig file is bound to one."""

from collections.abc import Mapping

from exotherm.config.errors import RigError, require
from exotherm.config.loader import blame
from exotherm.config.schema import Rig
from exotherm.config.validation import build
from exotherm.plant.model import Model
from exotherm.plant.models.parsex import Parsex

MODELS: dict[str, type[Model]] = {"parsex": Parsex}


def build_model(rig: Rig, parameters: Mapping[str, float] | None = None) -> Model:
    """The rig's model. ``parameters`` stand in place of the plant's own."""
    plant = rig.plant
    with blame(rig.origin, "plant"):
        require("model", "model", plant.model, MODELS)
    with blame(rig.origin, "plant.parameters"):
        model = build(MODELS[plant.model], {**plant.parameters, **(parameters or {})})
    with blame(rig.origin, "plant"):
        _check_names(rig, model)
    return model


def _check_names(rig: Rig, model: Model) -> None:
    plant = rig.plant
    for name in plant.states:
        require(f"states.{name}", "state in the model called", name, model.states)
    for table in ("actuators", "disturbances"):
        for name in getattr(plant, table):
            require(f"{table}.{name}", "input to the model called", name, model.inputs)
    for name in model.states:
        if name not in plant.states:
            raise RigError(f"states.{name}", "is missing, and the model has this state. Add it.")
    for name in model.inputs:
        if name not in plant.actuators and name not in plant.disturbances:
            problem = f"the model needs the input {name!r}. Add it here, or to plant.actuators."
            raise RigError("disturbances", problem)
    measurable = (*model.states, *model.inputs, *model.outputs)
    for tag, sensor in plant.measurements.items():
        require(f"measurements.{tag}", "state, input or output", sensor.source, measurable)

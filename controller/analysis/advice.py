"""What is legal in a rig, but unlikely to work."""

from collections.abc import Iterator

from exotherm.config.schema import Rig
from exotherm.controller.analysis.loop_design import LoopDesign
from exotherm.controller.laws.inventory import Inventory
from exotherm.controller.laws.lyapunov import Lyapunov
from exotherm.controller.laws.modelled import setpoints_on_states
from exotherm.controller.laws.multilayer import Multilayer
from exotherm.controller.registry import Prepared, controller_table
from exotherm.plant.models import build_model
from exotherm.plant.models.statics import Statics

MOST_STATES = 12  # beyond this, the analysis would hold up a start


def advise(rig: Rig, laws: dict[str, Prepared]) -> list[str]:
    """Warnings, in words, for ``exotherm check`` and the controller's start."""
    warnings = [
        f"{tag} has no fail_safe, so a trip will only return it to {actuator.initial:g}"
        for tag, actuator in rig.plant.actuators.items()
        if rig.plant.interlock and actuator.fail_safe is None
    ]
    warnings += [
        f"{name} ends at {scenario.duration:g}, before its event at {event.at:g}"
        for name, scenario in rig.scenarios.items()
        for event in scenario.events
        if event.at > scenario.duration
    ]
    warnings += _on_the_setpoints(rig, laws)
    warnings += _on_the_layers(rig, laws)
    if rig.plant.model and rig.controller and len(rig.plant.states) <= MOST_STATES:
        warnings += _on_the_loop(rig, laws)
    return warnings


def _on_the_setpoints(rig: Rig, laws: dict[str, Prepared]) -> Iterator[str]:
    held = setpoints_on_states(rig)
    for name, prepared in laws.items():
        if all(isinstance(law, Inventory | Multilayer) for law in prepared.loops):
            for tag in controller_table(rig).setpoints:
                if tag not in held:
                    yield f"{name} controls only states, and will ignore the setpoint of {tag}"


def _on_the_layers(rig: Rig, laws: dict[str, Prepared]) -> Iterator[str]:
    for name, prepared in laws.items():
        periods = [law.optimisation_period for law in prepared.loops if isinstance(law, Multilayer)]
        if periods and min(periods) <= controller_table(rig).period:
            yield f"{name} will optimise at every scan. Lengthen its optimisation_period"


def _on_the_loop(rig: Rig, laws: dict[str, Prepared]) -> Iterator[str]:
    statics = Statics(rig, build_model(rig))
    if (loop := LoopDesign.of(rig, statics)) is None:
        return
    if loop.single:
        yield from loop.problems(laws)
    if not statics.stable(loop.target):
        for name, prepared in laws.items():
            if all(isinstance(law, Lyapunov) for law in prepared.loops):
                yield f"{name} is a pure integrator, and cannot hold this open-loop unstable point"

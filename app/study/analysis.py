"""A rig at rest: its steady states, and what its first loop needs."""

from exotherm.config.errors import RigError
from exotherm.config.schema import Rig
from exotherm.controller.analysis.advice import advise
from exotherm.controller.analysis.loop_design import Gains, LoopDesign
from exotherm.controller.registry import prepare_all
from exotherm.plant.models import build_model
from exotherm.plant.models.curves import steady_states
from exotherm.plant.models.statics import Statics


class Analysis:
    """At the rig's initial inputs."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.statics = statics = Statics(rig, build_model(rig))
        if not statics.settling:
            problem = "no rate depends on any state, so there is no steady state to find."
            raise RigError("plant.states", problem, rig.origin.label)
        self.loop = LoopDesign.of(rig, statics)
        self.key = self.loop.curve.key if self.loop else self._temperature()
        """The state along which the curves are followed: as a rule, the temperature."""
        self.steady_states = steady_states(statics, self.key)
        self.laws = prepare_all(rig) if rig.controller else {}
        self.warnings = advise(rig, self.laws)

    def gains(self, k: float, omega: float) -> Gains:
        if self.loop is None:
            problem = "needs a setpoint on a measured state, at which the reactor can rest."
            raise RigError("--k", problem)
        return self.loop.gains(k, omega)

    def _temperature(self) -> int:
        """The interlock's state, or else T, or else the last."""
        slots = {self.statics.names[slot]: slot for slot in self.statics.settling}
        guarded = self.rig.plant.interlock.state if self.rig.plant.interlock else "T"
        return slots.get(guarded, slots.get("T", self.statics.settling[-1]))

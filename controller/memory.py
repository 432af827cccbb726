"""What a controller remembers: for its own warm restart, and for a standby to follow."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import ValidationError

from exotherm.config.loader import is_overridden
from exotherm.config.schema import Mode, Rig, Table
from exotherm.controller.bank import Prepared, retune
from exotherm.controller.core import Controller
from exotherm.controller.loop import LawState


class Settings(Table):
    """What an operator can change."""

    law: str
    mode: Mode
    setpoints: dict[str, float]
    tuning: dict[str, dict[str, float]]

    def by_label(self) -> dict[str, str | float]:
        labelled: dict[str, str | float] = {"law": self.law, "mode": self.mode}
        labelled |= {f"setpoint {tag}": value for tag, value in self.setpoints.items()}
        for law, tuning in self.tuning.items():
            labelled |= {f"{law}.{name}": value for name, value in tuning.items()}
        return labelled


class Memory(Table):
    """The retained file, and the handover."""

    format: Literal[1]
    rig: str
    author: str
    time: float | None
    settings: Settings
    configured: Settings
    """The settings as the rig had them, by which a later change to the rig is known."""
    states: list[LawState]


def identity(rig: Rig) -> str:
    """Two rigs with the same name and actuators are the same rig, perhaps edited."""
    return f"{rig.name} ({', '.join(sorted(rig.plant.actuators))})"


def settings_of(controller: Controller) -> Settings:
    return Settings.model_construct(
        law=controller.law,
        mode=controller.mode,
        setpoints=dict(controller.setpoints),
        tuning={name: law.tuning for name, law in controller.laws.items()},
    )


def parse(text: str | bytes, rig: Rig) -> Memory:
    """Raises ValueError, saying why it cannot be used."""
    try:
        memory = Memory.model_validate_json(text)
    except ValidationError as error:
        newer = any(
            e["loc"] == ("format",) and e["type"] == "literal_error" for e in error.errors()
        )
        raise ValueError(
            "it is in a later release's format" if newer else "it is damaged"
        ) from None
    if memory.rig != identity(rig):
        raise ValueError(f"it belongs to another rig, {memory.rig}")
    return memory


@dataclass(frozen=True)
class Recall:
    """A memory made ready for a controller, so that applying it is quick and cannot fail."""

    memory: Memory
    law: str
    mode: Mode
    setpoints: dict[str, float]
    laws: list[Prepared]
    differences: list[str]
    """Where it differs from the rig, in words."""

    def apply(self, controller: Controller) -> None:
        for law in self.laws:
            controller.adopt(law)
        controller.setpoints.update(self.setpoints)
        controller.set_mode(self.mode)
        same_law = self.law == self.memory.settings.law
        controller.swap(self.law, self.memory.states if same_law else ())
        if self.memory.time is not None:
            controller.resume_at(self.memory.time)


def recall(
    memory: Memory, controller: Controller, configured: Settings, *, following: bool = False
) -> Recall:
    """Merge a memory with the rig's own settings. This may be slow. Raises ValueError.

    A value given on the command line, or changed in the rig since, wins over the remembered one.
    For a standby that is ``following``, this holds of the tuning alone.
    """
    rig, differences = controller.rig, []
    own, then, remembered = (s.by_label() for s in (configured, memory.configured, memory.settings))

    def pick(label: str, key: str, *, follow: bool = following) -> Any:
        changed = own[label] != then.get(label) or is_overridden(rig.origin, key)
        if (changed and not follow) or remembered.get(label, own[label]) == own[label]:
            return own[label]
        differences.append(f"{label} = {remembered[label]}")
        return remembered[label]

    known = memory.settings.law in controller.laws
    law = pick("law", "controller.law") if known else configured.law
    mode = pick("mode", "controller.mode")
    setpoints = dict(configured.setpoints)
    for tag, value in memory.settings.setpoints.items():
        if tag in setpoints and rig.plant.measurements[tag].clip(value) == value:
            setpoints[tag] = pick(f"setpoint {tag}", f"controller.setpoints.{tag}")
    laws = []
    for name, prepared in controller.laws.items():
        tuning = {
            label: pick(f"{name}.{label}", parameter.key, follow=False)
            for label, parameter in prepared.parameters.items()
        }
        if changes := dict(tuning.items() - prepared.tuning.items()):
            laws.append(retune(rig, prepared, changes))
    return Recall(memory, law, mode, setpoints, laws, differences)

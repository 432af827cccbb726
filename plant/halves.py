"""Each half of a PARSEX rig on its own: the thermal rig as a stand-in, and the heat injector."""

import math
from collections.abc import Mapping
from dataclasses import fields

from exotherm.config.errors import RigError
from exotherm.config.schema import UNBOUNDED, Actuator, Measurement, Rig, State
from exotherm.plant.core import Plant
from exotherm.plant.models import build_model
from exotherm.plant.models.parsex import Parsex
from exotherm.plant.models.thermal import ThermalRig

STEAM = "steam_demand"
NEEDED = ("T", "F_feed")
"""What the injector must read from the rig."""
REAL = (*ThermalRig.states, *ThermalRig.inputs)
"""Every signal of the real equipment."""


def parsex_of(rig: Rig, option: str) -> Parsex:
    model = build_model(rig)
    if not isinstance(model, Parsex):
        raise RigError(option, f'{rig.name} has no two halves. It needs model = "parsex".')
    return model


def steam_valve(rig: Rig, model: Parsex) -> Actuator:
    """At first it stands where the reaction would have it, so that a stand-in starts at rest."""
    signals = rig.plant.signals
    x, u = ([signals[name].initial for name in names] for names in (model.states, model.inputs))
    (steam,) = model.observe(x, u)
    spec = {"range": [0, model.steam_max], "unit": "g/s", "description": "Steam asked for"}
    return Actuator.model_validate({"initial": steam, "fail_safe": 0, **spec})


def thermal_half(rig: Rig) -> Rig:
    """The rig with its chemistry taken out, and its steam valve offered as an actuator."""
    model, plant = parsex_of(rig, "--thermal-half"), rig.plant
    steam = steam_valve(rig, model)
    sensors = {tag: spec for tag, spec in plant.measurements.items() if spec.source in REAL}
    for name in NEEDED:
        sensors.setdefault(name, Measurement(source=name, unit=plant.signals[name].unit))

    def real(table: Mapping[str, object]) -> dict[str, object]:
        return {tag: value for tag, value in table.items() if tag in REAL}

    changes = {
        "model": "parsex-thermal",
        "parameters": {field.name: getattr(model, field.name) for field in fields(ThermalRig)},
        "states": real(plant.states) | {"F_steam": State(initial=steam.initial, unit=steam.unit)},
        "measurements": sensors,
        "actuators": real(plant.actuators) | {STEAM: steam},
        "disturbances": real(plant.disturbances),
        "interlock": None,  # it is the injector's, where a controller can see and reset it
    }
    scenarios = {}
    for name, scenario in rig.scenarios.items():
        events = [
            event.model_copy(
                update={"disturbances": real(event.disturbances), "actuators": {}, "faults": {}}
            )
            for event in scenario.events
        ]
        scenarios[name] = scenario.model_copy(update={"events": events})
    parts = {"plant": plant.model_copy(update=changes), "controller": None, "scenarios": scenarios}
    return rig.model_copy(update={"name": f"{rig.name}-thermal", **parts})


class InjectorHalf(Plant):
    """A plant whose tank is real: only the reaction is computed, and the rest is `take`n."""

    def __init__(self, rig: Rig) -> None:
        self._steam_max = parsex_of(rig, "--hardware").steam_max
        self._unread = {spec.source for spec in rig.plant.measurements.values()} & set(REAL)
        self._unread |= set(NEEDED)
        self._real_positions: Mapping[str, float] = {}
        # Real sensors and valves bring their own noise and lags.
        ideal = {"delay": 0.0, "lag": 0.0}
        plant, sensors = rig.plant, rig.plant.measurements
        real = {
            tag: spec.model_copy(update=ideal | {"noise": 0.0})
            for tag, spec in sensors.items()
            if spec.source in REAL
        }
        valves = {
            tag: spec.model_copy(update={"lag": 0.0, "rate_limit": None})
            for tag, spec in plant.actuators.items()
            if tag in REAL
        }
        changes = {"measurements": sensors | real, "actuators": plant.actuators | valves}
        super().__init__(rig.model_copy(update={"plant": plant.model_copy(update=changes)}))

    @property
    def blind(self) -> bool:
        """Whether a reading that the reaction depends on is missing."""
        return not self._unread.isdisjoint(NEEDED)

    @property
    def real_commands(self) -> dict[str, float]:
        """What the rig is to be told."""
        wanted = min(self._x[self._model.states.index("steam_wanted")], self._steam_max)
        valves = {tag: valve.position for tag, (valve, _) in self._valves.items() if tag in REAL}
        return valves | {STEAM: 0.0 if self.blind or self.tripped else wanted}

    @property
    def positions(self) -> dict[str, float]:
        return {
            tag: own if math.isnan(own) else self._real_positions.get(tag, own)
            for tag, own in super().positions.items()
        }

    def take(self, readings: Mapping[str, float], positions: Mapping[str, float]) -> None:
        """Take the rig's readings. One that is NaN or not credible is shown as bad."""
        x, signals = list(self._x), self._spec.signals
        for name, value in readings.items():
            low, high = signals[name].credible if name in signals else UNBOUNDED
            if not (low <= value <= high and math.isfinite(value)):
                self._unread.add(name)
                continue
            self._unread.discard(name)
            if name in self.disturbances:
                self.disturb(name, value)
            else:
                x[self._model.states.index(name)] = value
        self._x, self._real_positions = x, positions
        self._follow(self.time, 1.0, real_only=True)
        self._check_interlock()
        self._measure()

    def _integrate(self, length: float) -> None:
        for valve, slot in self._slow:
            valve.position = self._u[slot] = valve.after(length)
        self._follow(self.time + length, length)

    def _follow(self, time: float, dt: float, *, real_only: bool = False) -> None:
        signals = self._signals()
        for tag, (sensor, slot) in self._sensors.items():
            if not real_only or self._spec.measurements[tag].source in REAL:
                sensor.follow(signals[slot], time, dt)

    def _measure(self) -> None:
        super()._measure()
        for tag, spec in self._spec.measurements.items():
            if spec.source in self._unread:
                self.measurements[tag] = math.nan

"""Process alarms: a measurement too high, too low or too far from its setpoint."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from exotherm.config.schema import AlarmLimits, Rig
from exotherm.tags.alarms import Alarm, Annunciator

Kind = Literal["High", "Low", "Deviation"]


@dataclass
class ProcessAlarm:
    """Becomes active once past its limit for the delay; clears once back inside by the deadband."""

    alarm: Alarm
    kind: Kind
    tag: str
    limit: float
    spec: AlarmLimits
    since: float | None = None

    def check(self, time: float, value: float, setpoints: Mapping[str, float]) -> None:
        if self.kind == "Deviation":
            excess = abs(value - setpoints[self.tag]) - self.limit
        else:
            excess = value - self.limit if self.kind == "High" else self.limit - value
        if excess > 0:
            self.since = time if self.since is None else min(self.since, time)
            if not self.alarm.active and time - self.since >= self.spec.delay * (1 - 1e-9):
                self.alarm.activate(f"{self.alarm.description}: it reads {value:.5g}")
        else:
            self.since = None
            # Not so for NaN: a failed sensor clears nothing.
            if self.alarm.active and excess <= -self.spec.deadband:
                self.alarm.clear()


def process_alarms(rig: Rig, annunciator: Annunciator) -> Iterator[ProcessAlarm]:
    for tag, spec in rig.controller.alarms.items() if rig.controller else ():
        unit = rig.plant.measurements[tag].unit
        declared: tuple[tuple[Kind, float | None, str], ...] = (
            ("High", spec.high, "above {}"),
            ("Low", spec.low, "below {}"),
            ("Deviation", spec.deviation, "more than {} from its setpoint"),
        )
        for kind, limit, words in declared:
            if limit is not None:
                description = f"{tag} is {words.format(f'{limit:g} {unit}'.strip())}"
                yield ProcessAlarm(
                    annunciator.add(f"{kind}_{tag}", description), kind, tag, limit, spec
                )

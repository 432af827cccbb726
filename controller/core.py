"""The scan as plain synchronous code: no wall clock, no socket and no file."""

import logging
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from exotherm.config.plugins import describe
from exotherm.config.schema import Event, Mode, Rig
from exotherm.controller.law import Law, Sample, at_once
from exotherm.controller.loop import LawState, Loop
from exotherm.controller.position_feedback import PositionFeedback
from exotherm.controller.process_alarms import process_alarms
from exotherm.controller.registry import Prepared, controller_table, prepare_all
from exotherm.tags.alarms import URGENT, Annunciator

log = logging.getLogger("exotherm.controller")

# In periods, where the rig does not say.
TRANSFER_TIME = 20
HOLD_TIME = 100


class Controller:
    """Laws, modes and setpoints. Changes made between scans take effect at the next."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.spec = spec = controller_table(rig)
        self.laws = prepare_all(rig)
        self.law = spec.law
        self.mode: Mode = spec.mode
        self.setpoints = dict(spec.setpoints)
        self.outputs = {tag: actuator.initial for tag, actuator in rig.plant.actuators.items()}
        self.time: float | None = None
        """The plant's time at the last scan."""
        self.holding = False
        """Whether the interlock or a bad measurement has stopped a loop."""

        self.beside: Callable[[Callable[[], Any]], Future[Any]] = at_once

        self.annunciator = alarms = Annunciator()
        self._fallback = alarms.add("LawFallback", "The law has failed", URGENT)
        self._sensors = [
            (tag, *sensor.credible, alarms.add(f"BadSensor_{tag}", f"{tag} cannot be trusted"))
            for tag, sensor in rig.plant.measurements.items()
        ]
        self._starved = alarms.add(
            "FailSafe", "A loop has been without its measurement too long", URGENT
        )
        self._process_alarms = list(process_alarms(rig, alarms))
        self._transfer_time = spec.transfer_time or TRANSFER_TIME * spec.period
        self._hold_time = HOLD_TIME * spec.period if spec.hold_time is None else spec.hold_time
        self._feedback = PositionFeedback(rig.plant.actuators)
        self._bad: set[str] = set()
        self._loops: list[Loop] = []
        self.in_control = False
        """Whether the actuators follow `outputs`."""
        self._begin()

    # What an operator does.

    def swap(self, name: str, states: Sequence[LawState] = ()) -> None:
        """Make another law the active one, afresh or from retained ``states``."""
        self._fallback.clear()
        if name != self.law or states:
            self._activate(name, states)

    def set_mode(self, mode: Mode) -> None:
        if mode != self.mode:
            log.info("mode is now %s", mode)
            self.mode = mode
            self._loops = [self._loop(loop.law) for loop in self._loops]
            if mode == "auto":
                self._fallback.clear()

    def set_output(self, tag: str, value: float) -> None:
        """Set an output by hand. It means something only in manual mode."""
        self.outputs = self.outputs | {tag: value}

    def adopt(self, law: Prepared) -> None:
        """Replace a law with a retuned one. Loops that changed carry on from their state."""
        self.laws[law.name] = law
        if law.name == self.law:
            self._loops = [
                loop if loop.law is new else self._loop(new, loop.state())
                for loop, new in zip(self._loops, law.loops, strict=True)
            ]

    def let_go(self) -> None:
        """The actuators are not ours for now. The next scan starts from wherever they stand."""
        self.in_control = False
        for loop in self._loops:
            loop.running = False

    def resume_at(self, time: float) -> None:
        """Carry on from a scan made elsewhere, whose scenario events have been applied."""
        self.time = time
        self._events = deque(event for event in self.rig.events if event.at > time)
        self._loops = [self._loop(loop.law, loop.state()) for loop in self._loops]

    # What the laws know.

    def estimates(self) -> dict[str, float]:
        return {name: value for loop in self._loops for name, value in loop.estimates().items()}

    def states(self) -> list[LawState]:
        return [loop.state() for loop in self._loops]

    # The scan.

    def scan(
        self,
        time: float,
        measurements: Mapping[str, float],
        commands: Mapping[str, float],
        positions: Mapping[str, float],
        tripped: bool = False,
    ) -> dict[str, float]:
        """The outputs for one instant of the plant. NaN stands for a value of bad quality."""
        if self.time is not None and time < self.time:
            self._restart()
        dt = 0.0 if self.time is None else time - self.time
        stopped = time == self.time
        self.time = time
        if tripped or not self.in_control:
            self._take(commands, tripped)
        if stopped:
            return self.outputs
        while self._events and self._events[0].at <= time:
            self._apply(self._events.popleft())
        self._validate(measurements)
        for alarm in self._process_alarms:
            alarm.check(time, measurements[alarm.tag], self.setpoints)
        applied = self._feedback.applied(self.outputs, positions, dt)
        self.holding = tripped
        if self.mode == "auto" and not tripped:
            self._compute(
                Sample(time, dt, measurements, self.setpoints, self.outputs, applied, self.beside)
            )
        elif self._starved.active:
            self._starved.clear()
        return self.outputs

    def _take(self, commands: Mapping[str, float], tripped: bool) -> None:
        self.let_go()
        self.outputs = {
            tag: spec.clip(commands[tag]) if math.isfinite(commands[tag]) else self.outputs[tag]
            for tag, spec in self.rig.plant.actuators.items()
        }
        self.in_control = not tripped

    def _validate(self, measurements: Mapping[str, float]) -> None:
        for tag, low, high, alarm in self._sensors:
            value = measurements[tag]
            if low <= value <= high and math.isfinite(value):
                if alarm.active:
                    self._bad.discard(tag)
                    alarm.clear()
            elif not alarm.active:
                self._bad.add(tag)
                reads = "has bad quality" if math.isnan(value) else f"reads {value:g}, out of range"
                alarm.activate(f"{tag} {reads}")

    def _compute(self, sample: Sample) -> None:
        outputs = self.outputs.copy()
        given_up = False
        for loop in self._loops:
            if self._bad and not self._bad.isdisjoint(loop.law.reads):
                given_up |= self._hold(loop, sample.time, outputs)
                continue
            loop.starved_since = None
            try:
                loop.step(sample, outputs)
            except Exception as error:
                self._fall_back(error, sample)
                return
        if self._starved.active and not given_up:
            self._starved.clear()
        self.outputs = outputs

    def _hold(self, loop: Loop, time: float, outputs: dict[str, float]) -> bool:
        """Keep a loop's outputs still; after the hold time, make them safe and return True."""
        self.holding, loop.running = True, False
        if loop.starved_since is None:
            loop.starved_since = time
        if time - loop.starved_since < self._hold_time * (1 - 1e-9):
            return False
        outputs.update(self._safe(loop.law.drives))
        waited = f"no good measurement for {self._hold_time:g} {self.rig.time_unit}"
        self._starved.activate(f"{waited}; fail-safe: {', '.join(loop.law.drives)}")
        return True

    def _fall_back(self, error: Exception, sample: Sample) -> None:
        fallback, failure = self.spec.fallback, f"{self.law} failed with {describe(error)}"
        self._fallback.clear()
        if fallback is None or fallback == self.law:
            self._fallback.activate(f"{failure}; with no other law, the outputs are fail-safe")
            self.set_mode("manual")
            self.outputs = self._safe(list(self.outputs))
        else:
            self._fallback.activate(f"{failure}; {fallback} has taken over")
            self._activate(fallback)
            self._compute(sample)

    def _safe(self, tags: Sequence[str]) -> dict[str, float]:
        return {tag: self.rig.plant.actuators[tag].safe for tag in tags}

    def _apply(self, event: Event) -> None:
        self.setpoints.update(event.setpoints)
        if event.law is not None:
            self.swap(event.law)
        if event.mode is not None:
            self.set_mode(event.mode)
        if self.mode == "manual" and self.in_control:
            self.outputs = self.outputs | event.actuators

    def _activate(self, name: str, states: Sequence[LawState] = ()) -> None:
        if name != self.law:
            log.info("law is now %s", name)
        self.law = name
        laws = self.laws[name].loops
        inherited = states if len(states) == len(laws) else [{}] * len(laws)
        self._loops = [self._loop(law, state) for law, state in zip(laws, inherited, strict=True)]

    def _loop(self, law: Law, state: LawState | None = None, *, cold: bool = False) -> Loop:
        return Loop(law, self.rig.plant.actuators, self._transfer_time, state, cold=cold)

    def _begin(self) -> None:
        self._events = deque(self.rig.events)
        cold = self.rig.scenario is not None and self.rig.scenario.cold
        self._loops = [self._loop(law, cold=cold) for law in self.laws[self.law].loops]

    def _restart(self) -> None:
        """Undo what the scenario has done, for it will do it again."""
        log.info("the plant's clock has gone back; the law starts afresh")
        done = self.rig.events[: len(self.rig.events) - len(self._events)]
        for event in done:
            self.setpoints.update({tag: self.spec.setpoints[tag] for tag in event.setpoints})
            self.law = self.spec.law if event.law else self.law
            self.mode = self.spec.mode if event.mode else self.mode
        self.time = None
        self.let_go()
        self._begin()

"""Where a law's loops hold the plant at rest, and the plant's linear model there."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from exotherm.config.schema import Rig
from exotherm.config.setpoints import initial_setpoints
from exotherm.controller.analysis.blocks import Block, Leg
from exotherm.plant.models import numerics
from exotherm.plant.models.curves import extent
from exotherm.plant.models.numerics import UNDEFINED, Array
from exotherm.plant.models.statics import Statics

MOST_CHOICES = 32
FURTHER_STARTS = 12
SEARCHED_STATES = 40  # a larger model gets no random starts, each of which is slow
SLACK = 1e-6  # of a range


class NoRest(Exception):
    """The loops cannot hold the plant at rest. The message says why."""


@dataclass(frozen=True)
class Linearised:
    """d(Δx)/dt = A Δx + B Δu and Δy = C Δx + D Δu, with every input and every measurement."""

    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A point of the model: its states, then its inputs."""

    rig: Rig
    statics: Statics
    point: Array
    drifting: tuple[str, ...] = ()
    """States that keep changing here, such as a vessel that fills, taken as they start."""

    @cached_property
    def readings(self) -> Array:
        return _Sensors(self.rig, self.statics)(self.point)

    @cached_property
    def linear(self) -> Linearised:
        statics, sensors, n = self.statics, _Sensors(self.rig, self.statics), self.statics.order
        rates = statics.slopes(self.point)
        sources = np.eye(len(self.point))
        if statics.model.outputs:
            outputs, _ = numerics.differentiate(sensors.outputs, self.point, statics.scales)
            sources = np.vstack([sources, outputs])
        read = sources[sensors.slots]
        return Linearised(rates[:, :n], rates[:, n:], read[:, :n], read[:, n:])


@dataclass(frozen=True, eq=False)
class Regime:
    """One way in which a law runs: one loop of each override, on one leg of each split range."""

    blocks: tuple[Block, ...]
    legs: Mapping[int, Leg]
    """By block, for those that drive actuators."""
    at: OperatingPoint
    name: str = ""
    """Empty for the regime in which the plant rests at its setpoints."""

    @cached_property
    def masters(self) -> dict[int, int]:
        return _masters(self.blocks)

    def above(self, block: int) -> list[int]:
        """Its master, that one's master, and so on."""
        master = self.masters.get(block)
        return [] if master is None else [master, *self.above(master)]

    def retuned(self, blocks: Mapping[int, Block]) -> "Regime":
        """With other gains for the blocks of these numbers."""
        return replace(self, blocks=tuple(blocks.get(b.number, b) for b in self.blocks))


class _Sensors:
    """What the measurements read at rest."""

    def __init__(self, rig: Rig, statics: Statics) -> None:
        self._statics = statics
        slots = {name: n for n, name in enumerate((*statics.names, *statics.model.outputs))}
        self.slots = [slots[sensor.source] for sensor in rig.plant.measurements.values()]

    def outputs(self, point: Array) -> Sequence[float]:
        values, order = point.tolist(), self._statics.order
        return self._statics.model.observe(values[:order], values[order:])

    def __call__(self, point: Array) -> Array:
        return np.concatenate([point, self.outputs(point)])[self.slots]


def _masters(blocks: Sequence[Block]) -> dict[int, int]:
    driving = {block.cascade: n for n, block in enumerate(blocks) if block.cascade}
    return {n: driving[b.measurement] for n, b in enumerate(blocks) if b.measurement in driving}


def regimes(rig: Rig, statics: Statics, blocks: Sequence[Block]) -> list[Regime]:
    """First the one at the setpoints, then each that differs in one choice. Raises `NoRest`."""
    choices = list(itertools.islice(_choices(rig, blocks), MOST_CHOICES))
    rests = [_Rest(rig, statics, *choice) for choice in choices]
    reached = [rest for rest in rests if rest.found and not rest.beyond]
    nominal = next((rest for rest in reached if rest.selected(blocks)), None)
    if nominal is None or nominal.found is None:
        nearest = min(rests, key=lambda rest: (rest.found is None, len(rest.beyond)))
        raise NoRest(nearest.why_not())
    found = [Regime(nominal.blocks, nominal.legs, nominal.found)]
    seen = nominal.parts
    for rest in sorted(rests, key=lambda rest: len(rest.parts - nominal.parts)):
        if new := rest.parts - seen:
            seen |= new
            at = rest.found if rest in reached and rest.found else nominal.found
            found.append(Regime(rest.blocks, rest.legs, at, " and ".join(sorted(new))))
    return found


def _choices(
    rig: Rig, blocks: Sequence[Block]
) -> Iterator[tuple[tuple[Block, ...], dict[int, Leg]]]:
    rivals: dict[object, list[Block]] = {}
    for block in blocks:
        target = block.cascade or frozenset(block.drives)
        rivals.setdefault(target if block.select else block.number, []).append(block)
    for winners in itertools.product(*rivals.values()):
        active = sorted(winners, key=lambda block: block.number)
        for _ in blocks if len(active) < len(blocks) else ():  # a loser's masters are out too
            measured = {block.measurement for block in active}
            active = [block for block in active if not block.cascade or block.cascade in measured]
        ends = {n: block.legs(rig) for n, block in enumerate(active) if not block.cascade}
        for legs in itertools.product(*ends.values()):
            yield tuple(active), dict(zip(ends, legs, strict=True))


class _Rest:
    """The steady state under some blocks. The unknowns are the states and the blocks' outputs."""

    def __init__(
        self, rig: Rig, statics: Statics, blocks: tuple[Block, ...], legs: dict[int, Leg]
    ) -> None:
        self._rig, self._statics, self.blocks, self.legs = rig, statics, blocks, legs
        self._sensors, self._masters = _Sensors(rig, statics), _masters(blocks)
        self._tags = {tag: n for n, tag in enumerate(rig.plant.measurements)}
        self._setpoints = initial_setpoints(rig)
        self.parts = {f"{block.measurement} in control" for block in blocks if block.select}
        self.parts |= {
            f"{blocks[n].measurement} on {' and '.join(leg.slopes)}"
            for n, leg in legs.items()
            if blocks[n].split
        }
        self._base = statics.initial.copy()
        self._drive = np.zeros((len(self._base), len(blocks)))
        for n, leg in legs.items():
            for tag, offset in leg.offsets.items():
                slot = statics.names.index(tag)
                self._base[slot], self._drive[slot, n] = offset, leg.slopes.get(tag, 0.0)
        self.found: OperatingPoint | None = None
        self.beyond: list[str] = []
        """What it would need that cannot be had."""
        self._outputs = np.zeros(len(blocks))
        self._search()

    def _search(self) -> None:
        statics = self._statics
        held = {self._rig.plant.measurements[block.measurement].source for block in self.blocks}
        every = list(range(statics.order))
        fewer = [slot for slot in every if slot in statics.settling or statics.names[slot] in held]
        for states in (every, fewer) if fewer != every else (every,):
            for guess, scales in self._guesses(states):
                found = numerics.solve(partial(self._residual, states), guess, scales)
                if found is None:
                    continue
                point, outputs = self._point(found, states), found[len(states) :]
                beyond = list(self._beyond(point, outputs))
                if self.found is None or len(beyond) < len(self.beyond):
                    drifting = self._drifting(point, [s for s in every if s not in states])
                    self.found = OperatingPoint(self._rig, statics, point, drifting)
                    self.beyond, self._outputs = beyond, outputs
                if not beyond:
                    return

    def _drifting(self, point: Array, slots: list[int]) -> tuple[str, ...]:
        rates = self._statics.rates(point)
        return tuple(self._statics.names[slot] for slot in slots if rates[slot])

    def _guesses(self, states: list[int]) -> Iterator[tuple[Array, Array]]:
        statics, aimed = self._statics, self._statics.initial.copy()
        for n, block in enumerate(self.blocks):
            source = self._rig.plant.measurements[block.measurement].source
            if n not in self._masters and source in statics.model.states and not block.setpoint:
                aimed[statics.names.index(source)] = self._setpoints[block.measurement]
        outputs, sizes = np.transpose([self._output(n) for n in range(len(self.blocks))])
        scales = np.concatenate([statics.scales[states], sizes])
        yield np.concatenate([aimed[states], outputs]), scales
        yield np.concatenate([statics.initial[states], outputs]), scales
        dice = np.random.default_rng(0)
        for start in range(FURTHER_STARTS if statics.order <= SEARCHED_STATES else 0):
            point = aimed.copy()
            for slot in statics.settling if start % 2 else ():
                if aimed[slot] == statics.initial[slot]:
                    point[slot] = dice.uniform(*extent(statics, slot))
            moved = outputs.copy()
            for n, leg in self.legs.items():
                moved[n] = dice.uniform(leg.low, leg.high)
            yield np.concatenate([point[states], moved]), scales

    def _output(self, n: int) -> tuple[float, float]:
        """A block's output as the rig starts, and the size of a large change in it."""
        if leg := self.legs.get(n):
            tag, slope = next(iter(leg.slopes.items()))
            start = (self._rig.plant.actuators[tag].initial - leg.offsets[tag]) / slope
            return min(max(start, leg.low), leg.high), leg.high - leg.low
        tag = self.blocks[n].cascade or ""
        reading = float(self._sensors(self._statics.initial)[self._tags[tag]])
        span = self._rig.plant.measurements[tag].span
        return reading, span if np.isfinite(span) else abs(reading) or 1.0

    def _point(self, unknowns: Array, states: list[int]) -> Array:
        point: Array = self._base + self._drive @ unknowns[len(states) :]
        point[states] = unknowns[: len(states)]
        return point

    def _residual(self, states: list[int], unknowns: Array) -> list[float]:
        point, outputs = self._point(unknowns, states), unknowns[len(states) :].tolist()
        rates, readings = self._statics.rates(point), self._sensors(point).tolist()
        residual = [rates[slot] for slot in states]
        for n, block in enumerate(self.blocks):
            master = self._masters.get(n)
            setpoint = self._setpoint(block, readings) if master is None else outputs[master]
            y = readings[self._tags[block.measurement]]
            if block.ti:
                residual.append(setpoint - y)
            else:
                forward = block.feedforward(readings) if block.feedforward else 0.0
                residual.append(block.proportional(setpoint, y) + forward - outputs[n])
        return residual

    def _setpoint(self, block: Block, readings: Sequence[float]) -> float:
        return block.setpoint(readings) if block.setpoint else self._setpoints[block.measurement]

    def _beyond(self, point: Array, outputs: Array) -> Iterator[str]:
        statics = self._statics
        for slot, (name, signal) in enumerate(zip(statics.names, statics.signals, strict=True)):
            low, high = getattr(signal, "stops", (-np.inf, np.inf))
            if name in self._rig.plant.actuators:
                low, high = signal.range
            slack = SLACK * statics.scales[slot]
            if not low - slack <= point[slot] <= high + slack:
                side, limit = ("below", low) if point[slot] < low else ("above", high)
                yield f"{name} {side} {limit:g}"
        for n, block in enumerate(self.blocks):
            low, high = block.limits
            slack = SLACK * self._output(n)[1]
            if not low - slack <= outputs[n] <= high + slack:
                side, limit = ("below", low) if outputs[n] < low else ("above", high)
                yield f"the output of {block.measurement} {side} {limit:g}"
            elif (
                block.split
                and not self.legs[n].low - slack <= outputs[n] <= self.legs[n].high + slack
            ):
                yield f"another part of the split range of {block.measurement}"

    def selected(self, blocks: Sequence[Block]) -> bool:
        """Whether each loop that an override has left out is content to stay out."""
        readings = self.found.readings.tolist() if self.found else []
        slaves = {block.cascade for block in blocks}
        for block in blocks:
            if block.select and block not in self.blocks and block.measurement not in slaves:
                try:
                    setpoint = self._setpoint(block, readings)
                except UNDEFINED:
                    return False
                y = readings[self._tags[block.measurement]]
                push = np.sign(block.kp) * (setpoint - y) * (1 if block.select == "low" else -1)
                if push < -SLACK * abs(setpoint):
                    return False
        return True

    def why_not(self) -> str:
        tops = [block for n, block in enumerate(self.blocks) if n not in self._masters]
        heads = [block.measurement for block in tops if not block.setpoint]
        asked = [f"{tag} = {self._setpoints[tag]:g}" for tag in heads]
        what = ", ".join(asked[:4]) + (", …" if asked[4:] else "") or "the setpoint"
        what += " is out of reach within the actuator's range"
        if self.beyond:
            return f"{what}: it needs {' and '.join(self.beyond[:4])}"
        return f"{what}, as far as a search can tell: it found no steady state there"

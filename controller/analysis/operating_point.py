"""A point at which a law runs, and the plant's linear model there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exotherm.config.schema import Rig
from exotherm.controller.analysis.blocks import Block, Leg
from exotherm.plant.models import numerics
from exotherm.plant.models.numerics import Array
from exotherm.plant.models.statics import Statics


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
        return Sensors(self.rig, self.statics)(self.point)

    @cached_property
    def linear(self) -> Linearised:
        statics, sensors, n = self.statics, Sensors(self.rig, self.statics), self.statics.order
        rates = statics.slopes(self.point)
        sources = np.eye(len(self.point))
        if statics.model.outputs:
            outputs, _ = numerics.differentiate(sensors.outputs, self.point, statics.scales)
            sources = np.vstack([sources, outputs])
        read = sources[sensors.slots]
        return Linearised(rates[:, :n], rates[:, n:], read[:, :n], read[:, n:])

    @cached_property
    def sizes(self) -> Array:
        """About how far the actuators can move each state, whatever range the rig gives it."""
        statics, actuators, A = self.statics, self.rig.plant.actuators, np.abs(self.linear.A)
        spans = [actuators[tag].span if tag in actuators else 0.0 for tag in statics.model.inputs]
        modes = np.abs(numerics.eigenvalues(self.linear.A))
        usual = np.median(modes[modes > 0]) if modes.any() else 1.0
        speeds = np.maximum(A.diagonal(), usual / 100)
        A = (A - np.diag(A.diagonal())) / speeds[:, None]
        sizes = np.abs(self.linear.B) @ spans / speeds
        while not np.array_equal((reached := np.where(sizes > 0, sizes, A @ sizes)) > 0, sizes > 0):
            sizes = reached
        for slot in np.flatnonzero(sizes == 0):  # beyond their reach: sized by what it moves
            felt = (A[:, slot] > 0) & (sizes > 0)
            sizes[slot] = (sizes[felt] / A[felt, slot]).min(initial=statics.scales[slot])
        return np.asarray(sizes, float)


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
        return masters_of(self.blocks)

    def above(self, block: int) -> list[int]:
        """Its master, that one's master, and so on."""
        master = self.masters.get(block)
        return [] if master is None else [master, *self.above(master)]

    def retuned(self, blocks: Mapping[int, Block]) -> "Regime":
        """With other gains for the blocks of these numbers."""
        return replace(self, blocks=tuple(blocks.get(b.number, b) for b in self.blocks))


class Sensors:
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


def masters_of(blocks: Sequence[Block]) -> dict[int, int]:
    """For each inner loop, the block that gives its setpoint."""
    driving = {block.cascade: n for n, block in enumerate(blocks) if block.cascade}
    return {n: driving[b.measurement] for n, b in enumerate(blocks) if b.measurement in driving}

"""The linear plant as the scan sees it: held commands, delays, lags and analysers included."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from exotherm.controller.analysis.operating_point import OperatingPoint
from exotherm.controller.registry import controller_table
from exotherm.plant.models import numerics
from exotherm.plant.models.numerics import Array

DELAY_ORDER, HIGHEST_DELAY_ORDER = 24, 200
MOST_SAMPLES = 500  # in the time after which several analysers repeat their pattern
WHOLE = 1e-6  # of a period


@dataclass(frozen=True)
class System:
    """x[k+1] = A x[k] + B u[k], and y[k] = C x[k] + D u[k]."""

    A: Array
    B: Array
    C: Array
    D: Array

    def then(self, other: "System") -> "System":
        gap = np.zeros((len(self.A), len(other.A)))
        return System(
            np.block([[self.A, gap], [other.B @ self.C, other.A]]),
            np.vstack([self.B, other.B @ self.D]),
            np.hstack([other.D @ self.C, other.C]),
            other.D @ self.D,
        )

    @classmethod
    def side_by_side(cls, parts: Sequence["System"]) -> "System":
        return cls(*(_diagonal([getattr(part, name) for part in parts]) for name in "ABCD"))


def _diagonal(parts: Sequence[Array]) -> Array:
    whole = np.zeros((sum(len(part) for part in parts), sum(part.shape[1] for part in parts)))
    row = column = 0
    for part in parts:
        whole[row : row + len(part), column : column + part.shape[1]] = part
        row, column = row + len(part), column + part.shape[1]
    return whole


def delay(scans: int, order: int) -> System:
    """z^−scans: exactly up to ``order`` scans, and beyond that as an all-pass filter of that order.

    With x = (z − 1)/(z + 1), the delay is (1 − t)/(1 + t), where t = tanh(scans · atanh x). The
    filter cuts t's continued fraction short. It is true for |s| · delay up to about ``order``.
    """
    if scans <= order:
        shift = np.eye(scans + 1)
        return System(np.eye(scans, k=-1), shift[:-1, :1], shift[-1:, 1:], shift[-1:, :1])
    k = np.arange(1, order)
    rungs = np.diag(np.sqrt((float(scans) ** 2 - k**2) / (4 * k**2 - 1)), 1)
    ladder = np.eye(order) + rungs - rungs.T
    ladder[0, 0] += scans
    R, gain = np.linalg.inv(ladder), 2 * math.sqrt(scans)
    return System(np.eye(order) - 2 * R, gain * R[:, :1], gain * R[:1], 1 - 2 * scans * R[:1, :1])


def _exponential(matrix: Array) -> Array:
    """By scaling and squaring, which keeps a zero a zero, and needs no scipy at a live start."""
    halvings = max(0, math.frexp(np.abs(matrix).sum(axis=1).max(initial=0.0))[1] + 4)
    small, change = matrix / 2**halvings, np.zeros_like(matrix)
    for term in range(9, 0, -1):
        change = (small + small @ change) / term
    for _ in range(halvings):
        change = 2 * change + change @ change
    return np.eye(len(matrix)) + change


class SampledPlant:
    """From the commands of some actuators, at one scan, to the readings of some measurements."""

    def __init__(self, at: OperatingPoint, actuators: list[str], measurements: list[str]) -> None:
        self.at, self.actuators, self.measurements = at, actuators, measurements
        plant = at.rig.plant
        self.period = controller_table(at.rig).period
        self._valves = [plant.actuators[tag] for tag in actuators]
        self._sensors = [plant.measurements[tag] for tag in measurements]
        self.approximations: list[str] = []
        self.every, waits = self._analysers()
        """For each measurement, the scans from one fresh reading to the next."""
        self.input_scans, self._input_parts = self._split([v.delay for v in self._valves])
        delays = [sensor.delay + wait for sensor, wait in zip(self._sensors, waits, strict=True)]
        self.output_scans, self._output_parts = self._split(delays)
        self.longest_delay = self.period * (max(self.input_scans) + max(self.output_scans) + 1)
        self.continuous = self._with_lags()

    def _split(self, delays: list[float]) -> tuple[list[int], list[float]]:
        """Whole scans, and the time that is left over."""
        scans = [math.floor(time / self.period + WHOLE) for time in delays]
        left = [time - n * self.period for time, n in zip(delays, scans, strict=True)]
        return scans, [time if time > WHOLE * self.period else 0.0 for time in left]

    def _analysers(self) -> tuple[list[int], list[float]]:
        h, samples = self.period, [sensor.sample or self.period for sensor in self._sensors]
        every = [max(1, round(sample / h)) for sample in samples]
        shortest = min((scans for scans in every if scans > 1), default=1)
        if math.lcm(*every) > MOST_SAMPLES * shortest:
            doublings = [round(math.log2(scans / shortest)) for scans in every]
            every = [
                1 if n == 1 else shortest * 2**d for n, d in zip(every, doublings, strict=True)
            ]
        waits = []
        for tag, sample, scans in zip(self.measurements, samples, every, strict=True):
            ratio = scans * h / sample
            in_step = abs(ratio - (round(ratio) if scans == 1 else 1)) < WHOLE
            waits.append(0.0 if in_step else min(sample, h) / 2)
            if not in_step:
                taken = f"it is taken to sample every {scans * h:g}, with the mean wait for a scan"
                self.approximations.append(f"the exact timing of the analyser {tag}: {taken}")
        return every, waits

    def _with_lags(self) -> System:
        """In continuous time, with each of the model's states divided by its size."""
        statics, linear = self.at.statics, self.at.linear
        columns = [statics.model.inputs.index(tag) for tag in self.actuators]
        rows = [list(self.at.rig.plant.measurements).index(tag) for tag in self.measurements]
        scales = self.at.sizes
        model = System(
            linear.A * scales / scales[:, None],
            linear.B[:, columns] / scales[:, None],
            linear.C[rows] * scales,
            linear.D[np.ix_(rows, columns)],
        )
        spans = [valve.span for valve in self._valves]
        sizes = np.abs(model.C).sum(axis=1) + np.abs(model.D) @ spans
        before = [_lag(valve.lag, valve.span) for valve in self._valves]
        after = [_lag(s.lag, size or 1.0) for s, size in zip(self._sensors, sizes, strict=True)]
        return System.side_by_side(before).then(model).then(System.side_by_side(after))

    @cached_property
    def core(self) -> System:
        """Exact at the scans, but for the whole scans of delay, and the analysers.

        Its state is the continuous one; then the last command of each actuator whose delay ends
        between scans; then each reading that is taken between scans, or depends on a command.
        """
        c, h = self.continuous, self.period
        (n, m), parts = c.B.shape, np.array(self._input_parts)
        late = np.flatnonzero(parts)
        early = [row for row, part in enumerate(self._output_parts) if part or c.D[row].any()]
        spans = np.array([valve.span for valve in self._valves])
        joined = np.vstack([np.hstack([c.A, c.B * spans]), np.zeros((m, n + m))])
        known: dict[float, Array] = {}

        def flow(time: float) -> Array:
            if time not in known:
                known[time] = _exponential(joined * time)[:n] / np.append(np.ones(n), spans)
            return known[time]

        def after(time: float) -> Array:
            """The continuous state so long after a scan, from the state and commands at it."""
            new = np.transpose([flow(max(time - parts[j], 0.0))[:, n + j] for j in range(m)])
            old = (flow(time)[:, n:] - new)[:, late]
            return np.hstack([flow(time)[:, :n], old, np.zeros((n, len(early))), new])

        order = n + len(late) + len(early)
        unit = np.eye(order + m)
        rows, C = [after(h), unit[order + late]], np.hstack([c.C, np.zeros((len(c.C), order - n))])
        for number, row in enumerate(early):
            time = h - self._output_parts[row]
            slots = order + np.arange(m)
            waiting = parts[late] > time - WHOLE * h
            slots[late[waiting]] = n + np.flatnonzero(waiting)
            rows.append(c.C[[row]] @ after(time) + c.D[[row]] @ unit[slots])
            C[row] = unit[n + len(late) + number, :order]
        whole = np.vstack(rows)
        return System(whole[:, :order], whole[:, order:], C, np.zeros((len(C), m)))

    @cached_property
    def modes(self) -> numerics.Complex:
        """The open loop's poles."""
        return numerics.eigenvalues(self.continuous.A)

    @cached_property
    def delay_order(self) -> int:
        """Enough to be true at every resonance, where a loop's gain may come back above 1."""
        ringing = self.modes[np.abs(self.modes.imag) > np.abs(self.modes.real)]
        turns = np.abs(ringing).max(initial=0.0) * self.longest_delay
        return min(DELAY_ORDER + math.ceil(turns), HIGHEST_DELAY_ORDER)

    @property
    def trusted(self) -> float:
        """The speed up to which `whole` has the true poles."""
        longest = max(*self.input_scans, *self.output_scans)
        return (
            self.delay_order / (longest * self.period) if longest > self.delay_order else math.inf
        )

    @property
    def order(self) -> int:
        """About that of `whole`, without building it."""
        delays = (min(scans, self.delay_order) for scans in (*self.input_scans, *self.output_scans))
        return len(self.continuous.A) + sum(delays)

    @cached_property
    def whole(self) -> System:
        """`core`, with the whole scans of delay."""
        before, after = (
            System.side_by_side([delay(scans, self.delay_order) for scans in each])
            for each in (self.input_scans, self.output_scans)
        )
        return before.then(self.core).then(after)

    @cached_property
    def neutral(self) -> int:
        """How many poles at zero no loop can move, as of a level that none drives or reads."""
        c = self.continuous
        if len(self.modes) and np.abs(self.modes).min() > 1e-6 * np.abs(self.modes).max():
            return 0
        undriven = numerics.left_null_space(np.hstack([c.A, c.B * [v.span for v in self._valves]]))
        unread = numerics.null_space(np.vstack([c.A, c.C]))
        overlap = undriven @ unread.T
        both = np.linalg.matrix_rank(overlap, numerics.SINGULAR) if overlap.size else 0
        return len(undriven) + len(unread) - int(both)


def _lag(time: float, size: float) -> System:
    if not time:
        return System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    return System(*(np.array([[entry]]) for entry in (-1 / time, 1 / (time * size), size, 0.0)))

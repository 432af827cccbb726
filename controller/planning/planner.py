"""One plan: Gauss-Newton steps on a `Problem`, by multiple shooting from the last plan.

Diehl, Bock and Schlöder's real-time iteration: the model is linearised along the last plan, and one
step is taken, or a few while the plan still changes much. Each interval is solved exactly for its
linear model, so long intervals and stiff models cost nothing more.

Within this module, states, positions and errors are in shares of their scales.
"""

import math
from dataclasses import dataclass

import numpy as np

from exotherm.controller.estimation.linear import discretise
from exotherm.controller.estimation.process import Process
from exotherm.controller.planning.problem import Problem
from exotherm.controller.planning.solver import solve
from exotherm.plant.models.statics import UNDEFINED, Array

TRUSTED = 0.03  # how far from where it was linearised the model is believed, in one step
FIRST_STEPS, LATER_STEPS = 8, 2
HARD, SOFT = 1e6, 1e3  # the price of passing an actuator's limit, and a state's bound
MOST_GROWTH = 1e3  # of an open-loop response, beyond which its sums lose too many digits


@dataclass(frozen=True)
class Situation:
    """All that a plan depends on. It is a copy, so the scan may go on meanwhile."""

    time: float
    point: Array
    """The estimate, with each actuator at its position."""
    loads: Array
    """Added to each state's rate."""
    targets: Array
    """For each interval's end, what an ideal sensor should read."""
    committed: Array
    """For each interval, the mean of the commands that are already on their way."""
    slips: Array
    """How far each actuator stands from its command."""


@dataclass(frozen=True)
class Plan:
    times: Array
    commands: Array
    """For each interval, the commands that are reaching the process."""
    readings: Array
    """For each interval's end, what an ideal sensor will read."""
    path: Array
    """For each time, the states round which to linearise next."""
    positions: Array
    sides: Array


class Planner:
    """It keeps nothing from one plan to the next, so any thread may call `plan`."""

    def __init__(self, process: Process, problem: Problem) -> None:
        self._process, self._problem, n = process, problem, process.order
        specs = [process.rig.plant.actuators[tag] for tag in problem.actuators]
        self._moved = np.array([process.actuators[tag] for tag in problem.actuators])
        self._slots = [*range(n), *self._moved.tolist()]
        self._scales, self._spans = process.scales[self._slots], process.scales[self._moved]
        self._ranges = np.array([process.span(tag) for tag in problem.tags])
        self._h = h = np.diff(problem.times)
        N, m = len(h), len(specs)
        self._low, self._high = (
            each[self._slots] / self._scales for each in (process.low, process.high)
        )
        # A lagging actuator's position is one more state, after the model's.
        self._lagging = [i for i, spec in enumerate(specs) if spec.lag]
        self._speeds = np.array([1 / specs[i].lag for i in self._lagging])
        self._prompt = np.array([float(not spec.lag) for spec in specs])
        self._kept = [*range(n), *(n + i for i in self._lagging)]
        self._free = free = problem.times[:-1, None] >= problem.waits * (1 - 1e-9)
        self._count = count = int(free.sum())
        self._choices = np.zeros((N, m, count + 1))
        self._choices[free, np.arange(count)] = 1.0
        first = free & ~np.vstack([np.zeros(m, bool), free[:-1]])
        between = np.where(first, problem.interval, (h + np.roll(h, 1))[:, None] / 2)
        self._first = first
        self._move_roots = np.sqrt(problem.moves / between)[free][:, None]
        shares = (h + np.append(h[1:], 0.0)) / 2
        self._error_roots = np.sqrt(shares[:, None] * problem.weights)[:, :, None]
        self._spare = np.sqrt(h)[:, None, None] * problem.spare
        self._home = process.initial[self._moved] / self._spans
        rates = np.array([(spec.rate_limit or math.inf) / spec.span for spec in specs])
        steps = (rates * between)[free]
        self._limited = np.flatnonzero(steps < 1)
        self._bounded = [process.names.index(name) for name in problem.bounds]
        bounds = (
            np.reshape(list(problem.bounds.values()), (-1, 2)).T / process.scales[self._bounded]
        )
        self._least, self._most = (
            np.concatenate([np.tile(ends[n:], (N, 1))[free], step, np.tile(bound, N)])
            for ends, step, bound in (
                (self._low, -steps[self._limited], bounds[0]),
                (self._high, steps[self._limited], bounds[1]),
            )
        )
        dearest = problem.weights.max() * h.max() + (self._move_roots**2).max()
        self._prices = np.append(
            np.full(count + len(self._limited), HARD * dearest),
            np.repeat(SOFT * problem.weights.max() * shares, len(self._bounded)),
        )

    def plan(self, now: Situation, last: Plan | None) -> Plan:
        """Raises what the model raises, or `ArithmeticError`."""
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            if last is not None:
                try:
                    return self._iterate(now, *self._shifted(now, last), last.sides, LATER_STEPS)
                except UNDEFINED:
                    pass  # the last plan may have led where the model does not hold
            here = now.point[self._slots] / self._scales
            n, N = self._process.order, len(self._h)
            path, positions = np.tile(here[:n], (N + 1, 1)), np.tile(here[n:], (N, 1))
            return self._iterate(now, path, positions, np.zeros(len(self._prices)), FIRST_STEPS)

    def _shifted(self, now: Situation, last: Plan) -> tuple[Array, Array]:
        times = now.time + self._problem.times
        places = np.interp(times, last.times, np.arange(len(times)))
        before = np.minimum(places.astype(int), len(times) - 2)
        path = last.path[before]
        path += (places - before)[:, None] * (last.path[before + 1] - path)
        return path, last.positions[((places[:-1] + places[1:]) * 0.4999).astype(int)]

    def _iterate(
        self, now: Situation, path: Array, positions: Array, sides: Array, steps: int
    ) -> Plan:
        n = self._process.order
        start = now.point[self._slots] / self._scales
        path[0] = start[:n]
        for _ in range(steps):
            states, commands, readings, sides = self._step(now, start, path, positions, sides)
            change = np.minimum(np.maximum(states[:, :n], self._low[:n]), self._high[:n]) - path
            size = np.abs(change).max()
            share = TRUSTED / max(size, TRUSTED)
            path = path + share * change
            commands = np.minimum(np.maximum(commands, self._low[n:]), self._high[n:])
            reached = commands + now.slips / self._spans
            if self._lagging:
                reached[:, self._lagging] = (states[1:, n:] + states[:-1, n:]) / 2
            positions = positions + share * (reached - positions)
            if size <= TRUSTED:
                break
        times = now.time + self._problem.times
        return Plan(times, commands * self._spans, readings * self._ranges, path, positions, sides)

    def _step(
        self, now: Situation, start: Array, path: Array, positions: Array, sides: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Each quantity is a matrix that gives it from v: the free commands, and then 1."""
        problem, n, N = self._problem, self._process.order, len(self._h)
        middles = (path[1:] + path[:-1]) / 2
        A, B, drift = self._dynamics(now, middles, positions)
        C, D, level = self._sensing(now, path[1:], positions)
        Phi, Gamma = discretise(A, self._h)
        pushes, drifts = Gamma @ B, (Gamma @ drift[:, :, None])[:, :, 0]
        standing = now.committed / self._spans
        U = self._choices.copy()
        U[:, :, -1] = standing * ~self._free
        X = np.zeros((N + 1, A.shape[1], self._count + 1))
        X[0, :, -1] = start[self._kept]
        X[1:] = pushes @ U
        X[1:, :, -1] += drifts
        if self._grows(Phi):
            K = self._feedback(Phi, pushes)
            nearby = np.hstack([path[:-1], positions[:, self._lagging]])
            centres = (K @ nearby[:, :, None])[:, :, 0]
            U[:, :, -1] += centres
            X[1:, :, -1] += (pushes @ centres[:, :, None])[:, :, 0]
            _propagate(Phi - pushes @ K, X)
            U -= K @ X[:-1]
        else:
            _propagate(Phi, X)
        Y = C @ X[1:] + D @ U
        Y[:, :, -1] += level
        E = Y.copy()
        E[:, :, -1] -= now.targets / self._ranges
        moves = U.copy()
        moves[1:] -= U[:-1] * ~self._first[1:, :, None]
        moves[:, :, -1] -= standing[-1] * self._first
        moves = moves[self._free]
        rest = A[-1, :n] @ X[-1] + B[-1, :n] @ U[-1]
        rest[:, -1] += drift[-1, :n]
        width = self._count + 1
        costs = [
            (self._error_roots * E).reshape(-1, width),
            self._move_roots * moves,
            problem.terminal @ np.concatenate([rest, E[-1]]),
        ]
        if len(problem.spare):
            away = U.copy()
            away[:, :, -1] -= self._home
            costs.append((self._spare @ away).reshape(-1, width))
        limits = [U[self._free], moves[self._limited], X[1:, self._bounded].reshape(-1, width)]
        M, G = np.concatenate(costs), np.concatenate(limits)
        v, sides = solve(M, G, self._least, self._most, self._prices, sides)
        if not math.isfinite(v.sum()):
            raise ArithmeticError("the plan is not finite")
        return X @ v, U @ v, Y @ v, sides

    def _points(self, now: Situation, states: Array, positions: Array) -> tuple[Array, Array]:
        at = np.concatenate(
            [
                states,
                np.clip(positions, self._low[states.shape[1] :], self._high[states.shape[1] :]),
            ],
            axis=1,
        )
        points = np.repeat(now.point[None], len(at), axis=0)
        points[:, self._slots] = at * self._scales
        return at, points

    def _dynamics(self, now: Situation, states: Array, positions: Array) -> tuple[Array, ...]:
        """dx/dt = A x + B commands + drift, in each interval."""
        process, n = self._process, self._process.order
        at, points = self._points(now, states, positions)
        rates, slopes = process.slopes(process.rates, points, self._slots)
        A, B, drift = self._affine(now, at, rates + now.loads, slopes, self._scales[:n])
        if extra := len(self._lagging):
            rows = np.arange(n, n + extra)
            A, B = (np.pad(each, ((0, 0), (0, extra), (0, 0))) for each in (A, B))
            A[:, rows, rows], B[:, rows, self._lagging] = -self._speeds, self._speeds
            slipping = self._speeds * (now.slips / self._spans)[self._lagging]
            drift = np.hstack([drift, np.tile(slipping, (len(drift), 1))])
        return A, B, drift

    def _sensing(self, now: Situation, states: Array, positions: Array) -> tuple[Array, ...]:
        """y = C x + D commands + level, at the end of each interval."""
        at, points = self._points(now, states, positions)
        values, slopes = self._process.readings(self._problem.tags, points, self._slots)
        return self._affine(now, at, values, slopes, self._ranges)

    def _affine(
        self, now: Situation, at: Array, values: Array, slopes: Array, units: Array
    ) -> tuple[Array, Array, Array]:
        slopes = slopes * (self._scales / units[:, None])
        by_command = slopes[:, :, self._process.order :] * self._prompt
        constant = values / units - (slopes @ at[:, :, None])[:, :, 0]
        return (
            slopes[:, :, self._kept],
            by_command,
            constant + by_command @ (now.slips / self._spans),
        )

    def _grows(self, Phi: Array) -> bool:
        product = Phi
        while len(product) > 1 and np.abs(product).max() < MOST_GROWTH:
            pairs = product[1::2] @ product[: len(product) - 1 : 2]
            product = np.concatenate([pairs, product[2 * len(pairs) :]])
        return bool(np.abs(product).max() >= MOST_GROWTH)

    def _feedback(self, Phi: Array, pushes: Array) -> Array:
        """Gains that steady the prediction. The plan is the same with any, but for rounding."""
        size = Phi.shape[1]
        pushes = pushes * self._free[:, None, :]
        K, P = np.empty((len(Phi), pushes.shape[2], size)), np.eye(size)
        effort = np.eye(pushes.shape[2])
        for k in range(len(Phi) - 1, -1, -1):
            weighted = pushes[k].T.dot(P)
            K[k] = np.linalg.solve(effort + weighted.dot(pushes[k]), weighted.dot(Phi[k]))
            closed = Phi[k] - pushes[k].dot(K[k])
            P = closed.T.dot(P).dot(closed) + K[k].T.dot(K[k])
        return K


def _propagate(Phi: Array, X: Array) -> None:
    """Add to each X what the one before it has become."""
    for transition, before, after in zip(Phi, X[:-1], X[1:], strict=True):
        after += transition.dot(before)

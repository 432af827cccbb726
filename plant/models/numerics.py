"""Derivatives, roots and eigenvalues that come out the same in any units.

They are slower than those of `statics`, which a law may call at every scan.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Function = Callable[[Array], Any]

UNDEFINED = (ArithmeticError, ValueError, TypeError)
NUDGE = 1e-6  # of a signal's scale
ROUNDING = 1e-15
AGREED = 1e-6  # between two differences, the second over an eighth of the step
SHRINKS = 16
BALANCED = 1e-9  # what may be left of the terms of an equation that holds
SINGULAR = 1e-9  # the least singular value that counts, where each row's largest entry is 1
MOST_STEPS, MOST_CRAWLS = 80, 4


def evaluate(function: Function, at: Array) -> Array:
    """Raises one of `UNDEFINED` unless every value is a finite, real number."""
    values = np.fromiter(map(float, function(at)), float)
    if not np.isfinite(values).all():
        raise ArithmeticError("not a finite number")
    return values


def differentiate(function: Function, at: Array, scales: Array) -> tuple[Array, Array]:
    """The Jacobian, and for each column the scale over which the function proved smooth.

    Each step shrinks until the slope stops changing, as far as rounding lets that be seen.
    """
    here, sizes = evaluate(function, at), np.maximum(scales, np.abs(at))
    slopes = np.zeros((len(here), len(at)))
    for column, size in enumerate(sizes):
        slopes[:, column] = _difference(function, at, here, column, NUDGE * size)
    noise = 4 * ROUNDING * (np.abs(here) + np.nan_to_num(np.abs(slopes)) @ np.abs(at))
    for column, size in enumerate(sizes.copy()):
        coarse, step = slopes[:, column].copy(), NUDGE * size
        for _ in range(SHRINKS):
            if step < 1e-11 * abs(at[column]):
                break
            fine = _difference(function, at, here, column, step / 8)
            if (np.abs(fine - coarse) <= AGREED * np.abs(fine) + 8 * noise / step).all():
                slopes[:, column], sizes[column] = coarse, step / NUDGE
                break
            coarse, step = fine, step / 8
    if not np.isfinite(slopes).all():
        raise ArithmeticError("it has no slope here")
    return slopes, sizes


def _difference(function: Function, at: Array, here: Array, column: int, step: float) -> Array:
    """Central, or one-sided at the edge of where the function is defined."""
    ends = []
    for side in (-step, step):
        near = at.copy()
        near[column] += side
        try:
            ends.append((near[column], evaluate(function, near)))
        except UNDEFINED:
            ends.append((at[column], here))
    (low, below), (high, above) = ends
    slope: Array = (above - below) / (high - low) if high > low else here * math.nan
    return slope


def balanced(residual: Array, slopes: Array, at: Array, scales: Array) -> NDArray[np.bool_]:
    """For each equation, whether its terms cancel."""
    terms = np.abs(slopes) @ (BALANCED * np.abs(at) + ROUNDING * scales)
    return np.asarray(np.abs(residual) <= terms)


def solve(function: Function, guess: Array, scales: Array) -> Array | None:
    """A root near ``guess``, or None. There may be more or fewer equations than unknowns.

    It takes damped Gauss-Newton steps of least length, so what is free to stay, stays.
    """
    point, crawled = guess, 0
    with suppress(*UNDEFINED), np.errstate(all="ignore"):
        for _ in range(MOST_STEPS):
            residual, (slopes, _) = (
                evaluate(function, point),
                differentiate(function, point, scales),
            )
            sizes = np.maximum(scales, np.abs(point))
            rows = _largest(slopes * sizes)
            inverse = np.linalg.pinv(slopes * sizes / rows[:, None], SINGULAR / 10) / rows
            move = inverse @ residual
            if balanced(residual, slopes, point, scales).all():
                return _damped(function, point, move, sizes, inverse, tries=1)
            mendable = slopes @ (move * sizes) / rows
            if np.abs(mendable).max(initial=0.0) <= 1e-6 * np.abs(residual / rows).max():
                return None  # the equations contradict each other
            moved = _damped(function, point, move, sizes, inverse, tries=24)
            crawled += np.abs((moved - point) / sizes).max() < 1e-3 * min(np.abs(move).max(), 10)
            if np.array_equal(moved, point) or crawled > MOST_CRAWLS:
                return None
            point = moved
    return None


def _damped(
    function: Function, point: Array, move: Array, sizes: Array, inverse: Array, tries: int
) -> Array:
    """Halve the move until the next one would be shorter: a test that no unit can sway."""
    share = 1 / max(1.0, np.abs(move).max(initial=0.0) / 10)
    for _ in range(tries):
        trial: Array = point - share * move * sizes
        with suppress(*UNDEFINED):
            left = np.linalg.norm(inverse @ evaluate(function, trial))
            if left < (1 - share / 4) * np.linalg.norm(move):
                return trial
        share /= 2
    return point


def _largest(matrix: Array) -> Array:
    """Of each row, or 1 for a row of zeros."""
    largest: Array = np.abs(matrix).max(axis=1, initial=0.0)
    return np.where(largest > 0, largest, 1.0)


def null_space(matrix: Array) -> Array:
    """Unit vectors, one to a row, that the matrix turns to nothing. Scale its columns first."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, directions = np.linalg.svd(matrix / _largest(matrix)[:, None])
    return np.asarray(directions[np.count_nonzero(values > SINGULAR) :], float)


def left_null_space(matrix: Array) -> Array:
    """Unit vectors, one to a row, of the weights with which the matrix's rows cancel."""
    rows = _largest(matrix)
    weights = null_space((matrix / rows[:, None]).T)
    weights = np.where(np.abs(weights) > SINGULAR, weights, 0.0) / rows
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True))


def reachable(links: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether i depends on j through any chain, where ``links[i, j]`` says that it does at once."""
    reach = (links != 0) | np.eye(len(links), dtype=bool)
    while True:
        numbers = reach.astype(np.float32)
        if np.array_equal(wider := numbers @ numbers > 0, reach):
            return np.asarray(reach)
        reach = wider


def groups(links: NDArray[Any]) -> list[list[int]]:
    """The sets of indices that depend on each other, each after all those that it depends on."""
    reach, found = reachable(links), dict[int, list[int]]()
    for index in np.argsort(reach.sum(axis=1), kind="stable").tolist():
        found.setdefault(int((reach[index] & reach[:, index]).argmax()), []).append(index)
    return list(found.values())


def eigenvalues(matrix: Array) -> Complex:
    """Group by group, since rounding scatters the equal eigenvalues of a chain of like tanks."""
    parts = [np.linalg.eigvals(matrix[np.ix_(group, group)]) for group in groups(matrix)]
    return np.concatenate([np.zeros(0, complex), *parts])

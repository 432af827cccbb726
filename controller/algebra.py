"""Three results of linear algebra, in numpy alone.

scipy has them all, and the tests hold these to it. But it takes longer to import than the rest of
a controller takes to start, and imported later, in a thread, it would hold up scans.
"""

import numpy as np

from exotherm.plant.models.statics import Array

ROUNDING, TINY, CONVERGED = 1e-15, 1e-12, 1e-9
MOST_ITERATIONS = 100


def null_space(matrix: Array) -> Array:
    """An orthonormal basis, one vector to a column."""
    _, _, rows = np.linalg.svd(matrix)
    return np.asarray(rows[np.linalg.matrix_rank(matrix) :].T, float)


def riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The stabilising P of AᵀP + PA − PBR⁻¹BᵀP + Q = 0. Raises LinAlgError if there is none.

    By Roberts's method: the sign of the Hamiltonian, found by Newton's iteration, is −1 on (I, P).
    """
    n = len(A)
    sign = np.block([[A, -B @ np.linalg.solve(R, B.T)], [-Q, -A.T]])
    for _ in range(MOST_ITERATIONS):
        size = np.exp(np.linalg.slogdet(sign)[1] / (2 * n))  # scaling by it speeds convergence
        inverse = np.linalg.inv(sign)
        before, sign = sign, (sign / size + size * inverse) / 2
        if np.abs(sign - before).max() <= CONVERGED * np.abs(sign).max():
            shifted = sign + np.eye(2 * n)
            P = np.linalg.lstsq(shifted[:, n:], -shifted[:, :n], rcond=None)[0]
            return np.asarray((P + P.T) / 2, float)
    raise np.linalg.LinAlgError("a mode on the imaginary axis is neither weighted nor controlled")


def least_distance(G: Array, h: Array) -> Array | None:
    """The shortest y with G y ≥ h, or None if there is no such y.

    By Lawson and Hanson's method: y follows from the residual of a non-negative least squares.
    """
    E, f = np.vstack([G.T, h]), np.append(np.zeros(G.shape[1]), 1.0)
    E = E / np.maximum(np.linalg.norm(E, axis=0), TINY)
    residual = f - E @ _non_negative(E, f)
    return np.asarray(-residual[:-1] / residual[-1]) if residual[-1] > TINY else None


def _non_negative(E: Array, f: Array) -> Array:
    """The u ≥ 0 that minimises |E u − f|: free the most useful entry, and drop any that hit 0."""
    u, free = np.zeros(E.shape[1]), np.zeros(E.shape[1], bool)
    for _ in range(MOST_ITERATIONS):
        use = np.where(free, 0.0, E.T @ (f - E @ u))
        if use.max(initial=0.0) <= ROUNDING:
            break
        free[use.argmax()] = True
        while True:
            best = np.zeros(len(u))
            best[free] = np.linalg.lstsq(E[:, free], f, rcond=None)[0]
            if not (negative := np.flatnonzero(best < 0)).size:
                break
            ways = u[negative] / (u[negative] - best[negative])
            u = np.maximum(u + ways.min() * (best - u), 0.0)
            free[negative[ways.argmin()]] = False
        u = best
    return u

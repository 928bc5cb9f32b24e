"""Randomized extended Kaczmarz (Zouzias and Freris), one class at a time.

Column steps strip from the target the part that no solution can reach, and row steps solve what is
left. The iterate tends to the least-squares solution, and no Gram matrix is formed.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from .._utils.compile import compiled
from .._utils.typing import Array, Matrix
from .system import System, add_row, make_system, row_dot
from .walk import RowDistribution

_STEPS_PER_COLUMN = 30  # in one round
_MAX_CHUNK_FLOPS = 2**27
_TOLERANCE = 1e-11


@compiled
def take_extended_steps(
    rows: System, columns: System, x: Array, z: Array, row_draws: Array, column_draws: Array
) -> None:
    """Move `x` (1, d), and `z` (1, n), the estimate of the unreachable part of b, in place."""
    for step in range(len(row_draws)):
        i, j = row_draws[step], column_draws[step]
        add_row(columns.M, j, -row_dot(columns.M, j, z, 0) / columns.squared_norms[j], z, 0)
        residual = rows.b[i] - z[0, i] - row_dot(rows.M, i, x, 0)
        add_row(rows.M, i, residual / rows.squared_norms[i], x, 0)


def extended_rounds(
    M: Matrix,
    b: Array,
    x: Array,
    rng: np.random.Generator,
    assign: Callable[[], Array] | None = None,
    weight: Array | None = None,
) -> Iterator[bool]:
    """Alternate between assigning rows and moving `x` (K, d) in place, without end.

    Rows go to their nearest iterate, unless `assign` gives their labels. Each round yields whether
    every iterate already was the least-squares solution of its rows.
    """
    while True:
        labels = np.abs(b - x @ M.T).argmin(axis=0) if assign is None else assign()
        solved = True
        for k in range(len(x)):
            own = np.flatnonzero(labels == k)
            M_own, b_own = M[own].astype(np.float64, copy=False), b[own]
            if weight is not None:
                root = np.sqrt(weight[own])
                M_own, b_own = sparse.diags_array(root) @ M_own, root * b_own
            solved &= _improve(M_own, b_own, x[k], rng)
        yield solved


def _improve(M: Matrix, b: Array, x: Array, rng: np.random.Generator) -> bool:
    """One round on one class. It solves for a correction, so earlier rounds are never lost."""
    residual = b - M @ x
    rows = make_system(M, residual)
    size = np.sqrt(rows.squared_norms.sum())
    allowed = _TOLERANCE * np.linalg.norm(residual) + 1e-15 * size * np.linalg.norm(x)
    if np.linalg.norm(M.T @ residual) <= size * allowed:
        return True

    columns = make_system(M.T, np.zeros(len(x)))
    by_row = RowDistribution(len(b), rows.squared_norms)
    by_column = RowDistribution(len(x), columns.squared_norms)
    correction, z = np.zeros((1, len(x))), residual[None].copy()
    n_steps = _STEPS_PER_COLUMN * len(x)
    chunk = 1 + _MAX_CHUNK_FLOPS * len(x) // M.size
    for done in range(0, n_steps, chunk):
        shape = (min(chunk, n_steps - done),)
        draws = by_row.draw(rng, shape), by_column.draw(rng, shape)
        take_extended_steps(rows, columns, correction, z, *draws)
    x += correction[0]
    return False

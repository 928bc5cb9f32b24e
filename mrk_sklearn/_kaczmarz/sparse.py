"""Sparse Kaczmarz (Lorenz, Wenger, Schöpfer and Magnor, 2014), as a step of Algorithm 1.

A step moves a dual vector, and the iterate is that vector soft-thresholded. So a column enters a
line only once many rows have pushed it the same way.
"""

from typing import Any, NamedTuple

from numba.extending import register_jitable

from .._utils.compile import OPTIONS
from .._utils.typing import Array

# Only the columns in use answer to a step. The others count for this much in the row's norm.
_IDLE_NORM = 0.07


class Dual(NamedTuple):
    values: Array  # (K, d)
    thresholds: Array  # (d,)
    leak: float  # the part that a step forgets; or the iterates would soon pass through any rows


@register_jitable(**OPTIONS)
def add_row_to_dual(M: Any, row: int, change: float, dual: Dual, x: Array, k: int) -> None:
    """So that M[row] @ x[k] moves by about that `change`. M is dense."""
    values, thresholds, leak = dual
    squared_norm = 0.0
    for j in range(M.shape[1]):
        squared_norm += M[row, j] ** 2 * (_IDLE_NORM + (x[k, j] != 0))
    factor = change / squared_norm
    for j in range(M.shape[1]):
        values[k, j] = (1 - leak) * values[k, j] + factor * M[row, j]
        x[k, j] = values[k, j] - min(max(values[k, j], -thresholds[j]), thresholds[j])

"""Adaptive marking: rows are assigned to classes during a run, from their projections."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from .._utils.typing import Array

UNMARKED = -1
_CLEAR_LEAD = 0.5  # a row is marked when its nearest iterate is under half as far as any other
_MEMORY = 0.95  # of the running mean of a class's distances


class Marks(NamedTuple):
    of_row: Array  # (n,) the class of each row when it was last visited
    class_error: Array  # (K,) running mean of the distance from an iterate to its nearest rows


def blank_marks(n_rows: int, n_classes: int) -> Marks:
    return Marks(np.full(n_rows, UNMARKED), np.zeros(n_classes))


@register_jitable
def mark_row(marks: Marks, row: int, row_norm: float, c: Array, nearest: int) -> None:
    marks.of_row[row] = nearest
    for k in range(len(c)):
        if k != nearest and abs(c[nearest]) >= _CLEAR_LEAD * abs(c[k]):
            marks.of_row[row] = UNMARKED
    distance = abs(c[nearest]) * row_norm
    marks.class_error[nearest] = _MEMORY * marks.class_error[nearest] + (1 - _MEMORY) * distance

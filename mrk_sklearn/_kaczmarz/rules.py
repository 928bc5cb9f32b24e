"""Row rules: which row the next step projects onto.

A rule is a named tuple with a `pick` method, which chooses among `n_candidates` rows drawn from the
sampling distribution. To add one, write its class and list it in `RULES`. The loop in
`algorithm.py` is compiled for each rule when that rule is first used.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload, register_jitable

from .._utils.compile import OPTIONS
from .._utils.typing import Array
from .marks import UNMARKED
from .system import System, row_dot

_ROUNDING = 1e-15


@register_jitable(**OPTIONS)
def distance(system: System, x: Array, row: int) -> float:
    """From a row's hyperplane to the nearest iterate; 0 for an empty row, which has none."""
    if system.squared_norms[row] == 0:
        return 0.0
    smallest = np.inf
    for k in range(len(x)):
        smallest = min(smallest, abs(row_dot(system.M, row, x, k) - system.b[row]))
    return smallest / np.sqrt(system.squared_norms[row])


@register_jitable(**OPTIONS)
def farthest(system: System, x: Array, rows: Any) -> int:
    best_row, best_distance = 0, -1.0
    for row in rows:
        row_distance = distance(system, x, row)
        if row_distance > best_distance:
            best_row, best_distance = row, row_distance
    return best_row


class Drawn(NamedTuple):
    """The paper's rule: take the row as it was drawn."""

    n_candidates: int = 1

    def pick(self, system: System, x: Array, candidates: Array, marks: Any) -> int:
        return candidates[0]


class MaxDistance(NamedTuple):
    """The farthest of all rows."""

    n_candidates: int = 0

    def pick(self, system: System, x: Array, candidates: Array, marks: Any) -> int:
        return farthest(system, x, range(len(system.b)))


class Motzkin(NamedTuple):
    """Sampling Kaczmarz-Motzkin: the farthest of a few rows."""

    n_candidates: int = 4

    def pick(self, system: System, x: Array, candidates: Array, marks: Any) -> int:
        return farthest(system, x, candidates)


class SelectableSet(NamedTuple):
    """The first candidate that no iterate solves yet."""

    n_candidates: int = 8

    def pick(self, system: System, x: Array, candidates: Array, marks: Any) -> int:
        for row in candidates:
            residual = distance(system, x, row) * np.sqrt(system.squared_norms[row])
            if residual > _ROUNDING * abs(system.b[row]):
                return row
        return candidates[0]


class Adaptive(NamedTuple):
    """The first unmarked candidate, or else the one whose class is farthest from converging."""

    n_candidates: int = 4

    def pick(self, system: System, x: Array, candidates: Array, marks: Any) -> int:
        best = candidates[0]
        for row in candidates:
            if marks.of_row[row] == UNMARKED and system.squared_norms[row] > 0:
                return row
            if marks.class_error[marks.of_row[row]] > marks.class_error[marks.of_row[best]]:
                best = row
        return best


RULES: dict[str, Any] = {
    "uniform": Drawn(),
    "row_norm": Drawn(),
    "max_distance": MaxDistance(),
    "motzkin": Motzkin(),
    "selectable_set": SelectableSet(),
    "adaptive": Adaptive(),
}


def pick_row(self: Any, system: System, x: Array, candidates: Array, marks: Any) -> int:
    """`self.pick(...)`, for compiled code, which cannot call a named tuple's methods."""
    return self.pick(system, x, candidates, marks)


@overload(pick_row, jit_options=OPTIONS, strict=False)
def _pick_row(self: Any, system: Any, x: Any, candidates: Any, marks: Any) -> Callable[..., int]:
    return self.instance_class.pick

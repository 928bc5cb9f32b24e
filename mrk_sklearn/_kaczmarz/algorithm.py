"""Algorithm 1 of George, Yaniv and Needell, in the paper's notation."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.compile import compiled
from .._utils.typing import Array
from .marks import Marks, mark_row
from .rules import pick_row
from .sparse import Dual, add_row_to_dual
from .system import System, add_row, row_dot


class Draws(NamedTuple):
    """The random numbers of a run, one entry per step."""

    candidates: Array  # (N, n_candidates) rows drawn from the sampling distribution
    swaps: Array  # (N,) uniform on [0, 1)


class Pace(NamedTuple):
    """How boldly the steps move. With only `swap_probability` set, they are the paper's."""

    swap_probability: float = 0.0
    swap_slope: float = 0.0  # added at each step
    step_length: float = 1.0
    length_slope: float = 0.0
    max_residual: float = np.inf  # a row pulls no harder than this, which tames outliers


@compiled
def take_steps(
    system: System,
    x: Array,
    rule: Any,
    draws: Draws,
    pace: Pace,
    c: Array,
    dual: Dual | None,
    marks: Marks | None,
    path: Array | None,
) -> None:
    """Move the iterates `x` (K, d) in place, one step per draw. `c` (K,) is scratch space."""
    M, b, squared_norms = system
    n_classes, n_columns = x.shape
    for step in range(len(draws.swaps)):
        i = pick_row(rule, system, x, draws.candidates[step], marks)
        if squared_norms[i] > 0:
            s = 0
            for k in range(n_classes):
                c[k] = (row_dot(M, i, x, k) - b[i]) / squared_norms[i]
                if abs(c[k]) < abs(c[s]):
                    s = k

            # Given that a draw is below r, draw / r is uniform again, and picks the iterate.
            r = pace.swap_probability + step * pace.swap_slope
            draw = draws.swaps[step]
            t = min(int(draw / r * n_classes), n_classes - 1) if draw < r else s

            magnitude = min(abs(c[s]), pace.max_residual / squared_norms[i])
            magnitude *= pace.step_length + step * pace.length_slope
            factor = -magnitude if c[t] > 0 else magnitude
            if dual is None:
                add_row(M, i, factor, x, t)
            else:  # the iterates are sparse
                add_row_to_dual(M, i, factor * squared_norms[i], dual, x, t)

            if marks is not None:
                mark_row(marks, i, np.sqrt(squared_norms[i]), c, s)
        if path is not None:
            for k in range(n_classes):
                for column in range(n_columns):
                    path[step, k, column] = x[k, column]

"""Each group's own level about its class's line, integrated out by Gauss-Hermite quadrature.

The nodes are centred and scaled for each group and class, which is exact for normal noise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array

_POINTS, _WEIGHTS = (part[:, None, None] for part in np.polynomial.hermite_e.hermegauss(7))
_CENTERING_STEPS = 4
QUADRATURE_ERROR = 0.01  # in a group's log-likelihood, where the noise is not normal


class Nodes(NamedTuple):
    at: Array  # (Q, K, groups) levels
    log_weight: Array  # with the normal density of the level


def place_nodes(
    level: float, derivatives_at: Callable[[Any], tuple[Array, Array]], observed: Any
) -> Nodes:
    """`derivatives_at` gives each row's slope and curvature once the lines are shifted."""
    starts, weight = observed.group_starts, observed.weight
    inside = 1.0 if starts is None else weight  # a row on its own is repeated as a whole
    center: Any = 0.0
    shift: Any = 0.0
    for _ in range(_CENTERING_STEPS):
        slope, curvature = (sum_by_unit(part * inside, starts) for part in derivatives_at(shift))
        precision = curvature * level**2 + 1
        center = center + (slope * level - center) / precision
        shift = spread_to_rows(center * level, starts, len(weight))
    at = center + _POINTS / np.sqrt(precision)
    log_weight = np.log(_WEIGHTS / _WEIGHTS.sum()) + (_POINTS**2 - at**2 - np.log(precision)) / 2
    return Nodes(at * level, log_weight)

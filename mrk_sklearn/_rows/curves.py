"""A curve in one column: a natural cubic spline, which is straight beyond its outer knots.

The column's own term carries the chord between those knots. Each inner knot adds a term that is 1
there and 0 at the other knots, so its coefficient is the curve's height above that chord.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array
from .sampling import quantile

FEWEST_KNOTS = 3
# The quantiles at which each size of curve has knots, beside those of the sizes before it.
_KNOT_LEVELS = (
    (0.05, 0.5, 0.95),
    (0.25, 0.75),
    (0.005, 0.995),
    (0.125, 0.375, 0.625, 0.875),
    (0.0, 1.0),  # on a large table, the misfit of straight tails would pass for a class
)
N_SIZES = len(_KNOT_LEVELS)
_END_ROWS = 5  # at or beyond each outer knot, as in Harrell's Regression Modeling Strategies
_LEAST_GAP = 1e-6  # between knots, as a part of their span; closer ones differ by rounding


class Curve(NamedTuple):
    """Its fields are stored with a model."""

    column: int
    knots: tuple[float, ...]
    passes_origin: bool = False  # for lines without an intercept

    @property
    def columns(self) -> tuple[int]:
        return (self.column,)

    @property
    def n_terms(self) -> int:
        return len(self.knots) - 2

    def terms(self, x: Array) -> Array:
        """(n, n_terms)."""
        terms = _cardinal_splines(np.array(self.knots), x)
        if self.passes_origin:
            terms -= _cardinal_splines(np.array(self.knots), np.zeros(1))
        return terms


def _cardinal_splines(knots: Array, x: Array) -> Array:
    # With the outer knots at 0 and 1, no unit or offset of the column can overflow a cube.
    places, z = ((values - knots[0]) / (knots[-1] - knots[0]) for values in (knots, x))
    spline = _natural_spline(tuple(places))
    beyond = np.column_stack([np.minimum(z, 0), np.maximum(z - 1, 0)])
    return spline(z.clip(0, 1)) + beyond @ spline([0, 1], nu=1)


@lru_cache  # building one costs more than its values at a thousand rows
def _natural_spline(places: tuple[float, ...]) -> Any:
    from scipy.interpolate import CubicSpline  # it adds to the start-up time

    return CubicSpline(places, np.eye(len(places))[:, 1:-1], bc_type="natural")


def curves_by_size(column: int, x: Array, weight: Array, passes_origin: bool) -> list[Curve]:
    """Each has the knots of the one before, and more. There are none for under three values.

    Half of the distribution is that of the rows and half that of the distinct values, so that a
    heap of equal values cannot take all the knots.
    """
    values, places = np.unique(_without_extremes(x, weight), return_inverse=True)
    mass = np.bincount(places, weight) / weight.sum() + 1 / len(values)
    least_gap = _LEAST_GAP * np.ptp([quantile(values, mass, level) for level in _KNOT_LEVELS[0]])
    knots: list[float] = []
    curves = []
    for levels in _KNOT_LEVELS:
        n_before = len(knots)
        for knot in (quantile(values, mass, level) for level in levels):
            if all(abs(knot - other) > least_gap for other in knots):
                knots.append(knot)
        if len(knots) > n_before and len(knots) >= FEWEST_KNOTS:
            curves.append(Curve(column, tuple(sorted(knots)), passes_origin))
    return curves


def _without_extremes(x: Array, weight: Array) -> Array:
    """One or two rows would otherwise set the slope with which a curve leaves its range."""
    level = min(_END_ROWS / max(len(x), weight.sum()), 0.5)
    inner = x.clip(quantile(x, weight, level), -quantile(-x, weight, level))
    return inner if len(np.unique(inner)) >= FEWEST_KNOTS else x

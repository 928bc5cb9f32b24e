"""What `quadrature.py` integrates: a group's likelihood on a line, as its own intercept varies.

The intercept is level * u, for a standard normal u. Each pair of a line and a group has its own
integrand. Rows that a family `pools` enter it by three sums, so that their number costs nothing.
The others are *loose*, and are fitted anew at each u.
"""

from typing import Any, NamedTuple

import numpy as np

from .._families.base import Family
from .._utils.compile import compiled
from .._utils.typing import Array
from .prediction import LineFit, Observed, fit_rows


class Rows(NamedTuple):
    """The rows of all the pairs, one pair after another. A pair may have none."""

    observed: Observed
    lines: Array  # (n,), as are the next two
    scale: Array
    outlier_share: Array
    sizes: Array  # (pairs,)


class Pool(NamedTuple):
    """(pairs,) the sums of the pooled rows' `Derivatives`, where u is at the `center`."""

    center: Array
    log_density: Array
    by_line: Array
    curvature: Array


class Values(NamedTuple):
    """At some (nodes, pairs) of u."""

    height: Array  # the logarithm of the integrand
    score: Array  # the derivative of the rows' log-likelihood by their line
    loose: LineFit  # (nodes, n)
    bends: tuple[Any, ...]  # `Family.bend` from the pool's center; empty without a pool


class Integrand(NamedTuple):
    family: Family
    level: Array  # (pairs,)
    loose: Rows
    pool: Pool | None

    def to_rows(self, values: Array) -> Array:
        return np.repeat(values, self.loose.sizes, axis=-1)

    def total(self, values: Array) -> Array:
        return sum_by_pair(values, self.loose.observed.repeats, self.loose.sizes)

    def take(self, pairs: Array | slice, rows: Array | slice) -> "Integrand":
        """Those pairs, whose loose rows those must be."""
        observed, lines, scale, outlier_share, sizes = self.loose
        observed = take_rows(self.family, observed, rows)
        loose = Rows(observed, lines[rows], scale[rows], outlier_share[rows], sizes[pairs])
        pool = self.pool and Pool(*(each[pairs] for each in self.pool))
        return Integrand(self.family, self.level[pairs], loose, pool)

    def only(self, mask: Array) -> "Integrand":
        return self.take(np.flatnonzero(mask), np.flatnonzero(self.to_rows(mask)))

    def at(self, u: Array) -> Values:
        observed, lines, scale, outlier_share, _ = self.loose
        lines = lines + self.to_rows(u * self.level)
        fit = fit_rows(self.family, observed, lines, scale, outlier_share)
        height = self.total(fit.log_likelihood) - u * u / 2
        score = self.total(of_inliers(fit, fit.derivatives.by_line))
        if (pool := self.pool) is None:
            return Values(height, score, fit, ())
        shift = (u - pool.center) * self.level
        bends = bend, bend_slope, _ = self.family.bend(shift)
        height += pool.log_density + pool.by_line * shift - pool.curvature * bend
        score += pool.by_line - pool.curvature * bend_slope
        return Values(height, score, fit, bends)

    def curvature(self, values: Values) -> Array:
        """The sum of the rows' own."""
        fit = values.loose
        by_row = np.broadcast_to(fit.derivatives.curvature, fit.log_likelihood.shape)
        loose = self.total(of_inliers(fit, by_row))
        return loose if self.pool is None else loose + self.pool.curvature * values.bends[2]


def of_inliers(fit: LineFit, values: Array) -> Array:
    return values if fit.inlier is None else fit.inlier * values


def take_rows(family: Family, observed: Observed, rows: Array | slice) -> Observed:
    """With what `fit_rows` reads of them, and their repeats."""
    background = None if observed.log_background is None else observed.log_background[rows]
    target, repeats = family.take(observed.target, rows), observed.repeats[rows]
    return Observed(target, repeats, repeats, repeats, None, background, known=None)


def sum_by_pair(values: Array, repeats: Array, sizes: Array) -> Array:
    """(m, pairs) from (m, n). Unlike `sum_by_unit` it allows for no rows, and makes no copy."""
    sums = np.empty((len(values), len(sizes)))
    _sum_by_pair(np.ascontiguousarray(values), repeats, sizes, sums)
    return sums


@compiled
def _sum_by_pair(values: Array, repeats: Array, sizes: Array, sums: Array) -> None:
    for m in range(len(values)):
        row = 0
        for pair in range(len(sizes)):
            total = 0.0
            for _ in range(sizes[pair]):
                total += values[m, row] * repeats[row]
                row += 1
            sums[m, pair] = total

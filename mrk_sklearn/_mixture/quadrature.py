"""A random intercept under any family, integrated out numerically.

`integrand.py` has what is integrated, and `grid.py` the rule. Arrays here are (lines, n) or (lines,
groups), with the lines of all the mixtures of a population on one axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._families.base import Derivatives
from .._rows.groups import sum_by_unit
from .._utils.typing import Array
from .grid import integrate
from .integrand import Integrand, Pool, Rows, sum_by_pair, take_rows
from .prediction import EffectsFit, LineFit, Observed, Prediction, fit_rows

_CANDIDATE_ROWS = 8  # of a group, at which its integrand is searched for other peaks
_LEAST_LEVEL = 1e-7  # of the noise; derivatives are divided by the level


def integrate_intercept(prediction: Prediction, observed: Observed) -> LineFit:
    pairs = _Pairs(prediction, observed)
    guesses = pairs.guesses.reshape(len(pairs.guesses), -1)
    by_pair, of_loose = integrate(pairs.integrand, guesses)
    by_pair = by_pair.reshape(len(by_pair), len(pairs.level), -1)
    log_likelihood, mean, variance, own_score, covariance, *bends = by_pair
    inlier, by_line, curvature, *others = pairs.means_by_row(of_loose, mean, bends)

    # Both forms of each are exact. Those by u are precise where the rows have narrowed it down,
    # and those by the rows' own score where they have not.
    level, total_curvature = pairs.level, pairs.total(curvature)
    doubt = np.hypot(1, level**2 * total_curvature) ** -2.0
    score = doubt * own_score + (1 - doubt) * mean / level
    information = ((1 - doubt) * (1 - variance) / level - doubt * covariance) / level
    # The rows must add up to the better score, or its error would pass for a gradient.
    by_line -= pairs.to_rows((own_score - score) / np.maximum(total_curvature, 1e-300)) * curvature

    def by_mixture(values: Array) -> Array:
        return values.reshape(*prediction.scale.shape, -1)

    has_background, derivatives = observed.log_background is not None, [by_line, curvature, *others]
    if has_background:
        inlier = np.maximum(inlier, 1e-300)
        derivatives = [each / inlier for each in derivatives]
    by_line, curvature, *others = map(by_mixture, derivatives)
    by_log_scale = others.pop(0) if prediction.family.has_scale else None
    return LineFit(
        log_likelihood=by_mixture(log_likelihood),
        inlier=by_mixture(inlier) if has_background else None,
        derivatives=Derivatives(log_likelihood, by_line, curvature, by_log_scale, tuple(others)),
        effects=EffectsFit(
            mean=by_mixture(level * (level * score))[None],
            score=by_mixture(score)[None],
            information=by_mixture(information)[None, None],
            covariance=by_mixture(1 / (total_curvature + level**-2.0))[None, None],
        ),
    )


@dataclass
class _Pairs:
    """Of a line and a group."""

    prediction: Prediction
    observed: Observed

    def __post_init__(self) -> None:
        prediction, n_rows = self.prediction, len(self.observed.weight)
        assert prediction.effects is not None
        level = np.abs(prediction.effects.roots[..., 0, 0])
        self.level = np.maximum(level, _LEAST_LEVEL * prediction.scale).reshape(-1, 1)
        self.family, self.lines = prediction.family, prediction.lines.reshape(-1, n_rows)
        self.scale = prediction.row_scale.reshape(len(self.level), -1)
        self.outlier_share = np.broadcast_to(
            prediction.row_outlier_share, (*prediction.scale.shape, 1)
        ).reshape(-1, 1)
        self.sizes = sum_by_unit(np.ones(n_rows, dtype=int), self.observed.group_starts)
        self.is_pooled = np.broadcast_to(self.family.pools(self.observed.target), n_rows)
        if self.observed.log_background is not None:  # only rows that cannot be of the background
            self.is_pooled = self.is_pooled & np.isneginf(self.observed.log_background)
        self.loose = np.flatnonzero(~self.is_pooled)

    def to_rows(self, values: Array) -> Array:
        return np.repeat(values, self.sizes, axis=-1)

    def total(self, values: Array, is_counted: Array | bool = True) -> Array:
        return sum_by_pair(values, self.observed.repeats * is_counted, self.sizes)

    @cached_property
    def guesses(self) -> Array:
        """(m, lines, groups) of u at the peaks: by all of a group's rows, and by single ones."""
        family, target = self.family, self.observed.target
        # As if the targets that are no bounds were normal on the scale of the line.
        y = family.linearize(target)
        precision = (self.level / family.width(y, self.scale, target.trials)) ** 2
        precision = precision * np.broadcast_to(~family.is_bound(target), y.shape)
        pull = precision * (y - self.lines) / self.level
        u = (self.total(pull) / (1 + self.total(precision)))[None]
        if "heavy_tails" not in family.shape and self.observed.log_background is None:
            return u
        n_rows, starts = min(self.sizes.max(), _CANDIDATE_ROWS), np.cumsum(self.sizes) - self.sizes
        rows = starts + np.arange(n_rows)[:, None] * self.sizes // n_rows
        return np.vstack([u, (pull / (1 + precision))[:, rows].swapaxes(0, 1)])

    @cached_property
    def at_center(self) -> LineFit:
        """At the first guess, which is near enough to the peak that no large terms cancel."""
        lines = self.lines + self.to_rows(self.guesses[0] * self.level)
        return fit_rows(self.family, self.observed, lines, self.scale, self.outlier_share)

    @property
    def integrand(self) -> Integrand:
        n_lines, shape = len(self.level), self.lines.shape
        lines, scale, outlier_share = (
            np.broadcast_to(each, shape)[:, self.loose].ravel()
            for each in (self.lines, self.scale, self.outlier_share)
        )
        observed = take_rows(self.family, self.observed, np.tile(self.loose, n_lines))
        sizes = sum_by_unit((~self.is_pooled).astype(int), self.observed.group_starts)
        loose = Rows(observed, lines, scale, outlier_share, np.tile(sizes, n_lines))
        pool = None
        if self.is_pooled.any():
            fit = self.at_center
            by_row = fit.log_likelihood, fit.derivatives.by_line, fit.derivatives.curvature
            sums = (self.total(np.broadcast_to(each, shape), self.is_pooled) for each in by_row)
            pool = Pool(self.guesses[0].ravel(), *map(np.ravel, sums))
        return Integrand(self.family, np.repeat(self.level, len(self.sizes)), loose, pool)

    def means_by_row(self, of_loose: Array, mean: Array, bends: list[Array]) -> list[Array]:
        """For all the rows, what `grid.integrate` gave for the loose ones."""
        of_loose = of_loose.reshape(len(of_loose), len(self.level), -1)
        if not self.is_pooled.any():
            return list(of_loose)
        _, by_line, curvature, by_log_scale, _ = self.at_center.derivatives
        bend, bend_slope, bend_curvature = bends
        means = [
            np.ones(self.lines.shape),
            by_line - curvature * self.to_rows(bend_slope),
            curvature * self.to_rows(bend_curvature),
        ]
        if by_log_scale is not None:
            shift = self.to_rows((mean - self.guesses[0]) * self.level)
            means.append(by_log_scale - 2 * (by_line * shift - curvature * self.to_rows(bend)))
        for of_all, own in zip(means, of_loose, strict=True):
            of_all[:, self.loose] = own
        return means

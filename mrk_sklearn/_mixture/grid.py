"""A random intercept under any family, integrated out by the trapezoid rule.

A group's intercept is level * u, for a standard normal u. The integrand in u can be far from a
bell: censoring gives it a cliff, and outliers several peaks. So each pair of a line and a group
starts with a small grid about its peak, which is moved and made finer until it holds the integrand.
"""

from typing import Any, NamedTuple

import numpy as np

from .._families.base import Derivatives, Family
from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array
from .kernels import to_posterior
from .prediction import EffectsFit, LineFit, Observed, Prediction, fit_rows

QUADRATURE_ERROR = 1e-4  # that is allowed in a group's log-likelihood
_NEGLIGIBLE_LOG = 10.0  # so far below its peak, the integrand counts as 0
_COVERED_LOG = 12.0  # a new grid reaches a little farther, so that it is not cut off again
_FIRST_NODES, _MOST_NODES = 15, 3000
_HOPELESS_LOG = 1e9  # at a log-likelihood so far below 0, rounding hides the integrand's shape
_FIRST_REACH = 6.3  # standard deviations to either side of the peak
_NEWTON_STEPS = 8
_KINK_ERROR = 5e-4  # of the rule, for each unit of a sixth difference
_LEAST_WIDTH = 1e-9
_CANDIDATE_ROWS = 8  # of a group, at which its integrand is searched for other peaks
_CACHE_CELLS = 2**15  # of one array of nodes x rows
_LEAST_LEVEL = 1e-7  # of the noise; derivatives are divided by the level


class _Pairs(NamedTuple):
    """Pairs of a line and a group, as the groups of one long table."""

    family: Family
    observed: Observed
    lines: Array  # (n,), as are the next two
    scale: Array
    outlier_share: Array
    level: Array  # (pairs,)

    @property
    def starts(self) -> Array:
        assert self.observed.group_starts is not None
        return self.observed.group_starts

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts, append=len(self.lines))

    def to_rows(self, values: Array) -> Array:
        return spread_to_rows(values, self.starts, len(self.lines))

    def total(self, values: Any) -> Array:
        return sum_by_unit(values * self.observed.repeats, self.starts)

    def take(self, mask: Array) -> "_Pairs":
        rows = np.flatnonzero(self.to_rows(mask))
        observed = _take_rows(self.family, self.observed, rows, self.sizes[mask])
        by_row = self.lines[rows], self.scale[rows], self.outlier_share[rows]
        return _Pairs(self.family, observed, *by_row, self.level[mask])

    def fit_at(self, u: Array, with_derivatives: bool = True) -> LineFit:
        """Its log-likelihood is the logarithm of the integrand, at the (nodes, pairs) of u."""
        lines = self.lines + self.to_rows(u * self.level)
        fit = fit_rows(
            self.family, self.observed, lines, self.scale, self.outlier_share, with_derivatives
        )
        return fit._replace(log_likelihood=self.total(fit.log_likelihood) - u * u / 2)


class _Points(NamedTuple):
    """(m, pairs) values of u, and the logarithm of the integrand there."""

    u: Array
    height: Array


def _joined(first: _Points, second: _Points) -> _Points:
    return _Points(np.vstack([first.u, second.u]), np.vstack([first.height, second.height]))


def integrate_intercept(prediction: Prediction, observed: Observed) -> LineFit:
    pairs, shape = _all_pairs(prediction, observed), prediction.scale.shape
    peaks, width = _find_peaks(pairs)
    is_high = peaks.height >= peaks.height.max(axis=0) - _NEGLIGIBLE_LOG
    low = np.minimum(peaks.u[0] - _FIRST_REACH * width, _least(peaks.u, is_high))
    high = np.maximum(peaks.u[0] + _FIRST_REACH * width, -_least(-peaks.u, is_high))
    by_pair, by_row = _integrate(pairs, np.array([low, high]), peaks, _FIRST_NODES)

    log_likelihood, score, information = by_pair.reshape(len(by_pair), *shape, -1)
    inlier = np.maximum(by_row[0], 1e-300)
    by_line, curvature, *others = (by_row[1:] / inlier).reshape(len(by_row) - 1, *shape, -1)
    by_log_scale = others.pop(0) if prediction.family.has_scale else None
    derivatives = Derivatives(log_likelihood, by_line, curvature, by_log_scale, tuple(others))
    covariance = (1 / (pairs.total(by_row[2]) + pairs.level**-2.0)).reshape(score.shape)
    level = pairs.level.reshape(score.shape)
    mean = level * (level * score)
    effects = EffectsFit(mean[None], score[None], information[None, None], covariance[None, None])
    return LineFit(log_likelihood, inlier.reshape(*shape, -1), derivatives, effects)


def _all_pairs(prediction: Prediction, observed: Observed) -> _Pairs:
    assert prediction.effects is not None
    family, n_lines, n_rows = prediction.family, prediction.scale.size, len(observed.weight)
    sizes = sum_by_unit(np.ones(n_rows, dtype=int), observed.group_starts)
    observed = _take_rows(
        family, observed, np.tile(np.arange(n_rows), n_lines), np.tile(sizes, n_lines)
    )
    by_row = prediction.lines, prediction.row_scale, prediction.row_outlier_share
    lines, scale, outlier_share = map(np.ravel, np.broadcast_arrays(*by_row))
    level = np.maximum(np.abs(prediction.effects.root[..., 0]), _LEAST_LEVEL * prediction.scale)
    return _Pairs(family, observed, lines, scale, outlier_share, np.repeat(level, len(sizes)))


def _take_rows(family: Family, observed: Observed, rows: Array, group_sizes: Array) -> Observed:
    background = None if observed.log_background is None else observed.log_background[rows]
    starts = np.cumsum(group_sizes) - group_sizes
    target, repeats = family.take(observed.target, rows), observed.repeats[rows]
    return Observed(target, repeats, np.ones(len(starts)), repeats, starts, background, known=None)


def _find_peaks(pairs: _Pairs) -> tuple[_Points, Array]:
    """The highest peak and then any other places that may be high, and the first one's width."""
    family, target, level = pairs.family, pairs.observed.target, pairs.level
    # As if the targets that are no bounds were normal on the scale of the line.
    y, row_level = family.linearize(target), pairs.to_rows(level)
    precision = (row_level / family.width(y, pairs.scale, target.trials)) ** 2
    precision = precision * ~family.is_bound(target)
    pull = precision * (y - pairs.lines) / row_level
    u = (pairs.total(pull) / (1 + pairs.total(precision)))[None]
    others = _Points(u[:0], u[:0])
    if "heavy_tails" in family.shape or pairs.observed.log_background is not None:
        n_rows = min(pairs.sizes.max(), _CANDIDATE_ROWS)
        rows = pairs.starts + np.arange(n_rows)[:, None] * pairs.sizes // n_rows
        u = np.vstack([u, (pull / (1 + precision))[rows]])
        others = _Points(u, pairs.fit_at(u, with_derivatives=False).log_likelihood)
        u = np.take_along_axis(u, others.height.argmax(axis=0)[None], axis=0)

    peak, width = _newton(pairs, u)
    return _joined(peak, others), width


def _newton(pairs: _Pairs, u: Array) -> tuple[_Points, Array]:
    """To within about its width of a peak. A step that leads down is tried again at a quarter."""
    height, step, curvature = np.full(u.shape, -np.inf), np.zeros(u.shape), np.ones(u.shape)
    for _ in range(_NEWTON_STEPS):
        fit = pairs.fit_at(u + step)
        reached, derivatives = fit.log_likelihood, fit.derivatives
        share, is_higher = 1.0 if fit.inlier is None else fit.inlier, reached > height
        u, height = np.where(is_higher, u + step, u), np.maximum(reached, height)
        bend = 1 + pairs.level**2 * pairs.total(share * derivatives.curvature)
        gradient = pairs.level * pairs.total(share * derivatives.by_line) - u
        curvature = np.where(is_higher, bend, curvature)
        step = np.where(is_higher, gradient / bend, step / 4)
        if (step**2 * curvature < 1).all():
            break
    return _Points(u, height), np.maximum(curvature[0] ** -0.5, _LEAST_WIDTH)


def _integrate(pairs: _Pairs, ends: Array, peaks: _Points, n_nodes: int) -> tuple[Array, Array]:
    """What `_expectations` gives, from a grid between the (2, pairs) `ends` or a better one."""

    def of_some(mask: Array, ends: Array, n_nodes: int) -> tuple[Array, Array]:
        own_peaks = _Points(peaks.u[:, mask], peaks.height[:, mask])
        return _integrate(pairs.take(mask), ends[:, mask], own_peaks, n_nodes)

    n_pairs = len(pairs.level)
    if n_pairs > 1 and n_nodes * len(pairs.lines) > _CACHE_CELLS:
        is_first = np.arange(n_pairs) < n_pairs // 2
        first, second = of_some(is_first, ends, n_nodes), of_some(~is_first, ends, n_nodes)
        return np.hstack([first[0], second[0]]), np.hstack([first[1], second[1]])

    u = ends[0] + np.linspace(0, 1, n_nodes)[:, None] * (ends[1] - ends[0])
    fit = pairs.fit_at(u)
    grid, posterior = _Points(u, fit.log_likelihood), fit.log_likelihood.copy()
    log_sum = to_posterior(posterior)
    by_pair, by_row = _expectations(pairs, fit, u, posterior, log_sum)
    is_rough = _is_rough(grid, posterior, peaks)
    if is_rough.any() and n_nodes < _MOST_NODES:
        finer = of_some(is_rough, _better_ends(grid, peaks), 2 * n_nodes - 1)
        by_pair[:, is_rough], by_row[:, pairs.to_rows(is_rough)] = finer
    return by_pair, by_row


def _is_rough(grid: _Points, posterior: Array, peaks: _Points) -> Array:
    """Whether a grid cuts the integrand off, steps over a peak, or is too coarse for its bends.

    On a bell whose logarithm has second differences of d, the rule errs by 2 exp(-2 π² / d). At the
    kinks of skewed noise it errs by more. They show in differences that a smooth curve hardly has.
    """
    top = grid.height.max(axis=0)
    is_cut_off = grid.height[[0, -1]].max(axis=0) > top - _NEGLIGIBLE_LOG
    misses_peak = peaks.height.max(axis=0) > top + 1
    bends = np.abs(np.diff(grid.height, n=2, axis=0)).clip(0.1)
    error = (posterior[1:-1] * 2 * np.exp(-2 * np.pi**2 / bends)).sum(axis=0)
    kinks = np.abs(np.diff(grid.height, n=6, axis=0))
    error += _KINK_ERROR * (posterior[3:-3] * kinks).sum(axis=0)
    can_be_refined = np.maximum(top, peaks.height.max(axis=0)) > -_HOPELESS_LOG
    return can_be_refined & (is_cut_off | misses_peak | (error > QUADRATURE_ERROR))


def _better_ends(grid: _Points, peaks: _Points) -> Array:
    """(2, pairs) just beyond all the points that count, and beyond an end that cut some off."""
    points = _joined(grid, peaks)
    u, height = points.u, points.height
    surplus = height - (height.max(axis=0) - _COVERED_LOG)
    spacing, ends = np.maximum(grid.u[1] - grid.u[0], _LEAST_WIDTH), []
    for end, side in ((0, -1), (len(grid.u) - 1, 1)):
        last_three = height[[end - 2 * side, end - side, end]]
        margin = _distance_to_fall(last_three, spacing, surplus[end]) + spacing
        ends.append(side * (margin - _least(-side * u, surplus >= 0)))
    return np.array(ends)


def _distance_to_fall(heights: Array, spacing: Array, surplus: Array) -> Array:
    """The d at which a parabola through three heights has fallen by twice the `surplus` more.

    It solves fall d + bend d² / 2 = 2 surplus; twice, since the parabola is only a guess. Where the
    heights already fall, only the normal density's bend of 1 is sure.
    """
    before, fall = (heights[:-1] - heights[1:]) / spacing
    bend = np.where(fall < 0, ((fall - before) / spacing).clip(1), 1.0)
    distance = (np.sqrt(fall**2 + 4 * bend * surplus.clip(0)) - fall) / bend
    return np.where(surplus > 0, distance, 0.0)


def _least(values: Array, mask: Array) -> Array:
    return np.where(mask, values, np.inf).min(axis=0)


def _expectations(
    pairs: _Pairs, fit: LineFit, u: Array, posterior: Array, log_sum: Array
) -> tuple[Array, Array]:
    """Each pair's log-likelihood, score and information; each row's inlier share and derivatives.

    The derivatives come times that share, in the order of `Derivatives`.
    """
    derivatives, share = fit.derivatives, pairs.to_rows(posterior)
    share = share if fit.inlier is None else share * fit.inlier
    by_scale = [derivatives.by_log_scale] * pairs.family.has_scale
    parts = [derivatives.by_line, derivatives.curvature, *by_scale, *derivatives.by_shape]
    by_row = [np.einsum("qn,qn->n", *np.broadcast_arrays(share, part)) for part in parts]

    # Both forms of each are exact. Those by u are precise where the rows have narrowed it down,
    # and those by the rows' own score where they have not.
    level, mean = pairs.level, np.einsum("qg,qg->g", posterior, u)
    variance = np.einsum("qg,qg->g", posterior, (u - mean) ** 2)
    weighted_score = pairs.total(share * derivatives.by_line)
    doubt = np.hypot(1, level**2 * pairs.total(by_row[1])) ** -2.0
    score = doubt * weighted_score.sum(axis=0) + (1 - doubt) * mean / level
    covariance = np.einsum("qg,qg->g", weighted_score, u - mean)
    information = ((1 - doubt) * (1 - variance) / level - doubt * covariance) / level
    # The rows must add up to the better score, or its error would pass for a gradient.
    excess = (weighted_score.sum(axis=0) - score) / np.maximum(pairs.total(by_row[1]), 1e-300)
    by_row[0] -= pairs.to_rows(excess) * by_row[1]
    log_likelihood = log_sum + np.log((u[1] - u[0]) / np.sqrt(2 * np.pi) + 1e-300)
    return np.array([log_likelihood, score, information]), np.array([share.sum(axis=0), *by_row])

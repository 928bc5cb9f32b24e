"""The trapezoid rule, on a grid for each pair of an `Integrand`.

An integrand can be far from a bell: censoring gives it a cliff, and outliers several peaks. So each
grid starts small, about the peak, and is moved and made finer until it holds the integrand.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._utils.compile import compiled
from .._utils.typing import Array
from .integrand import Integrand, of_inliers
from .kernels import to_posterior

QUADRATURE_ERROR = 1e-4  # that is allowed in a group's log-likelihood
_NEGLIGIBLE_LOG = 10.0  # so far below its peak, the integrand counts as 0
_COVERED_LOG = 12.0  # a new grid reaches a little farther, so that it is not cut off again
_FIRST_NODES, _MOST_NODES = 15, 3000
_HOPELESS_LOG = 1e9  # at a log-likelihood so far below 0, rounding hides the integrand's shape
_FIRST_REACH = 6.3  # standard deviations to either side of the peak
_NEWTON_STEPS = 8
_KINK_ERROR = 5e-4  # of the rule, for each unit of a sixth difference
_GENTLE_BEND = 1.0  # a second difference under which the rule errs by less than 1e-8
_LEAST_WIDTH = 1e-9
_CACHE_CELLS = 2**15  # of one array of nodes x rows


class Points(NamedTuple):
    """(m, pairs) values of u, and the logarithm of the integrand there."""

    u: Array
    height: Array

    def take(self, pairs: Array | slice) -> "Points":
        return Points(self.u[:, pairs], self.height[:, pairs])


def joined(first: Points, second: Points) -> Points:
    return Points(np.vstack([first.u, second.u]), np.vstack([first.height, second.height]))


def integrate(integrand: Integrand, guesses: Array) -> tuple[Array, Array]:
    """What `_expectations` gives. The (m, pairs) `guesses` of u lie near all the high peaks."""
    others = Points(guesses[:0], guesses[:0])
    if len(guesses) > 1:
        others = Points(guesses, integrand.at(guesses).height)
        guesses = np.take_along_axis(guesses, others.height.argmax(axis=0)[None], axis=0)
    peak, width = _newton(integrand, guesses)
    peaks = joined(peak, others)
    is_high = peaks.height >= peaks.height.max(axis=0) - _NEGLIGIBLE_LOG
    low = np.minimum(peak.u[0] - _FIRST_REACH * width, _least(peaks.u, is_high))
    high = np.maximum(peak.u[0] + _FIRST_REACH * width, -_least(-peaks.u, is_high))
    return _on_grids(integrand, np.array([low, high]), peaks, _FIRST_NODES)


def _newton(integrand: Integrand, u: Array) -> tuple[Points, Array]:
    """To within about its width of a peak. A step that leads down is tried again at a quarter."""
    height, step, curvature = np.full(u.shape, -np.inf), np.zeros(u.shape), np.ones(u.shape)
    for _ in range(_NEWTON_STEPS):
        values = integrand.at(u + step)
        is_higher = values.height > height
        u, height = np.where(is_higher, u + step, u), np.maximum(values.height, height)
        bend = 1 + integrand.level**2 * integrand.curvature(values)
        gradient = integrand.level * values.score - u
        curvature = np.where(is_higher, bend, curvature)
        step = np.where(is_higher, gradient / bend, step / 4)
        if (step**2 * curvature < 1).all():
            break
    return Points(u, height), np.maximum(curvature[0] ** -0.5, _LEAST_WIDTH)


def _on_grids(
    integrand: Integrand, ends: Array, peaks: Points, n_nodes: int
) -> tuple[Array, Array]:
    """From grids between the (2, pairs) `ends`, or from better ones."""
    results = [
        _on_one_grid(integrand.take(pairs, rows), ends[:, pairs], peaks.take(pairs), n_nodes)
        for pairs, rows in _batches(integrand.loose.sizes, n_nodes)
    ]
    by_pair, by_row, is_rough, better_ends = map(np.hstack, zip(*results, strict=True))
    if is_rough.any() and n_nodes < _MOST_NODES:
        finer = _on_grids(
            integrand.only(is_rough), better_ends, peaks.take(is_rough), 2 * n_nodes - 1
        )
        by_pair[:, is_rough], by_row[:, integrand.to_rows(is_rough)] = finer
    return by_pair, by_row


def _batches(sizes: Array, n_nodes: int) -> list[tuple[slice, slice]]:
    """Of the pairs and of their loose rows, whose arrays stay in the processor's cache."""
    first_rows = np.append(0, np.cumsum(sizes))
    cells_before = n_nodes * (first_rows[:-1] + np.arange(len(sizes)))
    cuts = np.flatnonzero(np.diff(cells_before // _CACHE_CELLS, prepend=-1)).tolist()
    return [
        (slice(start, stop), slice(first_rows[start], first_rows[stop]))
        for start, stop in pairwise([*cuts, len(sizes)])
    ]


def _on_one_grid(
    integrand: Integrand, ends: Array, peaks: Points, n_nodes: int
) -> tuple[Array, Array, Array, Array]:
    """The `_expectations`, a mask of the pairs whose grid is too rough, and their better ends."""
    u = ends[0] + (np.arange(n_nodes) / (n_nodes - 1))[:, None] * (ends[1] - ends[0])
    by_pair, by_row, grid, posterior = _expectations(integrand, u)
    is_rough = _is_rough(grid, posterior, peaks)
    if not is_rough.any():
        return by_pair, by_row, is_rough, np.empty((2, 0))
    return by_pair, by_row, is_rough, _better_ends(grid.take(is_rough), peaks.take(is_rough))


def _is_rough(grid: Points, posterior: Array, peaks: Points) -> Array:
    """Whether a grid cuts the integrand off, steps over a peak, or is too coarse for its bends."""
    top, highest_peak = grid.height.max(axis=0), peaks.height.max(axis=0)
    is_cut_off = np.maximum(grid.height[0], grid.height[-1]) > top - _NEGLIGIBLE_LOG
    misses_peak, error = highest_peak > top + 1, np.zeros(len(top))
    _add_error_of_rule(grid.height, posterior, error)
    can_be_refined = np.maximum(top, highest_peak) > -_HOPELESS_LOG
    return can_be_refined & (is_cut_off | misses_peak | (error > QUADRATURE_ERROR))


@compiled
def _add_error_of_rule(height: Array, posterior: Array, error: Array) -> None:
    """On a bell whose logarithm has second differences of d, the rule errs by 2 exp(-2 π² / d).

    At the kinks of skewed noise it errs by more. They show in sixth differences, which a smooth
    curve hardly has.
    """
    n_nodes, n_pairs = height.shape
    for i in range(1, n_nodes - 1):
        for g in range(n_pairs):
            bend = abs(height[i - 1, g] - 2 * height[i, g] + height[i + 1, g])
            if bend > _GENTLE_BEND and posterior[i, g] > 0:
                error[g] += posterior[i, g] * 2 * math.exp(-2 * math.pi**2 / bend)
    for i in range(3, n_nodes - 3):
        for g in range(n_pairs):
            kink = height[i - 3, g] + height[i + 3, g] - 6 * (height[i - 2, g] + height[i + 2, g])
            kink += 15 * (height[i - 1, g] + height[i + 1, g]) - 20 * height[i, g]
            error[g] += posterior[i, g] * _KINK_ERROR * abs(kink)


def _better_ends(grid: Points, peaks: Points) -> Array:
    """(2, pairs) just beyond all the points that count, and beyond an end that cut some off."""
    points = joined(grid, peaks)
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


def _expectations(integrand: Integrand, u: Array) -> tuple[Array, Array, Points, Array]:
    """By pair and by loose row, from evenly spaced nodes; and those with their posterior.

    A pair has its log-likelihood; the mean and variance of u; the mean of the score, and its
    covariance with u; and the mean of any bends. A row has its chance of being no outlier, and the
    mean of that chance times each of its `Derivatives` but the log-density.
    """

    def mean_of(weights: Array, values: Array) -> Array:
        if np.shape(values) != weights.shape:  # the same at all nodes
            return weights.sum(axis=0) * values
        return np.einsum("qn,qn->n", weights, values)

    values = integrand.at(u)
    posterior = values.height.copy()
    log_sum = to_posterior(posterior)
    mean = mean_of(posterior, u)
    deviation = u - mean
    weighted_deviation = posterior * deviation
    by_pair = [
        log_sum + np.log((u[1] - u[0]) / np.sqrt(2 * np.pi) + 1e-300),
        mean,
        mean_of(weighted_deviation, deviation),
        mean_of(posterior, values.score),
        mean_of(weighted_deviation, values.score),
        *(mean_of(posterior, bend) for bend in values.bends),
    ]
    share = of_inliers(values.loose, integrand.to_rows(posterior))
    derivatives = values.loose.derivatives
    by_scale = [derivatives.by_log_scale] * integrand.family.has_scale
    parts = [derivatives.by_line, derivatives.curvature, *by_scale, *derivatives.by_shape]
    by_row = [share.sum(axis=0), *(mean_of(share, part) for part in parts)]
    return np.array(by_pair), np.array(by_row), Points(u, values.height), posterior

"""Solving each level of a factor on its own rows.

Classes can settle in the wrong roles inside one level, or lose its rows, and no step of EM leads
out of that. A search over whole lines would have to get every level right at once. But given the
other parameters the likelihood is a sum over the levels, each with one shift for each class to
choose. So all the levels try a few starts side by side, and each keeps its best.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array
from .candidates import Candidate
from .dummies import Dummies

_ROWS_PER_CLASS = 25  # of a level, on which its starts are tried
_STEPS = 3
_DF = 5  # of the Student's t that stands in for any noise, and lets junk be
_LEAST_GAIN = 2.0  # of log-likelihood; a level has many optima that differ by less
_TINY = 1e-300


class _LevelRows(NamedTuple):
    """Some rows of each level, one level after another. The first three are (K, n)."""

    residuals: Array
    widths: Array
    prior: Array
    weight: Array
    firsts: Array  # where each level's rows begin
    sizes: Array

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(self.weight * values, self.firsts, axis=-1)


def with_solved_levels(fitted: Candidate, rng: np.random.Generator) -> Candidate:
    """The same candidate if no level gains, and otherwise one that has yet to be scored."""
    for dummies in fitted.sample.dummies:
        shifts = _best_shifts(fitted, dummies, rng)
        if shifts.any():
            shifts *= _gains(fitted, _shifted(fitted, dummies, shifts), dummies) > _LEAST_GAIN
        if shifts.any():
            fitted = _shifted(fitted, dummies, shifts)
    return fitted


def _best_shifts(fitted: Candidate, dummies: Dummies, rng: np.random.Generator) -> Array:
    """(K, levels) as far as some of each level's rows tell; 0 where they promise no gain."""
    sample, counts = fitted.sample, np.bincount(dummies.levels, minlength=dummies.n_levels)
    rows, present = _some_rows(fitted, dummies.levels, rng), np.flatnonzero(counts)
    shifts = _starts(rows, _to_parallel(fitted, dummies)[:, present], rng)
    is_shared = bool(sample.structure.shared_columns[dummies.columns].any())
    if is_shared:
        shifts[:] = shifts.mean(axis=1, keepdims=True)
    for _ in range(_STEPS):
        shifts = _em_step(rows, shifts, is_shared)
    gains = _log_likelihood(rows, shifts) - _log_likelihood(rows, 0 * shifts[:1])
    is_promising = gains.max(axis=0) * counts[present] / rows.sizes > _LEAST_GAIN
    best = np.zeros((shifts.shape[1], dummies.n_levels))
    best[:, present] = shifts[gains.argmax(axis=0), :, np.arange(len(present))].T * is_promising
    best[:, -1] *= sample.scaling.lines.constant  # which alone can move the reference
    return best


def _some_rows(fitted: Candidate, levels: Array, rng: np.random.Generator) -> _LevelRows:
    sample, n_lines = fitted.sample, len(fitted.mixture.coef)
    order = np.argsort(levels + rng.random(len(levels)))
    ranks = np.arange(len(order)) - levels[order].searchsorted(levels[order])
    is_taken = ranks < _ROWS_PER_CLASS * n_lines
    prior = fitted.prediction.prior[:n_lines]
    if fitted.mixture.gate is not None:
        prior = spread_to_rows(prior, sample.block.group_starts, len(levels))
    residuals, widths, prior = (
        np.broadcast_to(values, fitted.residuals.shape)[:, order[is_taken]]
        for values in (fitted.residuals, fitted.row_widths, prior)
    )
    weight = sample.weight[order[is_taken]]
    firsts = np.flatnonzero(ranks[is_taken] == 0)
    return _LevelRows(residuals, widths, prior, weight, firsts, np.diff(firsts, append=len(weight)))


def _starts(rows: _LevelRows, parallel: Array, rng: np.random.Generator) -> Array:
    """(starts, K, levels) shifts."""
    n_lines, means = len(rows.residuals), rows.sums(rows.residuals) / rows.sums(np.ones(1))

    # With the usual gaps between the classes: all amid the level's rows, or one class on them.
    middle = np.average(means - parallel, axis=0, weights=rows.sums(rows.prior) + _TINY)
    starts = [parallel + own for own in (middle, *(means - parallel))]

    # Two classes change places.
    for first, second in combinations(range(n_lines), 2):
        starts.append(np.zeros(means.shape))
        starts[-1][[first, second]] = means[[first, second]] - means[[second, first]]

    # One class moves to a row that is far from every line, drawn in proportion to its square.
    distances = np.abs(rows.residuals / rows.widths).min(axis=0)
    urgency = distances / np.sqrt(rng.exponential(size=len(distances)))
    far_rows = np.lexsort((-urgency, np.arange(len(rows.firsts)).repeat(rows.sizes)))[rows.firsts]
    starts += [np.eye(n_lines)[k, :, None] * rows.residuals[k, far_rows] for k in range(n_lines)]
    return np.array(starts)


def _densities(rows: _LevelRows, shifts: Array) -> tuple[Array, Array, Array]:
    """(starts, K, n) the residuals, their weights under t noise, and the joint densities."""
    residuals = rows.residuals - shifts.repeat(rows.sizes, axis=2)
    closeness = _DF / (_DF + np.minimum(np.abs(residuals / rows.widths), 1e20) ** 2)
    density = closeness**2 * closeness  # the power (_DF + 1) / 2 = 3; a general power is slow
    return residuals, closeness, rows.prior / rows.widths * density + _TINY


def _log_likelihood(rows: _LevelRows, shifts: Array) -> Array:
    """(starts, levels)."""
    return rows.sums(np.log(_densities(rows, shifts)[2].sum(axis=1)))


def _em_step(rows: _LevelRows, shifts: Array, is_shared: bool) -> Array:
    """A class that has next to none of a level's rows stays where it is."""
    residuals, closeness, joint = _densities(rows, shifts)
    precision = joint / joint.sum(axis=1, keepdims=True) * closeness / rows.widths**2
    moments, masses = rows.sums(precision * residuals), rows.sums(precision)
    whole_mass = masses.sum(axis=1, keepdims=True) + _TINY
    if is_shared:
        return shifts + moments.sum(axis=1, keepdims=True) / whole_mass
    return shifts + moments / (masses + 1e-3 * whole_mass)


def _to_parallel(fitted: Candidate, dummies: Dummies) -> Array:
    """(K, levels) the shifts that give each level the gaps between classes that most rows have."""
    effects = dummies.effects_of(fitted.sample.scaling.to_user(fitted.mixture.coef)[0])
    gaps = effects - effects.mean(axis=0)
    return np.median(gaps[:, dummies.levels], axis=1, keepdims=True) - gaps


def _shifted(fitted: Candidate, dummies: Dummies, shifts: Array) -> Candidate:
    sample, mixture = fitted.sample, fitted.mixture
    change = sample.scaling.from_user(*dummies.line_of(shifts))
    return Candidate(sample, mixture._replace(coef=mixture.coef + change))


def _gains(before: Candidate, after: Candidate, dummies: Dummies) -> Array:
    """(levels,) in the true log-likelihood. A group's gain is divided among its rows."""
    sample, n_rows = before.sample, len(dummies.levels)
    starts, weight = sample.block.group_starts, sample.design.observed.unit_weight
    by_unit = (after.expectation.by_unit - before.expectation.by_unit) * weight
    by_row = spread_to_rows(by_unit / sum_by_unit(np.ones(n_rows), starts), starts, n_rows)
    return np.bincount(dummies.levels, by_row, dummies.n_levels)

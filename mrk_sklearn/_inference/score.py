"""The likelihood R², and the one class with no columns that it is measured against.

That baseline follows from the targets and not from the model's family, so the scores of two
families rank as their likelihoods do.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logit

from .._families.base import Family, Target
from .._families.binomial import Binomial
from .._families.censored import Censored
from .._families.gaussian import Gaussian
from .._families.negative_binomial import NegativeBinomial
from .._families.poisson import Poisson
from .._mixture.criteria import measure_likelihood
from .._mixture.model import Model
from .._mixture.prediction import sides_of, trials_of
from .._rows.table import Block, Table
from .._utils.typing import Array

_MAX_EXPONENT = 100.0
_MAX_LOG = 30.0  # of odds, a mean or a scale whose maximum lies at infinity


def likelihood_r2(table: Table, model: Model) -> float:
    """Cox and Snell's R²."""
    likelihood = measure_likelihood(table, model)
    baseline = _of_noise(table, model) if model.family.is_continuous else _of_counts(table, model)
    exponent = 2 * (baseline - likelihood.total) / likelihood.total_weight
    if exponent <= _MAX_EXPONENT:
        return float(-np.expm1(exponent))
    # Beyond the cap the score falls slowly: it stays finite and still ranks hopeless models.
    return float(1 - np.exp(_MAX_EXPONENT) * (1 + np.log1p(exponent - _MAX_EXPONENT)))


def _of_counts(table: Table, model: Model) -> float:
    """Binomial where there are trials or y is yes/no, and otherwise negative binomial."""
    values, weight = _tally(*np.hstack(table.collect(_block_tally)))
    if model.trials_column is not None or values.max() <= 1:
        n_trials = table.total(partial(_count_trials, model.trials_column))
        log_odds = np.clip(logit(weight @ values / (n_trials or 1.0)), -_MAX_LOG, _MAX_LOG)
        one = np.ones(1)
        flat = Model(Binomial(), 0 * model.coef[:1], log_odds * one, scale=one, shares=one)
        return measure_likelihood(table, flat._replace(trials_column=model.trials_column)).total

    # Whatever the dispersion, the likeliest mean is that of the rows.
    line = np.log(np.average(values, weights=weight))
    overdispersed = minimize_scalar(
        lambda log_scale: -_log_likelihood(NegativeBinomial(), values, weight, line, log_scale),
        bounds=(-_MAX_LOG / 3, _MAX_LOG / 3),
    )
    return max(-overdispersed.fun, _log_likelihood(Poisson(), values, weight, line, 0.0))


def _log_likelihood(
    family: Family, counts: Array, weight: Array, line: float, log_scale: float
) -> float:
    target = Target(counts, prepared=family.prepare(counts, 1.0))
    lines, scale = np.full(len(counts), line), np.exp([log_scale])
    return float(weight @ family.log_density(target, lines, scale))


def _block_tally(block: Block) -> Array:
    return _tally(block.y[block.weight > 0], block.weight[block.weight > 0])


def _tally(values: Array, weight: Array) -> Array:
    """(2, m) the distinct values, and the total weight of each."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([distinct, np.bincount(places, weight)])


def _count_trials(column: int | None, block: Block) -> float:
    return float((block.weight * trials_of(block, column)).sum())


class _Spread(NamedTuple):
    weight: float
    mean: float
    std: float


def _of_noise(table: Table, model: Model) -> float:
    """Normal, and censored where the model is."""
    by_block = table.collect(partial(_targets_by_side, model.family))
    of_exact, of_below, of_above = zip(*by_block, strict=True)
    exact = _pooled(of_exact)
    below, above = _tally(*np.hstack(of_below)), _tally(*np.hstack(of_above))
    whole = _pooled([exact, _spread(*below), _spread(*above)])
    # A constant y has no spread. It gets the model's least noise, so that a perfect fit scores 0.
    unit = whole.std or model.scale.min()
    if not (below.size or above.size):
        return -whole.weight * (np.log(unit) + 0.5 * (np.log(2 * np.pi) + 1))

    # Two values with the mean and the spread of the exact rows stand for them all.
    center = exact.mean if exact.weight else whole.mean
    inside = [[center - exact.std, center + exact.std], [exact.weight / 2] * 2]
    values, weight = np.hstack([below, inside, above])
    side = np.repeat([-1.0, 0.0, 1.0], [below.shape[1], 2, above.shape[1]])
    target = Target((values - whole.mean) / unit, prepared=side)
    family = Censored(Gaussian(), Gaussian.limits)

    def loss(point: Array) -> float:
        line, scale = np.full(len(side), point[0]), np.exp(point[1:])
        return -np.average(family.log_density(target, line, scale), weights=weight)

    bounds = [(None, None), (-_MAX_LOG, _MAX_LOG)]
    least = minimize(loss, np.zeros(2), bounds=bounds, tol=1e-12).fun
    return -least * whole.weight - exact.weight * np.log(unit)


def _targets_by_side(family: Family, block: Block) -> tuple[_Spread, Array, Array]:
    """The spread of the exact ones, and a tally of the bounds on either side."""
    side = sides_of(family, block)
    below, above = (
        _block_tally(block.with_values(sample_weight=block.weight * (side == own)))
        for own in (-1, 1)
    )
    return _spread(block.y, block.weight * (side == 0)), below, above


def _spread(values: Array, weight: Array) -> _Spread:
    total, values = weight.sum(), values[weight > 0]
    if total == 0:
        return _Spread(0.0, 0.0, 0.0)
    shares = weight[weight > 0] / total
    mean = values[0] + shares @ (values - values[0])
    return _Spread(total, mean, _root_mean_square(values - mean, shares))


def _pooled(parts: Sequence[_Spread]) -> _Spread:
    weight, means, stds = np.transpose([(part.weight, part.mean, part.std) for part in parts])
    between = _spread(means, weight)
    within = _root_mean_square(stds, weight / (between.weight or 1.0))
    return between._replace(std=np.hypot(between.std, within))


def _root_mean_square(values: Array, shares: Array) -> float:
    peak = np.abs(values).max()
    return peak and peak * np.sqrt(shares @ (values / peak) ** 2)

"""The likelihood of a table under a model, and the measures that follow from it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._mixture.model import Model, trials_of
from .._rows.groups import unit_weights
from .._rows.table import Block, Table
from .._typing import Array

CRITERIA = ("bic", "aic", "icl")
_MAX_EXPONENT = 100.0
_ALL_ZERO = "sample_weight is zero for every row. At least one weight must be positive."


class Likelihood(NamedTuple):
    total: float
    classified: float  # with every unit put wholly in its likeliest class
    total_weight: float

    def criterion(self, name: str, n_parameters: int) -> float:
        """Lower is better. ICL is flexmix's: BIC on the classified likelihood."""
        price = 2.0 if name == "aic" else np.log(self.total_weight)
        return float(-2 * (self.classified if name == "icl" else self.total) + price * n_parameters)


def measure_likelihood(table: Table, model: Model) -> Likelihood:
    likelihood = table.total(partial(_block_likelihood, model))
    require_weight(likelihood.total_weight)
    return likelihood


def require_weight(total_weight: float) -> None:
    if total_weight == 0:
        raise ValueError(_ALL_ZERO)


def _block_likelihood(model: Model, block: Block) -> Likelihood:
    expectation = model.expect(block)
    weight = unit_weights(block.weight, block.group_starts)
    doubt = weight @ np.log(expectation.posterior.max(axis=0))
    total = float(weight @ expectation.by_unit)
    return Likelihood(total, total + doubt, block.weight.sum())


def likelihood_r2(table: Table, model: Model) -> float:
    """Cox and Snell's R² against one class that knows only the rows' mean, and their variance."""
    likelihood, baseline = measure_likelihood(table, model), _baseline(table, model)
    if baseline.family.is_normal:
        per_row = -np.log(baseline.scale[0]) - 0.5 * (np.log(2 * np.pi) + 1)
    else:
        per_row = measure_likelihood(table, baseline).total / likelihood.total_weight
    exponent = 2 * (per_row - likelihood.total / likelihood.total_weight)
    if exponent <= _MAX_EXPONENT:
        return float(-np.expm1(exponent))
    # Beyond the cap the score falls slowly: it stays finite and still ranks hopeless models.
    return float(1 - np.exp(_MAX_EXPONENT) * (1 + np.log1p(exponent - _MAX_EXPONENT)))


def _baseline(table: Table, model: Model) -> Model:
    weight, means, spreads = np.array(table.collect(_block_spread)).T
    total, line, between = _weighted_spread(means, weight)
    # A constant y has no spread. It gets the model's least noise, so that a perfect fit scores 0.
    spread = np.hypot(between, _root_mean_square(spreads, weight / total)) or model.scale.min()
    family, one = model.family.simplest(), np.ones(1)
    if not family.is_continuous:
        trials = table.total(partial(_count_trials, model.trials_column)) / total
        grid = np.linspace(-30, 30, 60_001)
        line = np.interp(line, family.mean(grid, trials), grid)
    flat = Model(family, 0 * model.coef[:1], line * one, spread * one, one)
    return flat._replace(trials_column=model.trials_column)


def _count_trials(column: int | None, block: Block) -> float:
    return float((block.weight * trials_of(block, column)).sum())


def _block_spread(block: Block) -> tuple[float, float, float]:
    return _weighted_spread(block.y, block.weight)


def _weighted_spread(values: Array, weight: Array) -> tuple[float, float, float]:
    """The total weight, the mean and the standard deviation."""
    total, values = weight.sum(), values[weight > 0]
    if total == 0:
        return 0.0, 0.0, 0.0
    shares = weight[weight > 0] / total
    mean = values[0] + shares @ (values - values[0])
    return total, mean, _root_mean_square(values - mean, shares)


def _root_mean_square(values: Array, shares: Array) -> float:
    peak = np.abs(values).max()
    return peak and peak * np.sqrt(shares @ (values / peak) ** 2)

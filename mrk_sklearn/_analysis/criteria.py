"""The likelihood of a table under a model, and the measures that follow from it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._mixture.model import Model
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


def parameter_price(total_weight: float, row_unit: float) -> float:
    """What BIC charges for a parameter, in log-likelihood.

    Weights that average under 1 are read as relative, since as counts they would make it vanish.
    """
    unit = min(row_unit, 1.0)
    return unit * 0.5 * float(np.log(max(total_weight / unit, 3.0)))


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
    total = expectation.log_likelihood
    return Likelihood(total, total + doubt, block.weight.sum())


def likelihood_r2(table: Table, model: Model) -> float:
    """Cox and Snell's R² against one Gaussian with the rows' own mean and variance."""
    likelihood = measure_likelihood(table, model)
    # A constant y has no spread. It gets the model's least noise, so that a perfect fit scores 0.
    spread = _spread_of_y(table) or model.noise_std.min()
    baseline = -np.log(spread) - 0.5 * np.log(2 * np.pi * np.e)
    exponent = 2 * (baseline - likelihood.total / likelihood.total_weight)
    if exponent <= _MAX_EXPONENT:
        return float(-np.expm1(exponent))
    # Beyond the cap the score falls slowly: it stays finite and still ranks hopeless models.
    return float(1 - np.exp(_MAX_EXPONENT) * (1 + np.log1p(exponent - _MAX_EXPONENT)))


def _spread_of_y(table: Table) -> float:
    weight, mean, spread = np.array(table.collect(_block_spread)).T
    overall = _weighted_spread(mean, weight)
    return float(np.hypot(overall[2], _root_mean_square(spread, weight / weight.sum())))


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

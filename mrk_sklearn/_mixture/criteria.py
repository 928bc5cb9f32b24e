"""The likelihood of a table under a model, and the measures that follow from it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._rows.table import Block, Table
from .model import Model
from .price import criterion_price

CRITERIA = ("bic", "aic", "icl")
_ALL_ZERO = "sample_weight is zero for every row. At least one weight must be positive."


class Likelihood(NamedTuple):
    total: float
    classified: float  # with every unit put wholly in its likeliest class
    total_weight: float

    def less(self, amount: float) -> "Likelihood":
        return self._replace(total=self.total - amount, classified=self.classified - amount)

    def criterion(self, name: str, n_parameters: int) -> float:
        """Lower is better. ICL is flexmix's: BIC on the classified likelihood."""
        log_likelihood = self.classified if name == "icl" else self.total
        return float(criterion_price(name, self.total_weight) * n_parameters - 2 * log_likelihood)


def measure_likelihood(table: Table, model: Model) -> Likelihood:
    likelihood = table.total(partial(_block_likelihood, model))
    require_weight(likelihood.total_weight)
    return likelihood


def require_weight(total_weight: float) -> None:
    if total_weight == 0:
        raise ValueError(_ALL_ZERO)


def _block_likelihood(model: Model, block: Block) -> Likelihood:
    expectation = model.expect(block)
    weight = model.unit_weights(block)
    log_certainty = weight @ np.log(expectation.posterior.max(axis=0))
    total = float(weight @ expectation.by_unit)
    return Likelihood(total, total + log_certainty, block.weight.sum())

"""Noise that fans out: the factor is exp(v), as in Harvey's multiplicative heteroscedasticity."""

import numpy as np

from ..._utils.typing import Array
from ..prior import LeveragePrior
from ..terms import Terms
from .base import MAX_LOG_FACTOR, VarianceFunction


class Spread(VarianceFunction):
    has_constant = False

    def factor(self, v: Array) -> Array:
        return np.exp(v.clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR))

    def log_slope(self, v: Array) -> Array:
        return np.abs(v) < MAX_LOG_FACTOR

    def start(self, terms: Terms, excess: Array) -> Array:
        return np.zeros(terms.n_terms)

    def prior_cost(self, coef: Array, prior: LeveragePrior) -> tuple[float, Array]:
        """Column by column, so that a rare level need not undo what others say of its rows."""
        precision = prior.column_precision
        gradient = precision * coef if precision.ndim == 1 else precision.dot(coef)
        return float(gradient.dot(coef)) / 2, gradient

    def prior_curvature(self, coef: Array, prior: LeveragePrior) -> Array:
        return prior.column_precision

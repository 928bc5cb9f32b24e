"""The coefficients of any of the `VARIANCE_FUNCTIONS`."""

from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..curvature import invert
from ..design import Design
from ..expectation import Expectation
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from ..variance import VARIANCE_FUNCTIONS
from .base import Part


class Variance(Part):
    has_em_step = False
    is_of_noise = True

    def __init__(self, name: str) -> None:
        self.name, self.function = name, VARIANCE_FUNCTIONS[name]

    def is_in(self, mixture: Mixture) -> bool:
        return self.name in mixture.variance

    def values(self, mixture: Mixture) -> Array:
        return mixture.variance[self.name]

    def with_values(self, mixture: Mixture, values: Array) -> Mixture:
        return mixture._replace(variance={**mixture.variance, self.name: values})

    def _has_fixed_constant(self, stage: Stage) -> bool:
        return stage.scaling.lines.constant and not self.function.has_constant

    def count(self, mixture: Mixture, stage: Stage) -> int:
        return stage.scaling.n_terms - self._has_fixed_constant(stage) + self.function.surcharge

    def bounds(self, mixture: Mixture, stage: Stage) -> tuple[Any, Any]:
        reach = np.full(stage.scaling.n_terms, np.inf)
        if self._has_fixed_constant(stage):
            reach[-1] = 0.0
        return self.values(mixture) - reach, self.values(mixture) + reach

    def feasible(self, mixture: Mixture, stage: Stage) -> Mixture:
        least = self.function.least_scale(mixture.scale, self.values(mixture))
        return mixture._replace(floor=np.maximum(mixture.floor, least))

    def add_sums(
        self, sums: Sums, expectation: Expectation, design: Design, with_curvature: bool
    ) -> None:
        weight, v = expectation.responsibility, expectation.prediction.variance[self.name]
        slope = self.function.log_slope(v)
        by_log_scale = (weight * expectation.fit.derivatives.by_log_scale).sum(axis=0)
        sums.moments[self.name] = design.terms.transpose_times(by_log_scale * slope)
        sums.excess_variance += design.observed.weight @ self.function.excess_variance(v)
        if with_curvature:  # as under normal noise
            sums.curvature[self.name] = design.terms.gram(2 * weight.sum(axis=0) * slope**2)

    def penalize(self, sums: Sums, mixture: Mixture, stage: Stage) -> float:
        if stage.prior is None:
            return 0.0
        coef = self.values(mixture)
        cost, gradient = self.function.prior_cost(coef, stage.prior)
        sums.moments[self.name] -= gradient
        if self.name in sums.curvature:
            sums.curvature[self.name] += self.function.prior_curvature(coef, stage.prior)
        return cost

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        return invert(sums.curvature[self.name], 1.0)

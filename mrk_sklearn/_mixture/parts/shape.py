"""The parameters of the family that all classes share, such as a skew."""

from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..design import Design
from ..expectation import Expectation
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from .base import FEW_ROWS, Part

# For each coefficient. Lines that a few rows on a sharp edge have placed get too short intervals.
_EDGE_ROWS = 6


class Shape(Part):
    name = "shape"
    has_em_step = False
    is_of_noise = True
    longest_step = 0.3

    def is_in(self, mixture: Mixture) -> bool:
        return bool(mixture.family.shape)

    def values(self, mixture: Mixture) -> Array:
        return np.array(list(mixture.family.shape.values()))

    def with_values(self, mixture: Mixture, values: Array) -> Mixture:
        shape = dict(zip(mixture.family.shape, values.tolist(), strict=True))
        return mixture._replace(family=mixture.family.with_shape(shape))

    def bounds(self, mixture: Mixture, stage: Stage) -> tuple[Any, Any]:
        least_edge = _EDGE_ROWS * stage.terms_of_all_lines(mixture) / stage.n_observations
        lower, upper = np.transpose(mixture.family.shape_bounds(least_edge))
        return lower, upper

    def feasible(self, mixture: Mixture, stage: Stage) -> Mixture:
        return self.with_values(mixture, self.values(mixture).clip(*self.bounds(mixture, stage)))

    def add_sums(
        self, sums: Sums, expectation: Expectation, design: Design, with_curvature: bool
    ) -> None:
        weight, slopes = expectation.responsibility, expectation.fit.derivatives.by_shape
        sums.moments["shape"] = np.array([np.vdot(weight, slope) for slope in slopes])
        if with_curvature:  # for which the squares of the derivatives stand in
            sums.curvature["shape"] = np.array([np.vdot(weight, slope**2) for slope in slopes])

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        return 1 / (sums.curvature["shape"] + FEW_ROWS)

"""Constant shares of the classes, in their logarithms."""

from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from .base import FEW_ROWS, LOG_LIMIT, Part

MIN_SHARE = 1e-15  # an emptied class keeps a finite logarithm


class Shares(Part):
    name = "shares"
    longest_step = 2.0

    def is_in(self, mixture: Mixture) -> bool:
        return mixture.gate is None

    def pack(self, mixture: Mixture) -> Array:
        return np.log(mixture.shares)

    def unpack(self, mixture: Mixture, coordinates: Array) -> Mixture:
        return mixture._replace(shares=as_shares(np.exp(coordinates)))

    def count(self, mixture: Mixture, stage: Stage) -> int:
        return len(mixture.shares) - 1

    def bounds(self, mixture: Mixture, stage: Stage) -> tuple[Any, Any]:
        return np.log(MIN_SHARE), LOG_LIMIT

    def gradient(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        return sums.class_weight - mixture.shares * sums.class_weight.sum()

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        expected = mixture.shares * sums.class_weight.sum()
        return 1 / (np.maximum(sums.class_weight, expected) + FEW_ROWS)

    def em_step(self, sums: Sums, mixture: Mixture, stage: Stage, after: Mixture) -> Mixture:
        return after._replace(shares=as_shares(sums.class_weight))


def as_shares(weight: Array) -> Array:
    return np.maximum(weight / weight.sum(axis=-1, keepdims=True), MIN_SHARE)

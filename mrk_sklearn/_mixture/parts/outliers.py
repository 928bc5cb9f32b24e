"""The share of the rows that the background takes, in its log odds."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from ..._utils.typing import Array
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from .base import FEW_ROWS, Part

_LEAST, _MOST = 1e-9, 0.95


class Outliers(Part):
    name = "outlier_share"
    longest_step = 2.0

    def is_in(self, mixture: Mixture) -> bool:
        return isinstance(mixture.outlier_share, np.ndarray) or mixture.outlier_share > 0

    def pack(self, mixture: Mixture) -> Array:
        return np.asarray(logit(mixture.outlier_share))[..., None]

    def unpack(self, mixture: Mixture, coordinates: Array) -> Mixture:
        return mixture._replace(outlier_share=expit(coordinates[..., 0]))

    def bounds(self, mixture: Mixture, stage: Stage) -> tuple[Any, Any]:
        return logit(_LEAST), logit(_MOST)

    def gradient(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        return np.array([(1 - mixture.outlier_share) * sums.total_weight - sums.line_weight.sum()])

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        share = mixture.outlier_share
        return np.array([1 / (sums.total_weight * share * (1 - share) + FEW_ROWS)])

    def em_step(self, sums: Sums, mixture: Mixture, stage: Stage, after: Mixture) -> Mixture:
        share = 1 - sums.line_weight.sum(axis=-1) / sums.total_weight
        return after._replace(outlier_share=share.clip(_LEAST, _MOST))

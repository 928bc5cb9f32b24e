"""Poisson counts, whose mean is exp(line)."""

from typing import Any

import numpy as np
from scipy.special import pdtr

from .._utils.typing import Array
from .base import Derivatives, Family, Target
from .counts import MAX_LOG_MEAN, bounded_exp, count_faults, saturated_poisson


class Poisson(Family):
    has_log_link = True
    cure = "For a rate, pass its count as y, and the logarithm of its exposure as offset_feature."

    def prepare(self, y: Array, trials: Any) -> Any:
        return saturated_poisson(y), np.log(np.maximum(y, 1))

    def faults(self, y: Array, trials: Any) -> dict[str, Array]:
        return count_faults(y)

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        """Half the deviance is y log(y / mean) - (y - mean)."""
        y, (saturated, log_y) = target.y, target.prepared
        log_mean = np.minimum(line, MAX_LOG_MEAN)
        mean = np.exp(log_mean)
        residual = y - mean
        half_deviance = np.maximum(y * (log_y - log_mean) - residual, 0)
        return Derivatives(saturated - half_deviance, residual, mean)

    def pools(self, target: Target) -> Any:
        return np.True_

    def bend(self, shift: Array) -> tuple[Array, Array, Any]:
        growth = np.expm1(np.minimum(shift, MAX_LOG_MEAN))
        return growth - shift, growth, growth + 1

    def mean(self, line: Array, trials: Any) -> Array:
        return bounded_exp(line)

    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array:
        return np.where(y < 0, 0.0, pdtr(np.floor(np.maximum(y, 0)), bounded_exp(line)))

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        return rng.poisson(np.minimum(bounded_exp(line), 1e18)).astype(np.float64)

    def linearize(self, target: Target) -> Array:
        return np.log(target.y + 0.5)

    def width(self, line: Array, scale: Array, trials: Any) -> Array:
        return (bounded_exp(line) + 1) ** -0.5

"""Poisson counts, whose mean is exp(line)."""

from typing import Any

import numpy as np
from scipy.special import gammaln, pdtr

from .._typing import Array
from .base import Derivatives, Family, Target, bounded_exp, count_faults


class Poisson(Family):
    def prepare(self, y: Array, trials: Any) -> Any:
        """Counts repeat, so costly functions of them are taken once for each value."""
        values, places = np.unique(y, return_inverse=True)
        return values, places, gammaln(values + 1)[places]

    def faults(self, y: Array, trials: Any) -> dict[str, Array]:
        return count_faults(y)

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        y, mean = target.y, bounded_exp(line)
        return Derivatives(y * line - mean - target.prepared[2], y - mean, mean)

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

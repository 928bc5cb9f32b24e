"""Positive amounts: the mean is exp(line), and the standard deviation scale * mean."""

from typing import Any

import numpy as np
from scipy.special import gammainc, polygamma

from .._utils.typing import Array
from .base import Derivatives, Family, Target
from .counts import log_less_digamma, saturated_poisson

_MAX_LOG_MEAN = 700.0
_MAX_LOG_RATIO = 100.0  # of a target to its mean; it keeps sums of squared derivatives finite
_TINY = 1e-300


class Gamma(Family):
    is_continuous = has_log_link = has_scale = True
    first_scale = 0.5
    cure = "Fit the positive rows alone, and whether y is 0 with family='binomial'."

    def prepare(self, y: Array, trials: Any) -> Any:
        return np.log(np.maximum(y, _TINY))

    def faults(self, y: Array, trials: Any) -> dict[str, Array]:
        return {"be above 0": y <= 0}

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        """With r = y / mean, y f(y) = k^k e^-k / Γ(k) * exp(-k (r - 1 - log r)) for a shape k."""
        log_y, shape = target.prepared, scale**-2.0
        log_ratio = np.minimum(log_y - line, _MAX_LOG_RATIO)
        excess = np.expm1(log_ratio)
        half_deviance = excess - log_ratio
        log_density = saturated_poisson(shape) + np.log(shape) - shape * half_deviance - log_y
        by_log_scale = 2 * shape * (half_deviance - log_less_digamma(shape))
        # Between the observed curvature and the expected: either alone lets a step run off.
        return Derivatives(log_density, shape * excess, shape * (1 + excess / 2), by_log_scale)

    def mean(self, line: Array, trials: Any) -> Array:
        return np.exp(line.clip(-_MAX_LOG_MEAN, _MAX_LOG_MEAN))

    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array:
        log_ratio = np.minimum(self.prepare(y, trials) - line, _MAX_LOG_RATIO)
        return gammainc(scale**-2.0, np.exp(log_ratio) / scale**2) * (y > 0)

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        ratio = rng.gamma(scale**-2.0, scale**2, line.shape)
        return np.maximum(self.mean(line, trials) * ratio, _TINY)

    def linearize(self, target: Target) -> Array:
        return target.prepared

    def width(self, line: Array, scale: Array, trials: Any) -> Array:
        return np.sqrt(polygamma(1, scale**-2.0))

    def record(self, y: Array) -> Array:
        return y

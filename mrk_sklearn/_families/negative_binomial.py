"""Overdispersed counts: the mean is exp(line), and the variance mean + (scale * mean)²."""

from typing import Any

import numpy as np
from scipy.special import betainc, expit

from .._utils.typing import Array
from .base import Derivatives, Target
from .counts import binomial_entropy, log_chances, log_rise_slope, saturated_binomial
from .poisson import Poisson


class NegativeBinomial(Poisson):
    has_scale = True
    first_scale = 0.5

    def prepare(self, y: Array, trials: Any) -> Any:
        """Counts repeat, so costly functions of them are taken once for each value."""
        return np.unique(y, return_inverse=True)

    def take(self, target: Target, rows: Array | slice) -> Target:
        y = target.y[rows]
        return Target(y, prepared=(y, slice(None)))

    def pools(self, target: Target) -> Any:
        return np.False_

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        """P(y) = size / (y + size) * Binomial(y successes, size failures; odds = mean / size)."""
        y, (values, places), size = target.y, target.prepared, scale**-2.0
        saturated = saturated_binomial(values, size) + np.log(size) - np.log(values + size)
        entropy = binomial_entropy(values, size)[..., places]
        log_p, log_q = log_chances(line - np.log(size))
        half_deviance = np.maximum(-y * log_p - size * log_q - entropy, 0)
        p, q = np.exp(log_p), np.exp(log_q)
        by_line = y * q - size * p
        by_size = log_rise_slope(size, values)[..., places] + log_q
        by_log_scale = 2 * (by_line - size * by_size)
        return Derivatives(saturated[..., places] - half_deviance, by_line, size * p, by_log_scale)

    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array:
        size = scale**-2.0
        below = betainc(size, np.floor(np.maximum(y, 0)) + 1, expit(np.log(size) - line))
        return np.where(y < 0, 0.0, below)

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        frailty = rng.gamma(scale**-2.0, scale**2, line.shape)
        return super().draw(rng, line + np.log(np.maximum(frailty, 1e-300)), scale, trials)

    def width(self, line: Array, scale: Array, trials: Any) -> Array:
        return np.hypot(super().width(line, scale, trials), scale)

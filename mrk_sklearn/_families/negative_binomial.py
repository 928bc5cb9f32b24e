"""Overdispersed counts: the mean is exp(line), and the variance mean + (scale * mean)²."""

from typing import Any

import numpy as np
from scipy.special import betainc, digamma, gammaln

from .._typing import Array
from .base import Derivatives, Target, bounded_exp
from .poisson import Poisson


class NegativeBinomial(Poisson):
    has_scale = True
    first_scale = 0.5

    def simplest(self) -> Poisson:
        return Poisson()

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        y, (values, places, _) = target.y, target.prepared
        mean, size = bounded_exp(line), scale**-2.0
        growth, damping = np.log1p(mean / size), size / (size + mean)
        ways = gammaln(values + size) - gammaln(size) - gammaln(values + 1) - values * np.log(size)
        by_line = (y - mean) * damping
        by_size = (digamma(values + size) - digamma(size))[..., places] - growth
        return Derivatives(
            ways[..., places] + y * line - (y + size) * growth,
            by_line,
            mean * damping,
            2 * (by_line - size * by_size),
        )

    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array:
        size = scale**-2.0
        below = betainc(size, np.floor(np.maximum(y, 0)) + 1, size / (size + bounded_exp(line)))
        return np.where(y < 0, 0.0, below)

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        frailty = rng.gamma(scale**-2.0, scale**2, line.shape)
        return super().draw(rng, line + np.log(np.maximum(frailty, 1e-300)), scale, trials)

    def width(self, line: Array, scale: Array, trials: Any) -> Array:
        return np.hypot(super().width(line, scale, trials), scale)

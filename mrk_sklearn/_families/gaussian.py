"""Normal noise."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from .._utils.typing import Array
from .base import Derivatives, Noise, Target, standardized

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))

_UNDERFLOW = -37.0  # of the normal distribution function


class Gaussian(Noise):
    is_normal = True

    def log_density(self, target: Target, line: Array, scale: Array) -> Array:
        x = standardized(target.y, line, scale)
        return -0.5 * x * x - (np.log(scale) + LOG_ROOT_TWO_PI)

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        x = standardized(target.y, line, scale)
        square = x * x
        log_density = -0.5 * square - (np.log(scale) + LOG_ROOT_TWO_PI)
        return Derivatives(log_density, x / scale, scale**-2.0, square - 1)

    def pools(self, target: Target) -> Any:
        return np.True_

    def bend(self, shift: Array) -> tuple[Array, Array, Any]:
        return shift * shift / 2, shift, 1.0

    def log_tail(self, x: Array, side: Any) -> Array:
        z = -side * x
        if z.min(initial=0.0) > _UNDERFLOW:
            return np.log(ndtr(z))  # which is faster
        return log_ndtr(z)

    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array:
        return ndtr(standardized(y, line, scale))

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        return line + scale * rng.standard_normal(line.shape)

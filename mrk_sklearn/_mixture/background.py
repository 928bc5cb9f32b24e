"""The broad class that takes outliers."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

_UNIFORM_SHARE = 0.8


class Background(NamedTuple):
    """A fixed density of y: uniform over the training range, mixed with a Cauchy.

    Being fixed, it cannot narrow into one more ordinary class. The Cauchy part covers junk beyond
    the training range, and moderate junk when one wild value has stretched that range.
    """

    low: float
    high: float
    center: float
    spread: float

    def log_density(self, y: Array) -> Array:
        inside = (y >= self.low) & (y <= self.high)
        uniform = np.where(inside, np.log(_UNIFORM_SHARE / (self.high - self.low)), -np.inf)
        cauchy = np.log((1 - _UNIFORM_SHARE) / np.pi) + np.log(self.spread)
        return np.logaddexp(uniform, cauchy - 2 * np.log(np.hypot(self.spread, y - self.center)))

    def cdf(self, y: Array) -> Array:
        uniform = np.clip((y - self.low) / (self.high - self.low), 0, 1)
        cauchy = 0.5 + np.arctan2(y - self.center, self.spread) / np.pi
        return _UNIFORM_SHARE * uniform + (1 - _UNIFORM_SHARE) * cauchy

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        uniform = rng.uniform(self.low, self.high, size)
        cauchy = self.center + self.spread * rng.standard_cauchy(size)
        return np.where(rng.random(size) < _UNIFORM_SHARE, uniform, cauchy)

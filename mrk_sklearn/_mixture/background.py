"""What takes single rows from every class, also inside groups: outliers, or extra zeros."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._utils.typing import Array


class Background(NamedTuple):
    """A fixed density of y: uniform over the training range, mixed with a Cauchy.

    Being fixed, it cannot narrow into one more ordinary class. The Cauchy part covers junk beyond
    the training range, and moderate junk when one wild value has stretched that range.
    """

    low: float
    high: float
    center: float
    spread: float
    uniform_share: float = 0.8

    def log_density(self, y: Array) -> Array:
        inside = (y >= self.low) & (y <= self.high)
        uniform = np.where(inside, np.log(self.uniform_share / (self.high - self.low)), -np.inf)
        cauchy = np.log((1 - self.uniform_share) / np.pi) + np.log(self.spread)
        return np.logaddexp(uniform, cauchy - 2 * np.log(np.hypot(self.spread, y - self.center)))

    def log_likelihood(self, y: Array, side: Array | None) -> Array:
        """Of targets that are censored above where `side` is 1, and below where it is -1."""
        if side is None:
            return self.log_density(y)
        tail = np.where(side > 0, 1 - self.cdf(y), self.cdf(y))
        return np.where(side == 0, self.log_density(y), np.log(np.maximum(tail, 1e-300)))

    def cdf(self, y: Array) -> Array:
        uniform = np.clip((y - self.low) / (self.high - self.low), 0, 1)
        cauchy = 0.5 + np.arctan2(y - self.center, self.spread) / np.pi
        return self.uniform_share * uniform + (1 - self.uniform_share) * cauchy

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        uniform = rng.uniform(self.low, self.high, size)
        cauchy = self.center + self.spread * rng.standard_cauchy(size)
        return np.where(rng.random(size) < self.uniform_share, uniform, cauchy)


class ExtraZeros:
    """A target that is always 0."""

    def log_likelihood(self, y: Array, prepared: Any) -> Array:
        return np.where(y == 0, 0.0, -np.inf)

    def cdf(self, y: Array) -> Array:
        return 1.0 * (y >= 0)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return np.zeros(size)


AnyBackground: TypeAlias = Background | ExtraZeros

"""What a family must say.

A `line` is a linear predictor. It and `scale` broadcast against the rows, which are the last axis.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array


class Target(NamedTuple):
    y: Array
    trials: Any = 1.0
    prepared: Any = None  # what `Family.prepare` made of these rows


class Derivatives(NamedTuple):
    """A log-density and its first derivatives."""

    log_density: Array
    by_line: Array
    curvature: Array  # a positive stand-in for minus the second derivative by the line
    by_log_scale: Array | None = None
    by_shape: tuple[Array, ...] = ()


class Family(ABC):
    is_continuous = False  # it has a density, which a narrow class can raise without bound
    is_additive = False  # y is the line plus noise; otherwise the line is a link's value
    has_log_link = False
    has_trials = False
    is_normal = False  # the compiled pass and the exact EM step apply
    has_scale = False  # one number for each class
    first_scale = 1.0
    cure = ""  # for targets that have `faults`

    @property
    def has_dispersion(self) -> bool:
        return self.has_scale and not self.is_additive

    @property
    def shape(self) -> dict[str, float]:
        """The parameters that all classes share: the arguments of the constructor."""
        return {}

    def shape_bounds(self, least_edge: float) -> list[tuple[float, float]]:
        """No edge of the density may hold less than this part of the rows."""
        return []

    def with_shape(self, shape: dict[str, float]) -> "Family":
        return self

    def prepare(self, y: Array, trials: Any) -> Any:
        """Whatever depends on the targets alone, which come in the user's units."""
        return None

    def take(self, target: Target, rows: Array | slice) -> Target:
        """The targets of those rows, for lines and scales that may differ from row to row."""
        return Target(target.y[rows], _take(target.trials, rows), _take(target.prepared, rows))

    def is_bound(self, target: Target) -> Any:
        """A mask of the targets that are only a bound. They cannot tell a class's noise."""
        return np.False_

    def pools(self, target: Target) -> Any:
        """A mask of the rows whose log-density changes with a shift a of the line as

            by_line * a - curvature * bend(a)

        so that sums of their `Derivatives` stand for them all. That change must go as 1 / scale².
        """
        return np.False_

    def bend(self, shift: Array) -> tuple[Array, Array, Any]:
        """For the rows that it `pools`, with the first and the second derivative."""
        raise NotImplementedError

    def faults(self, y: Array, trials: Any) -> dict[str, Array]:
        """For each demand on the targets, the rows that fail it."""
        return {}

    def log_density(self, target: Target, line: Array, scale: Array) -> Array:
        return self.derivatives(target, line, scale).log_density

    @abstractmethod
    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives: ...

    @abstractmethod
    def mean(self, line: Array, trials: Any) -> Array: ...

    @abstractmethod
    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array: ...

    @abstractmethod
    def linearize(self, target: Target) -> Array:
        """The targets on the scale of the line, for Kaczmarz steps."""

    @abstractmethod
    def width(self, line: Array, scale: Array, trials: Any) -> Array:
        """Roughly the noise of those values."""

    def record(self, y: Array) -> Array:
        """What a value of the distribution function's argument would be written down as."""
        return np.floor(y)


class Noise(Family):
    """A family in which y = line + scale * x, and x has a fixed distribution of mean 0."""

    is_continuous = is_additive = has_scale = True
    std = 1.0  # of x
    limits = (-np.inf, np.inf)  # of what is recorded

    @abstractmethod
    def log_tail(self, x: Array, side: Any) -> Array:
        """The logarithm of the mass above x where `side` is 1, and below it where it is -1."""

    def mean(self, line: Array, trials: Any) -> Array:
        return line

    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array:
        return np.exp(self.log_tail(standardized(y, line, scale), -1.0))

    def linearize(self, target: Target) -> Array:
        return target.y

    def width(self, line: Array, scale: Array, trials: Any) -> Array:
        return scale * self.std

    def record(self, y: Array) -> Array:
        return y.clip(*self.limits)


def _take(values: Any, rows: Array | slice) -> Any:
    if isinstance(values, tuple):
        return tuple(_take(part, rows) for part in values)
    return values[rows] if np.ndim(values) else values


def standardized(y: Array, line: Array, scale: Array) -> Array:
    """Capped, so that sums of log-densities stay finite however far a row lies."""
    with np.errstate(over="ignore"):
        x = (y - line) / scale
    return np.maximum(np.minimum(x, 1e70, out=x), -1e70, out=x)

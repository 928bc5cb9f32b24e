"""Any noise, where some targets are bounds, which mean "this or beyond".

A target's *side* is 1 for "this or above", -1 for "this or below", and 0 if it is exact.
"""

from typing import Any

import numpy as np

from .._utils.typing import Array
from .base import Derivatives, Noise, Target, standardized

_STEP = 1e-7  # of a shape, for a forward difference
_LEAST_LOG_TAIL = -1e8  # below it, the ratio of a density to its tail is lost in rounding


class Censored(Noise):
    def __init__(
        self, noise: Noise, limits: tuple[float, float], column: int | None = None
    ) -> None:
        """A target is a bound if it is at one of the `limits`, or if X's `column` says so."""
        self.noise, self.limits, self.column, self.std = noise, limits, column, noise.std

    @property
    def shape(self) -> dict[str, float]:
        return self.noise.shape

    def shape_bounds(self, least_edge: float) -> list[tuple[float, float]]:
        return self.noise.shape_bounds(least_edge)

    def with_shape(self, shape: dict[str, float]) -> "Censored":
        noise: Any = self.noise.with_shape(shape)
        return Censored(noise, self.limits, self.column)

    def prepare(self, y: Array, trials: Any) -> Array:
        """Each target's side by the limits alone. y may have been stored as float32."""
        with np.errstate(over="ignore"):
            low, high = ((y == bound) | (y == float(np.float32(bound))) for bound in self.limits)
        return high.astype(np.float64) - low

    def is_bound(self, target: Target) -> Array:
        return target.prepared != 0

    def pools(self, target: Target) -> Any:
        return self.noise.pools(target) & ~self.is_bound(target)

    def bend(self, shift: Array) -> tuple[Array, Array, Any]:
        return self.noise.bend(shift)

    def faults(self, y: Array, trials: Any) -> dict[str, Array]:
        low, high = self.limits
        is_beyond = ((y < low) | (y > high)) & (self.prepare(y, trials) == 0)
        return {"lie within censored_at (clip it to the bounds, or widen them)": is_beyond}

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        result = self.noise.derivatives(target, line, scale)
        if not (is_bound := self.is_bound(target)).any():
            return result
        rows = slice(None) if is_bound.all() else np.flatnonzero(is_bound)  # a slice copies nothing
        side = target.prepared[rows]
        if scale.shape[-1] > 1:  # it differs by row
            scale = scale[..., rows]
        x = standardized(target.y[rows], line[..., rows], scale)
        log_tail = self.noise.log_tail(x, side)
        log_hazard = result.log_density[..., rows] + np.log(scale) - log_tail
        # Far out, a tail falls at the same rate as its density.
        is_far = log_tail < _LEAST_LOG_TAIL
        log_hazard[is_far] = 0.0
        gradient = side * np.exp(log_hazard)
        if is_far.any():
            gradient = np.where(is_far, result.by_line[..., rows] * scale, gradient)
        assert result.by_log_scale is not None
        result.log_density[..., rows], result.by_line[..., rows] = log_tail, gradient / scale
        result.by_log_scale[..., rows] = gradient * x
        for by_shape, (name, value) in zip(result.by_shape, self.shape.items(), strict=True):
            moved = self.with_shape(self.shape | {name: value + _STEP})
            by_shape[..., rows] = (moved.log_tail(x, side) - log_tail) / _STEP
        if self.noise.is_normal:  # whose curvature every bound takes
            return result
        curvature = np.array(np.broadcast_to(result.curvature, line.shape))
        curvature[..., rows] = scale**-2.0
        return result._replace(curvature=curvature)

    def log_tail(self, x: Array, side: Any) -> Array:
        return self.noise.log_tail(x, side)

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        return self.noise.draw(rng, line, scale, trials)

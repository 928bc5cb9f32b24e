"""Noise with skew, and with heavy or light tails.

It is a symmetric bell whose right half is stretched by 1 + skew and whose left by 1 - skew, and
which is then moved to a mean of 0. The bell is Student's t with 1 / `heavy_tails` degrees of
freedom, or the exponential power density exp(-|u|^p / p) with p = 2 / (1 - `light_tails`).
"""

from functools import cached_property
from math import exp, lgamma, log, pi, sqrt, tanh
from typing import Any

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, log_ndtr, ndtri, stdtr, stdtrit

from .._utils.typing import Array
from .base import Derivatives, Noise, Target, standardized
from .gaussian import LOG_ROOT_TWO_PI

_PARTS = ("skew", "heavy_tails", "light_tails")
_TINY = 1e-300


class _Normal:
    """A bell. `terms` gives its log-density, -slope / u, and the derivative by its parameter."""

    mean_size, std = sqrt(2 / pi), 1.0  # E|u|, and the root of E u²

    def terms(self, u: Array) -> tuple[Array, Any, Any]:
        return -0.5 * u * u - LOG_ROOT_TWO_PI, 1.0, None

    def log_tail(self, size: Array) -> Array:
        return log_ndtr(-size)

    def draw_size(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return np.abs(rng.standard_normal(shape))


class _Student(_Normal):
    def __init__(self, heaviness: float) -> None:
        self.df = df = 1 / heaviness
        self.log_peak = _student_log_peak(df)
        # The mean runs off to infinity at one degree of freedom, so from 1.4 down it is held back.
        held = 1 / (heaviness if heaviness < 0.7 else 0.7 + 0.1 * tanh(10 * heaviness - 7))
        self.mean_size = 2 * held / (held - 1) * exp(_student_log_peak(held))
        self.std = sqrt(df / (df - 2)) if df > 2 else np.inf

    def terms(self, u: Array) -> tuple[Array, Any, Any]:
        df, square = self.df, u * u
        growth, precision = np.log1p(square / df), (df + 1) / (df + square)
        peak_by_df = digamma((df + 1) / 2) - digamma(df / 2) - 1 / df
        by_heaviness = (growth - precision * square / df - peak_by_df) * (df * df / 2)
        return self.log_peak - (df + 1) / 2 * growth, precision, by_heaviness

    def log_tail(self, size: Array) -> Array:
        return _log_or_asymptote(stdtr(self.df, -size), self, size)

    def draw_size(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return np.abs(rng.standard_t(self.df, shape))


class _Power(_Normal):
    def __init__(self, lightness: float) -> None:
        self.power = p = 2 / (1 - lightness)
        self.log_peak = -log(2) - log(p) / p - lgamma(1 + 1 / p)
        self.mean_size = p ** (1 / p) * exp(lgamma(2 / p) - lgamma(1 / p))
        self.std = p ** (1 / p) * exp((lgamma(3 / p) - lgamma(1 / p)) / 2)

    def terms(self, u: Array) -> tuple[Array, Any, Any]:
        p = self.power
        log_size = np.log(np.maximum(np.abs(u), 1e-100))
        raised = np.exp(np.minimum(p * log_size, 300.0))
        by_power = log(p) - 1 + digamma(1 + 1 / p) + raised * (1 - p * log_size)
        return self.log_peak - raised / p, raised / np.maximum(u * u, 1e-200), by_power / 2

    def log_tail(self, size: Array) -> Array:
        p = self.power
        raised = np.exp(np.minimum(p * np.log(np.maximum(size, _TINY)), 300.0))
        # Near the middle the complement is as precise, and far faster.
        both_tails, is_near = np.empty(size.shape), raised < p
        both_tails[is_near] = 1 - gammainc(1 / p, raised[is_near] / p)
        both_tails[~is_near] = gammaincc(1 / p, raised[~is_near] / p)
        return _log_or_asymptote(both_tails / 2, self, size)

    def draw_size(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return (self.power * rng.gamma(1 / self.power, size=shape)) ** (1 / self.power)


def _student_log_peak(df: float) -> float:
    return lgamma((df + 1) / 2) - lgamma(df / 2) - 0.5 * log(df * pi)


def _log_or_asymptote(tail: Array, bell: _Normal, size: Array) -> Array:
    log_tail, is_lost = np.log(np.maximum(tail, _TINY)), tail < _TINY
    if is_lost.any():
        log_density, precision, _ = bell.terms(size[is_lost])
        log_tail[is_lost] = log_density - np.log(precision * size[is_lost])
    return log_tail


def _make_bell(shape: dict[str, float]) -> _Normal:
    if "heavy_tails" in shape:
        return _Student(shape["heavy_tails"])
    return _Power(shape["light_tails"]) if "light_tails" in shape else _Normal()


class Flexible(Noise):
    def __init__(self, **shape: float) -> None:
        """Any of `skew`, and `heavy_tails` or `light_tails`."""
        self._shape = {name: shape[name] for name in _PARTS if name in shape}
        self.skew, self.bell = shape.get("skew", 0.0), _make_bell(shape)
        self.mode = -2 * self.skew * self.bell.mean_size

    @property
    def shape(self) -> dict[str, float]:
        return self._shape

    def shape_bounds(self, least_edge: float) -> list[tuple[float, float]]:
        sharpest = min(max(1 - 2 * least_edge, 0.3), 0.95)
        bounds = {
            "skew": (-sharpest, sharpest),
            "heavy_tails": (2e-3, 2.0),
            "light_tails": (1e-3, sharpest),
        }
        return [bounds[name] for name in self._shape]

    def with_shape(self, shape: dict[str, float]) -> "Flexible":
        return Flexible(**shape)

    @cached_property
    def std(self) -> float:  # type: ignore[override]
        """Where there is none, that of a normal whose halves have the same medians."""
        if np.isfinite(self.bell.std):
            return sqrt((1 + 3 * self.skew**2) * self.bell.std**2 - self.mode**2)
        return float(stdtrit(1 / self._shape["heavy_tails"], 0.75) / ndtri(0.75))

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        x = standardized(target.y, line, scale)
        u, stretch = self._on_bell(x)
        log_density, precision, by_tails = self.bell.terms(u)
        gradient = precision * u / stretch  # minus the derivative by x
        by_shape = []
        if "skew" in self._shape:
            by_shape.append(gradient * (np.abs(u) - 2 * self.bell.mean_size))
        if by_tails is not None:
            by_shape.append(by_tails + gradient * self._mode_by_tails() if self.skew else by_tails)
        # Light tails are flat in the middle, where a step must still be held back.
        precision = precision + 1.0 if "light_tails" in self._shape else precision
        curvature = precision / (stretch * scale) ** 2
        log_density -= np.log(scale)
        return Derivatives(
            log_density, gradient / scale, curvature, gradient * x - 1, tuple(by_shape)
        )

    def _on_bell(self, x: Array) -> tuple[Array, Any]:
        if not self.skew:
            return x, 1.0
        beyond = x - self.mode
        stretch = 1 + self.skew * np.sign(beyond)
        return beyond / stretch, stretch

    def _mode_by_tails(self) -> float:
        name = list(self._shape)[-1]
        up, down = (_make_bell({name: self._shape[name] + h}).mean_size for h in (1e-5, -1e-5))
        return -2 * self.skew * (up - down) / 2e-5

    def log_tail(self, x: Array, side: Any) -> Array:
        u, stretch = self._on_bell(x)
        outer = self.bell.log_tail(np.abs(u)) + np.log(stretch)
        return np.where(u * side >= 0, outer, np.log1p(-np.exp(outer)))

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        stretch = np.where(rng.random(line.shape) < (1 + self.skew) / 2, 1, -1) + self.skew
        return line + scale * (self.mode + stretch * self.bell.draw_size(rng, line.shape))

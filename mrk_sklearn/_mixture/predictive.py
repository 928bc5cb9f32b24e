"""The distribution of y given X, as it would be recorded: its mean, its quantiles and draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._rows.groups import spread_to_rows
from .._rows.table import Block
from .._utils.typing import Array
from .expectation import Prediction
from .model import OUTLIER, Model, trials_of

_BISECTIONS = 64
_EDGES = np.sinh(np.linspace(-7, 7, 57)) / 2  # of the cells over which a level is averaged
_GRID = np.sinh(np.linspace(-20, 20, 20_001)) / 10


def predictive_mean(model: Model, block: Block) -> Array:
    means, limits = model.by_class(block), getattr(model.family, "limits", None)
    if limits is not None and np.isfinite(limits).any():
        means = _censored_means(model.prediction(block), *limits)
    return (model.prior(block) * means).sum(axis=0)


def _censored_means(prediction: Prediction, low: float, high: float) -> Array:
    """A bound takes away the integral of the tail beyond it."""
    family: Any = prediction.family
    scale, middles = prediction.row_scale, (_GRID[1:] + _GRID[:-1]) / 2
    above, below = (np.exp(family.log_tail(middles, side)) * np.diff(_GRID) for side in (1, -1))
    beyond, short = np.append(above[::-1].cumsum()[::-1], 0), np.append(0, below.cumsum())
    shifts = prediction.level * ndtri((np.arange(40) + 0.5) / 40) if prediction.level else [0.0]
    total = np.zeros(prediction.lines.shape)
    for shift in shifts:
        lines = prediction.lines + shift
        excess = np.interp((high - lines) / scale, _GRID, beyond)
        total += lines + scale * (np.interp((low - lines) / scale, _GRID, short) - excess)
    return (total / len(shifts)).clip(low, high)


def class_cdf(prediction: Prediction, trials: Any) -> Callable[[Array], Any]:
    """From y to (K, n), for a row of a new group."""
    family = prediction.family
    lines = prediction.lines
    scale = prediction.row_scale
    level = prediction.level
    if not level or family.is_normal:
        scale = np.hypot(scale, level)
        return lambda y: family.cdf(y, lines, scale, trials)
    # A sum of two parts: cut the narrower into cells, so that the broader smooths the steps.
    middles, one = (_EDGES[1:] + _EDGES[:-1]) / 2, np.ones(1)
    is_level_narrow = level < np.median(scale)
    below = ndtr(_EDGES) if is_level_narrow else family.cdf(_EDGES, 0 * one, one, trials)
    cells = zip(np.diff(np.r_[0, below[1:-1], 1]), middles, strict=True)
    kept = [(probability, x) for probability, x in cells if probability > 1e-12]
    if is_level_narrow:
        return lambda y: sum(m * family.cdf(y, lines + level * x, scale, trials) for m, x in kept)
    return lambda y: sum(m * ndtr((y - lines - scale * x) / level) for m, x in kept)


def predictive_quantiles(model: Model, block: Block, levels: Array) -> Array:
    """(n, len(levels))."""
    prediction, means, prior = model.prediction(block), model.by_class(block), model.prior(block)
    by_class = class_cdf(prediction, trials_of(block, model.trials_column))
    n_lines = len(model.coef)

    def cdf(y: Array) -> Array:
        below = (prior[:n_lines] * by_class(y)).sum(axis=0) + prior[n_lines:].sum(axis=0) * (y >= 0)
        if model.background is None:
            return below
        return below + model.outlier_share * (model.background.cdf(y) - below)

    ends = means.min(axis=0), means.max(axis=0)
    reach = prediction.row_scale.max(axis=0) + model.level + 1e-15 * np.abs(means).max(axis=0)
    return np.column_stack([model.family.record(_invert(cdf, q, *ends, reach)) for q in levels])


def _invert(
    cdf: Callable[[Array], Array], level: float, low: Array, high: Array, reach: Array
) -> Array:
    """By bisection, since the distribution function is flat between the classes."""
    for _ in range(_BISECTIONS):
        is_too_high, is_too_low = cdf(low) >= level, cdf(high) < level
        if not (is_too_high.any() or is_too_low.any()):
            break
        low, high, reach = low - reach * is_too_high, high + reach * is_too_low, 4 * reach
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        is_below = cdf(middle) < level
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return high


def predictive_draws(model: Model, block: Block, seed: int) -> tuple[Array, Array]:
    """A target for each row, and the class that it was drawn from."""
    rng, n_rows = np.random.default_rng([seed, 0, abs(block.first_row)]), len(block.y)
    starts, prediction = block.group_starts, model.prediction(block)
    n_units = n_rows if starts is None else len(starts)
    position = spread_to_rows(rng.random(n_units), starts, n_rows)
    labels = (position >= model.prior(block).cumsum(axis=0)[:-1]).sum(axis=0)
    own = np.minimum(labels, len(model.coef) - 1), np.arange(n_rows)
    line = prediction.lines[own]
    scale = np.broadcast_to(prediction.row_scale, prediction.lines.shape)[own]
    if model.level:
        line += model.level * spread_to_rows(rng.standard_normal(n_units), starts, n_rows)
    y = model.family.draw(rng, line, scale, trials_of(block, model.trials_column))
    y[labels == len(model.coef)] = 0.0
    if model.background is not None:
        is_outlier = rng.random(n_rows) < model.outlier_share
        y[is_outlier], labels[is_outlier] = model.background.draw(rng, is_outlier.sum()), OUTLIER
    return model.family.record(y), labels

"""The distribution of y given X, as it would be recorded: its mean, its quantiles and draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._families.censored import Censored
from .._rows.groups import spread_to_rows
from .._rows.table import Block
from .._utils.typing import Array
from .background import Background
from .effects import intercept_nodes
from .model import OUTLIER, Model, trials_of
from .prediction import Prediction

_BISECTIONS = 64
_EDGES = np.sinh(np.linspace(-7, 7, 57)) / 2  # of the cells over which a level is averaged
_NODES_PER_WIDTH, _FEWEST_NODES, _MOST_NODES = 16, 25, 1000  # likewise, under a link
_GRID = np.sinh(np.linspace(-20, 20, 20_001)) / 10


def predictive_mean(model: Model, block: Block) -> Array:
    if isinstance(model.family, Censored):
        means = _censored_means(model.prediction(block), model.level, *model.family.limits)
    else:
        means = model.by_class(block)
    return (model.prior(block) * means).sum(axis=0)


def _censored_means(prediction: Prediction, level: float, low: float, high: float) -> Array:
    """A bound takes away the integral of the tail beyond it."""
    family: Any = prediction.family
    scale, middles = prediction.row_scale, (_GRID[1:] + _GRID[:-1]) / 2
    above, below = (np.exp(family.log_tail(middles, side)) * np.diff(_GRID) for side in (1, -1))
    beyond, short = np.append(above[::-1].cumsum()[::-1], 0), np.append(0, below.cumsum())
    total = np.zeros(prediction.lines.shape)
    for shift, probability in intercept_nodes(level):
        lines = prediction.lines + shift
        excess = np.interp((high - lines) / scale, _GRID, beyond)
        shortfall = np.interp((low - lines) / scale, _GRID, short)
        total += probability * (lines + scale * (shortfall - excess))
    return total.clip(low, high)


def class_cdf(prediction: Prediction, trials: Any) -> Callable[[Array], Any]:
    """From y to (K, n), for a row of a new group."""
    family, lines, scale = prediction.family, prediction.lines, prediction.row_scale
    if prediction.effects is None or family.is_normal:
        scale = np.hypot(scale, prediction.effects_std)
        return lambda y: family.cdf(y, lines, scale, trials)
    level = prediction.effects_std.max()
    if not family.is_additive:
        narrowest = family.width(lines + 2 * level, scale, trials).min()
        n_nodes = np.clip(_NODES_PER_WIDTH * level / narrowest, _FEWEST_NODES, _MOST_NODES)
        nodes = intercept_nodes(level, int(n_nodes))
        return lambda y: sum(m * family.cdf(y, lines + at, scale, trials) for at, m in nodes)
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
    reach = prediction.row_scale.max(axis=0) + prediction.effects_std + 1e-15 * np.abs(means).max(0)
    resolution = 0.0 if model.family.is_continuous else 1.0
    quantiles = [_invert(cdf, level, *ends, reach, resolution) for level in levels]
    return model.family.record(np.column_stack(quantiles))


def _invert(
    cdf: Callable[[Array], Array],
    level: float,
    low: Array,
    high: Array,
    reach: Array,
    resolution: float,
) -> Array:
    """By bisection, since the distribution function is flat between the classes."""
    for _ in range(_BISECTIONS):
        is_too_high, is_too_low = cdf(low) >= level, cdf(high) < level
        if not (is_too_high.any() or is_too_low.any()):
            break
        low, high, reach = low - reach * is_too_high, high + reach * is_too_low, 4 * reach
    for _ in range(_BISECTIONS):
        if (high - low < resolution).all():
            break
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
    if prediction.effects is not None:
        terms, root = prediction.effects
        effects = root @ rng.standard_normal((len(root), n_units))
        line += (terms * spread_to_rows(effects, starts, n_rows)).sum(axis=0)
    y = model.family.draw(rng, line, scale, trials_of(block, model.trials_column))
    y[labels == len(model.coef)] = 0.0
    if model.background is not None:
        is_outlier = rng.random(n_rows) < model.outlier_share
        y[is_outlier] = model.background.draw(rng, is_outlier.sum())
        if isinstance(model.background, Background):
            labels[is_outlier] = OUTLIER
    return model.family.record(y), labels

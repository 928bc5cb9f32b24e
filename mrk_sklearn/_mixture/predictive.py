"""The distribution of y given X, as it would be recorded: its mean, its quantiles and draws.

A row's own bound is not known in advance, so only `censored_at` clips them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from .._families.base import Family, Noise
from .._families.censored import Censored
from .._rows.groups import spread_to_rows
from .._rows.table import Block
from .._utils.typing import Array, Matrix
from .background import Background
from .effects import intercept_nodes
from .line_errors import LineErrors
from .model import OUTLIER, Model
from .prediction import Prediction, trials_of

_BISECTIONS = 64
_EDGES = np.sinh(np.linspace(-7, 7, 57)) / 2  # of the cells over which a level is averaged
_NODES_PER_WIDTH, _FEWEST_NODES, _MOST_NODES = 16, 25, 1000  # likewise, under a link
_WIDEST = 3.0  # a class's 90% interval, times the range of the targets and its own line
_MOST_LINK_ERROR, _MOST_LINK_GROWTH = 1.0, 2.0  # they are exponentiated, and have no bound
_ERROR_NODES = 5
_COARSE_GRID = np.sinh(np.linspace(-12, 12, 481)) / 10
_GRID = np.sinh(np.linspace(-20, 20, 20_001)) / 10


def predictive_mean(model: Model, block: Block) -> Array:
    if isinstance(model.family, Censored) and np.isfinite(model.family.limits).any():
        means = _censored_means(model.prediction(block), model.levels, *model.family.limits)
    else:
        means = model.by_class(block)
    return (model.prior(block) * means).sum(axis=0)


def _censored_means(prediction: Prediction, levels: Array, low: float, high: float) -> Array:
    """A bound takes away the integral of the tail beyond it."""
    family: Any = prediction.family
    scale, middles = prediction.row_scale, (_GRID[1:] + _GRID[:-1]) / 2
    above, below = (np.exp(family.log_tail(middles, side)) * np.diff(_GRID) for side in (1, -1))
    beyond, short = np.append(above[::-1].cumsum()[::-1], 0), np.append(0, below.cumsum())
    total = np.zeros(prediction.lines.shape)
    for shift, probability in intercept_nodes(levels):
        lines = prediction.lines + shift
        excess = np.interp((high - lines) / scale, _GRID, beyond)
        shortfall = np.interp((low - lines) / scale, _GRID, short)
        total += probability * (lines + scale * (shortfall - excess))
    return total.clip(low, high)


def noise_quantiles(family: Family, levels: Array) -> Array:
    """Roughly, for a line of 0 and a scale of 1."""
    below = family.cdf(_COARSE_GRID, np.zeros(1), np.ones(1), 1.0)
    return np.interp(levels, below, _COARSE_GRID)


def _allow_for_errors(
    prediction: Prediction, errors: LineErrors | None, X: Matrix
) -> tuple[Array, Array | None]:
    """Each row's scale, and under a link the error of its line, which no scale can stand for."""
    family, lines, scale = prediction.family, prediction.lines, prediction.row_scale
    if errors is None:
        return scale, None
    error, growth = np.sqrt(errors.leverage(X)), errors.noise_growth[:, None]
    if not isinstance(family, Noise):
        growth = np.minimum(growth, _MOST_LINK_GROWTH) if family.is_continuous else np.ones(1)
        return growth * scale, np.minimum(growth * error, _MOST_LINK_ERROR)
    # A spread and a leverage grow without bound, where the targets have long since said otherwise.
    low, high = errors.y_range
    extent = np.maximum(lines, high) - np.minimum(lines, low)
    widest = _WIDEST * extent / np.ptp(noise_quantiles(family, np.array([0.05, 0.95])))
    unit = prediction.scale[:, None]
    widening = growth * np.hypot(scale / unit, error)
    return unit * np.minimum(widening, np.maximum(widest / unit, 1.0)), None


def class_cdf(
    prediction: Prediction, trials: Any, scale: Array, line_error: Array | None = None
) -> Callable[[Array], Any]:
    """From y to (K, n), for a row of a new group that has that `scale`."""
    family, lines = prediction.family, prediction.lines
    if not family.is_additive:
        nodes = _link_nodes(prediction, trials, line_error)
        return lambda y: sum(m * family.cdf(y, lines + at, scale, trials) for at, m in nodes)
    if prediction.effects is None or family.is_normal:
        scale = np.hypot(scale, prediction.effects_std)
        return lambda y: family.cdf(y, lines, scale, trials)
    # A sum of two parts: cut the narrower into cells, so that the broader smooths the steps.
    levels, one = prediction.effects_std.max(axis=1, keepdims=True), np.ones(1)
    of_level, of_noise = _cells(ndtr(_EDGES)), _cells(family.cdf(_EDGES, 0 * one, one, trials))

    def by_cells_of_level(y: Array) -> Any:
        return sum(m * family.cdf(y, lines + levels * x, scale, trials) for m, x in of_level)

    def by_cells_of_noise(y: Array) -> Any:
        return sum(m * ndtr((y - lines - scale * x) / levels) for m, x in of_noise)

    is_level_narrow = levels < np.median(scale)
    if is_level_narrow.all():
        return by_cells_of_level
    if not is_level_narrow.any():
        return by_cells_of_noise
    return lambda y: np.where(is_level_narrow, by_cells_of_level(y), by_cells_of_noise(y))


def _cells(below_edges: Array) -> list[tuple[float, float]]:
    """The probability and the middle of each that has any."""
    cells = zip(
        np.diff(np.r_[0, below_edges[1:-1], 1]), (_EDGES[1:] + _EDGES[:-1]) / 2, strict=True
    )
    return [(probability, x) for probability, x in cells if probability > 1e-12]


def _link_nodes(
    prediction: Prediction, trials: Any, line_error: Array | None
) -> list[tuple[Any, float]]:
    """By how much a random intercept and its own error may move a line, with the probabilities."""
    if prediction.effects is None:
        if line_error is None:
            return [(0.0, 1.0)]
        values, masses = hermegauss(_ERROR_NODES)
        return [(u * line_error, m) for u, m in zip(values, masses / masses.sum(), strict=True)]
    family, levels = prediction.family, prediction.effects_std.max(axis=1, keepdims=True)
    widths = family.width(prediction.lines + 2 * levels, prediction.row_scale, trials)
    n_nodes = np.clip(_NODES_PER_WIDTH * (levels / widths).max(), _FEWEST_NODES, _MOST_NODES)
    std = levels if line_error is None else np.hypot(levels, line_error)
    return [(u * std, m) for u, m in intercept_nodes(1.0, int(n_nodes))]


def predictive_quantiles(
    model: Model, block: Block, levels: Array, errors: LineErrors | None
) -> Array:
    """(n, len(levels)). Without `errors`, the model is taken to be the truth."""
    prediction, means, prior = model.prediction(block), model.by_class(block), model.prior(block)
    scale, line_error = _allow_for_errors(prediction, errors, block.X)
    by_class = class_cdf(prediction, trials_of(block, model.trials_column), scale, line_error)
    n_lines = len(model.coef)

    def cdf(y: Array) -> Array:
        below = (prior[:n_lines] * by_class(y)).sum(axis=0) + prior[n_lines:].sum(axis=0) * (y >= 0)
        if model.background is None:
            return below
        return below + model.outlier_share * (model.background.cdf(y) - below)

    ends = means.min(axis=0), means.max(axis=0)
    reach = (scale + prediction.effects_std).max(axis=0) + 1e-15 * np.abs(means).max(0)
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


def predictive_draws(
    model: Model, block: Block, seed: int, errors: LineErrors | None = None
) -> tuple[Array, Array]:
    """A target for each row, and the class that it was drawn from."""
    rng, n_rows = np.random.default_rng([seed, 0, abs(block.first_row)]), len(block.y)
    starts, prediction = block.group_starts, model.prediction(block)
    n_units = n_rows if starts is None else len(starts)
    position = spread_to_rows(rng.random(n_units), starts, n_rows)
    labels = (position >= model.prior(block).cumsum(axis=0)[:-1]).sum(axis=0)
    own = np.minimum(labels, len(model.coef) - 1), np.arange(n_rows)
    line = prediction.lines[own]
    scale, line_error = _allow_for_errors(prediction, errors, block.X)
    scale = np.broadcast_to(scale, prediction.lines.shape)[own]
    if line_error is not None:
        line += line_error[own] * rng.standard_normal(n_rows)
    if prediction.effects is not None:
        terms, root = prediction.effect_terms, prediction.effects.root
        effects = root @ rng.standard_normal((len(root), n_units))
        by_class = np.broadcast_to(prediction.effects.class_scale, len(model.coef))
        line += by_class[own[0]] * (terms * spread_to_rows(effects, starts, n_rows)).sum(axis=0)
    y = model.family.draw(rng, line, scale, trials_of(block, model.trials_column))
    y[labels == len(model.coef)] = 0.0
    if model.background is not None:
        is_outlier = rng.random(n_rows) < model.outlier_share
        y[is_outlier] = model.background.draw(rng, is_outlier.sum())
        if isinstance(model.background, Background):
            labels[is_outlier] = OUTLIER
    return model.family.record(y), labels

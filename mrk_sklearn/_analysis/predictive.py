"""The distribution of y given X: its mean, its quantiles and draws from it."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._mixture.model import OUTLIER, Model
from .._rows.groups import spread_to_rows
from .._rows.table import Block
from .._typing import Array

_BISECTIONS = 64


def predictive_mean(model: Model, block: Block) -> Array:
    return (model.prior(block) * model.by_class(block)).sum(axis=0)


def predictive_quantiles(model: Model, block: Block, levels: Array) -> Array:
    """(n, len(levels))."""
    means, prior = model.by_class(block), model.prior(block)
    return np.column_stack([_quantile(model, means, prior, level) for level in levels])


def _quantile(model: Model, means: Array, prior: Array, level: float) -> Array:
    """By bisection, since the distribution function is flat between the classes."""
    noise_std, background = model.noise_std[:, None], model.background
    # A mixture's quantile lies between those of its parts.
    own = means + ndtri(level) * noise_std
    low, high = own.min(axis=0), own.max(axis=0)
    if background is not None:
        tail = background.center + background.spread * np.tan(np.pi * (level - 0.5))
        low = np.minimum(low, min(background.low, tail))
        high = np.maximum(high, max(background.high, tail))
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        below = (prior * ndtr((middle - means) / noise_std)).sum(axis=0)
        if background is not None:
            below += model.outlier_share * (background.cdf(middle) - below)
        low, high = np.where(below < level, middle, low), np.where(below < level, high, middle)
    return high


def predictive_draws(model: Model, block: Block, seed: int) -> tuple[Array, Array]:
    """A target for each row, and the class that it was drawn from."""
    rng, n_rows = np.random.default_rng([seed, 0, block.first_row]), len(block.y)
    n_units = n_rows if block.group_starts is None else len(block.group_starts)
    position = spread_to_rows(rng.random(n_units), block.group_starts, n_rows)
    labels = (position >= model.prior(block).cumsum(axis=0)[:-1]).sum(axis=0)
    y = model.by_class(block)[labels, np.arange(n_rows)]
    y += model.noise_std[labels] * rng.standard_normal(n_rows)
    if model.background is not None:
        is_junk = rng.random(n_rows) < model.outlier_share
        y[is_junk], labels[is_junk] = model.background.draw(rng, is_junk.sum()), OUTLIER
    return y, labels

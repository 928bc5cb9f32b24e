"""Censoring drawn targets as the real ones were, where each row has its own bound.

This is the conditional bootstrap of Davison and Hinkley (1997). A row that was censored keeps its
bound. Any other had one beyond its target, which is drawn from the Kaplan-Meier estimate of the
bounds. That takes the bounds to be independent of X.
"""

import numpy as np

from .._rows.table import Block, column_of, with_column
from .._utils.typing import Array


def censored_alike(block: Block, drawn: Array, column: int, rng: np.random.Generator) -> Block:
    """The block with the `drawn` targets, and with their sides in that column."""
    side = column_of(block.X, column)
    high = _upper_bounds(block.y, side == 1, rng)
    low = -_upper_bounds(-block.y, side == -1, rng)
    new_side = (drawn > high).astype(np.float64) - (drawn < low)
    X = with_column(block.X, column, new_side)
    return block._replace(X=X).with_values(y=drawn.clip(low, high))


def _upper_bounds(y: Array, is_bound: Array, rng: np.random.Generator) -> Array:
    """Infinite for a row that would never have been censored."""
    bounds, n_censored = np.unique(y[is_bound], return_counts=True)
    n_at_risk = n_censored + len(y) - np.sort(y).searchsorted(bounds, side="right")
    survival = np.append(1.0, np.cumprod(1 - n_censored / n_at_risk))
    reached = survival[bounds.searchsorted(y)] * rng.random(len(y))
    drawn = np.append(bounds, np.inf)[np.searchsorted(-survival[1:], -reached)]
    return np.where(is_bound, y, drawn)

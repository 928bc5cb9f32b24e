"""Rows that a uniform sample would lose: those of a rare class, and those of a rare category."""

from functools import partial

import numpy as np

from .._mixture.model import Model
from .._rows.sampling import draw_rows, take_census
from .._rows.table import Block, Table, as_floats
from .._typing import Array
from .candidates import Candidate

_FAR = 4.5  # standard deviations
_FAR_BY_CHANCE = 5e-5  # generous, since the sample only estimates the noise
_CATEGORY_ROWS_PER_CLASS = 20


def rare_category_rows(
    table: Table, sample: Block, n_classes: int, rng: np.random.Generator
) -> Block | None:
    """Rows that vary in the columns that are nearly constant in the sample.

    Left with a row or two, the search would settle such a column's coefficients by chance, and EM
    could not undo that.
    """
    wanted = _CATEGORY_ROWS_PER_CLASS * n_classes
    usual = np.median(sample.X[:: max(1, len(sample.X) // 50)], axis=0)
    columns = np.flatnonzero((usual != sample.X).sum(axis=0) < wanted)
    if not len(columns):
        return None
    counts = table.total(partial(_count_unusual, columns, usual[columns]))
    if not counts.any():
        return None
    weigh = partial(_rarity, columns, usual[columns], 1 / np.maximum(counts, 1))
    size = min(wanted * int(np.count_nonzero(counts)), len(sample.y))
    rows = draw_rows(table, take_census(table, weigh), size, rng, weigh)
    return rows._replace(weight=np.ones(len(rows.y)))


def _is_unusual(columns: Array, usual: Array, block: Block) -> Array:
    return (as_floats(block.X[:, columns]) != usual) & (block.weight > 0)[:, None]


def _count_unusual(columns: Array, usual: Array, block: Block) -> Array:
    return _is_unusual(columns, usual, block).sum(axis=0)


def _rarity(columns: Array, usual: Array, rarities: Array, block: Block) -> Array:
    return _is_unusual(columns, usual, block) @ rarities


def leftover_rows(
    table: Table, best: Candidate, n_rows: int, rng: np.random.Generator
) -> Block | None:
    """Rows that no well-filled class of `best` explains, if there are more than chance allows."""
    n_terms = best.mixture.coef.shape[1]
    is_solid = best.sizes >= 3 * n_terms + 10
    if len(is_solid) == 1 or not is_solid.any():
        return None
    solid = best.sample.frame.to_model(best.sample.to_frame(best.mixture.select(is_solid)))
    weigh = partial(_leftover_weight, solid)
    census = take_census(table, weigh)
    if census.n_rows <= _FAR_BY_CHANCE * n_rows + n_terms + 2:
        return None
    size = min(census.n_rows, len(best.sample.design.y) // 3)
    return draw_rows(table, census, size, rng, weigh)


def _leftover_weight(model: Model, block: Block) -> Array:
    is_far = np.abs(model.residuals(block)) > _FAR * model.noise_std[:, None]
    return block.weight * is_far.all(axis=0)

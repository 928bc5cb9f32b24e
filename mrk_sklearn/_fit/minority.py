"""Finding a class too rare for the sample, among the rows that the other classes leave over."""

from functools import partial

import numpy as np

from .._mixture.model import Model
from .._rows.sampling import draw_rows, take_census
from .._rows.table import Block, Table
from .._typing import Array
from .candidates import Candidate

_FAR = 4.5  # standard deviations
_FAR_BY_CHANCE = 5e-5  # generous, since the sample only estimates the noise


def leftover_rows(
    table: Table, best: Candidate, n_rows: int, rng: np.random.Generator
) -> Block | None:
    """Rows that no well-filled class of `best` explains, if there are more than chance allows."""
    n_terms = best.mixture.coef.shape[1]
    is_solid = best.sizes >= 3 * n_terms + 10
    if len(is_solid) == 1 or not is_solid.any() or (best.is_convincing and is_solid.all()):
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

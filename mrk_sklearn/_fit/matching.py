"""Numbering a refitted model's classes as another model does."""

from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._mixture.model import Model
from .._rows.table import Block, Table
from .._utils.typing import Array


def matching_order(reference: Model, model: Model, table: Table) -> Array:
    """The order of `model` in which each class shares the most rows with its namesake."""
    overlap = table.total(partial(_overlap, reference, model))
    n_lines = len(model.coef)
    return linear_sum_assignment(overlap[:n_lines, :n_lines], maximize=True)[1]


def _overlap(reference: Model, model: Model, block: Block) -> Array:
    return np.multiply(reference.posterior(block), block.weight) @ model.posterior(block).T

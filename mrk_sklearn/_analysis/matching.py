"""Numbering a refitted model's classes as another model does."""

from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._mixture.model import Model
from .._rows.table import Block, Table
from .._typing import Array


def match_classes(reference: Model, model: Model, table: Table) -> Model:
    """Reorder `model` so that each class shares the most rows with its namesake in `reference`."""
    overlap = table.total(partial(_overlap, reference, model))
    return model.reorder(linear_sum_assignment(overlap, maximize=True)[1])


def _overlap(reference: Model, model: Model, block: Block) -> Array:
    return np.multiply(reference.posterior(block), block.weight) @ model.posterior(block).T

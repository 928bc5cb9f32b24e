"""Missing values, which a block holds as NaN."""

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Matrix
from .table import Block


def gaps_in(X: Matrix) -> Matrix:
    """1 or True for each missing value, and as sparse as X."""
    if not sparse.issparse(X):
        return np.isnan(X)
    return sparse.csr_array((np.isnan(X.data).astype(np.intp), X.indices, X.indptr), X.shape)


def has_all_of_x(block: Block) -> Array:
    return gaps_in(block.X).sum(axis=1) == 0


def is_complete(block: Block) -> Array:
    return has_all_of_x(block) & ~np.isnan(block.y) & ~np.isnan(block.weight)

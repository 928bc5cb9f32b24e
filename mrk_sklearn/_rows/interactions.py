"""An interaction of two columns: the product of each term of one with each term of the other."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Matrix

_FAR = 20  # times a column's range


class Interaction(NamedTuple):
    """Its fields are stored with a model."""

    columns: tuple[int, int]
    origins: tuple[float, float] = (0.0, 0.0)  # from which each column is measured

    def terms(self, left: Matrix, right: Matrix) -> Matrix:
        """(n, a b) from the (n, a) and (n, b) terms of its columns."""
        left, right = left - self.origins[0], right - self.origins[1]  # a factor's origin is 0
        if sparse.issparse(left) or sparse.issparse(right):
            return _sparse_products(sparse.csr_array(left), sparse.csr_array(right))
        return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _sparse_products(left: Matrix, right: Matrix) -> Matrix:
    """In each row, a column has at most one term that is not 0, and so has their product."""
    rows = np.flatnonzero(np.diff(left.indptr) * np.diff(right.indptr))
    i, j = left.indptr[rows], right.indptr[rows]
    columns = left.indices[i] * right.shape[1] + right.indices[j]
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sparse.csr_array((left.data[i] * right.data[j], (rows, columns)), shape)


def origin_of(values: Array) -> float:
    """0, as in a formula, unless the column lies far from it, as years do. Then its least value.

    A product with such a column is nearly a multiple of the other column, and rounding would
    swamp the difference.
    """
    if not values.size:
        return 0.0
    least = float(values.min())
    return least if abs(least) / _FAR > np.ptp(values) else 0.0

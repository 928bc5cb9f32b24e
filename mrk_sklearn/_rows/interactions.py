"""An interaction of two columns: the product of each term of one with each term of the other."""

from typing import NamedTuple

import numpy as np

from .._utils.typing import Array

_FAR = 20  # times a column's range


class Interaction(NamedTuple):
    """Its fields are stored with a model."""

    columns: tuple[int, int]
    origins: tuple[float, float] = (0.0, 0.0)  # from which each column is measured

    def terms(self, left: Array, right: Array) -> Array:
        """(n, a b) from the (n, a) and (n, b) terms of its columns."""
        products = (left - self.origins[0])[:, :, None] * (right - self.origins[1])[:, None, :]
        return products.reshape(len(left), -1)


def origin_of(values: Array) -> float:
    """0, as in a formula, unless the column lies far from it, as years do. Then its least value.

    A product with such a column is nearly a multiple of the other column, and rounding would
    swamp the difference.
    """
    if not values.size:
        return 0.0
    least = float(values.min())
    return least if abs(least) / _FAR > np.ptp(values) else 0.0

"""Moving between rows and units. A unit is what has a class: a group, or else a single row."""

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Matrix


def sum_by_unit(values: Array, group_starts: Array | None) -> Array:
    """Sum over the last axis, which runs over rows."""
    return values if group_starts is None else np.add.reduceat(values, group_starts, axis=-1)


def spread_to_rows(values: Array, group_starts: Array | None, n_rows: int) -> Array:
    """Repeat along the last axis, which runs over units."""
    if group_starts is None:
        return values
    return np.repeat(values, np.diff(group_starts, append=n_rows), axis=-1)


def unit_weights(weight: Array, group_starts: Array | None, weighs_groups: bool) -> Array:
    """A group has the weight of its rows, or else counts once while they repeat inside it."""
    if group_starts is None:
        return weight
    largest = np.maximum.reduceat(weight, group_starts)
    return largest if weighs_groups else np.sign(largest)


def centered_in_groups(values: Array, weight: Array, group_starts: Array | None) -> Array:
    """(d, n) each column of `values` (n, d), less its weighted mean in each group."""
    means = mean_by_unit(values, weight, group_starts)
    return values.T - spread_to_rows(means.T, group_starts, len(values))


def sum_rows_by_unit(X: Matrix, group_starts: Array | None) -> Matrix:
    """The sum of each unit's rows of X (n, d)."""
    return X if group_starts is None else _adder(np.ones(X.shape[0]), group_starts) @ X


def mean_by_unit(X: Matrix, weight: Array, group_starts: Array | None) -> Matrix:
    """The weighted mean of each unit's rows of X (n, d)."""
    if group_starts is None:
        return X
    n_rows = len(weight)
    totals = spread_to_rows(sum_by_unit(weight, group_starts), group_starts, n_rows)
    shares = np.divide(weight, totals, out=np.zeros(n_rows), where=totals > 0)
    return _adder(shares, group_starts) @ X


def _adder(factors: Array, group_starts: Array) -> Matrix:
    n_rows = len(factors)
    return sparse.csr_array((factors, np.arange(n_rows), np.append(group_starts, n_rows)))

"""Operations on rows of terms that work alike on arrays and on CSR matrices, which stay sparse."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._utils.compile import compiled
from .._utils.csr import entries
from .._utils.typing import Array, Matrix


def side_by_side(parts: Sequence[Matrix]) -> Matrix:
    """Sparse if any of them is."""
    if not any(map(sparse.issparse, parts)):
        return np.hstack(parts, dtype=np.float64)
    return sparse.hstack([sparse.csr_array(part) for part in parts], "csr", np.float64)


def scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    if not sparse.issparse(matrix):
        return matrix * factors[:, None]
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def placed_in_columns(matrix: Matrix, places: Array, n_columns: int) -> Matrix:
    """A wider matrix, which has these columns at those places and is 0 elsewhere."""
    shape = matrix.shape[0], n_columns
    if sparse.issparse(matrix):
        return sparse.csr_array((matrix.data, places[matrix.indices], matrix.indptr), shape)
    wider = np.zeros(shape)
    wider[:, places] = matrix
    return wider


def is_mostly_filled(X: Matrix) -> Array:
    """For each column of a CSR matrix, whether more than half of the rows have an entry."""
    return 2 * np.bincount(X.indices, minlength=X.shape[1]) > X.shape[0]


def as_keys(matrix: Matrix) -> Array:
    """Dense rows that are equal where these are. Of a sparse row, its columns and its values."""
    if not sparse.issparse(matrix):
        return matrix
    matrix = matrix.sorted_indices()
    matrix.eliminate_zeros()
    sizes = np.diff(matrix.indptr)
    keys = np.zeros((len(sizes), sizes.max(initial=0), 2))
    keys[np.arange(keys.shape[1]) < sizes[:, None]] = np.column_stack([matrix.indices, matrix.data])
    return keys.reshape(len(sizes), 2 * keys.shape[1])


def weighted_products(left: Matrix, weight: Array, right: Matrix) -> Array:
    """A'WB as an array. The weights may have either sign."""
    if sparse.issparse(left) and sparse.issparse(right):
        products = np.zeros((left.shape[1], right.shape[1]))
        weight = np.ascontiguousarray(weight, np.float64)
        _add_products(entries(left), entries(right), weight, products)
        return products
    if sparse.issparse(right):
        return left.T @ scaled_rows(right, weight)
    return scaled_rows(left, weight).T @ right


def squares_about(matrix: Matrix, weight: Array, center: Array) -> Array:
    """(d,) each column's weighted sum of squared deviations from its centre."""
    if not sparse.issparse(matrix):
        return weight @ (matrix - center) ** 2
    column, entry_weight = matrix.indices, np.repeat(weight, np.diff(matrix.indptr))
    of_entries = entry_weight * (matrix.data - center[column]) ** 2
    unfilled = weight.sum() - np.bincount(column, entry_weight, len(center))
    unfilled[np.bincount(column, minlength=len(center)) == len(weight)] = 0.0  # and not rounding
    return np.bincount(column, of_entries, len(center)) + unfilled.clip(0) * center**2


def quadratic_forms(rows: Matrix, matrix: Array) -> Array:
    """(n,) z' M z for each row z."""
    if not sparse.issparse(rows):
        return np.einsum("ij,ij->i", rows @ matrix, rows)
    forms = np.zeros(rows.shape[0])
    _add_forms(entries(rows), np.ascontiguousarray(matrix), forms)
    return forms


def gram_times(rows: Matrix, weight: Array, vector: Array) -> Array:
    """Z'WZv in one reading of a sparse Z."""
    product = np.zeros(len(vector))
    _add_gram_times(entries(rows), weight, np.ascontiguousarray(vector), product)
    return product


@compiled
def _add_gram_times(rows: tuple, weight: Array, vector: Array, product: Array) -> None:
    values, columns, starts = rows
    for row in range(len(weight)):
        if weight[row] == 0:
            continue
        total = 0.0
        for i in range(starts[row], starts[row + 1]):
            total += values[i] * vector[columns[i]]
        for i in range(starts[row], starts[row + 1]):
            product[columns[i]] += weight[row] * total * values[i]


@compiled
def _add_products(left: tuple, right: tuple, weight: Array, products: Array) -> None:
    left_values, left_columns, left_starts = left
    right_values, right_columns, right_starts = right
    for row in range(len(weight)):
        if weight[row] == 0:
            continue
        for i in range(left_starts[row], left_starts[row + 1]):
            factor, sums = weight[row] * left_values[i], products[left_columns[i]]
            for j in range(right_starts[row], right_starts[row + 1]):
                sums[right_columns[j]] += factor * right_values[j]


@compiled
def _add_forms(rows: tuple, matrix: Array, forms: Array) -> None:
    values, columns, starts = rows
    for row in range(len(forms)):
        for i in range(starts[row], starts[row + 1]):
            for j in range(starts[row], starts[row + 1]):
                forms[row] += values[i] * matrix[columns[i], columns[j]] * values[j]

"""The terms of the regressions for some rows: dense, sparse, or too wide for Gram matrices."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._rows.matrices import quadratic_forms, weighted_products
from .._utils.csr import short_indexed
from .._utils.typing import Array, Matrix
from .curvature import SparseGrams, outline, solve_lines
from .kernels import gather_class

_MOST_SEPARATE_PRODUCTS = 3  # see `_times_last_axis`
_NEGLIGIBLE_WEIGHT = 1e-9
_CONSTANT = 1e-10  # the variance of a combination of standardised columns


class Basis(NamedTuple):
    """Between the coefficients of standardised columns and of working terms, as row vectors."""

    to_columns: Matrix  # (columns, terms); the terms are `columns @ to_columns`
    to_terms: Array  # (columns, terms)
    aliased: Array | None = None  # a mask of terms that others span, and only a ridge tells apart


def make_terms(columns: Matrix, basis: Matrix | None, is_wide: bool) -> "Terms":
    if not sparse.issparse(columns):
        return Terms(columns, basis)
    if is_wide:
        return WideTerms(short_indexed(columns))
    terms = columns if basis is None else columns @ sparse.csr_array(basis)
    return SparseTerms(short_indexed(terms))


class Terms:
    """The matrix Z = `columns @ basis`. A block that is read once is not worth multiplying out.

    Coefficients and weights may have any leading axes.
    """

    is_wide = False

    def __init__(self, columns: Matrix, basis: Array | None = None) -> None:
        self.columns, self.basis = columns, basis

    @property
    def n_terms(self) -> int:
        return (self.columns if self.basis is None else self.basis).shape[1]

    @property
    def matrix(self) -> Matrix:
        return self.columns if self.basis is None else self.columns @ self.basis

    @cached_property
    def by_row(self) -> Matrix:
        return np.ascontiguousarray(self.matrix)

    def settled(self, dtype: type = np.float64) -> "Terms":
        """Multiplied out, and stored by column, which makes `times` three times as fast."""
        return Terms(np.asfortranarray(self.matrix, dtype))

    def times(self, coef: Array) -> Array:
        """(..., n) from (..., p)."""
        coef = coef if self.basis is None else coef @ self.basis.T
        return _times_last_axis(coef.astype(self.columns.dtype, copy=False), self.columns.T)

    def transpose_times(self, weights: Array) -> Array:
        """(..., p) from (..., n)."""
        sums = _times_last_axis(weights, self.columns)
        return sums if self.basis is None else sums @ self.basis

    def score_sums(self, slopes: Array, curvatures: Array) -> Array:
        """(2, ..., p) each term's own gradient and curvature, from those of the rows' lines."""
        return np.array([self.transpose_times(slopes), _times_last_axis(curvatures, self._squares)])

    @cached_property
    def _squares(self) -> Matrix:
        return self.matrix**2

    def quadratic(self, matrix: Array) -> Array:
        """(n,) z' M z for each row z."""
        return quadratic_forms(self.matrix, matrix)

    def grams(self, weights: Array) -> Any:
        """Z' W Z for each row of `weights`. Those of a population are one product."""
        if weights.ndim > 2:
            products, places = self._products
            return _times_last_axis(weights, products).astype(np.float64).take(places, axis=-1)
        buffer = np.empty(self.columns.shape)
        grams = np.empty((len(weights), buffer.shape[1], buffer.shape[1]))
        for weight, gram in zip(weights, grams, strict=True):
            rows = buffer[: gather_class(self.columns, weight, buffer)]
            rows.T.dot(rows, out=gram)
        return grams if self.basis is None else self.basis.T @ grams @ self.basis

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """(n, pairs) of each pair of terms, and (p, p) the place of each pair."""
        first, second = np.tril_indices(self.n_terms)
        places = np.empty((self.n_terms, self.n_terms), dtype=np.intp)
        places[first, second] = places[second, first] = np.arange(len(first))
        return self.by_row.take(first, axis=1) * self.by_row.take(second, axis=1), places

    def gram(self, weight: Array) -> Array:
        """The `outline` of one Gram matrix."""
        return outline(self.grams(weight[None]))[0]

    def least_squares(self, weights: Array, y: Array) -> Array:
        """A line for each row of `weights`."""
        return solve_lines(self.grams(weights), self.transpose_times(weights * y), weights.shape[1])

    def scatter(self, weight: Array, center: Array) -> Array:
        """The Gram matrix of the rows less that centre."""
        deviations = self.matrix - center
        return (deviations.T * weight) @ deviations

    def principal_axes(self, weight: Array) -> tuple[Array, Matrix]:
        """The variances and the axes of all terms but the last, a constant, where they vary."""
        variances, axes = np.linalg.eigh(self._covariance(weight))
        return variances[variances > _CONSTANT], axes[:, variances > _CONSTANT]

    @cached_property
    def n_slopes(self) -> int:
        """How many slopes the rows can tell apart, beside a last term that is constant."""
        n_rows = self.columns.shape[0]
        if n_rows > self.n_terms:
            square = self._covariance(np.ones(n_rows))
        else:  # the smaller matrix with the same eigenvalues
            deviations = self.matrix - self.matrix.mean(axis=0)
            square = deviations @ deviations.T / n_rows
        return int((np.linalg.eigvalsh(square) > _CONSTANT).sum())

    def _covariance(self, weight: Array) -> Array:
        shares = weight / weight.sum()
        return self.scatter(shares, self.transpose_times(shares))[:-1, :-1]


class SparseTerms(Terms):
    """Those of factors with many levels. A pass costs what the entries do, and is exact."""

    @cached_property
    def by_row(self) -> Matrix:
        return self.columns

    def settled(self, dtype: type = np.float64) -> Terms:
        return self

    def grams(self, weights: Array) -> Any:
        return np.array([weighted_products(self.columns, own, self.columns) for own in weights])

    def scatter(self, weight: Array, center: Array) -> Array:
        mean = self.transpose_times(weight) / weight.sum()
        shift = np.outer(mean - center, mean - center) - np.outer(mean, mean)
        return self.gram(weight) + weight.sum() * shift


class WideTerms(SparseTerms):
    """Where a matrix of all pairs of terms would be needed, they are taken to be orthogonal."""

    is_wide = True

    def quadratic(self, matrix: Array) -> Array:
        """From the diagonal of M."""
        return self._squares @ matrix

    def grams(self, weights: Array) -> SparseGrams:
        is_counted = weights > _NEGLIGIBLE_WEIGHT * weights.max(axis=1, keepdims=True)
        weights = np.where(is_counted, weights, 0.0)
        return SparseGrams(self.columns, weights, weights @ self._squares)

    def principal_axes(self, weight: Array) -> tuple[Array, Matrix]:
        Z, shares = self.columns[:, :-1], weight / weight.sum()
        variances = shares @ Z.power(2) - (shares @ Z) ** 2
        axes = sparse.eye_array(len(variances), format="csc")
        return variances[variances > _CONSTANT], axes[:, np.flatnonzero(variances > _CONSTANT)]

    @cached_property
    def n_slopes(self) -> int:
        return self.n_terms - 1


def _times_last_axis(values: Array, matrix: Matrix) -> Array:
    """`values @ matrix`. BLAS first copies a matrix into tiles, which a few rows do not repay."""
    if sparse.issparse(matrix):
        return np.ascontiguousarray(values @ matrix)
    rows = values.reshape(-1, len(matrix))
    products = rows[:, None] @ matrix if len(rows) <= _MOST_SEPARATE_PRODUCTS else rows.dot(matrix)
    return products.reshape(*values.shape[:-1], matrix.shape[1])

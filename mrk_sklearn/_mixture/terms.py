"""The terms of the regressions for some rows. Dense and wide sparse tables differ here alone.

A dense table's curvatures are matrices. A sparse one is too wide for that: it solves by conjugate
gradients, and where a matrix would only shape a step, gives its diagonal.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._utils.typing import Array, Matrix
from .kernels import solve_damped

# Every iteration lowers the squares, so a rough solve is still a valid EM step.
_MAX_ITERATIONS = 40
_TOLERANCE = 1e-2
_NEGLIGIBLE_WEIGHT = 1e-9
_RELATIVE_DAMPING = 1e-11


class Terms:
    """The matrix `columns @ basis`. A block that is read once is not worth multiplying out."""

    def __init__(self, columns: Matrix, basis: Array | None = None) -> None:
        self.columns, self.basis, self.is_wide = columns, basis, sparse.issparse(columns)
        self._packed: dict[type, PackedTerms] = {}

    @property
    def n_terms(self) -> int:
        return (self.columns if self.basis is None else self.basis).shape[1]

    @property
    def matrix(self) -> Matrix:
        return self.columns if self.basis is None else self.columns @ self.basis

    def settled(self) -> "Terms":
        """Multiplied out, and stored by column, which makes `times` three times as fast."""
        return self if self.is_wide else Terms(np.asfortranarray(self.matrix))

    def packed(self, dtype: type) -> "PackedTerms":
        if dtype not in self._packed:
            self._packed[dtype] = PackedTerms(self.matrix, dtype)
        return self._packed[dtype]

    def times(self, coef: Array) -> Array:
        """(m, n) from (m, p)."""
        coef = coef if self.basis is None else coef @ self.basis.T
        return np.ascontiguousarray(coef @ self.columns.T)

    def transpose_times(self, weights: Array) -> Array:
        """(m, p) from (m, n)."""
        sums = weights @ self.columns
        return sums if self.basis is None else sums @ self.basis

    def quadratic(self, matrix: Array) -> Array:
        """(n,) z' M z for each row z. Wide terms take the diagonal of M."""
        Z = self.matrix
        return Z.power(2) @ matrix if self.is_wide else np.einsum("ij,ij->i", Z @ matrix, Z)

    def grams(self, weights: Array, gather: Any) -> Any:
        """Z' W Z for each row of `weights`. `gather` packs the rows that have any."""
        if self.is_wide:
            own = [np.flatnonzero(weight > _NEGLIGIBLE_WEIGHT * weight.max()) for weight in weights]
            parts = [(self.columns[r], w[r]) for r, w in zip(own, weights, strict=True)]
            return _SparseGrams(parts, np.array([w @ Z.power(2) for Z, w in parts]))
        buffer = np.empty(self.columns.shape)
        grams = np.empty((len(weights), buffer.shape[1], buffer.shape[1]))
        for weight, gram in zip(weights, grams, strict=True):
            rows = buffer[: gather(self.columns, weight, buffer)]
            rows.T.dot(rows, out=gram)
        return grams if self.basis is None else self.basis.T @ grams @ self.basis


class PackedTerms:
    """A few dense terms with their pairwise products, so that many Gram matrices are one product.

    Coefficients and weights may have any leading axes.
    """

    def __init__(self, matrix: Array, dtype: type) -> None:
        self.by_term: Array = np.ascontiguousarray(matrix.T, dtype)
        self.by_row: Array = np.ascontiguousarray(matrix, dtype)
        first, second = np.tril_indices(matrix.shape[1])
        self.products = self.by_row.take(first, axis=1)
        self.products *= self.by_row.take(second, axis=1)

    def times(self, coef: Array) -> Array:
        return _times_last_axis(coef.astype(self.by_term.dtype), self.by_term)

    def transpose_times(self, weights: Array) -> Array:
        return _times_last_axis(weights, self.by_row)

    def grams(self, weights: Array) -> Array:
        """The lower triangles, row by row."""
        return _times_last_axis(weights, self.products)


def _times_last_axis(values: Array, matrix: Array) -> Array:
    """`values @ matrix` in one call of BLAS."""
    return values.reshape(-1, len(matrix)).dot(matrix).reshape(*values.shape[:-1], -1)


def unpack_grams(triangles: Array) -> Array:
    """Whole matrices in double precision, from those of `PackedTerms.grams`."""
    return triangles.astype(np.float64).take(_triangle_places(triangles.shape[-1]), axis=-1)


@cache
def _triangle_places(n_entries: int) -> Array:
    terms = np.arange(math.isqrt(2 * n_entries))
    row, column = np.maximum.outer(terms, terms), np.minimum.outer(terms, terms)
    return row * (row + 1) // 2 + column


class _SparseGrams(NamedTuple):
    parts: list[tuple[Matrix, Array]]
    diagonals: Array


def outline(grams: Any) -> Array:
    """(m, p, p), or (m, p) diagonals."""
    return grams.diagonals if isinstance(grams, _SparseGrams) else grams


def multiply(grams: Any, change: Array) -> Array:
    """Each Gram matrix times its row of `change`."""
    if isinstance(grams, _SparseGrams):
        return np.array([(w * (Z @ c)) @ Z for (Z, w), c in zip(grams.parts, change, strict=True)])
    return (grams @ change[:, :, None])[:, :, 0]


def plus_ridge(blocks: Array, ridge: Any) -> Array:
    """A new `outline`, with a (p, p) penalty added to each entry."""
    if ridge is None:
        return blocks.copy()
    return blocks + (ridge if blocks.ndim == 3 else ridge.diagonal())


def assemble(blocks: Array, slots: Array, weight: Array) -> Array:
    """Add up the weighted entries of an `outline`, each at its `slots` in one vector."""
    size = slots.max() + 1
    if blocks.ndim == 2:
        return np.bincount(slots.ravel(), (blocks * weight[:, None]).ravel(), size)
    places = slots[:, :, None] * size + slots[:, None, :]
    values = blocks * weight[:, None, None]
    return np.bincount(places.ravel(), values.ravel(), size * size).reshape(size, size)


def solve(matrix: Array, vector: Array, damping: Any) -> Array:
    """For one semidefinite matrix, or its diagonal."""
    if matrix.ndim == 1:
        return vector / (matrix + damping)
    return np.linalg.solve(
        matrix + np.diag(damping + _RELATIVE_DAMPING * matrix.diagonal()), vector
    )


def invert(matrix: Array, damping: Any) -> Array:
    if matrix.ndim == 1:
        return 1 / (matrix + damping)
    # Balanced first, since one class may be narrower than another by many orders.
    diagonal = np.abs(matrix.diagonal()) + damping
    root = np.outer(diagonal**-0.5, diagonal**-0.5)
    balanced = matrix * root
    np.fill_diagonal(balanced, 1 + 1e-10)
    return np.linalg.inv(balanced) * root


def solve_lines(
    grams: Any, ridge: Any, slope: Array, slots: Array | None, precision: Array, total: float
) -> Array:
    """(K, p) the change of each line. With `slots`, some terms are shared and all is one system.

    Damping the change, not the line, makes singular classes solvable and biases nothing: a line
    just stays put in the directions of which its rows say nothing.
    """
    blocks = plus_ridge(outline(grams), ridge)
    if slots is None and blocks.ndim == 3:
        change = slope.copy()
        solve_damped(blocks, change, 1e-16 * total, _RELATIVE_DAMPING)
        return change
    if slots is None:
        slots = np.arange(slope.size).reshape(slope.shape)
        precision = np.maximum(np.abs(slope).max(axis=1), 1e-100) ** -2.0  # so none is neglected
    joint, matrix = assemble(slope, slots, precision), assemble(blocks, slots, precision)
    unit = assemble(np.full(slope.shape, total), slots, precision)
    if matrix.ndim == 2:
        return solve(matrix, joint, 1e-16 * unit)[slots]

    def apply(vector: Array) -> Array:
        product = multiply(grams, vector[slots])
        product = product if ridge is None else product + vector[slots] @ ridge
        # A dummy for every level beside an intercept is singular, which would break the iteration.
        return assemble(product, slots, precision) + _RELATIVE_DAMPING * matrix * vector

    shape, root = (len(joint), len(joint)), (matrix + 1e-6 * unit) ** -0.5
    balanced = LinearOperator(shape, lambda v: root * apply(root * v), dtype=np.float64)
    return (root * cg(balanced, root * joint, rtol=_TOLERANCE, maxiter=_MAX_ITERATIONS)[0])[slots]

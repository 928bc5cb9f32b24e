"""Solving with curvatures. They are matrices, and may have leading axes.

Wide terms are too many for that. Their lines are solved by conjugate gradients, and where a
matrix would only shape a step, its diagonal stands in.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from .._rows.matrices import gram_times
from .._utils.typing import Array, Matrix
from .kernels import solve_damped

# Every iteration lowers the squares, so a rough solve is still a valid EM step.
_MAX_ITERATIONS = 40
_TOLERANCE = 1e-2
LARGE = 100  # rows of a matrix, from which its cubic cost counts for more than a call's
DOUBLE_ROUNDING, SINGLE_ROUNDING = 1e-11, 1e-5  # of a sum over the rows, in each precision


class SparseGrams(NamedTuple):
    rows: Matrix
    weights: Array  # (m, n)
    diagonals: Array


def outline(grams: Any) -> Array:
    """(m, p, p), or (m, p) diagonals."""
    return grams.diagonals if isinstance(grams, SparseGrams) else grams


def multiply(grams: Any, change: Array) -> Array:
    """Each Gram matrix times its row of `change`."""
    if isinstance(grams, SparseGrams):
        pairs = zip(grams.weights, change, strict=True)
        return np.array([gram_times(grams.rows, weight, vector) for weight, vector in pairs])
    return (grams @ change[..., None])[..., 0]


def plus_ridge(blocks: Array, ridge: Any) -> Array:
    """An `outline`, with a (p, p) penalty added to each entry."""
    if ridge is None:
        return blocks
    return blocks + (ridge.diagonal() if blocks.ndim == 2 else ridge)


def line_slots(shape: tuple[int, ...], shared: Array | None) -> Array:
    """(K, p) places in a vector that holds the shared terms, and then each class's own."""
    if shared is None:
        return np.arange(shape[0] * shape[1]).reshape(shape)
    slots, n_shared = np.empty(shape, dtype=np.intp), int(shared.sum())
    slots[:, shared] = np.arange(n_shared)
    slots[:, ~shared] = n_shared + line_slots((shape[0], shape[1] - n_shared), None)
    return slots


def assemble(blocks: Array, slots: Array, weight: Array) -> Array:
    """Add up the classes' weighted vectors or matrices, each at its `slots` in one of them."""
    size, n_axes = slots.max() + 1, blocks.ndim - weight.ndim
    places = slots if n_axes == 1 else slots[:, :, None] * size + slots[:, None, :]
    by_mixture = (blocks.T * weight.T).T.reshape(-1, places.size)
    totals = [np.bincount(places.ravel(), values, size**n_axes) for values in by_mixture]
    return np.reshape(totals, weight.shape[:-1] + (size,) * n_axes)


def solve(curvature: Array, gradient: Array, damping: Any, rounding: float) -> Array:
    """A Newton step. The curvature is semidefinite: a matrix, its blocks, or its diagonal."""
    if curvature.size == gradient.size:
        return gradient / (curvature.reshape(gradient.shape) + damping)
    size, step = curvature.shape[-1], gradient.astype(np.float64, order="C")
    matrices, factor = curvature.reshape(-1, size, size), np.empty((size, size))
    by_entry = (np.zeros(step.shape) + damping).reshape(-1, size)
    if size > LARGE and (factors := _cholesky(matrices, by_entry, rounding)):
        pairs = zip(factors, step.reshape(-1, size), strict=True)
        return np.reshape([lapack.dpotrs(*pair, lower=True)[0] for pair in pairs], step.shape)
    solve_damped(matrices, step.reshape(-1, size), by_entry, rounding, factor)
    return step


def _cholesky(matrices: Array, damping: Array, relative: float) -> list[Array] | None:
    """The factors of `solve_damped`, by LAPACK; or None, if rounding left a pivot below 0."""
    factors = []
    for matrix, own in zip(matrices, damping, strict=True):
        damped = matrix.copy()
        np.fill_diagonal(damped, (1 + relative) * matrix.diagonal() + own)
        factor, has_failed = lapack.dpotrf(damped.T, lower=True, overwrite_a=True)
        if has_failed:
            return None
        factors.append(factor)
    return factors


def invert(matrix: Array, damping: Any) -> Array:
    if matrix.ndim == 1:
        return 1 / (matrix + damping)
    # Balanced first, since one class may be narrower than another by many orders.
    diagonal = np.abs(matrix.diagonal()) + damping
    root = np.outer(diagonal**-0.5, diagonal**-0.5)
    balanced = matrix * root
    np.fill_diagonal(balanced, 1 + 1e-10)
    if len(matrix) > LARGE and (factors := _cholesky(balanced[None], np.zeros(1), 0.0)):
        lower, _ = lapack.dpotri(factors[0], lower=True, overwrite_c=True)
        return (lower + np.tril(lower, -1).T) * root
    return np.linalg.inv(balanced) * root


def solve_lines(
    grams: Any,
    slope: Array,
    n_rows: float,
    ridge: Any = None,
    shared: Array | None = None,
    unit: Array | None = None,
    rounding: float = DOUBLE_ROUNDING,
) -> Array:
    """(K, p) the change of each line. `shared` terms join them, each in its own `unit` of noise.

    Damping the change, not the line, makes singular classes solvable and biases nothing: a line
    just stays put in the directions of which its rows say nothing.
    """
    blocks, damping = plus_ridge(outline(grams), ridge), 1e-16 * n_rows + 10 * rounding
    if shared is None and not isinstance(grams, SparseGrams):
        return solve(blocks, slope, damping, rounding)
    slots = line_slots(slope.shape[-2:], shared)
    if shared is None or unit is None:
        unit = np.maximum(np.abs(slope).max(axis=1), 1e-100)  # so that no line is neglected
    joint, matrix, of_row = (
        assemble(each, slots, unit**-2.0) for each in (slope, blocks, np.ones(slope.shape))
    )
    if not isinstance(grams, SparseGrams):
        return solve(matrix, joint, damping * of_row, rounding)[..., slots]

    def apply(vector: Array) -> Array:
        product = multiply(grams, vector[slots])
        product = product if ridge is None else product + vector[slots] @ ridge
        # A dummy for every level beside an intercept is singular, which would break the iteration.
        return assemble(product, slots, unit**-2.0) + DOUBLE_ROUNDING * matrix * vector

    shape, root = (len(joint), len(joint)), (matrix + 1e-6 * n_rows * of_row) ** -0.5
    balanced = LinearOperator(shape, lambda v: root * apply(root * v), dtype=np.float64)
    return (root * cg(balanced, root * joint, rtol=_TOLERANCE, maxiter=_MAX_ITERATIONS)[0])[slots]

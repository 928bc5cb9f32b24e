"""Choosing coordinates in which neither units, offsets nor collinearity matter."""

import numpy as np
from scipy import sparse

from .._mixture.background import Background
from .._mixture.frame import Frame, Scaler
from .._rows.table import Block
from .._typing import Array, Matrix
from .settings import Structure

_EPS = float(np.finfo(np.float64).eps)
_TINY = 1e-290
_BALANCING_ROUNDS = 2


def choose_frame(sample: Block, y_range: tuple[float, float], structure: Structure) -> Frame:
    line_columns, gate_columns = structure.line_columns, structure.gate_columns
    fit_intercept = structure.fit_intercept
    weight = sample.weight / sample.weight.sum()
    lines = _choose_scaler(sample.X, weight, line_columns, fit_intercept)
    gate = lines
    if not (fit_intercept and np.array_equal(line_columns, gate_columns)):
        gate = _choose_scaler(sample.X, weight, gate_columns, True)

    low, high = y_range
    median = quantile(sample.y, weight, 0.5)
    center = median if fit_intercept else 0.0
    # A quantile, so that junk targets do not set the scale; but squares must stay finite.
    reach = max(high - center, center - low)
    scale = quantile(np.abs(sample.y - center), weight, 0.75) or reach or abs(center) or 1.0
    scale = max(scale, 1e-60 * reach, _TINY)
    background = None
    if structure.outliers:
        margin = 0.1 * scale + 4 * _EPS * abs(median)
        background = Background(low - margin, high + margin, median, 2 * scale)
    return Frame(lines, gate, center, scale, background)


def quantile(values: Array, weight: Array, level: float) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weight[order])
    return float(values[order[cumulative.searchsorted(level * cumulative[-1] * (1 - 1e-9))]])


def _choose_scaler(X: Matrix, weight: Array, columns: Array, centered: bool) -> Scaler:
    if sparse.issparse(X):  # a wide table may be mostly empty columns, which are no unknowns
        is_used = columns & (np.bincount(X.indices, minlength=len(columns)) > 0)
        columns = is_used if is_used.any() else columns & (np.cumsum(columns) == 1)
    if not columns.all():
        X = X[:, np.flatnonzero(columns)]
    measure = _measure_sparse if sparse.issparse(X) else _measure_dense
    center, scale = measure(X.astype(np.float64, copy=False), weight, centered)
    # A column that varies by rounding alone is constant, and must not be blown up.
    is_constant = scale <= 4 * _EPS * np.abs(center) + _TINY
    scale = np.where(is_constant, np.maximum(np.abs(center), 1.0), scale)
    return Scaler(columns, center, 1 / scale, centered, sparse.issparse(X))


def _measure_dense(X: Array, weight: Array, centered: bool) -> tuple[Array, Array]:
    # Measuring from the first row keeps a constant column's centre exact.
    center = X[0] + weight @ (X - X[0]) if centered else np.zeros(X.shape[1])
    deviations = X - center
    peak = np.maximum(np.abs(deviations).max(axis=0), _TINY)
    deviations /= peak
    return center, peak * np.sqrt(weight @ deviations**2)


def _measure_sparse(X: Matrix, weight: Array, centered: bool) -> tuple[Array, Array]:
    """Only columns that are mostly filled are centred, so the matrix stays sparse."""
    n_rows, n_columns = X.shape
    column, entry_weight = X.indices, np.repeat(weight, np.diff(X.indptr))
    mostly_filled = centered & (2 * np.bincount(column, minlength=n_columns) > n_rows)
    center = np.where(mostly_filled, weight @ X, 0.0)
    deviations = X.data - center[column]
    peak = np.full(n_columns, _TINY)
    np.maximum.at(peak, column, np.abs(deviations))
    squares = np.bincount(column, entry_weight * (deviations / peak[column]) ** 2, n_columns)
    unfilled = 1 - np.bincount(column, entry_weight, n_columns)
    unfilled[unfilled < 1e-9] = 0.0
    return center, np.hypot(peak * np.sqrt(squares), center * np.sqrt(unfilled))


def rounding_levels(scaler: Scaler, column_precision: Array) -> Array:
    """The size of the input's rounding errors in each standardised column."""
    offset = np.abs(scaler.center * scaler.inverse_scale)
    return np.minimum(4 * column_precision[scaler.columns] * (1 + offset), 1e-5)


def whitening_basis(
    Z: Array, weight: Array, scaler: Scaler, rounding: Array, user_norm: bool
) -> Array:
    """A matrix B (p, rank) such that Z @ B is well conditioned for Kaczmarz steps.

    Where columns are collinear, B spans the coefficients of least norm: in standardised units, or
    with `user_norm` in the user's, which is where a ridge penalty looks for them.
    """
    n_slopes = len(scaler.center)
    weight = weight / weight.sum()
    mean = weight @ Z[:, :n_slopes] if scaler.constant else np.zeros(n_slopes)
    scaled = (Z[:, :n_slopes] - mean) * np.sqrt(weight)[:, None]
    triangle = np.linalg.qr(scaled, mode="r") if len(Z) > n_slopes > 0 else scaled
    # A combination of columns is empty if it varies no more than their own rounding.
    tolerance = np.maximum(rounding, 1e-9)
    _, size, directions = np.linalg.svd(triangle / tolerance, full_matrices=False)
    directions, size = directions[size > 1], size[size > 1]
    basis = (directions / tolerance).T
    if user_norm and 0 < len(size) < n_slopes:
        scale = scaler.inverse_scale.min() / scaler.inverse_scale
        basis = scale[:, None] * np.linalg.pinv(directions * tolerance * scale)
    basis = basis / size
    if scaler.constant:
        basis = np.block([[basis, np.zeros((n_slopes, 1))], [-mean @ basis, np.ones(1)]])
    if not basis.size:  # all-zero columns and no intercept: one idle term keeps the shapes whole
        return np.zeros((n_slopes, 1))
    return _balance(Z, weight, basis) if len(Z) > basis.shape[1] > 1 else basis


def _balance(Z: Array, weight: Array, basis: Array) -> Array:
    """Whiten the rows' directions too, since a Kaczmarz step does not see a row's length.

    With heavy tails a few rows set the covariance, and leave the others badly conditioned.
    """
    for _ in range(_BALANCING_ROUNDS):
        rows = Z @ basis
        rows *= np.sqrt(weight / np.maximum(np.einsum("ij,ij->i", rows, rows), 1e-30))[:, None]
        variances, axes = np.linalg.eigh(rows.T @ rows * rows.shape[1])
        basis = basis @ (axes / np.sqrt(np.maximum(variances, 1e-3))) @ axes.T
    return basis


def target_resolution(y: Array) -> float:
    """The step to which y was rounded, or 0. One repeated value is no rounding: it is a class."""
    values, counts = np.unique(y.round(10), return_counts=True)
    n_tied = counts[counts > 1].sum() - counts.max()
    if len(values) < 2 or n_tied < 0.25 * (len(y) - counts.max()):
        return 0.0
    return float(np.quantile(np.diff(values), 0.25, method="lower"))

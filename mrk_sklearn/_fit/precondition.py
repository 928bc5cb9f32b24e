"""Choosing coordinates in which neither units, offsets nor collinearity matter."""

import numpy as np
from scipy import sparse

from .._mixture.background import Background, ExtraZeros
from .._mixture.scaling import Scaler, Scaling
from .._mixture.structure import Structure
from .._mixture.terms import Basis
from .._rows.matrices import is_mostly_filled
from .._rows.sampling import quantile
from .._rows.table import Block, as_floats
from .._utils.typing import Array, Matrix
from .aliases import without_aliases

_EPS = float(np.finfo(np.float64).eps)
_TINY = 1e-290
_BALANCING_ROUNDS = 2


def choose_scaling(
    sample: Block, y_range: tuple[float, float], structure: Structure, column_precision: Array
) -> Scaling:
    scaling = standard_scaling(sample, y_range, structure)
    if structure.selects or scaling.is_wide:  # a whitened term would mix columns, or fill them
        return scaling
    rounding = rounding_levels(scaling.lines, column_precision)
    if not scaling.lines.keep_sparse:
        return _whiten(scaling, sample, rounding)
    independent = without_aliases(_whiten_filled(scaling, sample, rounding), sample)
    if independent is not None:
        return independent
    expanded = sample._replace(X=as_floats(sample.X))
    return choose_scaling(expanded, y_range, structure, column_precision)


def standard_scaling(sample: Block, y_range: tuple[float, float], structure: Structure) -> Scaling:
    """Each column, and a continuous y, centred and scaled."""
    line_columns, gate_columns = structure.line_columns, structure.gate_columns
    fit_intercept = structure.fit_intercept
    weight = sample.weight / sample.weight.sum()
    stays_sparse = sparse.issparse(sample.X) and structure.picked_from is None
    if stays_sparse and not structure.has_many_levels:
        line_columns, gate_columns = (_in_use(sample.X, c) for c in (line_columns, gate_columns))
    lines = _choose_scaler(sample.X, weight, line_columns, fit_intercept, stays_sparse)
    gate = lines
    if not (fit_intercept and np.array_equal(line_columns, gate_columns)):
        gate = _choose_scaler(sample.X, weight, gate_columns, True, stays_sparse)

    scaling = make_scaling(structure, lines, gate)
    if not scaling.family.is_additive:
        return scaling._replace(background=ExtraZeros()) if structure.outliers else scaling

    low, high = y_range
    median = quantile(sample.y, weight, 0.5)
    center = median if fit_intercept else 0.0
    # A quantile, so that junk targets do not set the scale; but squares must stay finite.
    reach = max(high - center, center - low)
    scale = quantile(np.abs(sample.y - center), weight, 0.75) or reach or abs(center) or 1.0
    scale = max(scale, 1e-60 * reach, _TINY)
    background = None
    if structure.outliers:
        # Where y fills its range evenly, a Cauchy part would let broad lines outbid the background.
        margins = [((1 - s) * scale / 2 + 4 * _EPS * abs(median), s) for s in (0.8, 0.99)]
        forms = [Background(low - m, high + m, median, 2 * scale, s) for m, s in margins]
        background = max(forms, key=lambda form: weight @ form.log_density(sample.y))
    return scaling._replace(y_center=center, y_scale=scale, background=background)


def make_scaling(structure: Structure, lines: Scaler, gate: Scaler) -> Scaling:
    shared = np.append(structure.shared_columns[lines.columns], np.zeros(int(lines.constant), bool))
    return Scaling(
        structure, structure.plain_family(), lines, gate, shared if shared.any() else None
    )


def _in_use(X: Matrix, columns: Array) -> Array:
    """A wide table may be mostly empty columns, which are no unknowns."""
    is_used = columns & (np.bincount(X.indices, minlength=len(columns)) > 0)
    return is_used if is_used.any() else columns & (np.cumsum(columns) == 1)


def _choose_scaler(
    X: Matrix, weight: Array, columns: Array, centered: bool, stays_sparse: bool
) -> Scaler:
    if not columns.all():
        X = X[:, np.flatnonzero(columns)]
    X, measure = (X, _measure_sparse) if stays_sparse else (as_floats(X), _measure_dense)
    center, scale = measure(X.astype(np.float64, copy=False), weight, centered)
    # A column that varies by rounding alone is constant, and must not be blown up.
    is_constant = scale <= 4 * _EPS * np.abs(center) + _TINY
    scale = np.where(is_constant, np.maximum(np.abs(center), 1.0), scale)
    return Scaler(columns, center, 1 / scale, centered, stays_sparse)


def _measure_dense(X: Array, weight: Array, centered: bool) -> tuple[Array, Array]:
    # Measuring from the first row keeps a constant column's centre exact.
    center = X[0] + weight @ (X - X[0]) if centered else np.zeros(X.shape[1])
    deviations = X - center
    peak = np.maximum(np.abs(deviations).max(axis=0), _TINY)
    deviations /= peak
    return center, peak * np.sqrt(weight @ deviations**2)


def _measure_sparse(X: Matrix, weight: Array, centered: bool) -> tuple[Array, Array]:
    """Only columns that are mostly filled are centred, so the matrix stays sparse."""
    center, peak = np.zeros(X.shape[1]), np.full(X.shape[1], _TINY)
    np.maximum.at(peak, X.indices, np.abs(X.data))
    squares = sparse.csr_array(((X.data / peak[X.indices]) ** 2, X.indices, X.indptr), X.shape)
    scale = peak * np.sqrt(weight @ squares)
    if centered and len(filled := np.flatnonzero(is_mostly_filled(X))):
        center[filled], scale[filled] = _measure_dense(as_floats(X[:, filled]), weight, centered)
    return center, scale


def rounding_levels(scaler: Scaler, column_precision: Array) -> Array:
    """The size of the input's rounding errors in each standardised column."""
    offset = np.abs(scaler.center * scaler.inverse_scale)
    return np.minimum(4 * column_precision[scaler.columns] * (1 + offset), 1e-5)


def _whiten(scaling: Scaling, sample: Block, rounding: Array) -> Scaling:
    """Add a basis in which Kaczmarz steps are well conditioned, and no term is redundant.

    The terms are the shared ones, each class's own, and the constant. Each draws only on columns
    of its own kind or a later one, so that sharing terms is the same as sharing columns.

    A derived term adds only what the plain ones lack. So a level of one row gets no slope of its
    own, which would be arbitrary.
    """
    scaler, weight = scaling.lines, sample.weight / sample.weight.sum()
    Z, n_slopes = scaler.apply(sample.X), len(scaler.center)
    is_shared = np.zeros(n_slopes, bool) if scaling.shared is None else scaling.shared[:n_slopes]
    # Derived terms are whitened late, after the plain ones, unless a ridge settles collinearity.
    is_late = scaling.structure.is_derived[scaler.columns] & (not scaling.structure.alpha)
    kinds = [~is_shared & ~is_late, ~is_shared & is_late, is_shared & ~is_late, is_shared & is_late]
    basis, n_shared = np.eye(scaler.n_terms, int(scaler.constant), -n_slopes), 0
    for columns in map(np.flatnonzero, kinds):
        if not len(columns):
            continue
        later = Z @ basis  # orthonormal
        explained = (later.T * weight) @ Z[:, columns]
        rest = (Z[:, columns] - later @ explained) * np.sqrt(weight)[:, None]
        units = scaling.ridge_scale[columns] if scaling.structure.alpha else None
        own = _whitening(rest, rounding[columns], units)
        terms = -basis @ (explained @ own)
        terms[columns] += own
        basis = np.hstack([terms, basis])
        n_shared += own.shape[1] if is_shared[columns[0]] else 0
    if not basis.size:  # all-zero columns and no intercept: one idle term keeps the shapes whole
        basis = np.zeros((n_slopes, 1))
    if len(Z) > basis.shape[1] > 1:
        basis = _balance(Z, weight, basis)
    terms = Z @ basis
    weighted = terms.T * weight
    inverse = np.linalg.pinv(weighted @ terms, hermitian=True) @ (weighted @ Z)
    shared = np.arange(basis.shape[1]) < n_shared if n_shared else None
    return scaling._replace(basis=Basis(basis, inverse.T), shared=shared)


def _whiten_filled(scaling: Scaling, sample: Block, rounding: Array) -> Scaling:
    """A sparse basis: a term for each column that is mostly 0, and then the others, whitened."""
    scaler, is_filled = scaling.lines, is_mostly_filled(sample.X)
    filled = np.append(is_filled[scaler.columns], np.ones(int(scaler.constant), bool))
    shared = np.zeros(len(filled), bool) if scaling.shared is None else scaling.shared
    slopes = filled[: len(scaler.center)]
    narrow = Scaler(
        scaler.columns & is_filled,
        scaler.center[slopes],
        scaler.inverse_scale[slopes],
        scaler.constant,
    )
    whitened = scaling._replace(lines=narrow, shared=shared[filled])
    whitened = _whiten(whitened, sample, rounding[slopes])
    assert whitened.basis is not None

    def widened(block: Array) -> Array:
        identity = np.eye(len(filled))
        return np.hstack([identity[:, ~filled], identity[:, filled] @ block])

    own = whitened.basis
    basis = Basis(sparse.csr_array(widened(own.to_columns)), widened(own.to_terms))
    of_whitened = np.zeros(whitened.n_terms, bool) if whitened.shared is None else whitened.shared
    is_shared = np.append(shared[~filled], of_whitened)
    return scaling._replace(basis=basis, shared=is_shared if is_shared.any() else None)


def _whitening(columns: Array, rounding: Array, inverse_scale: Array | None) -> Array:
    """B (p, rank) such that `columns @ B` is orthonormal.

    Where columns are collinear, B spans the coefficients of least norm: in standardised units, or
    given `inverse_scale` in a ridge's, which is where that looks for them.
    """
    triangle = np.linalg.qr(columns, mode="r") if len(columns) > len(rounding) else columns
    # A combination of columns is empty if it varies no more than their own rounding.
    tolerance = np.maximum(rounding, 1e-9)
    _, size, directions = np.linalg.svd(triangle / tolerance, full_matrices=False)
    directions, size = directions[size > 1], size[size > 1]
    if inverse_scale is None or len(size) in (0, len(rounding)):
        return (directions / tolerance).T / size
    scale = inverse_scale.min() / inverse_scale
    return scale[:, None] * np.linalg.pinv(directions * tolerance * scale) / size


def _balance(Z: Array, weight: Array, basis: Array) -> Array:
    """Whiten the rows' directions too, since a Kaczmarz step does not see a row's length.

    With heavy tails a few rows set the covariance, and leave the others badly conditioned.
    """
    for _ in range(_BALANCING_ROUNDS):
        rows = Z @ basis
        rows *= np.sqrt(weight / np.maximum(np.einsum("ij,ij->i", rows, rows), 1e-30))[:, None]
        variances, axes = np.linalg.eigh(rows.T @ rows * rows.shape[1])
        basis = basis @ np.linalg.cholesky((axes / np.maximum(variances, 1e-3)) @ axes.T)
    return basis

"""The compiled inner loops of a pass over rows. They write into arrays that the caller owns."""

import math

from .._compile import compiled
from .._typing import Array

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NEGLIGIBLE_LOG = -30.0  # a posterior weight below exp(-30) counts as 0
_RELATIVE_DAMPING = 1e-11
_MAX_SQUARE = 1e200  # keeps sums of log-densities finite however far a row lies


@compiled
def standardize(X: Array, center: Array, inverse_scale: Array, out: Array) -> None:
    """Centre and scale X into the first columns of `out`; a spare last column becomes 1."""
    n_rows, n_columns = X.shape
    for i in range(n_rows):
        for j in range(n_columns):
            out[i, j] = (X[i, j] - center[j]) * inverse_scale[j]
        if out.shape[1] > n_columns:
            out[i, n_columns] = 1.0


@compiled
def gaussian_log_density(residuals: Array, noise_std: Array, offset: Array, out: Array) -> None:
    """out[k, i] = offset[k] + log N(residuals[k, i]; 0, noise_std[k])."""
    for k in range(residuals.shape[0]):
        precision = 1.0 / noise_std[k]
        peak = offset[k] - math.log(noise_std[k]) - _LOG_ROOT_TWO_PI
        for i in range(residuals.shape[1]):
            z = residuals[k, i] * precision
            out[k, i] = peak - 0.5 * (z * z if z * z < _MAX_SQUARE else _MAX_SQUARE)


@compiled
def normalize(log_joint: Array, weight: Array, scratch: Array, class_mass: Array) -> float:
    """Turn `log_joint` (K, n) into posteriors in place, and return the log-likelihood.

    The inner loops run over rows without branching, so that they vectorise. `scratch` is (2, n).
    """
    n_classes, n_units = log_joint.shape
    peak, total = scratch[0], scratch[1]
    for i in range(n_units):
        peak[i], total[i] = log_joint[0, i], 0.0
    for k in range(1, n_classes):
        for i in range(n_units):
            peak[i] = log_joint[k, i] if log_joint[k, i] > peak[i] else peak[i]
    for k in range(n_classes):
        for i in range(n_units):
            gap = log_joint[k, i] - peak[i]
            # exp(gap) as exp(gap / 256) ** 256, good to 1e-13: libm's exp does not vectorise.
            u = gap / 256
            tail = 1 / 120 + u * (1 / 720 + u * (1 / 5040 + u * (1 / 40320 + u * (1 / 362880))))
            root = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * tail))))
            for _ in range(8):
                root *= root
            log_joint[k, i] = root if gap > _NEGLIGIBLE_LOG else 0.0
            total[i] += log_joint[k, i]
    for k in range(n_classes):
        mass = 0.0
        for i in range(n_units):
            log_joint[k, i] /= total[i]
            mass += weight[i] * log_joint[k, i]
        class_mass[k] = mass
    log_likelihood = 0.0
    for i in range(n_units):
        log_likelihood += weight[i] * (peak[i] + math.log(total[i]))
    return log_likelihood


@compiled
def gather_class(Z: Array, residuals: Array, membership: Array, weight: Array, out: Array) -> int:
    """Pack one class's rows of [Z, residual], times their root weight, into `out`; count them."""
    n_rows, n_terms = Z.shape
    count = 0
    for i in range(n_rows):
        if membership[i] * weight[i] > 0:
            root = math.sqrt(membership[i] * weight[i])
            for j in range(n_terms):
                out[count, j] = root * Z[i, j]
            out[count, n_terms] = root * residuals[i]
            count += 1
    return count


@compiled
def add_moments(
    Z: Array, residuals: Array, membership: Array, weight: Array, moments: Array, totals: Array
) -> None:
    """Add each class's Z' W r to `moments`, and its Z' W 1 to `totals`."""
    for i in range(Z.shape[0]):
        for k in range(len(moments)):
            row_weight = membership[k, i] * weight[i]
            if row_weight > 0:
                pull = row_weight * residuals[k, i]
                for j in range(Z.shape[1]):
                    moments[k, j] += pull * Z[i, j]
                for j in range(Z.shape[1]):
                    totals[k, j] += row_weight * Z[i, j]


@compiled
def nearest_class(residuals: Array, out: Array) -> None:
    """`abs(residuals).argmin(axis=0)`, which NumPy computes slowly along a short axis."""
    for i in range(residuals.shape[1]):
        nearest, distance = 0, abs(residuals[0, i])
        for k in range(1, residuals.shape[0]):
            is_nearer = abs(residuals[k, i]) < distance
            nearest = k if is_nearer else nearest
            distance = abs(residuals[k, i]) if is_nearer else distance
        out[i] = nearest


@compiled
def solve_damped(matrices: Array, vectors: Array, damping: float) -> None:
    """Overwrite `vectors` (K, p) with the solutions of semidefinite systems, by Cholesky.

    `damping` and a small part of itself are added to each diagonal entry. `matrices` is destroyed.
    """
    n_classes, n_terms = vectors.shape
    for k in range(n_classes):
        L, x = matrices[k], vectors[k]
        for i in range(n_terms):
            least_pivot = _RELATIVE_DAMPING * L[i, i] + damping
            for j in range(i + 1):
                rest = L[i, j]
                for earlier in range(j):
                    rest -= L[i, earlier] * L[j, earlier]
                L[i, j] = rest / L[j, j] if j < i else math.sqrt(abs(rest) + least_pivot)
            for j in range(i):
                x[i] -= L[i, j] * x[j]
            x[i] /= L[i, i]
        for i in range(n_terms - 1, -1, -1):
            x[i] /= L[i, i]
            for j in range(i):
                x[j] -= L[i, j] * x[i]

"""The compiled inner loops of a pass over rows. They write into arrays that the caller owns."""

import math

import numpy as np

from .._utils.compile import compiled
from .._utils.typing import Array

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NEGLIGIBLE_LOG = -30.0  # a posterior weight below exp(-30) counts as 0
_MAX_SQUARE = 1e140  # keeps sums of log-densities finite however far a row lies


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
def normalize(log_joint: Array, peak: Array, total: Array) -> None:
    """Turn `log_joint` (K, n) into posteriors in place; its columns summed to total * exp(peak).

    The inner loops run over rows without branching, so that they vectorise.
    """
    n_classes, n_units = log_joint.shape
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
        for i in range(n_units):
            log_joint[k, i] /= total[i]


def to_posterior(log_joint: Array) -> Array:
    """Turn (m, n) log-weights into shares of each column, in place; return the log totals."""
    peak, total = np.empty((2, log_joint.shape[1]))
    normalize(log_joint, peak, total)
    return peak + np.log(total)


@compiled
def weigh_normal_classes(
    y: Array,
    weight: Array,
    scale: Array,
    residuals: Array,
    responsibility: Array,
    scratch: Array,
    totals: Array,
) -> float:
    """The E step of normal classes.

    `responsibility` (K, n) turns from log priors into weight times posterior, and `residuals` from
    lines into responsibility times residual. `totals` (3, K) gets the sums of responsibilities, of
    rows and of squares. The log-likelihood is what is returned, plus `weight @ log(scratch[1])`.
    """
    n_classes, n_rows = residuals.shape
    for k in range(n_classes):
        precision, height = 1.0 / scale[k], -math.log(scale[k]) - _LOG_ROOT_TWO_PI
        for i in range(n_rows):
            residuals[k, i] = y[i] - residuals[k, i]
            z = residuals[k, i] * precision
            responsibility[k, i] += height - 0.5 * (z * z if z * z < _MAX_SQUARE else _MAX_SQUARE)
    normalize(responsibility, scratch[0], scratch[1])
    for k in range(n_classes):
        rows = count = squares = 0.0
        for i in range(n_rows):
            count += responsibility[k, i] if weight[i] > 0 else 0.0
            responsibility[k, i] *= weight[i]
            rows += responsibility[k, i]
            residual = residuals[k, i] if responsibility[k, i] > 0 else 0.0
            residuals[k, i] = responsibility[k, i] * residual
            squares += residuals[k, i] * residual
        totals[0, k], totals[1, k], totals[2, k] = rows, count, squares
    peaks = 0.0
    for i in range(n_rows):
        peaks += weight[i] * scratch[0, i]
    return peaks


@compiled
def gather_class(Z: Array, weight: Array, out: Array) -> int:
    """Pack the rows of Z that have weight, times its root, into `out`; count them."""
    count = 0
    for i in range(Z.shape[0]):
        if weight[i] > 0:
            root = math.sqrt(weight[i])
            for j in range(Z.shape[1]):
                out[count, j] = root * Z[i, j]
            count += 1
    return count


@compiled
def bfgs_direction(
    steps: Array, falls: Array, diagonal: Array, matrix: Array, rest: Array, direction: Array
) -> None:
    """The two loops of L-BFGS, from the gradient `rest`, which is destroyed.

    Its first guess at the inverse curvature is `matrix`, or if that is empty, `diagonal`. The last
    two entries of each row of `steps` are scratch space.
    """
    size, stretch = len(rest), 1.0
    for pair in range(len(steps) - 1, -1, -1):
        along = curvature = 0.0
        for j in range(size):
            along += steps[pair, j] * rest[j]
            curvature += steps[pair, j] * falls[pair, j]
        steps[pair, size], steps[pair, size + 1] = along / curvature, curvature
        for j in range(size):
            rest[j] -= along / curvature * falls[pair, j]
    if len(steps):
        _guess(diagonal, matrix, falls[-1], direction)
        guessed = 0.0
        for j in range(size):
            guessed += falls[-1, j] * direction[j]
        stretch = min(max(steps[-1, size + 1] / guessed, 0.1), 10.0)
    _guess(diagonal, matrix, rest, direction)
    for j in range(size):
        direction[j] *= stretch
    for pair in range(len(steps)):
        along = 0.0
        for j in range(size):
            along += falls[pair, j] * direction[j]
        for j in range(size):
            direction[j] += (steps[pair, size] - along / steps[pair, size + 1]) * steps[pair, j]


@compiled
def _guess(diagonal: Array, matrix: Array, vector: Array, out: Array) -> None:
    for i in range(len(vector)):
        total = 0.0 if len(matrix) else diagonal[i] * vector[i]
        for j in range(len(matrix)):
            total += matrix[i, j] * vector[j]
        out[i] = total


@compiled
def mask_outward(x: Array, box: Array, gradient: Array, vector: Array, out: Array) -> float:
    """Copy `vector`, but for the entries that the gradient holds at a bound of the `box`.

    `box` has rows of lower bounds, upper bounds and longest steps. The result is how many times too
    long the copy is as a step.
    """
    excess = 0.0
    for j in range(len(x)):
        is_free = x[j] > box[0, j] if gradient[j] < 0 else x[j] < box[1, j]
        out[j] = vector[j] if is_free else 0.0
        excess = max(excess, abs(out[j]) / box[2, j])
    return excess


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
def solve_damped(matrices: Array, vectors: Array, damping: float, relative: float) -> None:
    """Overwrite `vectors` (K, p) with the solutions of semidefinite systems, by Cholesky.

    Each diagonal entry gains `damping` and a `relative` part of itself. `matrices` is destroyed.
    """
    n_classes, n_terms = vectors.shape
    for k in range(n_classes):
        L, x = matrices[k], vectors[k]
        for i in range(n_terms):
            least_pivot = relative * L[i, i] + damping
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

"""The compiled inner loops of a pass over rows. They write into arrays that the caller owns."""

import math

import numpy as np

from .._utils.compile import compiled
from .._utils.typing import Array

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_EXP_SERIES = np.array([1 / math.factorial(j) for j in range(10)])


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

    It works in the precision of its arrays. The inner loops run over rows without branching, so
    that they vectorise. libm's exp does not, so exp(gap) is exp(gap / 2**m) squared m times, from a
    series that is good to 1e-13 in double precision.
    """
    real, is_single = peak.dtype.type, np.finfo(peak.dtype).bits == 32
    n_classes, n_units = log_joint.shape
    n_squarings, negligible = (4, real(-20)) if is_single else (8, real(-30))
    for i in range(n_units):
        peak[i], total[i] = log_joint[0, i], 0
    for k in range(1, n_classes):
        for i in range(n_units):
            peak[i] = log_joint[k, i] if log_joint[k, i] > peak[i] else peak[i]
    for k in range(n_classes):
        for i in range(n_units):
            gap = log_joint[k, i] - peak[i]
            u, root = gap * real(0.5**n_squarings), real(0)
            for j in range(7 if is_single else 9, -1, -1):
                root = real(_EXP_SERIES[j]) + u * root
            for _ in range(n_squarings):
                root *= root
            log_joint[k, i] = root if gap > negligible else real(0)
            total[i] += log_joint[k, i]
    for k in range(n_classes):
        for i in range(n_units):
            log_joint[k, i] /= total[i]


@compiled
def _normalize_each(log_joint: Array, peak: Array, total: Array) -> None:
    for member in range(len(log_joint)):
        normalize(log_joint[member], peak[member], total[member])


def to_posterior(log_joint: Array) -> Array:
    """Turn (..., m, n) log-weights into shares of each column, in place; return the log totals."""
    members = log_joint.reshape(-1, *log_joint.shape[-2:])
    peak, total = np.empty((2, len(members), members.shape[2]), members.dtype)
    _normalize_each(members, peak, total)
    peak += np.log(total, out=total)
    return peak.reshape(*log_joint.shape[:-2], -1)


@compiled
def weigh_normal_classes(
    y: Array,
    weight: Array,
    scale: Array,
    lines: Array,
    log_prior: Array,
    peak: Array,
    total: Array,
    totals: Array,
) -> None:
    """The E step of normal classes, on arrays of (mixtures, K, n), in their precision.

    `log_prior` turns into the responsibilities, and `lines` into those times the residuals. `peak`
    and `total` are as in `normalize`. `totals` (3, mixtures, K) gets the sums of responsibilities,
    of rows and of squares.
    """
    real, (n_members, n_classes, n_rows) = y.dtype.type, lines.shape
    most = real(np.finfo(y.dtype).max ** 0.75)  # so that sums of such squares are finite
    for member in range(n_members):
        residual, log_joint = lines[member], log_prior[member]
        for k in range(n_classes):
            precision = real(1 / scale[member, k])
            height = real(-math.log(scale[member, k]) - _LOG_ROOT_TWO_PI)
            for i in range(n_rows):
                residual[k, i] = y[i] - residual[k, i]
                z = residual[k, i] * precision
                log_joint[k, i] += height - real(0.5) * (z * z if z * z < most else most)
        normalize(log_joint, peak[member], total[member])
        responsibility = log_joint
        for k in range(n_classes):
            line_weight = row_count = squares = real(0)
            for i in range(n_rows):
                row_count += responsibility[k, i] if weight[i] > 0 else real(0)
                responsibility[k, i] *= weight[i]
                line_weight += responsibility[k, i]
                own = residual[k, i] if responsibility[k, i] > 0 else real(0)
                residual[k, i] = responsibility[k, i] * own
                squares += residual[k, i] * own
            totals[0, member, k], totals[1, member, k] = line_weight, row_count
            totals[2, member, k] = squares


@compiled
def gate_derivatives(weight: Array, responsibility: Array, prior: Array) -> None:
    """`responsibility` turns into the gradient by each logit, and `prior` into its curvature."""
    for k in range(len(prior)):
        for i in range(len(weight)):
            expected = weight[i] * prior[k, i]
            responsibility[k, i] -= expected
            prior[k, i] = expected - expected * prior[k, i]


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
def solve_damped(
    matrices: Array, vectors: Array, damping: Array, relative: float, L: Array
) -> None:
    """Overwrite `vectors` (m, p) with the solutions of semidefinite systems, by Cholesky's L.

    Each diagonal entry gains its `damping`, and a `relative` part of itself.
    """
    n_systems, n_terms = vectors.shape
    for k in range(n_systems):
        x = vectors[k]
        for i in range(n_terms):
            least_pivot = relative * matrices[k, i, i] + damping[k, i]
            for j in range(i + 1):
                rest = matrices[k, i, j]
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

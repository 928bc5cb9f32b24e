"""The compiled E step of normal classes, in single precision."""

import numpy as np

from ..._utils.compile import compiled
from ..._utils.typing import Array

f32 = np.float32
_NEGLIGIBLE_LOG = f32(-20)  # a probability below exp(-20) counts as 0


@compiled
def softmax(logits: Array, member: int, weight: Array, scratch: Array) -> float:
    """Turn one mixture's `logits` into probabilities in place.

    Returns the weighted sum over the rows of log sum exp(logits). The inner loops run over rows
    without branching, so that they vectorise; libm's exp and log do not, and are series here.
    """
    peak, total = scratch[0], scratch[1]
    n_classes, _, n_rows = logits.shape
    for i in range(n_rows):
        peak[i], total[i] = logits[0, member, i], f32(0)
    for k in range(1, n_classes):
        own = logits[k, member]
        for i in range(n_rows):
            peak[i] = own[i] if own[i] > peak[i] else peak[i]
    for k in range(n_classes):
        own = logits[k, member]
        for i in range(n_rows):
            gap = own[i] - peak[i]
            u = gap * f32(1 / 16)  # exp(gap) = exp(u) ** 16
            tail = f32(1 / 24) + u * (f32(1 / 120) + u * (f32(1 / 720) + u * f32(1 / 5040)))
            root = f32(1) + u * (f32(1) + u * (f32(1 / 2) + u * (f32(1 / 6) + u * tail)))
            for _ in range(4):
                root *= root
            own[i] = root if gap > _NEGLIGIBLE_LOG else f32(0)
            total[i] += own[i]
    for k in range(n_classes):
        own = logits[k, member]
        for i in range(n_rows):
            own[i] /= total[i]
    log_sum = f32(0)
    for i in range(n_rows):
        root = np.sqrt(np.sqrt(total[i]))
        u = (root - f32(1)) / (root + f32(1))  # log(total) = 8 artanh(u)
        v = u * u
        series = f32(1) + v * (f32(1 / 3) + v * (f32(1 / 5) + v * (f32(1 / 7) + v * f32(1 / 9))))
        log_sum += weight[i] * (peak[i] + f32(8) * u * series)
    return float(log_sum)


@compiled
def weigh_normal_population(
    y: Array,
    weight: Array,
    log_scale: Array,
    lines: Array,
    log_prior: Array,
    scratch: Array,
    log_likelihood: Array,
    totals: Array,
) -> None:
    """`log_prior` turns into responsibilities, and `lines` into those times the residuals.

    `log_likelihood` (mixtures,) is added to. `totals` (3, classes, mixtures) gets the sums of
    responsibilities, of rows and of squares.
    """
    n_classes, n_members, n_rows = lines.shape
    for member in range(n_members):
        for k in range(n_classes):
            residual, log_joint = lines[k, member], log_prior[k, member]
            height = f32(-log_scale[k, member])
            half_precision = f32(0.5 * np.exp(-2 * log_scale[k, member]))
            for i in range(n_rows):
                residual[i] = y[i] - residual[i]
                log_joint[i] += height - half_precision * residual[i] * residual[i]
        log_likelihood[member] += softmax(log_prior, member, weight, scratch)
        for k in range(n_classes):
            residual, responsibility = lines[k, member], log_prior[k, member]
            line_weight = row_count = squares = f32(0)
            for i in range(n_rows):
                row_count += responsibility[i]
                responsibility[i] *= weight[i]
                line_weight += responsibility[i]
                squares += responsibility[i] * residual[i] * residual[i]
                residual[i] *= responsibility[i]
            totals[0, k, member], totals[1, k, member] = line_weight, row_count
            totals[2, k, member] = squares


@compiled
def gate_probabilities(weight: Array, logits: Array, scratch: Array, log_likelihood: Array) -> None:
    """`softmax` for every mixture, whose `log_likelihood` loses the normalising constants."""
    for member in range(logits.shape[1]):
        log_likelihood[member] -= softmax(logits, member, weight, scratch)


@compiled
def gate_derivatives(weight: Array, responsibility: Array, prior: Array) -> None:
    """`responsibility` turns into the gradient by each logit, and `prior` into its curvature."""
    n_classes, n_members, n_rows = prior.shape
    for k in range(n_classes):
        for member in range(n_members):
            gradient, probability = responsibility[k, member], prior[k, member]
            for i in range(n_rows):
                expected = weight[i] * probability[i]
                gradient[i] -= expected
                probability[i] = expected * (f32(1) - probability[i])

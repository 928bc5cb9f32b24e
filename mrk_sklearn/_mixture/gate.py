"""The gate: a multinomial logistic model of class on standardised features, with a ridge."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .kernels import normalize

# A normal prior with a standard deviation of about 3 on each standardised slope: weak enough for a
# sharp boundary, and enough to keep the slopes finite when the classes are fully separated.
_SLOPE_RIDGE = 0.1
_INTERCEPT_DAMPING = 1e-6  # only fixes the level of the logits, which is free


class Prior(NamedTuple):
    """P(class | X), as (classes, units), or as (classes, 1) for constant shares."""

    log: Array
    probability: Array


def gate_prior(logits: Array) -> Prior:
    """`logits` is overwritten."""
    probability, peak, total = logits.copy(), np.empty(logits.shape[1]), np.empty(logits.shape[1])
    normalize(probability, peak, total)
    peak += np.log(total, out=total)
    return Prior(np.subtract(logits, peak, out=logits), probability)


def constant_gate(shares: Array, n_features: int) -> Array:
    gate = np.zeros((len(shares), n_features))
    gate[:, -1] = np.log(shares) - np.log(shares).mean()
    return gate


def gate_damping(gate: Array, row_unit: float) -> Array:
    """For each entry of `gate`. Weights that are all tiny must not be overruled by the ridge."""
    damping = np.full(gate.shape, _SLOPE_RIDGE * min(row_unit, 1.0))
    damping[:, -1] = _INTERCEPT_DAMPING * min(row_unit, 1.0)
    return damping


def gate_pull(gate: Array, row_unit: float) -> Array:
    """The gradient of the ridge."""
    pull = gate * (_SLOPE_RIDGE * min(row_unit, 1.0))
    pull[:, -1] = 0.0
    return pull


def gate_penalty(gate: Array | None, row_unit: float) -> float:
    return 0.0 if gate is None else 0.5 * float(np.vdot(gate_pull(gate, row_unit), gate))


def gate_curvature(grams: Callable[[Array], Any], prior: Array, unit_weight: Array) -> Array:
    """Minus the Hessian of the gate's log-likelihood, from the features' weighted `grams`."""
    pairs = list(combinations(range(len(prior)), 2))
    blocks = grams(np.array([unit_weight * prior[k] * prior[other] for k, other in pairs]))
    n_features = blocks.shape[1]
    if blocks.ndim == 2:  # diagonals; doubled, since each class also moves the others
        return np.ravel(
            [2 * blocks[[k in p for p in pairs]].sum(axis=0) for k in range(len(prior))]
        )
    curvature = np.zeros((len(prior), n_features, len(prior), n_features))
    for (k, other), block in zip(pairs, blocks, strict=True):
        curvature[k, :, other] = curvature[other, :, k] = -block
        curvature[k, :, k] += block
        curvature[other, :, other] += block
    return curvature.reshape(len(prior) * n_features, -1)

"""The gate: a multinomial logistic model of class on standardised features."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array
from .kernels import normalize

# A normal prior with a standard deviation of about 3 on each standardised slope. It keeps the
# slopes finite during the search, and afterwards where X separates classes; see `separation.py`.
SLOPE_RIDGE = 0.1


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


def gate_damping(gate: Array, ridge: Array, row_unit: float) -> Array:
    """What a Newton step adds to the curvature of each entry of `gate`, in a row.

    Beyond the `ridge`, it keeps a step within about 3, or the size of its column's log odds.
    """
    restraint = 0.5 * row_unit / (1 / SLOPE_RIDGE + np.ptp(gate, axis=0) ** 2)
    return np.tile(ridge + restraint, len(gate))


def gate_curvature(grams: Callable[[Array], Any], prior: Array, unit_weight: Array) -> Array:
    """Minus the Hessian of the gate's log-likelihood, from the features' weighted `grams`."""
    pairs = combinations(range(len(prior)), 2)
    blocks = grams(np.array([unit_weight * prior[k] * prior[other] for k, other in pairs]))
    return sum_over_pairs(blocks, len(prior))


def sum_over_pairs(blocks: Array, n_classes: int) -> Array:
    """A quadratic form in the gate, from one in the difference of each pair of its rows."""
    pairs, n_features = list(combinations(range(n_classes), 2)), blocks.shape[1]
    if blocks.ndim == 2:  # diagonals; doubled, since each class also moves the others
        return np.ravel([2 * blocks[[k in p for p in pairs]].sum(axis=0) for k in range(n_classes)])
    form = np.zeros((n_classes, n_features, n_classes, n_features))
    for (k, other), block in zip(pairs, blocks, strict=True):
        form[k, :, other] = form[other, :, k] = -block
        form[k, :, k] += block
        form[other, :, other] += block
    return form.reshape(n_classes * n_features, -1)

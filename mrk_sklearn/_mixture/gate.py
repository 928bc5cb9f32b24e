"""The gate: a multinomial logistic model of class on standardised features, with a ridge."""

from itertools import combinations

import numpy as np

from .._typing import Array, Matrix

# A normal prior with a standard deviation of about 3 on each standardised slope: weak enough for a
# sharp boundary, and enough to keep the slopes finite when the classes are fully separated.
_SLOPE_RIDGE = 0.1
_INTERCEPT_RIDGE = 1e-6  # only fixes the level of the logits, which is free


def log_softmax(logits: Array) -> Array:
    """Over the first axis."""
    shifted = logits - logits.max(axis=0)
    return shifted - np.log(np.exp(shifted).sum(axis=0))


def gate_log_prior(features: Matrix, gate: Array) -> Array:
    """(K, units)."""
    return log_softmax(gate @ features.T)


def constant_gate(shares: Array, n_features: int) -> Array:
    gate = np.zeros((len(shares), n_features))
    gate[:, -1] = np.log(shares) - np.log(shares).mean()
    return gate


def gate_ridge(gate: Array, row_unit: float) -> Array:
    """The ridge of each entry of `gate`. Weights that are all tiny must not be overruled by it."""
    ridge = np.full(gate.shape, _SLOPE_RIDGE)
    ridge[:, -1] = _INTERCEPT_RIDGE
    return ridge * min(row_unit, 1.0)


def gate_penalty(gate: Array | None, row_unit: float) -> float:
    if gate is None:
        return 0.0
    return 0.5 * float((gate_ridge(gate, row_unit) * gate**2)[:, :-1].sum())


def gate_curvature(features: Array, prior: Array, unit_weight: Array) -> Array:
    """The negative Hessian of the gate's log-likelihood, (K * g, K * g)."""
    n_classes, n_features = len(prior), features.shape[1]
    curvature = np.zeros((n_classes, n_features, n_classes, n_features))
    for k, other in combinations(range(n_classes), 2):
        scaled = features * np.sqrt(unit_weight * prior[k] * prior[other])[:, None]
        gram = scaled.T @ scaled
        curvature[k, :, other] = curvature[other, :, k] = -gram
        curvature[k, :, k] += gram
        curvature[other, :, other] += gram
    return curvature.reshape(n_classes * n_features, -1)


def penalized_gradient(gate: Array, gradient: Array, row_unit: float) -> Array:
    pull = gate_ridge(gate, row_unit) * gate
    pull[:, -1] = 0.0
    return gradient - pull


def newton_step(gate: Array, gradient: Array, curvature: Array, row_unit: float) -> Array:
    damping = gate_ridge(gate, row_unit).ravel() + 1e-12 * curvature.diagonal()
    slope = penalized_gradient(gate, gradient, row_unit).ravel()
    return gate + np.linalg.solve(curvature + np.diag(damping), slope).reshape(gate.shape)

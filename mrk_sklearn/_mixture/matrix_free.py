"""The EM step for wide sparse designs: conjugate gradients take the place of Gram matrices."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._typing import Array
from .expectation import Expectation, expect
from .gate import gate_log_prior, gate_ridge, penalized_gradient
from .maximization import complete_mixture
from .records import Design, Mixture, Rules
from .sums import Sums, plain_sums

# Every iteration lowers the squares, so a rough solve is still a valid EM step.
_MAX_ITERATIONS = 40
_TOLERANCE = 1e-2
_NEGLIGIBLE_WEIGHT = 1e-9


def matrix_free_step(design: Design, mixture: Mixture, rules: Rules) -> tuple[Mixture, Sums]:
    expectation = expect(design, mixture)
    coef, gate = mixture.coef, mixture.gate
    if gate is not None:
        gate = _fit_gate(design, gate, expectation.posterior, rules)
    if rules.move_lines:
        coef = np.array([_fit_line(design, expectation, coef, k, rules) for k in range(len(coef))])
        expectation = expectation._replace(residuals=design.residuals(coef))
    sums = plain_sums(design, expectation)
    return complete_mixture(coef, gate, sums.squares, sums, mixture, rules), sums


def _fit_line(design: Design, expectation: Expectation, coef: Array, k: int, rules: Rules) -> Array:
    own = np.flatnonzero(expectation.membership[k] > _NEGLIGIBLE_WEIGHT)
    Z, weight = design.Z[own], (expectation.membership[k] * design.weight)[own]
    ridge = 0.0 if rules.ridge is None else rules.ridge.diagonal()
    slope = Z.T @ (weight * expectation.residuals[k, own]) - ridge * coef[k]
    diagonal = Z.power(2).T @ weight + ridge + 1e-6 * design.total_weight
    return coef[k] + _solve(lambda v: Z.T @ (weight * (Z @ v)) + ridge * v, slope, diagonal)


def _fit_gate(design: Design, gate: Array, posterior: Array, rules: Rules) -> Array:
    features, weight = design.gate_features, design.unit_weight
    prior = np.exp(gate_log_prior(features, gate))
    ridge = gate_ridge(gate, rules.row_unit)

    def curve(vector: Array) -> Array:
        direction = vector.reshape(gate.shape)
        logits = direction @ features.T
        centred = logits - (prior * logits).sum(axis=0)
        return ((weight * prior * centred) @ features + ridge * direction).ravel()

    slope = penalized_gradient(gate, ((posterior - prior) * weight) @ features, rules.row_unit)
    diagonal = (weight * prior * (1 - prior)) @ features**2 + ridge
    return gate + _solve(curve, slope.ravel(), diagonal.ravel()).reshape(gate.shape)


def _solve(multiply: Callable[[Array], Array], slope: Array, diagonal: Array) -> Array:
    shape = (len(slope), len(slope))
    matrix = LinearOperator(shape, multiply, dtype=np.float64)
    jacobi = LinearOperator(shape, lambda v: v / diagonal, dtype=np.float64)
    return cg(matrix, slope, rtol=_TOLERANCE, maxiter=_MAX_ITERATIONS, M=jacobi)[0]

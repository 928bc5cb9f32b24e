"""The one pass over rows: all that an EM step needs, as sums that add up across blocks."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .expectation import Expectation, expect
from .gate import gate_curvature, gate_log_prior
from .kernels import add_moments, gather_class
from .records import Design, Mixture


class Sums(NamedTuple):
    log_likelihood: float
    total_weight: float
    class_mass: Array  # (K,) units in each class
    row_mass: Array  # (K,) rows in each class, outliers aside
    squares: Array  # (K,) of the residuals
    # Sums with the residual, not with y: each step then corrects the rounding of the one before.
    moments: Any = None  # (K, p) Z' W r
    grams: Any = None  # (K, p, p) Z' W Z
    gate_gradient: Any = None  # (K, g)
    gate_curvature: Any = None  # (K * g, K * g)
    class_totals: Any = None  # (K, p) Z' W 1, from passes without Gram matrices


def block_sums(mixture: Mixture, with_grams: bool, design: Design) -> Sums:
    expectation = expect(design, mixture)
    sums = _gram_sums(design, expectation) if with_grams else _light_sums(design, expectation)
    if mixture.gate is None:
        return sums
    features, weight = design.gate_features, design.unit_weight
    prior = np.exp(gate_log_prior(features, mixture.gate))
    return sums._replace(
        gate_gradient=((expectation.posterior - prior) * weight) @ features,
        gate_curvature=gate_curvature(features, prior, weight),
    )


def plain_sums(design: Design, expectation: Expectation) -> Sums:
    residuals = expectation.residuals
    squares = (expectation.membership * residuals * residuals) @ design.weight
    return Sums(*_totals(design, expectation), squares)


def _light_sums(design: Design, expectation: Expectation) -> Sums:
    """All but the Gram matrices, at half the cost."""
    moments, totals = np.zeros((2, len(expectation.residuals), design.Z.shape[1]))
    add_moments(
        design.Z, expectation.residuals, expectation.membership, design.weight, moments, totals
    )
    return plain_sums(design, expectation)._replace(moments=moments, class_totals=totals)


def _gram_sums(design: Design, expectation: Expectation) -> Sums:
    n_rows, n_terms = design.Z.shape
    buffer = np.empty((n_rows, n_terms + 1))
    products = np.empty((len(expectation.residuals), n_terms + 1, n_terms + 1))
    for k in range(len(products)):
        residuals, membership = expectation.residuals[k], expectation.membership[k]
        rows = buffer[: gather_class(design.Z, residuals, membership, design.weight, buffer)]
        rows.T.dot(rows, out=products[k])
    squares, moments, grams = products[:, -1, -1], products[:, -1, :-1], products[:, :-1, :-1]
    return Sums(*_totals(design, expectation), squares, moments, grams)


def _totals(design: Design, expectation: Expectation) -> tuple[float, float, Array, Array]:
    row_mass = expectation.class_mass
    if expectation.membership is not expectation.posterior:
        row_mass = expectation.membership @ design.weight
    return expectation.log_likelihood, design.total_weight, expectation.class_mass, row_mass

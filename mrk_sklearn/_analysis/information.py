"""The observed information of the whole mixture, by Louis's identity.

It is the information that known classes would give, less the variance of the score that comes from
not knowing them. The parameters are, in order: for each class its p coefficients (in units of its
noise) and the logarithm of its noise; the logit of the outlier share; the gate's coefficients, of
which constant shares are the case with one constant feature.
"""

import numpy as np

from .._mixture.expectation import expect
from .._mixture.gate import gate_curvature, gate_log_prior
from .._mixture.records import Design, Mixture
from .._rows.groups import spread_to_rows, sum_by_unit
from .._typing import Array


def observed_information(mixture: Mixture, design: Design) -> Array:
    expectation = expect(design, mixture)
    n_classes, n_terms = mixture.coef.shape
    n_rows, n_units, weight = len(design.y), len(design.unit_weight), design.weight
    if mixture.gate is None:
        features, prior = np.ones((n_units, 1)), np.outer(mixture.shares, np.ones(n_units))
    else:
        features = design.gate_features
        prior = np.exp(gate_log_prior(features, mixture.gate))
    outlier = n_classes * (n_terms + 1)
    size = outlier + 1 + n_classes * features.shape[1]
    gate, share = slice(outlier + 1, size), mixture.outlier_share

    information, mean_score = np.zeros((size, size)), np.zeros((size, n_units))
    information[gate, gate] = gate_curvature(features, prior, design.unit_weight)
    information[outlier, outlier] = share * (1 - share) * design.total_weight
    for k, posterior in enumerate(expectation.posterior):
        own = np.r_[k * (n_terms + 1) : (k + 1) * (n_terms + 1), outlier]
        membership = expectation.membership[k]
        z = np.where(membership > 0, expectation.residuals[k], 0.0) / mixture.noise_std[k]
        in_class = spread_to_rows(posterior, design.group_starts, n_rows)
        inlier = np.divide(membership, in_class, out=np.ones(n_rows), where=in_class > 0)

        # How the odds that a row is an inlier of this class move with its parameters.
        slope = np.vstack([design.Z.T * z, z**2 - 1, -np.ones(n_rows)])
        known = -(slope * (weight * membership * (1 - inlier))) @ slope.T
        known[:-1, :-1] += _gaussian_information(design.Z, z, weight * membership)
        information[np.ix_(own, own)] += known

        row_score = slope * inlier
        row_score[-1] += 1 - share
        if design.group_starts is not None:
            row_score = sum_by_unit(row_score * weight, design.group_starts)
        surprise = np.eye(n_classes)[k][:, None] - prior
        score = np.vstack([row_score, (surprise[:, None] * features.T).reshape(-1, n_units)])
        moved = np.r_[own, gate]
        information[np.ix_(moved, moved)] -= (score * (design.unit_weight * posterior)) @ score.T
        mean_score[moved] += score * posterior
    return information + (mean_score * design.unit_weight) @ mean_score.T


def _gaussian_information(Z: Array, z: Array, weight: Array) -> Array:
    terms = np.column_stack([Z, 2 * z])
    information = (terms.T * weight) @ terms
    information[-1, -1] /= 2
    return information

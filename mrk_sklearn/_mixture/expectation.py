"""The E step: which class each row belongs to, given its residuals."""

from typing import NamedTuple

import numpy as np

from .._rows.groups import spread_to_rows, sum_by_unit, unit_weights
from .._typing import Array
from .gate import gate_log_prior
from .kernels import gaussian_log_density, normalize
from .records import Design, Mixture


class Expectation(NamedTuple):
    log_likelihood: float
    residuals: Array  # (K, n)
    posterior: Array  # (K, units)
    membership: Array  # (K, n) the chance that a row is in class k and is no outlier
    class_mass: Array  # (K,) weighted sums of the posterior


def expect(design: Design, mixture: Mixture) -> Expectation:
    if mixture.gate is None:
        log_prior = np.log(mixture.shares)
    else:
        log_prior = gate_log_prior(design.gate_features, mixture.gate)
    return weigh_classes(
        design.residuals(mixture.coef),
        mixture.noise_std,
        log_prior,
        design.weight,
        design.group_starts,
        mixture.outlier_share,
        design.log_background,
    )


def weigh_classes(
    residuals: Array,
    noise_std: Array,
    log_prior: Array,
    weight: Array,
    group_starts: Array | None,
    outlier_share: float,
    log_background: Array | None,
) -> Expectation:
    """`log_prior` is (K,) or (K, units).

    Being an outlier is a matter of the row, not of its group: every class has the density
    (1 - outlier_share) * Gaussian + outlier_share * background.
    """
    n_classes, n_rows = residuals.shape
    log_joint = np.empty((n_classes, n_rows))
    inlier = None
    if group_starts is None and log_background is None and log_prior.ndim == 1:
        gaussian_log_density(residuals, noise_std, log_prior, log_joint)
    else:
        log_inlier_share = np.full(n_classes, np.log1p(-outlier_share))
        gaussian_log_density(residuals, noise_std, log_inlier_share, log_joint)
        if log_background is not None:
            log_density = np.logaddexp(log_joint, np.log(outlier_share) + log_background)
            inlier, log_joint = np.exp(log_joint - log_density), log_density
        if group_starts is not None:
            log_joint = sum_by_unit(log_joint * weight, group_starts)
        log_joint += log_prior.reshape(n_classes, -1)

    class_mass, scratch = np.empty(n_classes), np.empty((2, log_joint.shape[1]))
    log_likelihood = normalize(log_joint, unit_weights(weight, group_starts), scratch, class_mass)
    posterior = log_joint
    membership = spread_to_rows(posterior, group_starts, n_rows)
    if inlier is not None:
        membership = membership * inlier
    return Expectation(log_likelihood, residuals, posterior, membership, class_mass)

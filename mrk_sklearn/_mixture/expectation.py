"""The E step: which class each row belongs to. It works in whatever units it is given."""

from typing import NamedTuple

import numpy as np

from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array
from .kernels import to_posterior
from .normal_effects import integrate_normal_effects
from .prediction import LineFit, Observed, Prediction, fit_rows
from .quadrature import integrate_intercept

_IMPOSSIBLE = -1e250


class Expectation(NamedTuple):
    by_unit: Array  # (units,) log-likelihoods
    posterior: Array  # (classes, units)
    membership: Array  # (K, n) the chance that a row is on line k and is no outlier
    fit: LineFit  # of the units


def fit_units(prediction: Prediction, observed: Observed, with_derivatives: bool) -> LineFit:
    """The rows of a group multiply, and its random effects are integrated out."""
    family = prediction.family
    if prediction.effects is not None:
        has_closed_form = family.is_normal and observed.log_background is None
        integrate = integrate_normal_effects if has_closed_form else integrate_intercept
        return integrate(prediction, observed)
    noise = prediction.row_scale, prediction.outlier_share
    fit = fit_rows(family, observed, prediction.lines, *noise, with_derivatives)
    if observed.group_starts is None:
        return fit
    by_unit = sum_by_unit(fit.log_likelihood * observed.repeats, observed.group_starts)
    return fit._replace(log_likelihood=by_unit)


def zero_class_likelihood(observed: Observed) -> Array:
    """Each unit's log-likelihood in the class whose targets are always 0."""
    is_nonzero = (observed.target.y != 0) * observed.repeats
    return np.where(sum_by_unit(is_nonzero, observed.group_starts) > 0, _IMPOSSIBLE, 0.0)


def expect(
    prediction: Prediction, observed: Observed, with_derivatives: bool = False
) -> Expectation:
    fit = fit_units(prediction, observed, with_derivatives)
    log_likelihood, n_lines = fit.log_likelihood, len(prediction.scale)
    if len(prediction.prior.log) > n_lines:
        log_likelihood = np.vstack([log_likelihood, zero_class_likelihood(observed)])
    posterior = np.add(log_likelihood, prediction.prior.log, order="C")
    by_unit = to_posterior(posterior)
    membership = spread_to_rows(posterior[:n_lines], observed.group_starts, len(observed.weight))
    if fit.inlier is not None:
        membership = membership * fit.inlier
    return Expectation(by_unit, posterior, membership, fit)

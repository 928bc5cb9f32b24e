"""The E step: which class each row belongs to. It works in whatever units it is given.

For a population, the axis of the mixtures comes before that of the classes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array
from .kernels import to_posterior
from .known import log_possible
from .normal_effects import integrate_normal_effects
from .prediction import LineFit, Observed, Prediction, fit_rows
from .quadrature import integrate_intercept

_IMPOSSIBLE = -1e250


@dataclass
class Expectation:
    prediction: Prediction
    observed: Observed
    fit: LineFit  # of the units
    by_unit: Array  # (units,) log-likelihoods
    posterior: Array  # (classes, units)
    membership: Array  # (K, n) the chance that a row is on line k and is no outlier

    @cached_property
    def responsibility(self) -> Array:
        """(K, n) the weight of each row on each line."""
        return self.membership * self.observed.weight


def expect(
    prediction: Prediction, observed: Observed, with_derivatives: bool = False
) -> Expectation:
    fit = fit_units(prediction, observed, with_derivatives)
    by_class, n_lines = fit.log_likelihood, prediction.scale.shape[-1]
    if prediction.prior.shape[-2] > n_lines:  # a last class has targets that are always 0
        n_nonzero = sum_by_unit((observed.target.y != 0) * observed.repeats, observed.group_starts)
        of_zeros = np.broadcast_to(_IMPOSSIBLE * (n_nonzero > 0), by_class[..., :1, :].shape)
        by_class = np.concatenate([by_class, of_zeros], axis=-2)
    posterior = np.add(by_class, prediction.log_prior, order="C")
    if observed.known is not None:
        posterior += log_possible(observed.known, posterior.shape[-2], posterior.dtype)
    by_unit = to_posterior(posterior)
    on_lines = posterior[..., :n_lines, :]
    membership = spread_to_rows(on_lines, observed.group_starts, len(observed.weight))
    if fit.inlier is not None:
        membership = membership * fit.inlier
    return Expectation(prediction, observed, fit, by_unit, posterior, membership)


def fit_units(prediction: Prediction, observed: Observed, with_derivatives: bool) -> LineFit:
    """The rows of a group multiply, and its random effects are integrated out."""
    family = prediction.family
    if prediction.effects is not None:
        has_closed_form = family.is_normal and observed.log_background is None
        integrate = integrate_normal_effects if has_closed_form else integrate_intercept
        return integrate(prediction, observed)
    noise = prediction.row_scale, prediction.row_outlier_share
    fit = fit_rows(family, observed, prediction.lines, *noise, with_derivatives)
    if observed.group_starts is None:
        return fit
    by_unit = sum_by_unit(fit.log_likelihood * observed.repeats, observed.group_starts)
    return fit._replace(log_likelihood=by_unit)

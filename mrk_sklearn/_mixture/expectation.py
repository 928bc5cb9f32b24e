"""The E step: which class each row belongs to. It works in whatever units it is given."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._families.base import Derivatives, Family, Target
from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array
from .gate import Prior
from .kernels import normalize
from .levels import Nodes, place_nodes

MAX_LOG_SPREAD = 5.0  # a few rows of one category must not get a noise of 0
_IMPOSSIBLE = -1e250


class Observed(NamedTuple):
    target: Target
    weight: Array
    group_starts: Array | None = None
    log_background: Array | None = None


class Prediction(NamedTuple):
    """What a mixture expects of some rows before it sees their targets."""

    family: Family
    lines: Array  # (K, n)
    scale: Array  # (K,)
    prior: Prior
    outlier_share: float = 0.0
    spread: Array | None = None  # (n,)
    waist: Array | None = None  # (n,)
    level: float = 0.0

    @property
    def row_scale(self) -> Array:
        """(K, 1) or (K, n)."""
        factor: Any = 1.0
        if self.spread is not None:
            factor = np.exp(self.spread.clip(-MAX_LOG_SPREAD, MAX_LOG_SPREAD))
        if self.waist is not None:
            factor = factor * np.sqrt(1 + self.waist.clip(-1e100, 1e100) ** 2)
        return self.scale[:, None] * factor

    def widths(self, trials: Any = 1.0) -> Array:
        """(K, n) or (K, 1) the noise about each line, with the groups' levels."""
        own = self.family.width(self.lines, self.row_scale, trials)
        return np.hypot(own, self.level) if self.level else own

    def by_spreads(self, by_log_scale: Array) -> dict[str, Array]:
        """From derivatives by the log scale of each row, those by its `spread` and `waist`."""
        slopes = {}
        if self.spread is not None:
            slopes["spread"] = by_log_scale * (np.abs(self.spread) < MAX_LOG_SPREAD)
        if self.waist is not None:
            slopes["waist"] = by_log_scale * (self.waist / (1 + self.waist**2))
        return slopes


class RowFit(NamedTuple):
    """How each class, at each node of a group's level if there are any, fits each row."""

    log_density: Array
    inlier: Array | None  # the chance that the row is no outlier
    derivatives: Any  # of the family's density alone


class UnitFit(NamedTuple):
    """How each line fits each unit. The last fields are those of `RowFit` and `Expectation`."""

    log_likelihood: Array  # (K, units)
    inlier: Array | None
    derivatives: Any
    nodes: Nodes | None = None
    node_posterior: Any = None


class Expectation(NamedTuple):
    by_unit: Array  # (units,) log-likelihoods
    posterior: Array  # (classes, units)
    membership: Array  # (K, n) the chance that a row is on line k and is no outlier
    derivatives: Any  # given that it is
    nodes: Nodes | None = None
    node_posterior: Any = None  # (Q, K, units) given the class


def fit_rows(prediction: Prediction, observed: Observed, with_derivatives: bool = True) -> RowFit:
    """Being an outlier is a matter of the row: every class is mixed with the background."""
    arguments = observed.target, prediction.lines, prediction.row_scale
    derivatives = prediction.family.derivatives(*arguments) if with_derivatives else None
    log_density = (
        derivatives.log_density if derivatives else prediction.family.log_density(*arguments)
    )
    if observed.log_background is None:
        return RowFit(log_density, None, derivatives)
    log_inlier = log_density + np.log1p(-prediction.outlier_share)
    log_outlier = observed.log_background + np.log(prediction.outlier_share)
    gap = np.maximum(-np.abs(log_inlier - log_outlier), -700.0)
    log_density = np.maximum(log_inlier, log_outlier) + np.log1p(np.exp(gap))
    log_share = log_inlier - log_density
    return RowFit(log_density, np.exp(np.maximum(log_share, -50)) * (log_share > -50), derivatives)


def fit_units(prediction: Prediction, observed: Observed, with_derivatives: bool) -> UnitFit:
    """The rows of a group multiply, and its level is integrated out."""
    weight, starts, n_rows = observed.weight, observed.group_starts, len(observed.weight)
    nodes = None
    if prediction.level:
        derivatives_at = partial(_shifted_derivatives, prediction, observed)
        nodes = place_nodes(prediction.level, derivatives_at, observed)
        shift = spread_to_rows(nodes.at, starts, n_rows)
        prediction = prediction._replace(lines=prediction.lines + shift)
    log_likelihood, inlier, derivatives = fit_rows(prediction, observed, with_derivatives)
    if starts is not None:
        log_likelihood = sum_by_unit(log_likelihood * weight, starts)
    if nodes is None:
        return UnitFit(log_likelihood, inlier, derivatives)
    node_posterior = log_likelihood + nodes.log_weight
    integral = to_posterior(node_posterior.reshape(len(nodes.at), -1)).reshape(nodes.at[0].shape)
    share = spread_to_rows(node_posterior, starts, n_rows) * (1.0 if inlier is None else inlier)
    inlier = share.sum(axis=0)
    derivatives = derivatives and _averaged(derivatives, share / np.maximum(inlier, 1e-300))
    return UnitFit(integral, inlier, derivatives, nodes, node_posterior)


def zero_class_likelihood(observed: Observed) -> Array:
    """Each unit's log-likelihood in the class whose targets are always 0."""
    starts = observed.group_starts
    is_nonzero = (observed.target.y != 0) * (1 if starts is None else observed.weight)
    return np.where(sum_by_unit(is_nonzero, starts) > 0, _IMPOSSIBLE, 0.0)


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
    return Expectation(
        by_unit, posterior, membership, fit.derivatives, fit.nodes, fit.node_posterior
    )


def to_posterior(log_joint: Array) -> Array:
    """Turn (m, n) log-weights into shares of each column, in place; return the log totals."""
    peak, total = np.empty((2, log_joint.shape[1]))
    normalize(log_joint, peak, total)
    return peak + np.log(total)


def _shifted_derivatives(
    prediction: Prediction, observed: Observed, shift: Any
) -> tuple[Array, Array]:
    """The slope and the curvature of each row's log-density, with the lines shifted."""
    _, inlier, derivatives = fit_rows(prediction._replace(lines=prediction.lines + shift), observed)
    share = np.ones(prediction.lines.shape) if inlier is None else inlier
    return share * derivatives.by_line, share * derivatives.curvature


def _averaged(derivatives: Derivatives, share: Array) -> Derivatives:
    def mean(values: Any) -> Array:
        return (share * values).sum(axis=0)

    log_density, by_line, curvature, by_log_scale, by_shape = derivatives
    means = mean(by_line), mean(curvature), mean(by_log_scale), tuple(map(mean, by_shape))
    return Derivatives(log_density, *means)

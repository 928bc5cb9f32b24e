"""How far the fitted lines may be from the true ones, which a prediction interval must allow for.

For one class with normal noise, the 90% interval is that of least squares:
t(n - p) * s * sqrt(1 + h), where s² = RSS / (n - p) and h is the new row's leverage.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtri, stdtrit

from .._rows.table import as_floats
from .._utils.typing import Array, Matrix
from .curvature import assemble, invert, line_slots, outline, plus_ridge
from .mixture import Mixture
from .parts.lines import ridge_of
from .scaling import Scaler
from .stage import Stage
from .sums import Sums
from .terms import make_terms

_DAMPING = 1e-9  # of a row; what no row speaks of has a huge variance, and not an infinite one
_UNKNOWN = 1e50  # likewise, a standard error or a growth of which the rows say nothing


class LineErrors(NamedTuple):
    scaler: Scaler
    basis: Array | None  # from the scaler's columns to the terms
    covariance: Array  # (K, p, p) or (K, p) diagonals, in each class's `Mixture.unit` squared
    rows: Array  # (K,) from which each class's noise was estimated
    df: Array  # (K,) the same, less the coefficients that were fitted to them
    y_range: tuple[float, float]
    # Under alpha="auto", the slopes' prior speaks for the directions in which no row varied.
    prior_errors: Array | None = None  # (columns,) its standard deviations
    seen_axes: Array | None = None  # (columns, rank) in those units

    def leverage(self, X: Matrix) -> Array:
        """(K, n) the variance of each line at each row, in its unit squared."""
        columns = self.scaler.apply(X)
        terms = make_terms(columns, self.basis, is_wide=self.covariance.ndim == 2).settled()
        with np.errstate(over="ignore", invalid="ignore"):
            leverage = np.array([terms.quadratic(own) for own in self.covariance])
            if self.prior_errors is not None:
                errors = columns[:, : len(self.prior_errors)] * self.prior_errors
                leverage += (errors**2).sum(axis=1) - ((errors @ self.seen_axes) ** 2).sum(axis=1)
        return np.nan_to_num(leverage, nan=np.inf).clip(0, _UNKNOWN**2)

    @property
    def noise_growth(self) -> Array:
        """(K,) from a scale by maximum likelihood to that of a new row.

        Among several classes, each also picks the rows that fit it best. A coefficient then costs
        about two degrees of freedom.
        """
        df_per_coefficient = 2 if len(self.rows) > 1 else 1
        n_fitted = self.rows - self.df
        df = np.maximum(self.rows - df_per_coefficient * n_fitted, 1.0)
        growth = np.sqrt(self.rows / df) * stdtrit(df, 0.95) / ndtri(0.95)
        return np.where(self.df < 1 - 1e-6, _UNKNOWN, growth)


def line_errors(
    stage: Stage, mixture: Mixture, sums: Sums, y_range: tuple[float, float]
) -> LineErrors:
    """From sums with curvature, which are scaled up to the observations of the table."""
    scaling, ridge = stage.scaling, ridge_of(sums, stage)
    is_prior = stage.structure.has_chosen_ridge
    n_rows = stage.n_separate_rows if is_prior else stage.n_observations
    growth = n_rows / sums.total_weight
    grams, rows = outline(sums.curvature["coef"]), growth * sums.line_weight
    information = growth * plus_ridge(grams, ridge)
    covariance = _covariance(information, mixture.unit / mixture.unit.min(), scaling.shared)
    if mixture.support is not None:  # a coefficient that is 0 by choice has no error
        covariance *= mixture.support[:, :, None] & mixture.support[:, None, :]
    n_fitted = growth * (covariance * grams).reshape(len(rows), -1).sum(axis=1)
    if grams.ndim == 2:
        covariance, n_fitted = _for_overlap(covariance, n_fitted, rows, ridge is not None)
    if stage.noise_scales_ridge:  # the noise has allowed for the slopes already
        rows, n_fitted = rows - (n_fitted - 1).clip(0), n_fitted.clip(max=1)
    if stage.structure.tied:
        rows, n_fitted = (np.full(len(rows), each.sum()) for each in (rows, n_fitted))
    basis = None if scaling.basis is None else as_floats(scaling.basis.to_columns)
    errors = LineErrors(scaling.lines, basis, covariance, rows, rows - n_fitted, y_range)
    if basis is None or not is_prior or len(basis) == basis.shape[1]:
        return errors
    alpha = stage.structure.alpha * n_rows / stage.table_weight
    root = np.sqrt(alpha) * scaling.ridge_scale
    return errors._replace(
        prior_errors=1 / root, seen_axes=orth(root[:, None] * basis[: len(root)])
    )


def _for_overlap(
    variances: Array, n_fitted: Array, rows: Array, has_ridge: bool
) -> tuple[Array, Array]:
    """Diagonals take the terms to be orthogonal. This is for terms that overlap at random."""
    if has_ridge:
        return variances, n_fitted * rows / (rows + n_fitted + _DAMPING)
    df = np.maximum(rows - n_fitted, 1.0)
    variance_inflation = np.maximum(rows / df, 1.0)
    return variances * variance_inflation[:, None], n_fitted


def _covariance(information: Array, units: Array, shared: Array | None) -> Array:
    if shared is None:
        return np.array([invert(own, _DAMPING) for own in information])
    slots = line_slots(information.shape[:2], shared)
    joint = invert(assemble(information, slots, units**-2.0), _DAMPING * units.max() ** -2.0)
    blocks = [joint[own] if joint.ndim == 1 else joint[np.ix_(own, own)] for own in slots]
    return np.array([block / unit**2 for block, unit in zip(blocks, units, strict=True)])

"""Sparse starts: the estimator's own, and then EM with a reweighted lasso.

While the classes are mixed up, no column is sure to earn its price. A lasso below the universal
threshold √(2 log p) (Donoho and Johnstone, 1994) lets many count a little, and the classes part.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._kaczmarz.sparse import soft_threshold
from .._mixture.kernels import to_posterior
from .._mixture.scaling import KEPT, Scaling
from .._rows.table import as_floats
from .._utils.compile import compiled
from .._utils.typing import Array
from .sample import Equations
from .starts import EstimatorStarts

ROWS_PER_LINE = 300  # that a start sees: enough for a sparse line among thousands of columns
_FEWEST_ENTRIES = 3  # of a sparse column in those rows
STRENGTHS = (0.38,) * 32 + (1.0,) * 8  # by step, as parts of the universal threshold
_HALVING_Z = 3.0  # a coefficient of so many standard errors bears half the penalty
_LEAST_SPARE = 0.25  # of the rows, however many coefficients there are
_LEAST_NOISE = 1e-4
_JUNK_DF = 4.0  # of the t distribution whose weights tame outliers


class LassoStarts(NamedTuple):
    starts: EstimatorStarts
    scaling: Scaling

    def propose(
        self, rows: Equations, lines: Array, run_length: float, rng: np.random.Generator
    ) -> Array:
        is_free, has_constant = self.scaling.line_sets == KEPT, self.scaling.lines.constant
        rows = rows.take(rng.permutation(len(rows.y)) < ROWS_PER_LINE * len(lines))
        Z, terms, weight = rows.Z, np.arange(len(is_free)), rows.weight / rows.weight.mean()
        if sparse.issparse(Z):
            n_entries = np.bincount(Z.indices, minlength=len(terms))
            terms = terms[is_free | (n_entries >= min(_FEWEST_ENTRIES, n_entries.max()))]
            Z = as_floats(Z[:, terms])
        # About the means of these rows, where the intercept has no part in the slopes.
        center, y_center = (has_constant * weight @ each / len(weight) for each in (Z, rows.y))
        center[-1] = 0.0
        rows = Equations(Z - center, rows.y - y_center, weight, rows.has_outliers)

        own = self.starts.propose_sparse(rows, lines[:, terms], is_free[terms], rng)
        lines = np.zeros(lines.shape)
        lines[:, terms] = own = lasso_em(rows, own, is_free[terms])
        lines[:, -1] += y_center - own @ center
        return lines


def lasso_em(rows: Equations, lines: Array, is_free: Array) -> Array:
    """The classes share one noise, so that none can shrink onto a few rows."""
    lines, columns = lines.copy(), np.ascontiguousarray(rows.Z.T)
    residuals, n_rows = rows.residuals(lines), len(rows.y)
    noise = rows.spread(np.abs(residuals).min(axis=0)) + _LEAST_NOISE
    log_shares, universal = 0.0, np.sqrt(2 * np.log(len(columns) + 1)) * ~is_free
    for strength in STRENGTHS:
        squares = (residuals / noise) ** 2
        weight = log_shares - squares / 2
        to_posterior(weight)
        weight *= rows.weight
        log_shares = np.log(weight.sum(axis=1, keepdims=True) + 1)
        if rows.has_outliers:
            weight *= _JUNK_DF / (_JUNK_DF + squares)
        _sweep(columns, weight, strength * universal, noise, lines, residuals)
        n_spare = max(n_rows - np.count_nonzero(lines), _LEAST_SPARE * n_rows)
        noise = np.sqrt(np.vdot(weight, residuals**2) / n_spare) + _LEAST_NOISE
    return lines


@compiled
def _sweep(
    columns: Array, weight: Array, thresholds: Array, noise: float, lines: Array, residuals: Array
) -> None:
    """Coordinate descent on `lines` and `residuals`. The `thresholds` are in standard errors."""
    for k in range(len(lines)):
        for j in range(len(columns)):
            moment, square = 0.0, 1e-9
            for i in range(columns.shape[1]):
                weighted = weight[k, i] * columns[j, i]
                moment += weighted * residuals[k, i]
                square += weighted * columns[j, i]
            error = noise / np.sqrt(square)
            threshold = thresholds[j] * error / (1 + abs(lines[k, j]) / (_HALVING_Z * error))
            new = soft_threshold(lines[k, j] + moment / square, threshold)
            change, lines[k, j] = new - lines[k, j], new
            if change:
                for i in range(columns.shape[1]):
                    residuals[k, i] -= change * columns[j, i]

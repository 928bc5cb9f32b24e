"""Starts for sparse lines: the estimator's own, and then a chain of stochastic EM.

While the classes are mixed up, no column is sure to earn its price, so selection would drop them
all. The chain draws each row's class, and each coefficient under a spike-and-slab prior (George and
McCulloch, 1997). It wanders among weak guesses until the classes part.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import sparse

from .._mixture.scaling import KEPT, Scaling
from .._rows.table import as_floats
from .._utils.compile import OPTIONS, compiled
from .._utils.typing import Array
from .sample import Equations
from .starts import EstimatorStarts

ROWS_PER_LINE = 300  # that a start sees: enough for a sparse line among thousands of columns
_FEWEST_ENTRIES = 3  # of a sparse column in those rows
_PRIOR_TERMS = 12  # that a line is expected to use
_SLAB = 0.55  # the prior's standard deviation of a slope in use, as a part of the spread of y
_CLEAR = 0.1  # likewise, a noise at which the classes have parted
_JUNK_DF = 4.0  # of the t distribution whose weights tame outliers
_PRIOR_SIZE = 0.25  # of the rows, that each class is credited with, so that none dies early
_CHUNK = 20  # sweeps


class SparseStarts(NamedTuple):
    starts: EstimatorStarts
    scaling: Scaling

    def propose(
        self, rows: Equations, lines: Array, run_length: float, rng: np.random.Generator
    ) -> Array:
        """The `run_length` is that of the chain, whose sweeps each visit every unknown."""
        is_kept, has_constant = self.scaling.line_sets == KEPT, self.scaling.lines.constant
        rows = rows.take(rng.permutation(len(rows.y)) < ROWS_PER_LINE * len(lines))
        Z, terms, weight = rows.Z, np.arange(len(is_kept)), rows.weight / rows.weight.mean()
        if sparse.issparse(Z):
            n_entries = np.bincount(Z.indices, minlength=len(terms))
            terms = terms[is_kept | (n_entries >= min(_FEWEST_ENTRIES, n_entries.max()))]
            Z = as_floats(Z[:, terms])
        # About the means of these rows, where the intercept has no part in the slopes.
        center, y_center = (has_constant * weight @ each / len(weight) for each in (Z, rows.y))
        center[-1] = 0.0
        rows = Equations(Z - center, rows.y - y_center, weight, rows.has_outliers)

        own = lines.take(terms, axis=1)
        own[:, -1] += own @ center - y_center
        own = self.starts.propose_sparse(rows, own, is_kept[terms], rng)
        own = _end_of_chain(rows, own, is_kept[terms], run_length, rng)
        own[:, -1] -= own @ center - y_center
        lines = np.zeros(lines.shape)
        lines[:, terms] = own
        return lines


class _Chain(NamedTuple):
    columns: Array  # (p, n)
    weight: Array  # (n,)
    prior_log_odds: Array  # (p,) that a term is in use
    slab_variance: float
    junk_df: float
    # Its state:
    lines: Array  # (K, p)
    residuals: Array  # (K, n)
    membership: Array  # (K, n) the weight of each row in the class that it drew
    log_sizes: Array  # (K,)


def _end_of_chain(
    rows: Equations, lines: Array, is_kept: Array, n_sweeps: float, rng: np.random.Generator
) -> Array:
    """The classes share one noise, so that none can shrink onto a few rows."""
    noise = spread = rows.spread(rows.y) or 1.0
    chain = _Chain(
        columns=np.ascontiguousarray(rows.Z.T),
        weight=rows.weight,
        prior_log_odds=np.where(is_kept, np.inf, np.log(min(_PRIOR_TERMS / len(is_kept), 1))),
        slab_variance=(_SLAB * spread) ** 2,
        junk_df=_JUNK_DF if rows.has_outliers else np.inf,
        lines=lines.copy(),
        residuals=rows.residuals(lines),
        membership=np.empty((len(lines), len(rows.y))),
        log_sizes=np.zeros(len(lines)),
    )
    for _ in range(0, round(n_sweeps), _CHUNK):
        of_rows = rng.gumbel(size=(_CHUNK, *chain.residuals.shape))
        of_terms, normal = (
            rng.random((_CHUNK, *lines.shape)),
            rng.standard_normal((_CHUNK, *lines.shape)),
        )
        noise = _sweep(chain, noise, of_rows, np.log(of_terms / (1 - of_terms) + 1e-300), normal)
        if noise < _CLEAR * spread:
            break
    return chain.lines


@compiled
def _sweep(chain: _Chain, noise: float, gumbel: Array, logistic: Array, normal: Array) -> float:
    """A sweep for each of those draws. It changes the chain's state, and returns the noise."""
    for step in range(len(gumbel)):
        _draw_classes(chain, noise, gumbel[step])
        squares = 0.0
        for k in range(len(chain.lines)):
            squares += _draw_line(chain, k, noise, logistic[step, k], normal[step, k])
        noise = np.sqrt(squares / len(chain.weight) + 1e-8 * chain.slab_variance)
    return noise


@register_jitable(**OPTIONS)
def _draw_classes(chain: _Chain, noise: float, gumbel: Array) -> None:
    """The largest of the log-probabilities plus Gumbel noise is a draw from them."""
    residuals, membership = chain.residuals, chain.membership
    for i in range(residuals.shape[1]):
        drawn, best = 0, -np.inf
        for k in range(len(residuals)):
            membership[k, i] = 0.0
            value = chain.log_sizes[k] - (residuals[k, i] / noise) ** 2 / 2 + gumbel[k, i]
            if value > best:
                drawn, best = k, value
        membership[drawn, i] = chain.weight[i] / (
            1 + (residuals[drawn, i] / noise) ** 2 / chain.junk_df
        )
    for k in range(len(residuals)):
        chain.log_sizes[k] = np.log(membership[k].sum() + _PRIOR_SIZE * len(chain.weight))


@register_jitable(**OPTIONS)
def _draw_line(chain: _Chain, k: int, noise: float, logistic: Array, normal: Array) -> float:
    """Each coefficient in turn, given the others. It returns the class's sum of squares."""
    line, residuals, weight, columns = (
        chain.lines[k],
        chain.residuals[k],
        chain.membership[k],
        chain.columns,
    )
    for j in range(len(line)):
        moment, square = 0.0, 0.0
        for i in range(len(weight)):
            moment += weight[i] * columns[j, i] * residuals[i]
            square += weight[i] * columns[j, i] * columns[j, i]
        precision = square / noise**2 + 1 / chain.slab_variance
        mean = (moment + square * line[j]) / noise**2 / precision
        log_bayes_factor = (mean**2 * precision - np.log(precision * chain.slab_variance)) / 2
        is_used = chain.prior_log_odds[j] + log_bayes_factor > logistic[j]
        drawn = mean + normal[j] / np.sqrt(precision) if is_used else 0.0
        change, line[j] = drawn - line[j], drawn
        if change:
            for i in range(len(weight)):
                residuals[i] -= change * columns[j, i]
    squares = 0.0
    for i in range(len(weight)):
        squares += weight[i] * residuals[i] ** 2
    return squares

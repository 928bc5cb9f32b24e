"""The ridge that makes a fit's rows likeliest, if its slopes were drawn from that ridge's prior.

This is the evidence of MacKay (1992), by Laplace's approximation and with the classes as they are.
"""

from functools import partial

import numpy as np

from .._mixture.curvature import assemble, line_slots
from .._mixture.em import sums_of
from .._mixture.ridge import RidgeAxes
from .._rows.table import Block, Table, as_floats
from .._utils.typing import Array
from .fit import Fit

# For each row of the table. On a grid, the choice does not change with the rounding of the columns.
_ALPHAS = 10 ** np.arange(-12, 5.01, 0.125)
_MOST_FILLED = 0.9  # effective terms for each row; with more, the noise could not be told


def likeliest_alpha(fit: Fit) -> float:
    stage, mixture = fit.solution.stage, fit.solution.mixture
    sums, n_rows = sums_of(mixture, stage, with_curvature=True), stage.n_observations
    slots = line_slots(mixture.coef.shape, stage.scaling.shared)
    precision = n_rows / sums.total_weight / mixture.unit**2
    grams = sums.curvature["coef"]
    information, ridge, gradient = (
        assemble(each, slots, precision)
        for each in (grams, np.broadcast_to(stage.ridge, grams.shape), sums.moments["coef"])
    )
    coef = np.empty(len(gradient))
    coef[slots] = mixture.coef
    spectrum = RidgeAxes.of(information, ridge)
    before, gradient = coef @ (information + ridge) @ spectrum.axes, gradient @ spectrum.axes

    alphas = _ALPHAS * stage.table_weight
    factors, of_rows = alphas / stage.structure.alpha, 1 - spectrum.of_ridge
    curvatures = spectrum.curvatures(factors)
    after = (gradient + of_rows * before) / curvatures
    change, penalty = after - before, factors * (after**2 @ spectrum.of_ridge)
    deviance = change**2 @ of_rows - 2 * change @ gradient + penalty
    n_intercepts = len(slots) * stage.scaling.lines.constant
    if mixture.family.is_additive:  # the noise is free too, and the squares at it add up to n
        deviance = (n_rows - n_intercepts) * np.log(np.maximum(n_rows + deviance, 1e-9))
    log_volume = np.log(curvatures).sum(axis=1) - (len(coef) - n_intercepts) * np.log(factors)
    has_room = spectrum.effective_terms(factors) <= _MOST_FILLED * stage.table_rows
    has_room[-1] = True
    return float(alphas[np.where(has_room, deviance + log_volume, np.inf).argmin()])


def term_deviations(table: Table, sample: Block) -> Array:
    """(terms,) their standard deviations over the table; 1 for a constant."""
    first = as_floats(sample.X[:1])[0].astype(np.float64)
    peak = np.max(table.collect(partial(_reach_from, first)), axis=0)
    peak = np.where(peak > 0, peak, 1.0)
    total_weight, sums, squares = table.total(partial(_moments, first, peak))
    variances = squares / total_weight - (sums / total_weight) ** 2
    return peak * np.sqrt(np.where(variances > 0, variances, 1.0))


def _gaps(first: Array, block: Block) -> Array:
    return (as_floats(block.X) - first) * (block.weight > 0)[:, None]


def _reach_from(first: Array, block: Block) -> Array:
    return np.abs(_gaps(first, block)).max(axis=0)


def _moments(first: Array, peak: Array, block: Block) -> Array:
    gaps = _gaps(first, block) / peak
    return np.array([block.weight @ gaps**power for power in range(3)])

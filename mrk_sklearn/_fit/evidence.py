"""The ridge that makes a fit's rows likeliest, if its slopes were drawn from that ridge's prior.

This is the evidence of MacKay (1992), by Laplace's approximation and with the classes as they are.
Let H be the lines' information and R the fit's ridge. Under t R, -2 log evidence is

    n log φ + S / φ + log det(H + t R) - p log t

for n rows and p slopes. S is the least sum of the standardised squares and the penalty, and
φ = S / n rescales the noise. Under a link φ is at least 1. It keeps a line from taking
overdispersion for signal.
"""

from functools import partial

import numpy as np

from .._mixture.curvature import assemble, line_slots
from .._mixture.design import Design
from .._mixture.em import sums_of
from .._mixture.mixture import Mixture
from .._mixture.ridge import RidgeAxes
from .._rows.table import Block, Table, as_floats
from .._utils.typing import Array
from .fit import Fit

# For each row of the table. On a grid, the choice does not change with the rounding of the columns.
_ALPHAS = 10 ** np.arange(-12, 5.01, 0.125)
_MOST_FILLED = 0.9  # effective terms for each row; with more, the noise could not be told
_LEAST_DISPERSION = 1e-12  # keeps log φ finite where a line is exact


def likeliest_alpha(fit: Fit) -> float:
    stage, mixture = fit.solution.stage, fit.solution.mixture
    # Copies of a row would pass for proof that there is no noise.
    sums, n_rows = sums_of(mixture, stage, with_curvature=True), stage.n_separate_rows
    slots = line_slots(mixture.coef.shape, stage.scaling.shared)
    precision = n_rows / sums.total_weight / mixture.unit**2
    grams = sums.curvature["coef"]
    information, ridge, gradient = (
        assemble(each, slots, precision)
        for each in (grams, np.broadcast_to(stage.ridge, grams.shape), sums.moments["coef"])
    )
    coef = np.empty(len(gradient))
    coef[slots] = mixture.coef
    if mixture.family.is_additive:  # its noise was fitted to make S = n
        fitted_squares, least_dispersion = n_rows - coef @ ridge @ coef, _LEAST_DISPERSION
    else:
        observed, expected = stage.rows.total(partial(_squared_scores, mixture))
        fitted_squares, least_dispersion = n_rows * observed / expected, 1.0

    # On these axes, the best lines under each alpha are found coordinate by coordinate.
    spectrum, alphas = RidgeAxes.of(information, ridge), _ALPHAS * stage.table_weight
    factors, of_rows = alphas / stage.structure.alpha, 1 - spectrum.of_ridge
    fitted, score = coef @ (information + ridge) @ spectrum.axes, gradient @ spectrum.axes
    curvatures = spectrum.curvatures(factors)
    best = (score + of_rows * fitted) / curvatures
    squares = fitted_squares + (best - fitted) ** 2 @ of_rows - 2 * (best - fitted) @ score
    squares += factors * (best**2 @ spectrum.of_ridge)

    n_intercepts = len(slots) * stage.scaling.lines.constant
    n_free, n_slopes = max(n_rows - n_intercepts, 1), len(coef) - n_intercepts
    dispersion = np.maximum(squares / n_free, least_dispersion)
    deviance = n_free * np.log(dispersion) + squares / dispersion
    deviance += np.log(curvatures).sum(axis=1) - n_slopes * np.log(factors)
    has_room = spectrum.effective_terms(factors) <= _MOST_FILLED * n_rows
    has_room[-1] = True
    return float(alphas[np.where(has_room, deviance, np.inf).argmin()])


def _squared_scores(mixture: Mixture, design: Design) -> Array:
    """The sum of the rows' squared scores, and its expectation. Their ratio is Pearson's φ."""
    expectation = design.expect(mixture, with_derivatives=True)
    derivatives, weight = expectation.fit.derivatives, expectation.responsibility
    return np.array(
        [(weight * derivatives.by_line**2).sum(), (weight * derivatives.curvature).sum()]
    )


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

"""Taking the ridge off the gate, wherever the likelihood has a finite maximum without it.

Where X separates classes there is none: the likelihood rises for ever along some direction of the
gate's coefficients. That direction moves only log odds about which the rows say next to nothing,
which is how it is found. The columns that it involves keep their ridge.
"""

from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._rows.table import as_floats
from .._utils.progress import Report, stay_silent
from .._utils.typing import Array
from .gate import gate_curvature, sum_over_pairs
from .optimize import LEAST_MARGIN, Run, Stop, optimize_freely
from .records import Design, Mixture, Problem
from .terms import invert

# A row's log odds are undetermined once their standard error is 10: the rows like it then expect
# under a hundredth of a member in the rarer class.
UNDETERMINED_VARIANCE = 100.0
NEGLIGIBLE_GAIN = 1e-4  # of log-likelihood; so much below 1 / that variance that it is reached
_LEAST_TOL = 1e-11  # for each row; less would be rounding
_FIRST_STEPS = 20  # before the first look for separation
_SINGULAR = 1e-13  # of a Gram matrix's largest eigenvalue


class Release(NamedTuple):
    run: Run  # its mixture says which columns are still `ridged`
    directions: list[Array]  # each of the gate's shape, with a length of 1


def release_gate(
    problem: Problem, start: Mixture, total_weight: float, stop: Stop, report: Report = stay_silent
) -> Release:
    """From the maximum under the ridge, to the one with a ridge on separating columns alone."""
    assert start.gate is not None
    enough = NEGLIGIBLE_GAIN * min(problem.constraints.row_unit, 1.0) / total_weight
    stop = stop._replace(tol=min(stop.tol, max(enough, _LEAST_TOL)))
    ridged = np.zeros(start.gate.shape[1] - 1, dtype=bool)
    directions: list[Array] = []
    while True:
        run, direction = _optimize_until_separated(
            problem, start._replace(ridged=ridged), stop, report
        )
        if direction is None:
            return Release(run, directions)
        directions.append(direction)
        ridged = ridged | _columns_of(direction)


def _optimize_until_separated(
    problem: Problem, mixture: Mixture, stop: Stop, report: Report
) -> tuple[Run, Array | None]:
    history: list[float] = []
    while True:
        n_steps = min(max(_FIRST_STEPS, len(history)), stop.max_iter - len(history))
        run = optimize_freely(
            problem, mixture, stop._replace(max_iter=n_steps), report, LEAST_MARGIN
        )
        mixture, history = run.mixture, history + run.history
        direction = separating_direction(problem, mixture)
        has_ended = run.converged or len(run.history) < n_steps or len(history) >= stop.max_iter
        if has_ended or direction is not None:
            return run._replace(history=history), direction


def separating_direction(problem: Problem, mixture: Mixture) -> Array | None:
    """The part of the gate that moves no determined log odds, if it has a slope with no ridge."""
    assert mixture.gate is not None
    ridge = np.tile(mixture.gate_ridge(problem.constraints.row_unit), len(mixture.gate))
    if np.count_nonzero(ridge) == mixture.gate[:, :-1].size:
        return None
    covariance = gate_covariance(problem, mixture) * min(problem.constraints.row_unit, 1.0)
    grams = problem.rows.total(partial(_log_odds_grams, covariance))
    of_determined, of_all = (_null_space(gram, ridge > 0) for gram in grams)
    if of_determined.shape[1] <= of_all.shape[1]:
        return None
    projection = of_determined @ of_determined.T - of_all @ of_all.T
    direction = (projection @ mixture.gate.ravel()).reshape(mixture.gate.shape)
    direction /= np.linalg.norm(direction) or 1.0
    return direction if _columns_of(direction).any() else None


def gate_information(problem: Problem, mixture: Mixture) -> Array:
    """About the gate's coefficients, in a row, if the classes were known. It has the ridge."""
    ridge = np.tile(mixture.gate_ridge(problem.constraints.row_unit), len(mixture.shares))
    return problem.rows.total(partial(_curvature, mixture)) + np.diag(ridge)


def gate_covariance(problem: Problem, mixture: Mixture) -> Array:
    return invert(gate_information(problem, mixture), _SINGULAR * problem.constraints.row_unit)


def _columns_of(direction: Array) -> Array:
    return np.abs(direction[:, :-1]).max(axis=0) > 1e-6


def _null_space(gram: Array, is_fixed: Array) -> Array:
    """An orthonormal basis of it, among the directions that leave the fixed entries alone."""
    size, axes = np.linalg.eigh(gram[np.ix_(~is_fixed, ~is_fixed)])
    return np.eye(len(gram))[:, ~is_fixed] @ axes[:, size <= _SINGULAR * size.max()]


def _grams(features: Array, weights: Array) -> Array:
    return np.array([(features.T * weight) @ features for weight in weights])


def _curvature(mixture: Mixture, design: Design) -> Array:
    grams = partial(_grams, as_floats(design.gate_terms.matrix))
    return gate_curvature(grams, design.prior(mixture).probability, design.unit_weight)


def _log_odds_grams(covariance: Array, design: Design) -> Array:
    """How far the gate's coefficients move the log odds that are determined, and all log odds."""
    features, is_counted = as_floats(design.gate_terms.matrix), design.unit_weight > 0
    n_terms = features.shape[1]
    n_classes = len(covariance) // n_terms
    blocks = covariance.reshape(n_classes, n_terms, n_classes, n_terms)
    is_determined = []
    for j, k in combinations(range(n_classes), 2):
        of_pair = blocks[j, :, j] + blocks[k, :, k] - blocks[j, :, k] - blocks[k, :, j]
        variance = ((features @ of_pair) * features).sum(axis=1)
        is_determined.append(is_counted & (variance < UNDETERMINED_VARIANCE))
    determined = _grams(features, np.array(is_determined))
    every = np.broadcast_to(_grams(features, is_counted[None]), determined.shape)
    return np.array([sum_over_pairs(grams, n_classes) for grams in (determined, every)])

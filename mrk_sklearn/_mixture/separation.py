"""Taking the ridge off the gate, wherever the likelihood has a finite maximum without it.

Where X separates classes there is none: the likelihood rises for ever along some direction of the
gate's coefficients. That direction moves only log odds about which the rows say next to nothing,
which is how it is found. The columns that it involves keep their ridge.
"""

from functools import partial
from itertools import combinations

import numpy as np

from .._utils.typing import Array
from .class_size import is_nearly_empty
from .curvature import invert
from .design import Design
from .mixture import Mixture
from .optimize import Stop, maximize
from .parts.gate import gate_curvature, gate_ridge, sum_over_pairs
from .solution import Solution
from .stage import Stage
from .terms import Terms, make_terms

# A row's log odds are undetermined once their standard error is 10: the rows like it then expect
# under a hundredth of a member in the rarer class.
UNDETERMINED_VARIANCE = 100.0
NEGLIGIBLE_GAIN = 1e-4  # of log-likelihood; so much below 1 / that variance that it is reached
_LEAST_TOL = 1e-11  # for each row; less would be rounding
_FIRST_STEPS = 20  # before the first look for separation
_SINGULAR = 1e-13  # of a Gram matrix's largest eigenvalue


def release_gate(stage: Stage, start: Mixture, stop: Stop) -> tuple[Solution, list[Array]]:
    """From the maximum under the ridge, to the one with a ridge on separating columns alone.

    The separating directions come too, each of the gate's shape and with a length of 1.
    """
    enough = NEGLIGIBLE_GAIN * stage.scaling.observation_weight / stage.n_rows
    stop = stop._replace(tol=min(stop.tol, max(enough, _LEAST_TOL)))
    ridged = np.zeros(stage.scaling.gate.n_terms - 1, dtype=bool)
    directions: list[Array] = []
    while True:
        solution, direction = _ascend_until_separated(stage, start._replace(ridged=ridged), stop)
        if direction is None:
            return solution, directions
        directions.append(direction)
        ridged = ridged | _columns_of(direction)


def _ascend_until_separated(
    stage: Stage, mixture: Mixture, stop: Stop
) -> tuple[Solution, Array | None]:
    history: list[float] = []
    while True:
        n_steps = min(max(_FIRST_STEPS, len(history)), stop.max_iter - len(history))
        solution = maximize(stage, mixture, stop._replace(max_iter=n_steps), is_nearly_empty)
        mixture, history = solution.mixture, [*history, *solution.history]
        direction = separating_direction(stage, mixture)
        has_ended = solution.converged or len(solution.history) < n_steps
        if has_ended or len(history) >= stop.max_iter or direction is not None:
            return solution._replace(history=history), direction


def separating_direction(stage: Stage, mixture: Mixture) -> Array | None:
    """The part of the gate that moves no determined log odds, if it has a slope with no ridge."""
    assert mixture.gate is not None
    ridge = np.tile(gate_ridge(mixture, stage), len(mixture.gate))
    if np.count_nonzero(ridge) == mixture.gate[:, :-1].size:
        return None
    covariance = gate_covariance(stage, mixture) * stage.scaling.observation_weight
    grams = stage.rows.total(partial(_log_odds_grams, covariance))
    of_determined, of_all = (_null_space(gram, ridge > 0) for gram in grams)
    if of_determined.shape[1] <= of_all.shape[1]:
        return None
    projection = of_determined @ of_determined.T - of_all @ of_all.T
    direction = (projection @ mixture.gate.ravel()).reshape(mixture.gate.shape)
    direction /= np.linalg.norm(direction) or 1.0
    return direction if _columns_of(direction).any() else None


def gate_information(stage: Stage, mixture: Mixture) -> Array:
    """About the gate's coefficients, in a row, if the classes were known. It has the ridge."""
    ridge = np.tile(gate_ridge(mixture, stage), len(mixture.shares))
    return stage.rows.total(partial(_curvature, mixture)) + np.diag(ridge)


def gate_covariance(stage: Stage, mixture: Mixture) -> Array:
    return invert(gate_information(stage, mixture), _SINGULAR)


def _columns_of(direction: Array) -> Array:
    return np.abs(direction[:, :-1]).max(axis=0) > 1e-6


def _null_space(gram: Array, is_fixed: Array) -> Array:
    """An orthonormal basis of it, among the directions that leave the fixed entries alone."""
    size, axes = np.linalg.eigh(gram[np.ix_(~is_fixed, ~is_fixed)])
    return np.eye(len(gram))[:, ~is_fixed] @ axes[:, size <= _SINGULAR * size.max()]


def _curvature(mixture: Mixture, design: Design) -> Array:
    prior, _ = design.prior(mixture)
    return gate_curvature(_gate_terms(design), prior, design.observed.unit_weight)


def _gate_terms(design: Design) -> Terms:
    """With Gram matrices, which the few gate columns of a wide table can have too."""
    return make_terms(design.gate_terms.matrix, None, is_wide=False)


def _log_odds_grams(covariance: Array, design: Design) -> Array:
    """How far the gate's coefficients move the log odds that are determined, and all log odds."""
    terms, is_counted = _gate_terms(design), design.observed.unit_weight > 0
    n_classes = len(covariance) // terms.n_terms
    blocks = covariance.reshape(n_classes, terms.n_terms, n_classes, terms.n_terms)
    is_determined = []
    for j, k in combinations(range(n_classes), 2):
        of_pair = blocks[j, :, j] + blocks[k, :, k] - blocks[j, :, k] - blocks[k, :, j]
        is_determined.append(is_counted & (terms.quadratic(of_pair) < UNDETERMINED_VARIANCE))
    determined = terms.grams(np.array(is_determined, dtype=float))
    every = np.broadcast_to(terms.gram(1.0 * is_counted), determined.shape)
    return np.array([sum_over_pairs(grams, n_classes) for grams in (determined, every)])

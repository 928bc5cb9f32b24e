"""The M step of a population. It leaves alone the parts of the noise."""

import numpy as np
from scipy.special import logit

from ..._utils.typing import Array
from ..effects import LEAST_NOISE, updated_root
from ..kernels import solve_damped
from ..layout import MIN_SHARE, OUTLIER_SHARE_BOUNDS, line_slots
from ..records import Constraints
from ..terms import unpack_grams
from .parameters import Population
from .sums import PopulationSums

_RELATIVE_DAMPING = 1e-5  # above the rounding of single precision
_DAMPING_ROWS = 1e-4
_LONGEST_LINK_STEP = 2.0  # of a line on the scale of its link, where Newton steps can overshoot
_LONGEST_GATE_STEP = 6.0
_LONGEST_LOG_SCALE_STEP = 0.5


def maximize_population(
    population: Population, sums: PopulationSums, constraints: Constraints, least_rows: float
) -> Population:
    """The variance of a class with under `least_rows` rows is shrunk toward the pooled one."""
    like, after = population.like, population.with_values(population.values.copy())
    change = _line_step(population, sums, constraints)
    after.coef[:] += change
    if like.family.has_scale:
        squares = _squares_after(population, sums, change)
        variances = _variances(population, sums, squares, constraints, least_rows)
        after.log_scale[:] = np.log(variances) / 2
    if like.effects is not None:
        moments = sums.effects_scatter.sum(axis=0), sums.effects_information.sum(axis=0)
        root = updated_root(population.root[0], *moments)
        after.set_root(root)
        least_scale = LEAST_NOISE * np.linalg.norm(root, axis=(1, 2))
        np.maximum(after.log_scale, np.log(least_scale), out=after.log_scale)
    if like.outlier_share:
        share = 1 - sums.line_weight.sum(axis=0) / sums.total_weight
        after.outlier_log_odds[:] = logit(share.clip(*OUTLIER_SHARE_BOUNDS))
    if like.gate is None:
        after.gate[:, :, 0] = np.log(shares_of(sums))
    else:
        after.gate[:] += _gate_step(population, sums, constraints.row_unit)
        # A shift of all the classes changes no probability, and centred they bear the least ridge.
        after.gate[:] -= after.gate.mean(axis=0)
    return after


def shares_of(sums: PopulationSums) -> Array:
    return np.maximum(sums.class_weight / sums.class_weight.sum(axis=0), MIN_SHARE)


def _line_step(population: Population, sums: PopulationSums, constraints: Constraints) -> Array:
    """Weighted least squares, which for other families than the normal is a Newton step."""
    grams, gradient = unpack_grams(sums.grams), sums.moments
    is_additive = population.like.family.is_additive
    if constraints.ridge is not None:
        grams, gradient = grams + constraints.ridge, gradient - population.coef @ constraints.ridge
    damping = _DAMPING_ROWS * constraints.row_unit
    if constraints.shared is None:
        change = _solve(grams, gradient, damping)
    else:
        precision = np.exp(-2 * population.log_scale * is_additive)
        change = _solve_jointly(grams, gradient, precision, constraints.shared, damping)
    if is_additive:
        return change
    longest = np.sqrt((change**2).sum(axis=2, keepdims=True)).max(axis=0)
    return change / np.maximum(longest / _LONGEST_LINK_STEP, 1.0)


def _solve(matrices: Array, vectors: Array, damping: float) -> Array:
    """`matrices` is destroyed."""
    size, solutions = vectors.shape[-1], vectors.astype(np.float64, order="C")
    solve_damped(
        matrices.reshape(-1, size, size), solutions.reshape(-1, size), damping, _RELATIVE_DAMPING
    )
    return solutions


def _solve_jointly(
    grams: Array, gradient: Array, precision: Array, shared: Array, damping: float
) -> Array:
    """One system for each mixture, in which the `shared` terms have one slot for all classes."""
    n_lines, n_members, n_terms = gradient.shape
    slots = line_slots((n_lines, n_terms), shared)
    size, precision = slots.max() + 1, precision / precision.min(axis=0)
    matrices, vectors = np.zeros((n_members, size, size)), np.zeros((n_members, size))
    for k, own in enumerate(slots):
        matrices[:, own[:, None], own] += precision[k, :, None, None] * grams[k]
        vectors[:, own] += precision[k, :, None] * gradient[k]
    return _solve(matrices, vectors, damping)[:, slots].swapaxes(0, 1)


def _squares_after(population: Population, sums: PopulationSums, change: Array) -> Array:
    """Each class's weight times its next variance: the residual sum of squares, if it is normal."""
    squares = sums.squares
    if squares is None:
        weight = sums.line_weight + 1e-300
        mean, variance = sums.scale_gradient / weight, np.exp(2 * population.log_scale)
        if not population.like.family.is_normal:
            # A scoring step on the log scale, lengthened while it is far from its maximum.
            information = sums.scale_scatter / weight - mean**2
            step = mean * (1 + np.abs(mean)) / np.maximum(information, 1e-12)
            step = step.clip(-_LONGEST_LOG_SCALE_STEP, _LONGEST_LOG_SCALE_STEP)
            return weight * variance * np.exp(2 * step)
        squares = weight * variance * (1 + mean)
    if population.like.effects is not None:  # much of what the lines gain is theirs
        return squares
    explained = np.einsum("kmp,kmp->km", change, sums.moments)
    return np.maximum(squares - explained, _RELATIVE_DAMPING * squares)


def _variances(
    population: Population,
    sums: PopulationSums,
    squares: Array,
    constraints: Constraints,
    least_rows: float,
) -> Array:
    """(squares + s pooled) / (weight - s p + s), in rows. The shrinkage s falls from 1 to 0.

    A class can always pass exactly through p rows, and the likelihood then has no bound.
    """
    weight, unit = sums.line_weight, constraints.row_unit
    pooled = squares.sum(axis=0) / weight.sum(axis=0)
    if constraints.tied:
        return pooled + 1e-300
    if sums.row_count.min() >= least_rows:
        return squares / weight + 1e-300
    n_terms = population.coef.shape[2] * population.like.family.is_continuous
    shrinkage = unit * np.clip((least_rows - sums.row_count) / (least_rows - n_terms), 0, 1)
    counted = np.maximum(weight - shrinkage * n_terms, 0) + shrinkage
    return (squares + shrinkage * pooled) / counted + 1e-300


def _gate_step(population: Population, sums: PopulationSums, row_unit: float) -> Array:
    """Half a Newton step for each class on its own, which for two classes is the whole step."""
    ridge = population.like.gate_ridge(row_unit)
    gradient = sums.gate_gradient - population.gate * ridge
    step = _solve(unpack_grams(sums.gate_grams), gradient, ridge.max() + _DAMPING_ROWS * row_unit)
    length = np.sqrt(np.einsum("kmg,kmg->km", step, step))[:, :, None]
    return step / np.maximum(2 * length / _LONGEST_GATE_STEP, 2.0)

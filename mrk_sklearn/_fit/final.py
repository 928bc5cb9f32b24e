"""The last step of a fit, which undoes what only served the search.

A small class gets its own noise, the gate loses its ridge, and a variance that is all but 0
becomes 0.
"""

from dataclasses import replace

import numpy as np

from .._mixture.class_size import is_nearly_empty
from .._mixture.effects import Effects
from .._mixture.mixture import Mixture
from .._mixture.optimize import maximize
from .._mixture.parts.gate import gate_ridge
from .._mixture.separation import (
    NEGLIGIBLE_GAIN,
    gate_covariance,
    release_gate,
    separating_direction,
)
from .._mixture.solution import Solution, evaluate
from .fit import Fit
from .stages import Stages


def finalize(fit: Fit) -> Fit:
    """From a maximum on all the rows. The history of the result goes on from its own."""
    solution = fit.solution
    for step in (_with_free_noise, _with_released_gate, _with_exact_scales, _with_exact_rank):
        if solution.converged:
            solution = step(fit.stages, solution)
    return fit if solution is fit.solution else replace(fit, solution=solution)


def _with_free_noise(stages: Stages, best: Solution) -> Solution:
    """The search holds a small class's noise, which has a maximum unless it is nearly empty."""
    sample, mixture = stages.sample, best.mixture
    n_terms = sample.own_terms(mixture)
    is_held = (mixture.floor > sample.floor) & ~is_nearly_empty(best.sizes, n_terms)
    if not (is_held.any() and sample.moves_lines):
        return best
    start = mixture._replace(floor=np.where(is_held, sample.floor, mixture.floor))
    return maximize(stages.whole, start, stages.settings.stop, is_nearly_empty).after(best)


def _with_released_gate(stages: Stages, best: Solution) -> Solution:
    if best.mixture.gate is None or not stages.has_gate_matrix:
        return best
    free = best.mixture._replace(ridged=np.zeros(best.mixture.gate.shape[1] - 1, dtype=bool))
    if not stages.is_small and _is_ridge_negligible(stages, best.mixture, free):
        return best._replace(mixture=free)
    released, _ = release_gate(stages.whole, best.mixture, stages.settings.stop)
    return released.after(best)


def _is_ridge_negligible(stages: Stages, ridged: Mixture, free: Mixture) -> bool:
    """By the gain of a Newton step, with the sample's curvature. It saves passes over the table."""
    sample, whole = stages.sample, stages.whole
    gradient = (ridged.gate * gate_ridge(ridged, whole)).ravel()
    gain = sample.fraction * gradient @ gate_covariance(sample, free) @ gradient / 2
    is_slight = gain < NEGLIGIBLE_GAIN * whole.scaling.observation_weight
    return is_slight and separating_direction(sample, free) is None


def _with_exact_scales(stages: Stages, best: Solution) -> Solution:
    """A class loses its random effects if the likelihood is as high without them."""
    if (effects := best.mixture.effects) is None or effects.scale is None:
        return best
    scale = np.abs(effects.scale)
    # If all the classes lose them, the ratios of the scales mean nothing, and are set to 1.
    no_effects = effects.times(0.0)._replace(scale=np.ones(len(scale)))
    if vanished := _if_as_likely(stages, best, no_effects):
        return vanished
    for smallest in np.argsort(scale)[:-1]:
        scale[smallest] = 0.0
        fewer = _if_as_likely(stages, best, effects._replace(scale=scale).normalized())
        if fewer is None:
            break
        best = fewer
    return best


def _with_exact_rank(stages: Stages, best: Solution) -> Solution:
    """The random effects lose each direction in which the likelihood is as high without them."""
    if (effects := best.mixture.effects) is None:
        return best
    sizes, axes = np.linalg.eigh(effects.root)
    for smallest in np.argsort(np.abs(sizes)):
        sizes[smallest] = 0.0
        fewer = _if_as_likely(stages, best, effects._replace(root=(axes * sizes) @ axes.T))
        if fewer is None:
            break
        best = fewer
    return best


def _if_as_likely(stages: Stages, best: Solution, effects: Effects) -> Solution | None:
    point = evaluate(stages.whole, best.mixture._replace(effects=effects))
    if point.objective < best.objective - NEGLIGIBLE_GAIN:
        return None
    return best._replace(mixture=point.mixture, sums=point.sums)

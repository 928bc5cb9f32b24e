"""The last stage of a fit, which undoes what only served the search.

A small class gets its own noise, the gate loses its ridge, and a variance that is all but 0
becomes 0.
"""

import numpy as np

from .._mixture.optimize import LEAST_MARGIN, Run, evaluate, optimize_freely
from .._mixture.records import Mixture
from .._mixture.separation import (
    NEGLIGIBLE_GAIN,
    gate_covariance,
    release_gate,
    separating_direction,
)
from .settings import Settings
from .subsamples import MAX_SPARSE_GRAM_COLUMNS, Subsamples


def finalize(subsamples: Subsamples, run: Run, settings: Settings) -> Run:
    """`run` is a maximum on all the rows. The history of the result goes on from its own."""
    for stage in (_with_free_noise, _with_released_gate, _with_exact_rank):
        if run.converged:
            run = stage(subsamples, run, settings)
    return run


def _with_free_noise(subsamples: Subsamples, run: Run, settings: Settings) -> Run:
    """The search holds a small class's noise, which has a maximum unless it is nearly empty."""
    sample, mixture, problem = subsamples.sample, run.mixture, subsamples.whole.problem
    has_rows = run.sizes >= sample.n_own_terms + LEAST_MARGIN
    is_held = has_rows & (mixture.floor > sample.floor)
    if not (is_held.any() and problem.constraints.move_lines):
        return run
    start = mixture._replace(floor=np.where(is_held, sample.floor, mixture.floor))
    freed = optimize_freely(problem, start, settings.stop, settings.report, LEAST_MARGIN)
    return freed._replace(history=run.history + freed.history)


def _with_released_gate(subsamples: Subsamples, run: Run, settings: Settings) -> Run:
    if run.mixture.gate is None:
        return run
    terms = subsamples.sample.design.gate_terms
    if terms.is_wide and terms.n_terms > MAX_SPARSE_GRAM_COLUMNS:
        return run
    free = run.mixture._replace(ridged=np.zeros(terms.n_terms - 1, dtype=bool))
    if not subsamples.is_small and _is_ridge_negligible(subsamples, run.mixture, free):
        return run._replace(mixture=free)
    problem, total_weight = subsamples.whole.problem, subsamples.data_summary.total_weight
    released = release_gate(problem, run.mixture, total_weight, settings.stop, settings.report).run
    return released._replace(history=run.history + released.history)


def _is_ridge_negligible(subsamples: Subsamples, ridged: Mixture, free: Mixture) -> bool:
    """By the gain of a Newton step, with the sample's curvature. It saves passes over the table."""
    assert ridged.gate is not None
    problem = subsamples.sample.problem
    fraction = subsamples.sample.design.total_weight / subsamples.data_summary.total_weight
    gradient = (ridged.gate * ridged.gate_ridge(subsamples.row_unit)).ravel()
    gain = fraction * gradient @ gate_covariance(problem, free) @ gradient / 2
    is_slight = gain < NEGLIGIBLE_GAIN * min(subsamples.row_unit, 1.0)
    return is_slight and separating_direction(problem, free) is None


def _with_exact_rank(subsamples: Subsamples, run: Run, settings: Settings) -> Run:
    """The random effects lose each direction in which the likelihood is as high without them."""
    if (effects := run.mixture.effects) is None:
        return run
    sizes, axes = np.linalg.eigh(effects.root)
    least = run.history[-1] - NEGLIGIBLE_GAIN * subsamples.row_unit
    for smallest in np.argsort(np.abs(sizes)):
        sizes[smallest] = 0.0
        fewer = run.mixture._replace(effects=effects._replace(root=(axes * sizes) @ axes.T))
        _, sums, objective = evaluate(subsamples.whole.problem, fewer)
        if objective < least:
            break
        run = run._replace(mixture=fewer, sums=sums)
    return run

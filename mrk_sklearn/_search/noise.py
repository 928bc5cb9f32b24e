"""Flexible noise and random effects: each part is kept only where it earns its BIC penalty."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from .._mixture.optimize import Run, Stop, optimize, optimize_freely
from .._mixture.records import Mixture
from .candidates import Candidate
from .objective import scored_run
from .random_effects import (
    add_slope,
    drop_slope,
    may_follow_repeats,
    may_gain_shape,
    takes_heavy_tails,
    toggle_intercept,
    with_effects,
)
from .sample import Sample, Subsample

_FIRST_SHAPE = {"heavy_tails": 0.15, "light_tails": 0.2, "skew": 0.0}
# Light tails with a skew make one edge a cliff, which a few rows place, with errors far too small.
_EXCLUDES = {
    "heavy_tails": ["light_tails"],
    "skew": ["light_tails"],
    "light_tails": ["heavy_tails", "skew"],
}
_TRIAL_STEPS, _STEPS = 25, 60
_TOLERANCE = 0.05  # of log-likelihood
_SWEEPS = 5

Move: TypeAlias = Callable[[Candidate], Mixture | None]  # to a start, if it applies


def choose_noise(
    sample: Sample,
    subsample: Subsample,
    run: Run,
    moves: Sequence[Move],
    shrink_variances: bool = False,
) -> Run:
    """Add or drop one part at a time, until none changes. `run` is a maximum on the `subsample`."""
    if Candidate(sample, run.mixture).is_exact:
        return run
    tol = _TOLERANCE * subsample.problem.constraints.row_unit / run.sums.total_weight
    n_unchanged = 0
    optimizer = partial(optimize, shrink_variances=True) if shrink_variances else optimize_freely
    ascend = partial(optimizer, subsample.problem)
    for move in [*moves] * _SWEEPS:
        if n_unchanged == len(moves):
            break
        n_unchanged += 1
        start = move(Candidate(sample, run.mixture))
        if start is None:
            continue
        needed = subsample.likelihood_needed(subsample.penalized_likelihood(run), start)
        trial = ascend(start, Stop(_TRIAL_STEPS, tol, needed))
        if subsample.penalized_likelihood(trial) > subsample.penalized_likelihood(run):
            if not trial.converged:
                trial = ascend(trial.mixture, Stop(_STEPS, tol))
            run, n_unchanged = trial, int(move is not add_slope)  # a toggle would only undo itself
    return run


def with_fitted_noise(candidate: Candidate) -> Candidate:
    """At a maximum in the parts of its noise too, which the steps of a population leave alone."""
    return scored_run(candidate.sample, candidate.sample, _roughly_optimized(candidate))


def with_best_noise(candidate: Candidate, moves: Sequence[Move]) -> Candidate:
    """`choose_noise` for a member of the search."""
    sample, run = candidate.sample, _roughly_optimized(candidate)
    run = choose_noise(sample, sample, run, moves, shrink_variances=True)
    return scored_run(sample, sample, run)


def _roughly_optimized(candidate: Candidate) -> Run:
    stop = Stop(_TRIAL_STEPS, _TOLERANCE / candidate.sample.n_rows)
    return optimize(candidate.sample.problem, candidate.mixture, stop, shrink_variances=True)


def without_noise(sample: Sample, mixture: Mixture) -> Mixture:
    """The same lines and random effects, with plain noise of the same size."""
    if not mixture.noise_parts:
        return mixture
    scale = np.maximum(Candidate(sample, mixture._replace(effects=None)).widths, mixture.floor)
    family = sample.scaling.family
    return mixture._replace(family=family, scale=scale, spread=None, waist=None)


def without_part(part: str, fitted: Candidate) -> Mixture:
    """With noise of about the same size."""
    mixture = fitted.mixture
    if part not in mixture.family.shape:
        return _resized(fitted, mixture._replace(**{part: None}))  # type: ignore[arg-type]
    shape = {name: value for name, value in mixture.family.shape.items() if name != part}
    return _resized(fitted, mixture._replace(family=fitted.sample.structure.family_with(shape)))


def with_heavy_tails(sample: Sample, mixture: Mixture) -> Mixture:
    """With its scale cut to the bulk of the rows, so that no class is needed for the rest."""
    shape = {"skew": mixture.family.shape.get("skew", 0.0), "heavy_tails": 0.4}
    bulk = np.median(np.abs(Candidate(sample, mixture).residuals).min(axis=0))
    scale = np.maximum(np.minimum(mixture.scale, 2 * bulk), mixture.floor)
    return mixture._replace(family=sample.structure.family_with(shape), scale=scale)


def _toggle_shape(part: str, fitted: Candidate) -> Mixture | None:
    """Random slopes need normal noise, so a shape takes their place unless they were asked for."""
    structure, mixture = fitted.sample.structure, fitted.mixture
    if part in mixture.noise_parts:
        return without_part(part, fitted)
    if structure.effect_columns or not may_gain_shape(part, fitted):
        return None
    if mixture.has_random_slopes:
        mixture = with_effects(fitted, ())
    if part == "heavy_tails" and not takes_heavy_tails(fitted.sample, mixture):
        return None
    shape = {k: v for k, v in mixture.family.shape.items() if k not in _EXCLUDES[part]}
    shape[part] = _FIRST_SHAPE[part]
    return _resized(fitted, mixture._replace(family=structure.family_with(shape)))


def _toggle_spread(part: str, fitted: Candidate) -> Mixture | None:
    sample, mixture = fitted.sample, fitted.mixture
    if part in mixture.noise_parts:
        return without_part(part, fitted)
    has_slopes = mixture.coef.shape[1] > sample.scaling.lines.constant
    if not has_slopes or may_follow_repeats(sample, mixture):
        return None
    if part == "spread":
        return mixture._replace(spread=np.zeros(mixture.coef.shape[1]))
    if sample.design.terms.is_wide:
        return None
    return _with_waist(fitted)


def _resized(fitted: Candidate, other: Mixture) -> Mixture:
    """`other`, with noise of about the size that `fitted` has."""
    old, new = (Candidate(fitted.sample, m._replace(effects=None)) for m in (fitted.mixture, other))
    before, after = old.widths, new.row_widths
    ratio = (before / np.exp(np.log(after).mean(axis=1))).clip(0.3, 3)
    ratio = np.full(len(ratio), ratio.mean()) if fitted.sample.structure.tied else ratio
    return other._replace(scale=np.maximum(other.scale * ratio, other.floor))


def _with_waist(fitted: Candidate) -> Mixture:
    """Along the direction in which the residuals grow the most, to either side."""
    Z, _, weight, _ = fitted.sample.equations
    size = (fitted.expectation.membership * np.minimum(fitted.distances, 3)).sum(axis=0)
    excess = weight * (size - np.average(size, weights=weight))
    direction = np.linalg.eigh((Z.T * excess) @ Z)[1][:, -1]
    waist = direction / max(np.sqrt(np.mean((Z @ direction) ** 2)), 1e-100)
    return _resized(fitted, fitted.mixture._replace(waist=waist))


EFFECT_MOVES: list[Move] = [toggle_intercept, drop_slope, add_slope]
NOISE_MOVES: list[Move] = [
    partial(_toggle_shape, "heavy_tails"),
    partial(_toggle_spread, "spread"),
    partial(_toggle_shape, "skew"),
    partial(_toggle_shape, "light_tails"),
    partial(_toggle_spread, "waist"),
]

"""Flexible noise and random effects: each part is kept only where it earns its BIC penalty."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop, maximize, try_change
from .._mixture.solution import Solution
from .._mixture.variance import VARIANCE_FUNCTIONS
from .candidates import Candidate
from .objective import scored
from .random_effects import (
    add_slope,
    drop_slope,
    may_follow_repeats,
    may_gain_shape,
    takes_heavy_tails,
    toggle_intercept,
    toggle_scales,
    with_effects,
)
from .sample import Sample
from .settings import Settings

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


def noise_moves(settings: Settings) -> list[Move]:
    """The parts of the model that are added and dropped by BIC."""
    of_effects = _EFFECT_MOVES * settings.tries_effects + [toggle_scales] * settings.tries_scales
    return of_effects + NOISE_MOVES * settings.flexible


def choose_noise(sample: Sample, best: Solution, moves: Sequence[Move]) -> Solution:
    """From a maximum, add or drop one part at a time, until none changes."""
    if Candidate(sample, best.mixture).is_exact:
        return best
    n_unchanged, tol = 0, _TOLERANCE / best.stage.n_rows
    for move in [*moves] * _SWEEPS:
        if n_unchanged == len(moves):
            break
        n_unchanged += 1
        start = move(Candidate(sample, best.mixture))
        trial = best if start is None else try_change(best, start, Stop(_TRIAL_STEPS, tol))
        if trial is not best:
            best = trial
            if not best.converged:
                best = maximize(best.stage, best.mixture, Stop(_STEPS, tol))
            n_unchanged = int(move is not add_slope)  # a toggle would only undo itself
    return best


def with_fitted_noise(member: Candidate, moves: Sequence[Move] = ()) -> Candidate:
    """At a maximum in the parts of its noise, which a population leaves alone; then the `moves`."""
    sample = member.sample
    best = maximize(sample.rough, member.mixture, Stop(_TRIAL_STEPS, _TOLERANCE / sample.n_rows))
    return scored(sample, choose_noise(sample, best, moves))


def without_noise(sample: Sample, mixture: Mixture) -> Mixture:
    """The same lines and random effects, with plain noise of the same size."""
    if not mixture.noise_parts:
        return mixture
    scale = np.maximum(Candidate(sample, mixture._replace(effects=None)).widths, mixture.floor)
    family = sample.scaling.family
    return mixture._replace(family=family, scale=scale, variance={})


def without_part(part: str, fitted: Candidate) -> Mixture:
    """With noise of about the same size."""
    mixture = fitted.mixture
    if part in mixture.variance:
        variance = {name: coef for name, coef in mixture.variance.items() if name != part}
        return _resized(fitted, mixture._replace(variance=variance))
    shape = {name: value for name, value in mixture.family.shape.items() if name != part}
    return _resized(fitted, mixture._replace(family=fitted.sample.structure.family_with(shape)))


def with_heavy_tails(sample: Sample, mixture: Mixture) -> Mixture:
    """With its scale cut to the bulk of the rows, so that no class is needed for the rest."""
    shape = {"skew": mixture.family.shape.get("skew", 0.0), "heavy_tails": 0.4}
    bulk = np.median(np.abs(sample.equations.residuals(mixture.coef)).min(axis=0))
    scale = np.maximum(np.minimum(mixture.scale, 2 * bulk), mixture.floor)
    return mixture._replace(family=sample.structure.family_with(shape), scale=scale)


def _with_shape(part: str, fitted: Candidate) -> Mixture | None:
    """Random slopes need normal noise, so a shape takes their place unless they were asked for."""
    structure, mixture = fitted.sample.structure, fitted.mixture
    if structure.effect_columns or not may_gain_shape(part, fitted):
        return None
    if mixture.has_random_slopes:
        mixture = with_effects(fitted, ())
    if part == "heavy_tails" and not takes_heavy_tails(fitted.sample, mixture):
        return None
    shape = {k: v for k, v in mixture.family.shape.items() if k not in _EXCLUDES[part]}
    shape[part] = _FIRST_SHAPE[part]
    return _resized(fitted, mixture._replace(family=structure.family_with(shape)))


def _with_variance_function(part: str, fitted: Candidate) -> Mixture | None:
    sample, mixture = fitted.sample, fitted.mixture
    has_slopes = mixture.coef.shape[1] > sample.scaling.lines.constant
    if not has_slopes or may_follow_repeats(sample, mixture):
        return None
    size = (fitted.expectation.membership * np.minimum(fitted.distances, 3)).sum(axis=0)
    excess = sample.weight * (size - np.average(size, weights=sample.weight))
    if (coef := VARIANCE_FUNCTIONS[part].start(sample.design.terms, excess)) is None:
        return None
    return _resized(fitted, mixture._replace(variance={**mixture.variance, part: coef}))


def _toggle(part: str, fitted: Candidate) -> Mixture | None:
    if part in fitted.mixture.noise_parts:
        return without_part(part, fitted)
    return (_with_shape if part in _FIRST_SHAPE else _with_variance_function)(part, fitted)


def _resized(fitted: Candidate, other: Mixture) -> Mixture:
    """`other`, with noise of about the size that `fitted` has."""
    old, new = (Candidate(fitted.sample, m._replace(effects=None)) for m in (fitted.mixture, other))
    before, after = old.widths, new.row_widths
    ratio = (before / np.exp(np.log(after).mean(axis=1))).clip(0.3, 3)
    ratio = np.full(len(ratio), ratio.mean()) if fitted.sample.structure.tied else ratio
    return other._replace(scale=np.maximum(other.scale * ratio, other.floor))


_EFFECT_MOVES: list[Move] = [toggle_intercept, drop_slope, add_slope]
_COMMONEST = ("heavy_tails", "spread", "skew", "light_tails")  # are tried first
NOISE_MOVES: list[Move] = [
    partial(_toggle, part) for part in dict.fromkeys([*_COMMONEST, *VARIANCE_FUNCTIONS])
]

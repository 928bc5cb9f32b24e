"""Flexible noise: each of its parts is tried, and kept only where it earns its BIC penalty."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._mixture.optimize import Run, Stop, optimize, optimize_freely
from .._mixture.records import Mixture
from .._rows.groups import sum_by_unit
from .candidates import Candidate
from .objective import scored_run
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
_SWEEPS = 3


def choose_noise(
    sample: Sample,
    subsample: Subsample,
    run: Run,
    shrink_variances: bool = False,
    is_enough: Callable[[Run], bool] | None = None,
) -> Run:
    """Add or drop one part at a time, until none changes. `run` is a maximum on the `subsample`."""
    if Candidate(sample, run.mixture).is_exact:
        return run
    parts = ["level"] * (sample.block.group_starts is not None)
    parts += ["heavy_tails", "spread", "skew", "light_tails", "waist"]
    tol = _TOLERANCE * subsample.problem.constraints.row_unit / run.sums.total_weight
    n_unchanged = 0
    optimizer = partial(optimize, shrink_variances=True) if shrink_variances else optimize_freely
    ascend = partial(optimizer, subsample.problem)
    for part in parts * _SWEEPS:
        if n_unchanged == len(parts) or (is_enough and is_enough(run)):
            break
        n_unchanged += 1
        start = _toggled(sample, run.mixture, part)
        if start is None:
            continue
        needed = subsample.likelihood_needed(subsample.penalized_likelihood(run), start)
        trial = ascend(start, Stop(_TRIAL_STEPS, tol, needed))
        if subsample.penalized_likelihood(trial) > subsample.penalized_likelihood(run):
            if not trial.converged:
                trial = ascend(trial.mixture, Stop(_STEPS, tol))
            run, n_unchanged = trial, 1
    return run


def with_fitted_noise(candidate: Candidate) -> Candidate:
    """At a maximum in the parts of its noise too, which the steps of a population leave alone."""
    return scored_run(candidate.sample, candidate.sample, _roughly_optimized(candidate))


def with_best_noise(candidate: Candidate) -> Candidate:
    """`choose_noise` for a member of the search."""
    sample, run = candidate.sample, _roughly_optimized(candidate)
    return scored_run(sample, sample, choose_noise(sample, sample, run, shrink_variances=True))


def _roughly_optimized(candidate: Candidate) -> Run:
    stop = Stop(_TRIAL_STEPS, _TOLERANCE / candidate.sample.n_rows)
    return optimize(candidate.sample.problem, candidate.mixture, stop, shrink_variances=True)


def without_noise(sample: Sample, mixture: Mixture) -> Mixture:
    """The same lines with plain noise of the same size."""
    if not mixture.noise_parts:
        return mixture
    scale = np.maximum(Candidate(sample, mixture).widths, mixture.floor)
    family = sample.scaling.family
    return mixture._replace(family=family, scale=scale, spread=None, waist=None, level=0.0)


def with_heavy_tails(sample: Sample, mixture: Mixture) -> Mixture:
    """With its scale cut to the bulk of the rows, so that no class is needed for the rest."""
    shape = {"skew": mixture.family.shape.get("skew", 0.0), "heavy_tails": 0.4}
    bulk = np.median(np.abs(Candidate(sample, mixture).residuals).min(axis=0))
    scale = np.maximum(np.minimum(mixture.scale, 2 * bulk), mixture.floor)
    return mixture._replace(family=sample.structure.family_with(shape), scale=scale)


def _toggled(sample: Sample, mixture: Mixture, part: str) -> Mixture | None:
    """A start with the part added or dropped; None where it cannot be added."""
    is_used, fitted = part in mixture.noise_parts, Candidate(sample, mixture)
    if part in _FIRST_SHAPE:
        shape = {k: v for k, v in mixture.family.shape.items() if k not in _EXCLUDES[part]}
        if is_used:
            del shape[part]
        else:
            shape[part] = _FIRST_SHAPE[part]
        return _resized(fitted, mixture._replace(family=sample.structure.family_with(shape)))
    if is_used:
        absent = 0.0 if part == "level" else None
        return _resized(fitted, mixture._replace(**{part: absent}))  # type: ignore[arg-type]
    if part == "level":
        return _with_level(fitted)
    if mixture.coef.shape[1] == sample.scaling.lines.constant:
        return None
    if part == "spread":
        return mixture._replace(spread=np.zeros(mixture.coef.shape[1]))
    return None if sample.design.terms.is_wide else _with_waist(fitted)


def _resized(fitted: Candidate, other: Mixture) -> Mixture:
    """`other`, with noise of about the size that `fitted` has."""
    before, after = fitted.widths, Candidate(fitted.sample, other).row_widths
    ratio = (before / np.exp(np.log(after).mean(axis=1))).clip(0.3, 3)
    ratio = np.full(len(ratio), ratio.mean()) if fitted.sample.structure.tied else ratio
    return other._replace(scale=np.maximum(other.scale * ratio, other.floor))


def _with_level(fitted: Candidate) -> Mixture | None:
    """From how alike the residuals of a group are."""
    mixture, starts = fitted.mixture, fitted.sample.block.group_starts
    sizes = sum_by_unit(np.ones(fitted.residuals.shape[1]), starts)
    z = (fitted.expectation.membership * (fitted.residuals / fitted.row_widths).clip(-3, 3)).sum(0)
    alike = (sum_by_unit(z, starts) ** 2 - sum_by_unit(z * z, starts)).sum()
    if alike <= 0 or sizes.max() == 1:
        return None
    share = np.clip(alike / (sizes @ (sizes - 1)) / np.mean(z * z), 0.05, 0.9)
    level = float(np.sqrt(share) * (mixture.shares @ fitted.widths))
    scale = np.maximum(mixture.scale * np.sqrt(1 - share), mixture.floor)
    return mixture._replace(level=level, scale=scale)


def _with_waist(fitted: Candidate) -> Mixture:
    """Along the direction in which the residuals grow the most, to either side."""
    Z, _, weight, _ = fitted.sample.equations
    size = (fitted.expectation.membership * np.minimum(fitted.distances, 3)).sum(axis=0)
    excess = weight * (size - np.average(size, weights=weight))
    direction = np.linalg.eigh((Z.T * excess) @ Z)[1][:, -1]
    waist = direction / max(np.sqrt(np.mean((Z @ direction) ** 2)), 1e-100)
    return _resized(fitted, fitted.mixture._replace(waist=waist))

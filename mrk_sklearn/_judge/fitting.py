"""Fitting a rival to the sample, from the classes' own lines. No rival gets a search."""

from typing import NamedTuple

import numpy as np

from .._fit.settings import Settings
from .._fit.subsamples import Subsamples
from .._mixture.optimize import Run, Stop, evaluate, optimize_freely
from .._mixture.records import Mixture
from .._search.candidates import Candidate
from .._search.edits import carried_over, with_noise_of
from .._search.noise import NOISE_MOVES, choose_noise, with_heavy_tails, without_noise
from .._search.objective import scored
from .._search.random_effects import takes_heavy_tails
from .._search.sample import Sample
from .rivals import Extension

_MAX_STEPS = 40
_TOLERANCE = 0.02  # of log-likelihood
_MOST_NOISE_GAIN = 0.5  # of log-likelihood a row, that other parts of the noise add to heavy tails


class Fitted(NamedTuple):
    candidate: Candidate  # with the objective of the search
    log_likelihood: float  # of the user's targets, on the sample

    @property
    def objective(self) -> float:
        return self.candidate.objective


class Base(NamedTuple):
    """Some classes without an extension: with plain noise, and with their own."""

    plain: Candidate
    noisy: Candidate


def fit_base(sample: Sample, start: Mixture) -> Base:
    start = start._replace(ridged=None)
    plain = noisy = _scored(sample, _optimized(sample, without_noise(sample, start)))
    if start.noise_parts:
        noisy = _scored(sample, _optimized(sample, start))
    return Base(plain.candidate, noisy.candidate)


def fit_extension(
    extension: Extension, base: Base, subsamples: Subsamples, settings: Settings, must_reach: float
) -> Fitted | None:
    """None if it was given up, with that objective out of reach."""
    if extension.change.options.get("noise") == "flexible":
        return _with_flexible_noise(base.plain.sample, base.plain.mixture, must_reach)
    structure, block = extension.change.apply(base.plain.sample.block)
    sample = subsamples.sample_under(structure._replace(finish="likelihood"), block)
    must_reach -= extension.log_jacobian / sample.problem.constraints.row_unit
    is_additive = sample.scaling.family.is_additive
    start = carried_over(base.plain, sample)
    if base.noisy.mixture.noise_parts and is_additive:
        plain = _optimized(sample, start)
        start = with_noise_of(carried_over(base.noisy, sample, with_noise=True), plain.mixture)
        runs = [plain, _optimized(sample, start, must_reach)]
    else:
        runs = [_optimized(sample, start, must_reach)]
    best = max(runs, key=sample.penalized_likelihood)
    if not best.converged and sample.penalized_likelihood(best) < must_reach:
        return None
    if best.mixture.gate is not None and settings.gate == "auto":
        ungated = best.mixture._replace(gate=None)
        runs.append(_optimized(sample, ungated, sample.penalized_likelihood(best)))
    if settings.flexible and is_additive:
        best = max(runs, key=sample.penalized_likelihood)
        runs.append(choose_noise(sample, sample, best, settings.noise_moves))
    rivals = [_scored(sample, run, extension.log_jacobian) for run in runs]
    return max(rivals, key=lambda rival: rival.objective)


def _with_flexible_noise(sample: Sample, start: Mixture, must_reach: float) -> Fitted | None:
    within_reach = must_reach - _MOST_NOISE_GAIN * sample.n_rows
    if takes_heavy_tails(sample, start):
        start = with_heavy_tails(sample, start)
    run = _optimized(sample, start, within_reach)
    if sample.penalized_likelihood(run) < within_reach:
        return None
    run = choose_noise(sample, sample, run, NOISE_MOVES)
    return _scored(sample, run) if run.mixture.noise_parts else None


def refitted(sample: Sample, mixture: Mixture) -> Fitted:
    """To the sample's rows, as its rivals are."""
    if sample.fraction < 1:
        return _scored(sample, _optimized(sample, mixture))
    return _evaluated(sample, mixture)


def no_narrower(fitted: Fitted, least_scale: float) -> Fitted:
    """With no class's scale below that, in the units of y, on either side of a skew."""
    if not least_scale:
        return fitted
    sample, mixture = fitted.candidate.sample, fitted.candidate.mixture
    least, shape = least_scale / sample.scaling.y_scale, mixture.family.shape
    scale = np.maximum(mixture.scale, least)
    if "skew" in shape:
        most = 1 - least / scale.min()
        shape = shape | {"skew": float(np.clip(shape["skew"], -most, most))}
        mixture = mixture._replace(family=sample.structure.family_with(shape))
    return _evaluated(sample, mixture._replace(scale=scale))


def _optimized(sample: Sample, start: Mixture, must_reach: float = -np.inf) -> Run:
    """`must_reach` is a penalised likelihood."""
    stop = Stop(_MAX_STEPS, _TOLERANCE / sample.n_rows, sample.likelihood_needed(must_reach, start))
    return optimize_freely(sample.problem, start, stop)


def _evaluated(sample: Sample, mixture: Mixture) -> Fitted:
    sums = evaluate(sample.problem, mixture).sums
    return _scored(sample, Run(mixture, sums, [], converged=True))


def _scored(sample: Sample, run: Run, log_jacobian: float = 0.0) -> Fitted:
    log_likelihood = run.sums.log_likelihood + log_jacobian
    return Fitted(scored(sample, sample, run.mixture, log_likelihood, run.sizes), log_likelihood)

"""Fitting a rival to the sample, from the classes' own lines. No rival gets a search."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._fit.stages import Stages
from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop, maximize
from .._mixture.solution import Solution, evaluate
from .._search.candidates import Candidate
from .._search.edits import carried_over, with_noise_of
from .._search.noise import NOISE_MOVES, choose_noise, noise_moves, with_heavy_tails, without_noise
from .._search.objective import scored
from .._search.picker import reselected
from .._search.random_effects import takes_heavy_tails
from .._search.sample import Sample
from .rivals import Extension
from .terms import knots_menu, pick_terms_that_pay

_MAX_STEPS = 40
_TOLERANCE = 0.02  # of log-likelihood
_MOST_NOISE_GAIN = 0.5  # of log-likelihood a row, that other parts of the noise add to heavy tails


class Base(NamedTuple):
    """Some classes without an extension: with plain noise, and with their own."""

    plain: Candidate
    noisy: Candidate


def fit_base(sample: Sample, start: Mixture) -> Base:
    start = reselected(sample, start._replace(ridged=None))
    plain = scored(sample, _maximum(sample, without_noise(sample, start)))
    return Base(plain, scored(sample, _maximum(sample, start)) if start.noise_parts else plain)


def fit_extension(
    stages: Stages, extension: Extension, base: Base, must_reach: float
) -> Candidate | None:
    """None if it was given up, with that objective out of reach."""
    if extension.change.options.get("noise") == "flexible":
        return _with_flexible_noise(base.plain.sample, base.plain.mixture, must_reach)
    structure, block = extension.change.apply(base.plain.sample.block)
    sample = stages.sample_under(structure._replace(finish="likelihood"), block)
    sample.design.log_jacobian += extension.log_jacobian
    is_additive, penalized = sample.scaling.family.is_additive, attrgetter("penalized")
    start, forms = carried_over(base.plain, sample), []
    if base.noisy.mixture.noise_parts and is_additive:
        forms.append(_maximum(sample, start))
        start = with_noise_of(carried_over(base.noisy, sample, with_noise=True), forms[0].mixture)
    forms.append(_maximum(sample, start, must_reach))
    best = max(forms, key=penalized)
    if not best.converged and best.penalized < must_reach:
        return None
    if best.mixture.gate is not None and stages.settings.gate == "auto":
        forms.append(_maximum(sample, best.mixture._replace(gate=None), best.penalized))
    if stages.settings.flexible and is_additive:
        forms.append(choose_noise(sample, max(forms, key=penalized), noise_moves(stages.settings)))
    return max((scored(sample, form) for form in forms), key=attrgetter("objective"))


def fit_new_terms(stages: Stages, extension: Extension, base: Base) -> Candidate:
    """With nothing to reach, it is never given up."""
    fitted = fit_extension(stages, extension, base, must_reach=-np.inf)
    assert fitted is not None
    return fitted


def with_knots_chosen_again(
    stages: Stages, extension: Extension, rival: Candidate
) -> tuple[Extension, Candidate]:
    """For new curves. A straight fit shows their size poorly: it may take their ends for junk."""
    coding, sample = extension.change.coding, rival.sample
    if coding is None:
        return extension, rival
    new = [each.column for each in coding.curves if each not in stages.settings.coding.curves]
    again = pick_terms_that_pay(rival, coding, knots_menu(sample, coding, new)).coding
    if again == coding:
        return extension, rival
    extension = extension._replace(change=extension.change._replace(coding=again))
    return extension, fit_new_terms(stages, extension, fit_base(sample, rival.mixture))


def _with_flexible_noise(sample: Sample, start: Mixture, must_reach: float) -> Candidate | None:
    within_reach = must_reach - _MOST_NOISE_GAIN * sample.n_rows
    if takes_heavy_tails(sample, start):
        start = with_heavy_tails(sample, start)
    best = _maximum(sample, start, within_reach)
    if best.penalized < within_reach:
        return None
    best = choose_noise(sample, best, NOISE_MOVES)
    return scored(sample, best) if best.mixture.noise_parts else None


def refitted(sample: Sample, mixture: Mixture) -> Candidate:
    """To the sample's rows, as its rivals are."""
    return scored(sample, (_maximum if sample.fraction < 1 else evaluate)(sample, mixture))


def no_narrower(fitted: Candidate, least_scale: float) -> Candidate:
    """With no class's scale below that, in the units of y, on either side of a skew."""
    if not least_scale:
        return fitted
    sample, mixture = fitted.sample, fitted.mixture
    least, shape = least_scale / sample.scaling.y_scale, mixture.family.shape
    scale = np.maximum(mixture.scale, least)
    if "skew" in shape:
        most = 1 - least / scale.min()
        shape = shape | {"skew": float(np.clip(shape["skew"], -most, most))}
        mixture = mixture._replace(family=sample.structure.family_with(shape))
    return scored(sample, evaluate(sample, mixture._replace(scale=scale)))


def _maximum(sample: Sample, start: Mixture, must_reach: float = -np.inf) -> Solution:
    return maximize(sample, start, Stop(_MAX_STEPS, _TOLERANCE / sample.n_rows, must_reach))

"""Simpler accounts of a fit's rows. Each is tried on the sample."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from .._mixture.optimize import Run, Stop, optimize
from .._mixture.records import Mixture
from .._rows.groups import spread_to_rows
from .._search.candidates import Candidate
from .._search.edits import with_noise_of
from .._search.noise import choose_noise, with_heavy_tails, without_noise
from .._search.sample import Sample
from .._utils.typing import Array
from .curves import bent_sample, curve_terms

LEAST_GAP = 0.4  # of the noise
_LEAST_NOISE = 0.1  # of the spread of y, for noise that has no variance
_MOST_CONFUSION = 0.25
_BROAD = 2.0
_BEYOND_SHAPE = 0.5  # a lead for each row that the other parts of the noise cannot make up
_PICKING = 3.0  # what a term gains by chance, as the best of some twenty
_STEPS, _TOLERANCE = 30, 1e-5


def optimize_on(sample: Sample, mixture: Mixture, must_reach: float = -np.inf) -> Run:
    return optimize(
        sample.problem, mixture, Stop(_STEPS, _TOLERANCE, must_reach), shrink_variances=True
    )


def same_lines(fitted: Candidate) -> list[tuple[int, int]]:
    """The pairs of classes that are not different lines, by a margin that matters beside the noise.

    Lines differ if their gap changes with X. A steady gap is what patching a skew looks like, and
    counts only if the rows of the two classes can be told apart.
    """
    prediction = fitted.prediction
    expectation = fitted.expectation
    starts = fitted.sample.block.group_starts
    n_rows, weight = prediction.lines.shape[1], fitted.sample.design.unit_weight
    visits = np.ones(1)
    if starts is not None:
        visits = spread_to_rows(np.diff(starts, append=n_rows), starts, n_rows)
    variances = (fitted.row_widths**2 - prediction.level**2).clip(
        1e-300
    ) / visits + prediction.level**2
    if fitted.mixture.family.shape.get("heavy_tails", 0) >= 0.5:  # so the noise has no variance
        variances = np.maximum(variances, _LEAST_NOISE**2)
    posterior, pairs = expectation.posterior, []
    rows = expectation.membership * fitted.sample.block.weight + 1e-300
    rows /= rows.sum(axis=1, keepdims=True)
    for j, k in combinations(range(len(prediction.lines)), 2):
        gap = (prediction.lines[j] - prediction.lines[k]) / np.sqrt(
            (variances[j] + variances[k]) / 2
        )
        smaller = min(posterior[j] @ weight, posterior[k] @ weight)
        is_clear = np.minimum(posterior[j], posterior[k]) @ weight < _MOST_CONFUSION * smaller
        where = (rows[j] + rows[k]) / 2
        margin = where @ np.abs(gap if is_clear else gap - where @ gap)
        # A gate can cut a piece out of a class, whose own line goes anywhere beyond its rows.
        is_piece = (rows[[j, k]] @ (np.abs(gap) > LEAST_GAP)).min() < 0.1
        if margin < LEAST_GAP or is_piece:
            pairs.append((j, k))
    # A broad class that only averages the lines which it covers holds their tails.
    for k, width in enumerate(fitted.widths):
        covered = np.flatnonzero(covered_by(fitted, k))
        if len(covered) > 1:
            gaps = prediction.lines[covered] - prediction.lines[k]
            mix = np.linalg.lstsq((gaps[0] - gaps[1:]).T, gaps[0], rcond=None)[0]
            if rows[k] @ np.abs(gaps[0] - mix @ (gaps[0] - gaps[1:])) < LEAST_GAP * width:
                pairs.append((int(covered[0]), k))
    return pairs


def covered_by(fitted: Candidate, k: int) -> Array:
    """A mask of the classes that are far narrower than class k, and lie within its noise."""
    width = fitted.widths[k]
    return (width > _BROAD * fitted.widths) & (fitted.gaps[k] < 1.5 * width)


def is_smooth_curve(fitted: Candidate, fewer: Mixture) -> bool:
    """Whether those fewer classes fit better than `fitted` once their lines may bend."""
    sample = fitted.sample
    if sample.design.terms.is_wide or not fewer.family.is_continuous:
        return False
    straight = optimize_on(sample, without_noise(sample, fewer)).mixture
    terms = curve_terms(Candidate(sample, straight))
    if not terms.shape[1]:
        return False
    bent, pad = bent_sample(sample, terms), [(0, 0), (terms.shape[1], 0)]
    start = straight._replace(coef=np.pad(straight.coef, pad))
    run = optimize_on(bent, start)
    penalty = terms.shape[1] * (
        sample.parameter_penalty * len(fewer.coef) + _PICKING * sample.fraction
    )
    objective = sample.penalized_likelihood(optimize_on(sample, fitted.mixture)) + penalty
    if run.sums.log_likelihood > sample.likelihood_needed(objective, straight):
        return True
    noisy = with_noise_of(fitted.mixture, straight)
    if noisy is straight:
        return False
    padded = {
        n: np.pad(v, pad[1]) for n in ("spread", "waist") if (v := getattr(noisy, n)) is not None
    }
    needed = sample.likelihood_needed(objective, noisy)
    start = with_noise_of(fitted.mixture._replace(**padded), run.mixture)  # type: ignore[arg-type]
    return optimize_on(bent, start, needed).sums.log_likelihood > needed


def is_noise_shape(fitted: Candidate, spare: list[int]) -> bool:
    """Whether flexible noise fits better than the `spare` classes do."""
    sample = fitted.sample
    objective = sample.penalized_likelihood(optimize_on(sample, fitted.mixture))
    rest = fitted.mixture.reduced_to(~np.isin(np.arange(len(fitted.mixture.coef)), spare))
    run = optimize_on(sample, with_heavy_tails(sample, rest))
    if objective - sample.penalized_likelihood(run) > _BEYOND_SHAPE * len(sample.block.y):
        return False
    plain = sample.penalized_likelihood(optimize_on(sample, rest))
    needed = max(objective, plain)
    run = choose_noise(
        sample, sample, run, True, lambda run: sample.penalized_likelihood(run) > needed
    )
    return bool(run.mixture.noise_parts) and sample.penalized_likelihood(run) > needed


def is_overdispersion(fitted: Candidate) -> bool:
    """Whether fewer classes of negative binomial counts fit better than these Poisson ones."""
    sample, n_lines = fitted.sample, len(fitted.mixture.coef)
    objective = sample.penalized_likelihood(optimize_on(sample, fitted.mixture))
    family = sample.structure._replace(family="negative_binomial").plain_family()
    design = sample.scaling._replace(family=family).design(sample.block, lasting=True)
    rival = sample.with_design(design)
    for n_kept in sorted({1, (n_lines + 1) // 2, n_lines - 1}):
        rest = fitted.mixture.reduced_to(np.argsort(-fitted.usefulness)[:n_kept])
        start = rest._replace(family=family, scale=family.first_scale * rest.scale)
        if _reaches(rival, start, objective):
            return True
    return False


def is_unlogged_offset(fitted: Candidate) -> bool:
    """Whether as many classes fit clearly better with the logarithm of the offset."""
    sample, mixture = fitted.sample, fitted.mixture
    design, offset = sample.design, sample.design.offset
    if offset is None or offset.min() < 0 or not offset.any():
        return False
    exposure = np.maximum(offset, offset[offset > 0].min() / 2)
    rival = sample.with_design(replace(design, offset=np.log(exposure)))
    # Each line starts from least squares on its own rows, and faintly on all the others.
    responsibility = (fitted.expectation.membership + 0.01) * sample.block.weight
    coef = sample.least_squares(responsibility, rival.equations.y)
    start = mixture._replace(coef=coef, scale=np.full(len(coef), mixture.family.first_scale))
    objective = sample.penalized_likelihood(optimize_on(sample, mixture))
    return _reaches(rival, start, objective + 2 * sample.parameter_penalty)


def _reaches(sample: Sample, start: Mixture, objective: float) -> bool:
    run = optimize_on(sample, start, sample.likelihood_needed(objective, start))
    return sample.penalized_likelihood(run) > objective

"""The search stage: which sample is searched, and which mixtures go on from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._mixture.model import Model
from .._mixture.records import Mixture
from .._rows.sampling import join
from .._search.candidates import Candidate, mixture_around, with_gate
from .._search.sample import Sample
from .._search.search import LARGE, Search
from .minority import leftover_rows
from .settings import Settings
from .subsamples import Subsamples


class Entries(NamedTuple):
    """The mixtures that go on to the finish."""

    racers: list[Candidate]  # through every rung
    seeded: list[Candidate]  # straight to the whole table: a sample might lose their rare classes
    n_starts: int
    may_wander: bool = False  # the finish may go on searching
    is_clear: bool = False  # a pass or two over the whole table will do


def explore(
    subsamples: Subsamples,
    n_classes: int,
    settings: Settings,
    rng: np.random.Generator,
    seeds: Sequence[Mixture] = (),
) -> Entries:
    sample, n_init, initial = subsamples.sample, settings.n_init, settings.initial
    search = Search(sample, n_classes, settings.scope, rng)
    if initial is not None and n_init == "auto" and not np.isnan(initial.scale).any():
        forms = _resumed(sample, _from_model(sample, initial), settings.gate)
        return Entries(forms, [], 1) if settings.flexible else Entries([], forms, 1)
    if initial is not None:
        seeds, n_init = [_from_model(sample, initial)], 1 if n_init == "auto" else n_init

    # A quick look first: a long search for a class that the sample lacks would be spent in vain.
    is_quick = isinstance(n_init, str) and not subsamples.is_small
    found, seeded = search.run("quick" if is_quick else n_init, seeds), []
    if not (subsamples.is_small or found[0].is_well_separated):
        seeded = _with_leftovers(subsamples, found[0], settings, rng)
        if seeded and seeded[0].is_well_separated:
            return Entries([], seeded, search.n_starts)
    if is_quick:
        found = search.run(n_init)
    best = found[0]
    if best.is_well_separated and not subsamples.is_small:
        return Entries([best], [], search.n_starts, is_clear=best.mixture.gate is None)
    is_open = n_init in ("auto", "thorough") and n_classes > 1
    is_open &= not (search.is_unanimous and sample.subsample.fraction < LARGE)
    return Entries(found, seeded, search.n_starts, may_wander=is_open)


def _with_leftovers(
    subsamples: Subsamples, best: Candidate, settings: Settings, rng: np.random.Generator
) -> list[Candidate]:
    """The best of a search among the sample and the rows that it leaves unexplained, if any."""
    leftovers = leftover_rows(subsamples.table, best, subsamples.n_rows, rng)
    if leftovers is None:
        return []
    enlarged = subsamples.sample_of(join([subsamples.sample.block, leftovers]))
    search = Search(enlarged, len(best.mixture.coef), settings.scope, rng)
    return search.run("quick", [best.mixture])[:1]


def _from_model(sample: Sample, model: Model) -> Mixture:
    """A start from the user's lines, or from an earlier fit."""
    if np.isnan(model.intercept).any():
        y = sample.scaling.family.linearize(
            sample.design.observed.target._replace(y=sample.block.y)
        )
        model = model._replace(intercept=np.median(y - model.coef @ sample.block.X.T, axis=1))
    given = sample.scaling.from_model(model._replace(ridged=None), sample.floor)
    start = mixture_around(sample, sample.equations, given.coef)
    if np.isnan(given.scale).any():
        return start
    scale, floor = given.scale, given.floor
    if given.family.is_continuous and not given.noise_parts:
        misfit = np.abs(sample.equations.residuals(start.coef)).min(axis=0)
        is_exact = max(scale.max(), misfit.max()) <= 1.01 * sample.exact_noise
        floor = np.minimum(floor, sample.exact_noise) if is_exact else floor
        scale = scale * (1.0 if is_exact else max(1.0, start.scale[0] / scale.max()))  # new rows
    outlier_share = start.outlier_share and (given.outlier_share or start.outlier_share)
    scale = np.maximum(scale, floor)
    return given._replace(coef=start.coef, scale=scale, floor=floor, outlier_share=outlier_share)


def _resumed(sample: Sample, mixture: Mixture, gate: str | None) -> list[Candidate]:
    """An earlier gate must pay again."""
    forms = [with_gate(sample, mixture)] if gate == "logistic" else [mixture._replace(gate=None)]
    if gate == "auto" and mixture.gate is not None:
        forms.insert(0, mixture)
    return [Candidate(sample, form, 0.0) for form in forms]

"""The finish: the search's mixtures race up the ladder, to a maximum on all the rows.

Optima that differ by a hundredth for each row cannot be ranked on a sample. A mixture drops out
only once it trails the leader by more than chance explains.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._mixture.optimize import Stop, evaluate, optimize_freely
from .._mixture.records import Mixture
from .._search.candidates import CLEAR_OVERLAP, Candidate, with_gate
from .._search.moves import split
from .._search.revival import revived
from .._search.sample import Subsample
from .exploration import Entries
from .heat import HEAT_STEPS, Heat, Result
from .settings import Settings
from .subsamples import Subsamples

_MAX_RACERS = (8, 4, 3)  # on each rung above the sample
_MAX_FINALISTS, _MAX_RESERVE = 5, 30
_MARGIN = 3.0  # of log-likelihood, which freeing the noise can make up
_DOUBT = 2.0  # standard errors


def race(
    entries: Entries,
    subsamples: Subsamples,
    stages: Sequence[Subsample],
    settings: Settings,
    rng: np.random.Generator,
) -> Result:
    """The winner on the last of the `stages`."""
    racers, below, stand_in = entries.racers, subsamples.sample.subsample, None
    for place, subsample in enumerate(stages if racers else stages[-1:]):
        is_last = subsample is stages[-1]
        most = _MAX_FINALISTS if subsamples.is_small else _MAX_RACERS[min(place, 2)]
        field = _contenders(racers, below)[: most if stand_in is None else 1]
        if subsample is not below:
            field = [replace(r, mixture=revived(r)) if r.blur > CLEAR_OVERLAP else r for r in field]
        field += entries.seeded * is_last
        if is_last and stand_in is not None and _fits_better(subsample, stand_in, field[0].mixture):
            field = [replace(field[0], mixture=stand_in), *entries.seeded]
        heat = Heat(subsample, subsamples, settings, is_last, below if place else None)
        heat.run(field, reserve=racers[len(field) : len(field) + _MAX_RESERVE])
        if stages[-1].problem.is_costly and not is_last:
            stand_in = _with_a_twin(heat.ranked[0].candidate, subsample, rng)
        if entries.may_wander and subsample is not below and len(racers) > 1 and stand_in is None:
            heat.wander(rng)
        racers, below = [result.candidate for result in heat.ranked], subsample
    return heat.final()


def _with_a_twin(best: Candidate, subsample: Subsample, rng: np.random.Generator) -> Mixture | None:
    """If a class adds next to nothing, the mixture with a copy of another in its place.

    A class that only fits a sample's chance patterns would crawl for many passes over the table.
    """
    n_lines = len(best.mixture.coef)
    if n_lines == 1 or best.is_well_separated:
        return None
    rest = best.mixture.reduced_to(np.arange(n_lines) != best.usefulness.argmin())
    chance = best.n_own_terms * (2 + np.log(best.widths.max() / best.widths.min()))
    needed = subsample.likelihood_needed(best.objective - chance, rest)
    run = optimize_freely(subsample.problem, rest, Stop(HEAT_STEPS, 1e-6, needed))
    if run.history[-1] < needed:
        return None
    largest = int(run.mixture.shares[: n_lines - 1].argmax())
    twin = split(Candidate(best.sample, run.mixture), largest, "none", rng)
    return twin if best.mixture.gate is None else with_gate(best.sample, twin)


def _fits_better(subsample: Subsample, mixture: Mixture, rival: Mixture) -> bool:
    return (
        evaluate(subsample.problem, mixture).objective
        >= evaluate(subsample.problem, rival).objective
    )


def _contenders(racers: list[Candidate], subsample: Subsample) -> list[Candidate]:
    """Those that may yet win on the whole table. They come ranked on the `subsample`."""
    if not racers:
        return []
    leader, weight = racers[0], racers[0].sample.design.unit_weight
    growth = subsample.fraction / leader.sample.subsample.fraction * (1 - subsample.fraction)

    def finding(other: Candidate) -> float:
        gaps = (other.expectation.by_unit - leader.expectation.by_unit) * weight / weight.mean()
        return float(np.sqrt(len(gaps) * growth) * gaps.clip(-1e3, 1e3).std())

    return [
        racer
        for racer in racers[: 2 * _MAX_RACERS[0]]
        if leader.objective - racer.objective < _MARGIN + (growth and _DOUBT * finding(racer))
    ]

"""The finish: the search's mixtures race up the ladder, to a maximum on all the rows.

Optima that differ by a hundredth for each row cannot be ranked on a sample. A mixture drops out
only once it trails the leader by more than chance explains.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from .._mixture.climb import Run, Stop, climb_freely, evaluate
from .._mixture.maximization import maximize
from .._mixture.records import Mixture
from .._progress import Report
from .._rows.threads import in_parallel
from .._search.candidates import CRISP, HANDFUL_MARGIN, SAME_MERIT, Candidate, with_gate
from .._search.moves import split, vary
from .._search.revival import revived
from .._search.sample import Rung, slack_on
from .exploration import Entries
from .ladder import Ladder
from .settings import Settings

_MAX_RACERS = (8, 4, 3)  # on each rung above the sample
_MAX_FINALISTS, _MAX_RESERVE = 5, 30
_MARGIN = 3.0  # of log-likelihood, which freeing the noise can make up
_DOUBT = 2.0  # standard errors
_HEAT_STEPS, _HEAT_GAIN = 50, 0.005
_WANDER_BUDGET, _WANDER_PATIENCE = 3e7, 7


class Result(NamedTuple):
    candidate: Candidate  # as the sample sees it
    run: Run
    is_rough: bool = False  # the climb had a looser tolerance than the user's


def race(
    entries: Entries,
    ladder: Ladder,
    rungs: Sequence[Rung],
    settings: Settings,
    rng: np.random.Generator,
) -> Result:
    """The winner on the last of the `rungs`."""
    racers, below, stand_in = entries.racers, ladder.sample.rung, None
    for place, rung in enumerate(rungs if racers else rungs[-1:]):
        is_last = rung is rungs[-1]
        most = _MAX_FINALISTS if ladder.is_small else _MAX_RACERS[min(place, 2)]
        field = _contenders(racers, below)[: most if stand_in is None else 1]
        if rung is not below:
            field = [replace(r, mixture=revived(r)) if r.blur > CRISP else r for r in field]
        field += entries.seeded * is_last
        if is_last and stand_in is not None and _fits_better(rung, stand_in, field[0].mixture):
            field = [replace(field[0], mixture=stand_in), *entries.seeded]
        heat = _Heat(rung, ladder, settings, is_last, below if place else None)
        heat.run(field, reserve=racers[len(field) : len(field) + _MAX_RESERVE])
        if rungs[-1].problem.is_costly and not is_last:
            stand_in = _with_a_twin(heat.ranked[0].candidate, rung, rng)
        if entries.may_wander and rung is not below and len(racers) > 1 and stand_in is None:
            heat.wander(rng)
        racers, below = [result.candidate for result in heat.ranked], rung
    return heat.final()


def _with_a_twin(best: Candidate, rung: Rung, rng: np.random.Generator) -> Mixture | None:
    """If a class adds next to nothing, the mixture with a copy of another in its place.

    A class that only fits a sample's chance patterns would crawl for many passes over the table.
    """
    n_lines = len(best.mixture.coef)
    if n_lines == 1 or best.is_convincing:
        return None
    rest = best.mixture.select(np.arange(n_lines) != best.usefulness.argmin())
    rest = rest._replace(gate=None) if len(rest.shares) == 1 else rest
    chance = best.n_own_terms * (2 + np.log(best.widths.max() / best.widths.min()))
    needed = rung.needed_for(best.merit - chance, rest)
    run = climb_freely(rung.problem, rest, Stop(_HEAT_STEPS, 1e-6, needed))
    if run.history[-1] < needed:
        return None
    twin = split(
        Candidate(best.sample, run.mixture),
        int(run.mixture.shares[: n_lines - 1].argmax()),
        "none",
        rng,
    )
    return (
        twin if best.mixture.gate is None or rest.gate is not None else with_gate(best.sample, twin)
    )


def _fits_better(rung: Rung, mixture: Mixture, rival: Mixture) -> bool:
    return evaluate(rung.problem, mixture).objective >= evaluate(rung.problem, rival).objective


def _contenders(racers: list[Candidate], rung: Rung) -> list[Candidate]:
    """Those that may yet win on the whole table. They come ranked on the `rung`."""
    if not racers:
        return []
    leader, weight = racers[0], racers[0].sample.design.unit_weight
    growth = rung.fraction / leader.sample.rung.fraction * (1 - rung.fraction)

    def doubt(other: Candidate) -> float:
        gaps = (other.expectation.by_unit - leader.expectation.by_unit) * weight / weight.mean()
        return float(np.sqrt(len(gaps) * growth) * gaps.clip(-1e3, 1e3).std())

    return [
        racer
        for racer in racers[: 2 * _MAX_RACERS[0]]
        if leader.merit - racer.merit < _MARGIN + (growth and _DOUBT * doubt(racer))
    ]


class _Heat:
    """The climbs on one rung. `ranked` holds the distinct outcomes, the best first."""

    def __init__(
        self, rung: Rung, ladder: Ladder, settings: Settings, is_last: bool, below: Rung | None
    ) -> None:
        self.rung, self.ladder, self.settings = rung, ladder, settings
        self.n_rows = rung.fraction * ladder.n_rows
        self.slack = 3.0 if is_last else slack_on(rung, self.n_rows)
        self.is_exact = is_last and rung.fraction == 1
        self.rough = Stop(
            min(_HEAT_STEPS, settings.max_iter), _HEAT_GAIN * self.slack / self.n_rows
        )
        self.exact = settings.stop
        if ladder.is_small:  # a few more steps cost nothing, and make the last digits agree
            self.exact = self.exact._replace(tol=settings.tol / 10)
        self.ranked: list[Result] = []
        self.helped = rung
        if below is not None and rung.problem.is_costly and rung.problem.rules.ridge is None:
            self.helped = rung._replace(problem=rung.problem._replace(proxy=below.problem.rows))

    def run(self, field: list[Candidate], reserve: list[Candidate]) -> None:
        """The first that does not end on tied rows goes alone, to set the bar for the others."""
        stop = self.exact if self.is_exact else self.rough
        for place, racer in enumerate(field + reserve):
            self.ranked = [self._climb(stop, racer)]
            if not self.ranked[0].candidate.sits_on_ties:
                return self._add(self._climb_all(stop, field[place + 1 :]))

    def wander(self, rng: np.random.Generator) -> None:
        """Optima that the sample could not show, such as those with a small class."""
        best = self.ranked[0].candidate
        n_lines, n_terms = best.mixture.coef.shape
        cost = (
            n_lines
            * (self.n_rows * (n_terms + 10) + 40_000)
            * ((1 if best.mixture.is_normal else 3) + (best.mixture.gate is not None))
        )
        n_idle, turns = 0, count()
        for _ in range(int(_WANDER_BUDGET / cost) // 2):
            best = self.ranked[0].candidate
            if n_idle >= _WANDER_PATIENCE * (n_lines - 1):
                return
            bases = best, self.ranked[rng.integers(min(len(self.ranked), 3))].candidate
            starts = [replace(b, mixture=vary(b, next(turns), rng), votes=0) for b in bases]
            self._add(self._climb_all(self.rough, starts))
            n_idle = (
                0 if self.ranked[0].candidate.merit > best.merit + self.slack / 6 else n_idle + 2
            )

    def final(self) -> Result:
        """The best, at its maximum; or the next, if that lies on tied rows."""
        finished = []
        for best in self.ranked:
            if self.is_exact and (best.is_rough or self.exact.cut_short(best.run)):
                best = self._climb(self.exact, best.candidate)
            if not best.candidate.sits_on_ties:
                return best
            finished.append(best)
        return finished[0]

    def _climb_all(self, stop: Stop, field: list[Candidate]) -> list[Result]:
        def follow(racer: Candidate) -> Result:
            bar = self.rung.needed_for(self.ranked[0].candidate.merit - self.slack, racer.mixture)
            return self._climb(stop._replace(bar=bar), racer)

        n_threads = 1 if self.ladder.is_small else self.ladder.table.n_threads
        results = list(in_parallel(follow, field, n_threads)) if field else []
        return [result for result in results if not _has_collapsed(result)]

    def _climb(self, stop: Stop, racer: Candidate) -> Result:
        is_known = racer.sample is self.ladder.sample  # or else the proxy may lack a class
        run = settle(racer, self.helped if is_known else self.rung, stop, self.settings.report)
        reached = Candidate(racer.sample, run.mixture, self.rung.merit(run), racer.votes)
        return Result(reached, run, is_rough=stop[:2] != self.exact[:2])

    def _add(self, results: list[Result]) -> None:
        ranked: list[Result] = []
        for result in sorted(self.ranked + results, key=lambda result: -result.candidate.merit):
            if ranked and ranked[-1].candidate.merit - result.candidate.merit < SAME_MERIT:
                ranked[-1].candidate.votes += result.candidate.votes
            else:
                ranked.append(result)
        self.ranked = ranked


def _has_collapsed(result: Result) -> bool:
    """Rows that happen to line up, or are tied, must not overturn the search's own choice."""
    reached, run, _ = result
    is_handful = run.sums.row_count.min() < reached.n_own_terms + HANDFUL_MARGIN
    return run.mixture.family.is_continuous and (is_handful or reached.sits_on_ties)


def settle(racer: Candidate, rung: Rung, stop: Stop, report: Report) -> Run:
    """Climb with the noise set free, but for classes that would collapse."""
    start, sample = racer.mixture, racer.sample
    ascend = partial(climb_freely, rung.problem, stop=stop, report=report)
    if racer.is_exact and start.is_normal and (counted := _recount(start, rung)) is not None:
        return counted
    run = ascend(start)
    if not start.family.is_continuous:
        return run
    floor = np.full(len(start.floor), sample.exact_noise)
    if sample.exact_noise < run.mixture.scale.max() <= sample.floor * (1 + 1e-12):
        exact = ascend(run.mixture._replace(floor=floor))  # whole numbers need not be rounded
        if Candidate(sample, exact.mixture).is_exact:
            return exact
    return run


def _recount(mixture: Mixture, rung: Rung) -> Run | None:
    """If exact lines pass through all the other rows too, only the shares are left to count."""
    if not rung.problem.is_costly or mixture.gate is not None:
        return None
    point = evaluate(rung.problem, mixture, watch=True)
    after = maximize(point.sums, mixture, rung.problem.rules._replace(move_lines=False)).mixture
    return (
        Run(after, point.sums, [point.objective], True)
        if (after.scale <= after.floor).all()
        else None
    )

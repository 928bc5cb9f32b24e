"""One heat of the race: several mixtures climb on the same rows, and are ranked."""

from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from .._mixture.maximization import maximize
from .._mixture.optimize import Run, Stop, evaluate, optimize_freely
from .._mixture.records import Mixture
from .._rows.threads import in_parallel
from .._search.candidates import HANDFUL_MARGIN, SAME_MERIT, Candidate
from .._search.moves import vary
from .._search.sample import Subsample, slack_on
from .._utils.progress import Report
from .settings import Settings
from .subsamples import Subsamples

HEAT_STEPS = 50
_HEAT_GAIN = 0.005  # of the slack
_WANDER_BUDGET = 3e7  # cells, over all the variations of one heat
_WANDER_PATIENCE = 7  # variations without progress, for each class beyond the first


class Result(NamedTuple):
    candidate: Candidate  # as the sample sees it
    run: Run
    is_rough: bool = False  # the climb had a looser tolerance than the user's


class Heat:
    """The climbs on one rung. `ranked` holds the distinct outcomes, the best first."""

    def __init__(
        self,
        subsample: Subsample,
        subsamples: Subsamples,
        settings: Settings,
        is_last: bool,
        below: Subsample | None,
    ) -> None:
        self.subsample, self.subsamples, self.settings = subsample, subsamples, settings
        self.n_rows = subsample.fraction * subsamples.n_rows
        self.slack = 3.0 if is_last else slack_on(subsample, self.n_rows)
        self.is_exact = is_last and subsample.fraction == 1
        tol = _HEAT_GAIN * self.slack / self.n_rows
        self.rough = Stop(min(HEAT_STEPS, settings.max_iter), tol)
        self.exact = settings.stop
        if subsamples.is_small:  # a few more steps cost nothing, and make the last digits agree
            self.exact = self.exact._replace(tol=settings.tol / 10)
        self.ranked: list[Result] = []
        self.helped = subsample
        if (
            below is not None
            and subsample.problem.is_costly
            and subsample.problem.constraints.ridge is None
        ):
            self.helped = subsample._replace(
                problem=subsample.problem._replace(proxy=below.problem.rows)
            )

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
        burden = (1 if best.mixture.is_normal else 3) + (best.mixture.gate is not None)
        cost = n_lines * (self.n_rows * (n_terms + 10) + 40_000) * burden
        n_idle, turns = 0, count()
        for _ in range(int(_WANDER_BUDGET / cost) // 2):
            best = self.ranked[0].candidate
            if n_idle >= _WANDER_PATIENCE * (n_lines - 1):
                return
            bases = best, self.ranked[rng.integers(min(len(self.ranked), 3))].candidate
            starts = [replace(b, mixture=vary(b, next(turns), rng), n_agreeing=0) for b in bases]
            self._add(self._climb_all(self.rough, starts))
            has_gained = self.ranked[0].candidate.objective > best.objective + self.slack / 6
            n_idle = 0 if has_gained else n_idle + 2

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
            must_reach = self.subsample.likelihood_needed(
                self.ranked[0].candidate.objective - self.slack, racer.mixture
            )
            return self._climb(stop._replace(must_reach=must_reach), racer)

        n_threads = 1 if self.subsamples.is_small else self.subsamples.table.n_threads
        results = list(in_parallel(follow, field, n_threads)) if field else []
        return [result for result in results if not _has_collapsed(result)]

    def _climb(self, stop: Stop, racer: Candidate) -> Result:
        is_known = racer.sample is self.subsamples.sample  # or else the proxy may lack a class
        run = settle(racer, self.helped if is_known else self.subsample, stop, self.settings.report)
        reached = Candidate(
            racer.sample, run.mixture, self.subsample.penalized_likelihood(run), racer.n_agreeing
        )
        return Result(reached, run, is_rough=stop[:2] != self.exact[:2])

    def _add(self, results: list[Result]) -> None:
        ranked: list[Result] = []
        for result in sorted(self.ranked + results, key=lambda result: -result.candidate.objective):
            if ranked and ranked[-1].candidate.objective - result.candidate.objective < SAME_MERIT:
                ranked[-1].candidate.n_agreeing += result.candidate.n_agreeing
            else:
                ranked.append(result)
        self.ranked = ranked


def _has_collapsed(result: Result) -> bool:
    """Rows that happen to line up, or are tied, must not overturn the search's own choice."""
    reached, run, _ = result
    is_handful = run.sizes.min() < reached.n_own_terms + HANDFUL_MARGIN
    return run.mixture.family.is_continuous and (is_handful or reached.sits_on_ties)


def settle(racer: Candidate, subsample: Subsample, stop: Stop, report: Report) -> Run:
    """Climb with the noise set free, but for classes that would collapse."""
    start, sample = racer.mixture, racer.sample
    ascend = partial(optimize_freely, subsample.problem, stop=stop, report=report)
    if racer.is_exact and start.is_normal and (counted := _recount(start, subsample)) is not None:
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


def _recount(mixture: Mixture, subsample: Subsample) -> Run | None:
    """If exact lines pass through all the other rows too, only the shares are left to count."""
    if not subsample.problem.is_costly or mixture.gate is not None:
        return None
    point = evaluate(subsample.problem, mixture, with_gate_gradient=True)
    after = maximize(
        point.sums, mixture, subsample.problem.constraints._replace(move_lines=False)
    ).mixture
    return (
        Run(after, point.sums, [point.objective], True)
        if (after.scale <= after.floor).all()
        else None
    )

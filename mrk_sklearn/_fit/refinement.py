"""From the search's elite to a maximum of the likelihood, on ever more rows.

Optima that differ by a hundredth for each row cannot be ranked on a sample, and a sample may not
show a small class. So the search goes on for a while on the next larger subsample, and those after
that rank what it found.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._mixture.maximization import maximize
from .._mixture.optimize import Run, Stop, evaluate, optimize_freely
from .._mixture.records import Mixture, Problem
from .._search.candidates import Candidate
from .._search.evolution import FULL_CYCLES, best_distinct, evolve
from .._search.objective import scored_run
from .._search.sample import ROUGH_FIT_TOLERANCE, Subsample
from .._search.search import Search
from .._utils.progress import Report
from .exploration import Finalists
from .settings import Settings
from .subsamples import Subsamples

_LEAST_SEARCHED = 0.15  # of the rows; generations on fewer would fit their chance patterns
_ROUGH_STEPS, _ROUGH_GAIN = 50, 0.015  # on rows that are not the whole table


class Result(NamedTuple):
    candidate: Candidate  # as the sample sees it
    run: Run


def refine(
    finalists: Finalists,
    subsamples: Subsamples,
    stages: Sequence[Subsample],
    settings: Settings,
    rng: np.random.Generator,
) -> Result:
    """The best mixture, at its maximum on the last of the `stages`."""
    *parts, last = stages
    elite = finalists.elite
    ranked_on: Subsample = subsamples.sample
    if elite and stages[0] is not ranked_on and not subsamples.whole.problem.is_costly:
        elite, ranked_on = _search_further(elite, subsamples, stages[0], settings, rng), stages[0]
    for subsample in parts if elite else ():
        if subsample is not ranked_on:
            best = _best_maximum(elite, [], subsamples, ranked_on, subsample, settings).candidate
            elite, ranked_on = [best], subsample
    elite = elite[:1] if last.problem.is_costly else elite
    return _best_maximum(elite, finalists.direct, subsamples, ranked_on, last, settings)


def _search_further(
    elite: list[Candidate],
    subsamples: Subsamples,
    subsample: Subsample,
    settings: Settings,
    rng: np.random.Generator,
) -> list[Candidate]:
    """The elite as it ranks on that subsample, after more generations if it is large enough."""
    search = Search(subsamples.sample, subsample, settings.briefly().scope, rng)
    elite = search.improve(_contenders(elite, subsamples.sample), FULL_CYCLES, -np.inf)
    elite = best_distinct(elite, search.resolution)
    is_free = settings.initial is None and isinstance(settings.budget.n_init, str)
    goes_on = is_free and subsample.fraction > _LEAST_SEARCHED
    return evolve(elite, search)[0] if goes_on else elite


def _contenders(elite: list[Candidate], ranked_on: Subsample) -> list[Candidate]:
    """Those that may yet be the best on the whole table."""
    return [each for each in elite if each.objective >= elite[0].objective - ranked_on.tolerance]


def _best_maximum(
    elite: list[Candidate],
    direct: list[Candidate],
    subsamples: Subsamples,
    ranked_on: Subsample,
    subsample: Subsample,
    settings: Settings,
) -> Result:
    """Each contender is taken to its maximum in double precision, unless it falls behind."""
    problem, stop = subsample.problem, settings.stop
    if subsample.fraction < 1:
        stop = Stop(min(_ROUGH_STEPS, settings.max_iter), _ROUGH_GAIN / subsample.n_rows)
    elif subsamples.is_small:  # a few more steps cost nothing, and make the last digits agree
        stop = stop._replace(tol=settings.tol / 10)
    has_proxy = problem.is_costly and ranked_on is not subsamples.sample
    with_proxy = problem
    if has_proxy and problem.constraints.ridge is None:
        with_proxy = problem._replace(proxy=ranked_on.problem.rows)

    def maximum(start: Candidate, stop: Stop) -> Result:
        is_known = start.sample is subsamples.sample  # or else the proxy may lack a class
        run = _free_maximum(start, with_proxy if is_known else problem, stop, settings.report)
        return Result(scored_run(start.sample, subsample, run), run)

    first, *others = _contenders(elite, ranked_on) + direct
    best = maximum(first, stop)
    for other in others:
        objective = best.candidate.objective - ROUGH_FIT_TOLERANCE
        needed = subsample.likelihood_needed(objective, other.mixture)
        rival = maximum(other, stop._replace(must_reach=needed))
        if rival.candidate.objective > best.candidate.objective:
            best = maximum(rival.candidate, stop) if stop.cut_short(rival.run) else rival
    return best


def _free_maximum(candidate: Candidate, problem: Problem, stop: Stop, report: Report) -> Run:
    """To a maximum with the noise set free, but for classes that would collapse."""
    start, sample = candidate.mixture, candidate.sample
    ascend = partial(optimize_freely, problem, stop=stop, report=report)
    if candidate.is_exact and start.is_normal and (counted := _recount(start, problem)) is not None:
        return counted
    run = ascend(start)
    if not start.family.is_additive:
        return run
    floor = np.full(len(start.floor), sample.exact_noise)
    if sample.exact_noise < run.mixture.scale.max() <= sample.floor * (1 + 1e-12):
        exact = ascend(run.mixture._replace(floor=floor))  # whole numbers need not be rounded
        if Candidate(sample, exact.mixture).is_exact:
            return exact
    return run


def _recount(mixture: Mixture, problem: Problem) -> Run | None:
    """If exact lines pass through all the other rows too, only the shares are left to count."""
    if not problem.is_costly or mixture.gate is not None:
        return None
    point = evaluate(problem, mixture, with_gate_gradient=True)
    after = maximize(point.sums, mixture, problem.constraints._replace(move_lines=False)).mixture
    if (after.scale > after.floor).any():
        return None
    return Run(after, point.sums, [point.objective], True)

"""From the search's elite to a maximum of the likelihood, on ever more rows.

Optima that differ by a hundredth for each row cannot be ranked on a sample, and a sample may not
show a small class. So the search goes on for a while on the next larger subsample, and those after
that rank what it found.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._mixture.design import Rows
from .._mixture.em import em_step
from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop, maximize
from .._mixture.price import ROUGH_FIT_TOLERANCE, tolerance
from .._mixture.solution import Solution, evaluate
from .._mixture.stage import Stage
from .._search.candidates import Candidate
from .._search.evolution import FULL_CYCLES, best_distinct, evolve
from .._search.objective import scored
from .._search.search import Search
from .fit import Finalists, Fit
from .stages import Stages

_LEAST_SEARCHED = 0.15  # of the rows; generations on fewer would fit their chance patterns
_ROUGH_STEPS, _ROUGH_GAIN = 50, 0.015  # on rows that are not the whole table


def refine(stages: Stages, found: Finalists, route: Sequence[Stage]) -> Fit:
    """The best mixture, at its maximum on the last stage of the `route`."""
    *subsamples, last = route
    elite = found.elite
    ranked_on: Stage = stages.sample
    if elite and route[0] is not ranked_on and not stages.whole.is_costly:
        elite, ranked_on = _search_further(stages, elite, route[0]), route[0]
    for stage in subsamples:
        if elite and stage is not ranked_on:
            best, _ = _best_maximum(stages, _contenders(elite, ranked_on), stage)
            elite, ranked_on = [best], stage
    starts = _contenders(elite[:1] if last.is_costly else elite, ranked_on) + found.direct
    has_proxy = last.is_costly and ranked_on is not stages.sample and last.ridge is None
    has_proxy = has_proxy and not last.structure.selects
    best, solution = _best_maximum(stages, starts, last, ranked_on.rows if has_proxy else None)
    return Fit(stages, best.sample, solution, found)


def _search_further(stages: Stages, elite: list[Candidate], stage: Stage) -> list[Candidate]:
    """The elite as it ranks on that stage, after more generations if it is large enough."""
    settings = stages.settings
    search = Search(stages.sample, stage, settings._replace(is_brief=True), stages.rng)
    elite = search.improve(_contenders(elite, stages.sample), FULL_CYCLES, -np.inf)
    elite = best_distinct(elite, search.resolution)
    is_free = settings.initial is None and isinstance(settings.n_init, str)
    is_free = is_free and not stage.structure.selects  # whose search was on other terms
    return evolve(elite, search)[0] if is_free and stage.fraction > _LEAST_SEARCHED else elite


def _contenders(elite: list[Candidate], ranked_on: Stage) -> list[Candidate]:
    """Those that may yet be the best on the whole table."""
    return [each for each in elite if each.objective >= elite[0].objective - tolerance(ranked_on)]


def _best_maximum(
    stages: Stages, starts: list[Candidate], stage: Stage, proxy: Rows | None = None
) -> tuple[Candidate, Solution]:
    """Each start is taken to its maximum in double precision, unless it falls behind."""
    stop = stages.settings.stop
    if stage.fraction < 1:
        n_steps = min(_ROUGH_STEPS, stop.max_iter)
        stop = stop._replace(max_iter=n_steps, tol=_ROUGH_GAIN / stage.n_rows)
    elif stages.is_small:  # a few more steps cost nothing, and make the last digits agree
        stop = stop._replace(tol=stop.tol / 10)

    def maximum(start: Candidate, stop: Stop) -> tuple[Candidate, Solution]:
        suits_proxy = start.sample is stages.sample  # or else the proxy may lack a class
        solution = _free_maximum(start, stage, stop, proxy if suits_proxy else None)
        return scored(start.sample, solution), solution

    best, solution = maximum(starts[0], stop)
    for start in starts[1:]:
        rival, own = maximum(start, stop._replace(must_reach=best.objective - ROUGH_FIT_TOLERANCE))
        if rival.objective > best.objective:
            best, solution = maximum(rival, stop) if stop.cut_short(own) else (rival, own)
    return best, solution


def _free_maximum(start: Candidate, stage: Stage, stop: Stop, proxy: Rows | None) -> Solution:
    """To a maximum with the noise set free, but for classes that would collapse."""
    sample, ascend = start.sample, partial(maximize, stage, stop=stop, proxy=proxy)
    if start.is_exact and start.mixture.is_normal and (counted := _recount(start.mixture, stage)):
        return counted
    solution = ascend(start.mixture)
    mixture = solution.mixture
    is_on_rounding = sample.exact_noise < mixture.scale.max() <= sample.floor * (1 + 1e-12)
    if mixture.family.is_additive and is_on_rounding:  # whole numbers need not be rounded
        exact = ascend(mixture._replace(floor=np.full(len(mixture.floor), sample.exact_noise)))
        if Candidate(sample, exact.mixture).is_exact:
            return exact
    return solution


def _recount(mixture: Mixture, stage: Stage) -> Solution | None:
    """If exact lines pass through all the other rows too, only the shares are left to count."""
    if not stage.is_costly or mixture.gate is not None:
        return None
    point = evaluate(stage, mixture, with_gate_scores=True)
    after = em_step(mixture, point.sums, stage.changed(moves_lines=False))
    if (after.scale > after.floor).any():
        return None
    return point._replace(mixture=after, history=[point.objective], converged=True)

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
from .._mixture.price import ROUGH_FIT_TOLERANCE
from .._mixture.solution import Solution, evaluate
from .._mixture.stage import Stage
from .._search.budget import most_samples
from .._search.candidates import Candidate
from .._search.objective import scored
from .fit import Finalists, Fit
from .further import FurtherSearch, contenders
from .stages import Stages

_ROUGH_STEPS, _ROUGH_GAIN = 50, 0.015  # on rows that are not the whole table


def refine(stages: Stages, found: Finalists, route: Sequence[Stage]) -> Fit:
    """The best mixture, at its maximum on the last stage of the `route`."""
    *subsamples, last = route
    elite, further = found.elite, None
    ranked_on: Stage = stages.sample
    if elite and route[0] is not ranked_on and _is_worth_more(stages, elite, route[0]):
        further = FurtherSearch(stages, route[0])
        elite, ranked_on = further.elite_after(elite), route[0]

    def best_on(stage: Stage, starts: list[Candidate]) -> tuple[Candidate, Solution]:
        best, solution = _best_maximum(stages, starts, stage)
        while further is not None and (others := further.untried_neighbours(best)):
            best, solution = _best_maximum(stages, others, stage, to_beat=(best, solution))
        return best, solution

    for stage in subsamples:
        if elite and stage is not ranked_on:
            best, _ = best_on(stage, contenders(elite, ranked_on))
            elite, ranked_on, further = [best], stage, None
    if last.is_costly:
        has_proxy = ranked_on is not stages.sample and last.ridge is None
        proxy = ranked_on.rows if has_proxy and not last.structure.selects else None
        best, solution = _best_maximum(stages, elite[:1] + found.direct, last, proxy)
    else:
        best, solution = best_on(last, contenders(elite, ranked_on) + found.direct)
    return Fit(stages, best.sample, solution, found)


def _is_worth_more(stages: Stages, elite: list[Candidate], stage: Stage) -> bool:
    """Whether the search goes on at that stage. For a costly table, only on further samples."""
    has_more_samples = most_samples(stages.settings, elite) > 1
    return not stages.whole.is_costly or (has_more_samples and not stage.is_costly)


def _best_maximum(
    stages: Stages,
    starts: list[Candidate],
    stage: Stage,
    proxy: Rows | None = None,
    to_beat: tuple[Candidate, Solution] | None = None,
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

    best, solution = to_beat or maximum(starts[0], stop)
    for start in starts if to_beat else starts[1:]:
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

"""To a maximum of the likelihood: by EM while that is fast, then by quasi-Newton steps."""

from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._utils.progress import Report, stay_silent
from .._utils.typing import Array
from .class_size import is_small
from .design import Rows
from .em import block_sums, em_step
from .information import observed_information
from .layout import Layout
from .mixture import Mixture
from .parts import feasible, free_parts
from .parts.shares import as_shares
from .price import price
from .quasi_newton import Memory, quasi_newton_steps
from .solution import Solution, evaluate
from .stage import Stage

_SLOW_RATE = 0.3  # EM is slow once a step is this large a part of the one before ...
_SMALL_GAIN = 0.005  # ... and gains less than this for each row
_SETTLED = 0.05  # a line that gains less for each of its rows keeps its Gram matrix
GAINS_LEFT = 15  # times the latest gain: the most that a run is thought to have left


class Stop(NamedTuple):
    """When an optimisation ends."""

    max_iter: int
    tol: float  # the gain that is expected of going on, for each row
    must_reach: float = -np.inf  # or once this penalised likelihood is out of reach
    goal: float = np.inf  # or once this objective is reached
    report: Report = stay_silent  # is told of each step

    def cut_short(self, solution: Solution) -> bool:
        return not solution.converged and len(solution.history) < self.max_iter


def maximize(
    stage: Stage,
    start: Mixture,
    stop: Stop,
    is_held: Callable[[Array, Any], Array] = is_small,
    proxy: Rows | None = None,
) -> Solution:
    """A class that `is_held` for its size keeps the scale of its start, where it would collapse.

    A `proxy` is a large sample, whose curvature stands in for that of the stage's rows.
    """
    start = feasible(start, stage)
    may_collapse = start.family.is_continuous and not (stage.is_rough or stage.structure.tied)
    while True:  # each round holds one more class, which then cannot shrink
        solution = _ascend(stage, start, stop, proxy)
        sizes = solution.sums.row_count - solution.sums.bound_count
        has_shrunk = solution.mixture.scale < start.scale * (1 - 1e-9)
        collapsed = is_held(sizes, stage.own_terms(solution.mixture)) & has_shrunk
        if not (may_collapse and collapsed.any()):
            return solution
        start = start._replace(floor=np.where(collapsed, start.scale, start.floor))


def try_change(best: Solution, start: Mixture, stop: Stop) -> Solution:
    """The maximum from a `start` of another form if that pays for itself, or else `best`."""
    trial = maximize(best.stage, start, stop._replace(must_reach=best.penalized))
    return trial if trial.penalized > best.penalized else best


def _ascend(stage: Stage, start: Mixture, stop: Stop, proxy: Rows | None) -> Solution:
    needed = stop.must_reach + price(stage, start) if stop.must_reach > -np.inf else -np.inf
    history: list[float] = []
    for point in _steps(stage, start, proxy):
        history.append(point.objective)
        stop.report("likelihood")
        converged = bool(point.gain_left <= stop.tol * point.sums.total_weight)
        hope = GAINS_LEFT * (point.objective - history[-3]) if len(history) > 3 else np.inf
        is_hopeless = point.sums.log_likelihood + hope < needed
        is_over = point.is_stuck or point.objective >= stop.goal or len(history) >= stop.max_iter
        if converged or is_hopeless or is_over:
            break
    mixture = point.mixture
    if mixture.gate is not None:
        mixture = mixture._replace(shares=as_shares(point.sums.class_weight))
    point.sums.curvature = {}  # a wide one holds weights of all the rows
    return Solution(mixture, stage, point.sums, point.objective, history, converged)


def _steps(stage: Stage, mixture: Mixture, proxy: Rows | None) -> Iterator[Solution]:
    if proxy is not None:
        mixture = yield from _newton_steps(stage, proxy, mixture)
    memory, is_slow = Memory(), False
    while True:
        point = yield from _em_steps(stage, mixture, memory, is_slow)
        point = yield from quasi_newton_steps(partial(evaluate, stage), point, memory)
        mixture, is_slow = point.mixture, True


def _newton_steps(
    stage: Stage, proxy: Rows, mixture: Mixture
) -> Generator[Solution, None, Mixture]:
    """From the maximum on a large sample, to that on rows which are costly to read."""
    one_pass = partial(evaluate, stage, with_gate_scores=True)
    point, seen = one_pass(mixture), proxy.total(partial(block_sums, mixture, with_curvature=True))
    growth = point.sums.total_weight / seen.total_weight
    point.sums.curvature = (seen * growth).curvature
    yield point

    def information(layout: Layout) -> Array:
        return growth * proxy.total(partial(observed_information, layout)).observed

    return (yield from quasi_newton_steps(one_pass, point, Memory(), information)).mixture


def _em_steps(
    stage: Stage, start: Mixture, memory: Memory, is_slow: bool
) -> Generator[Solution, None, Solution]:
    """Steps until one fails, or is slow and gains little. The point that is returned has curvature.

    A step that is known to gain is yielded before a pass has confirmed it.
    """
    with_curvature = stage.moves_lines or start.gate is not None
    point, n_rows = evaluate(stage, start, with_curvature=with_curvature), stage.n_rows
    is_exact = start.is_normal and start.gate is None
    # A small step then shows that the maximum is near: EM takes every parameter toward it.
    is_complete = not (start.noise_parts or start.effects or start.family.has_dispersion)
    may_fall = is_exact and (stage.is_rough or stage.ridge is not None)
    last_gain = None
    while True:
        after = em_step(point.mixture, point.sums, stage)
        gain, by_line = _gain_of_step(point, after)
        gain_left = np.inf
        if last_gain is None:
            is_fast = is_complete and not is_slow
        else:
            is_fast = is_complete and gain < _SLOW_RATE * last_gain
            if is_fast:  # on costly rows, trust the next step to shrink as this one did
                gain_left = gain * gain / last_gain if stage.is_costly else gain
        is_sure = is_exact or gain_left < np.inf
        yield point._replace(mixture=after if is_sure else point.mixture, gain_left=gain_left)
        if not (is_fast or gain > _SMALL_GAIN * n_rows):
            return point

        # Curvature only shapes a step: the maximum is where the gradient vanishes, whatever it is.
        is_stale = gain > _SETTLED * n_rows or (by_line > _SETTLED * point.sums.line_weight).any()
        if is_stale:
            following = evaluate(stage, after, with_curvature=with_curvature)
        else:
            following = evaluate(stage, after, with_gate_scores=stage.is_costly)
            following.sums.curvature = point.sums.curvature
        if not (may_fall or following.objective >= point.objective - 1e-10 * n_rows):
            return point
        point, last_gain = following, gain
        memory.forget()


def _gain_of_step(point: Solution, after: Mixture) -> tuple[float, Array]:
    """As on a parabola, half the gradient times the step: in all, and by line with its scale."""
    before, total, by_line = point.mixture, 0.0, np.zeros(len(after.coef))
    for part in free_parts(before, point.stage):
        if part.has_em_step:
            gradient = part.gradient(point.sums, before, point.stage)
            if (pull := part.pull(point.sums, before, point.stage)) is not None:
                gradient = gradient + pull
            gains = gradient * (part.pack(after) - part.pack(before)) / 2
            total += abs(float(gains.sum()))
            if part.name in ("coef", "scale"):
                by_line += np.abs(gains.reshape(len(by_line), -1).sum(axis=1))
    return total, by_line

"""To a maximum of the likelihood: by EM while that is fast, then by quasi-Newton steps."""

from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.progress import Report, stay_silent
from .._utils.typing import Array
from .information import observed_information
from .layout import MIN_SHARE, Layout, feasible
from .maximization import maximize
from .quasi_newton import Point, Step, quasi_newton_steps
from .records import Mixture, Problem, Rows
from .sums import Sums, block_sums

SMALL_CLASS_MARGIN = 2.5  # rows beyond the p through which any line can pass
LEAST_MARGIN = 1.5  # likewise; a class with fewer is nearly empty
_SLOW_RATE = 0.3  # EM is slow once a step is this large a part of the one before ...
_SMALL_GAIN = 0.005  # ... and gains less than this for each row
_SETTLED = 0.05  # a line that gains less for each of its rows keeps its Gram matrix
GAINS_LEFT = 15  # times the latest gain: the most that a run is thought to have left


class Stop(NamedTuple):
    """When an optimisation ends."""

    max_iter: int
    tol: float  # the gain that is expected of going on, for each unit of weight
    must_reach: float = -np.inf  # or once this log-likelihood is out of reach
    goal: float = np.inf  # or once this objective is reached

    def cut_short(self, run: "Run") -> bool:
        return not run.converged and len(run.history) < self.max_iter


class Run(NamedTuple):
    mixture: Mixture
    sums: Sums  # of the last pass
    history: list[float]  # the objective, by iteration
    converged: bool

    @property
    def sizes(self) -> Array:
        """The rows that support each line. Bounds do not, once its noise is at its floor."""
        has_shrunk = self.mixture.scale <= self.mixture.floor * (1 + 1e-9)
        return self.sums.row_count - has_shrunk * self.sums.bound_count


def optimize(
    problem: Problem,
    start: Mixture,
    stop: Stop,
    shrink_variances: bool = False,
    report: Report = stay_silent,
) -> Run:
    """`shrink_variances` keeps a class from collapsing onto a few rows; see `maximization.py`."""
    history: list[float] = []
    for step in _steps(problem, feasible(start, problem.constraints), shrink_variances):
        (_, sums, objective), best = step.point, step.best
        history.append(objective)
        report("likelihood")
        converged = step.expected_gain <= stop.tol * sums.total_weight
        is_hopeless = (
            len(history) > 3
            and sums.log_likelihood + GAINS_LEFT * (objective - history[-3]) < stop.must_reach
        )
        is_over = step.is_stuck or objective >= stop.goal or len(history) >= stop.max_iter
        if converged or is_hopeless or is_over:
            break
    if best.gate is not None:
        best = best._replace(
            shares=np.maximum(sums.class_weight / sums.class_weight.sum(), MIN_SHARE)
        )
    return Run(best, sums, history, bool(converged))


def optimize_freely(
    problem: Problem,
    start: Mixture,
    stop: Stop,
    report: Report = stay_silent,
    margin: float = SMALL_CLASS_MARGIN,
) -> Run:
    """Without shrinkage. A class that collapses onto a few rows keeps the scale of its start."""
    shared = problem.constraints.shared
    least = start.coef.shape[1] - (0 if shared is None else shared.sum()) + margin
    start = feasible(start, problem.constraints)
    while True:
        run = optimize(problem, start, stop, report=report)
        is_small = run.sums.row_count - run.sums.bound_count < least
        collapsed = is_small & (run.mixture.scale < start.scale * (1 - 1e-9))
        if problem.constraints.tied or not (start.family.is_continuous and collapsed.any()):
            return run
        start = start._replace(floor=np.where(collapsed, start.scale, start.floor))


def evaluate(
    problem: Problem,
    mixture: Mixture,
    for_curvature: bool = False,
    with_gate_gradient: bool = False,
) -> Point:
    """One pass."""
    constraints = problem.constraints
    if for_curvature and not constraints.move_lines:
        sums = problem.rows.total(partial(block_sums, mixture, mixture.gate is not None))
    else:
        sums = problem.rows.total(
            partial(block_sums, mixture, for_curvature, with_gate_gradient=with_gate_gradient)
        )
    penalty = 0.0
    if constraints.prior is not None:
        sums, penalty = constraints.prior.added_to(sums, mixture, constraints.row_unit)
    if mixture.gate is not None:
        ridge = mixture.gate_ridge(constraints.row_unit)
        penalty += float(np.vdot(mixture.gate * ridge, mixture.gate)) / 2
    return Point(mixture, sums, sums.log_likelihood - penalty)


def _steps(problem: Problem, mixture: Mixture, shrink_variances: bool) -> Iterator[Step]:
    memory, last_size, one_pass = None, np.inf, partial(evaluate, problem)
    if problem.proxy is not None:
        mixture = yield from _newton_steps(problem, problem.proxy, mixture, shrink_variances)
    while True:
        first = evaluate(problem, mixture, for_curvature=True)
        point = yield from _em_steps(problem, first, shrink_variances, last_size)
        memory = memory if point is first else None
        point, memory = yield from quasi_newton_steps(
            one_pass, point, problem.constraints, shrink_variances, memory
        )
        mixture, last_size = point.mixture, 0.0


def _newton_steps(
    problem: Problem, proxy: Rows, mixture: Mixture, shrink_variances: bool
) -> Generator[Step, None, Mixture]:
    """From the maximum on a large sample, to that on rows which are costly to read."""
    one_pass = partial(evaluate, problem, with_gate_gradient=True)
    point, seen = one_pass(mixture), proxy.total(partial(block_sums, mixture, True))
    growth = point.sums.total_weight / seen.total_weight
    grown = Sums._make(None if part is None else growth * part for part in seen)
    point = point._replace(sums=point.sums.with_curvature_of(grown))
    yield Step(point, mixture, np.inf)

    def information(layout: Layout) -> Array:
        return growth * proxy.total(partial(observed_information, layout)).observed

    steps = quasi_newton_steps(
        one_pass, point, problem.constraints, shrink_variances, None, information
    )
    return (yield from steps)[0].mixture


def _em_steps(
    problem: Problem, point: Point, shrink_variances: bool, last_size: float
) -> Generator[Step, None, Point]:
    """Steps until one is slow or fails. The point that is returned has curvature."""
    mixture, constraints = point.mixture, problem.constraints
    is_exact = mixture.is_normal and mixture.gate is None
    has_dispersion = mixture.family.has_scale and not mixture.family.is_additive
    # A small step then shows that the maximum is near: EM takes every parameter toward it.
    is_complete = not (mixture.noise_parts or mixture.effects or has_dispersion)
    may_fall = is_exact and (shrink_variances or constraints.ridge is not None)
    while True:
        after, _, by_line, size = maximize(point.sums, point.mixture, constraints, shrink_variances)
        is_first = last_size == np.inf
        is_fast = is_complete and size < _SLOW_RATE * last_size
        expected_gain = np.inf
        if is_fast and not is_first:
            expected_gain = size * size / last_size if problem.is_costly else size
        yield Step(
            point, after if is_exact or expected_gain < np.inf else point.mixture, expected_gain
        )
        if not (is_fast or size > _SMALL_GAIN * point.sums.total_weight):
            return point

        # Curvature only shapes a step: the maximum is where the gradient vanishes, whatever it is.
        rows = point.sums.line_weight.tolist()
        is_stale = any(gain > _SETTLED * count for gain, count in zip(by_line, rows, strict=True))
        is_stale |= size > _SETTLED * point.sums.total_weight
        following = evaluate(
            problem, after, is_stale, with_gate_gradient=problem.is_costly and not is_stale
        )
        if not is_stale:
            following = following._replace(sums=following.sums.with_curvature_of(point.sums))
        if not (
            may_fall or following.objective >= point.objective - 1e-10 * point.sums.total_weight
        ):
            return point
        point, last_size = following, size

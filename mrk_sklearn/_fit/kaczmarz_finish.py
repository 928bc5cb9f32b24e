"""Finishing with Kaczmarz steps alone: no line is ever solved for."""

from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np

from .._kaczmarz.algorithm import Pace
from .._kaczmarz.extended import extended_rounds
from .._kaczmarz.walk import Walk
from .._mixture.design import Design
from .._mixture.optimize import Stop, maximize
from .._mixture.solution import Solution
from .._rows.memory import require_memory
from .._rows.sampling import all_rows, draw_rows
from .._search.candidates import Candidate
from .._search.sample import Equations, equations_of
from .._utils.typing import Array
from .stages import Stages

Rounds = Iterator[tuple[Array, bool]]  # the lines after each round, and whether they are final
Trust = Callable[[Design], Array]  # a mask of the rows that are not outliers

_MAX_FRESH_ROWS = 50_000
_STEPS_PER_UNKNOWN = 200  # in one round
_PATIENCE = 4  # rounds without progress
_SHORT_STEP = 0.1
_BURN_IN, _MIN_AVERAGED = 3, 12  # rounds
_SNAPSHOTS = 20  # in one round
_SETTLED = 0.01  # of the noise


def finish_by_steps(stages: Stages, best: Candidate) -> Solution:
    """The lines come from steps. The noise and the shares then follow by maximum likelihood."""
    sample, mixture, settings, rng = best.sample, best.mixture, stages.settings, stages.rng

    def trust(design: Design) -> Array:
        """By the latest round's mixture, so that fewer outliers slip in as the lines improve."""
        if design.observed.log_background is None:
            return np.ones(len(design.observed.weight), dtype=bool)
        membership = design.expect(mixture).membership.sum(axis=0)
        return membership >= min(0.5, membership.max())

    def fresh_rows() -> Design:
        table, data_summary = stages.table, stages.data_summary
        if stages.is_small:
            return sample.design
        if settings.structure.finish == "kaczmarz":
            block = draw_rows(table, data_summary, min(data_summary.n_rows, _MAX_FRESH_ROWS), rng)
        else:
            cure = "refine='extended' copies X; refine='auto' does not."
            require_memory(4 * data_summary.n_rows * table.shape[1], table.shape, cure)
            block = all_rows(table)
        return sample.scaling.design(block)

    if settings.structure.finish == "extended":
        rounds = _extended_rounds(fresh_rows(), mixture.coef.copy(), trust, rng)
    else:
        rounds = _plain_rounds(best, fresh_rows, trust, rng)
    history = []
    for lines, converged in islice(rounds, settings.max_iter):  # noqa: B007
        solution = maximize(sample.rough, mixture._replace(coef=lines), Stop(3, 0))
        mixture = solution.mixture
        history.append(solution.objective / sample.fraction)
        settings.report("Kaczmarz")
    if _misfit(sample.equations.take(trust(sample.design)), mixture.coef) <= sample.exact_noise:
        floor = np.full(len(mixture.floor), sample.exact_noise)
    else:
        floor = np.where(Candidate(sample, mixture).is_small, mixture.scale, mixture.floor)
    solution = maximize(stages.whole, mixture._replace(floor=floor), settings.stop)
    return solution._replace(history=history, converged=converged)


def _plain_rounds(
    best: Candidate, fresh_rows: Callable[[], Design], trust: Trust, rng: np.random.Generator
) -> Rounds:
    """Full steps while they help. If that solves the system, done; if not, average short steps."""
    design, lines = best.sample.design, best.mixture.coef
    x, n_stalled = lines.copy(), 0
    while n_stalled < _PATIENCE:
        rows = best.sample.equations.take(trust(design))
        rows.walk("selectable_set", rng).run(x, _STEPS_PER_UNKNOWN * x.size, Pace())
        n_stalled += 1
        misfit = _misfit(rows, lines)
        if _misfit(rows, x) < 0.95 * misfit:
            lines, n_stalled = x.copy(), 0
        is_solved = n_stalled > 0 and misfit <= best.sample.exact_noise
        yield lines, is_solved
        if is_solved:
            return
    yield from _averaged_rounds(lines.copy(), fresh_rows, trust, rng)


def _averaged_rounds(
    x: Array, fresh_rows: Callable[[], Design], trust: Trust, rng: np.random.Generator
) -> Rounds:
    mean = x.copy()
    for n_averaged in count(1 - _BURN_IN):
        design = fresh_rows()
        rows = equations_of(design, design.observed.target.y).take(trust(design))
        # Drawing rows by their squared norm makes the mean iterate the least-squares solution.
        walk = rows.walk("row_norm", rng)
        n_steps = max(_STEPS_PER_UNKNOWN * x.size, 2 * len(rows.y))
        change = (_mean_iterate(walk, x, n_steps) - mean) / max(n_averaged, 1)
        mean = mean + change
        shift = np.abs(change @ rows.Z.T).mean(axis=1).max()
        is_settled = n_averaged >= _MIN_AVERAGED and shift <= _SETTLED * _misfit(rows, mean)
        yield mean, is_settled
        if is_settled:
            return


def _mean_iterate(walk: Walk, x: Array, n_steps: int) -> Array:
    total = np.zeros_like(x)
    for _ in range(_SNAPSHOTS):
        walk.run(x, n_steps // _SNAPSHOTS, Pace(step_length=_SHORT_STEP))
        total += x
    return total / _SNAPSHOTS


def _extended_rounds(design: Design, x: Array, trust: Trust, rng: np.random.Generator) -> Rounds:
    rows = equations_of(design, design.observed.target.y)

    def assign() -> Array:
        return np.where(trust(design), np.abs(rows.residuals(x)).argmin(axis=0), -1)

    for is_solved in extended_rounds(rows.Z, rows.y, x, rng, assign, rows.weight):
        yield x.copy(), is_solved
        if is_solved:
            return


def _misfit(rows: Equations, lines: Array) -> float:
    """The mean distance of the rows from their nearest line."""
    return float(np.abs(rows.residuals(lines)).min(axis=0).mean())

"""Finishing with Kaczmarz steps alone: no line is ever solved for."""

from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np

from .._kaczmarz.algorithm import Pace
from .._kaczmarz.extended import extended_rounds
from .._kaczmarz.walk import Walk
from .._mixture.em import Run, run_em
from .._mixture.expectation import expect
from .._mixture.records import Design, Rules
from .._typing import Array
from .candidates import Candidate
from .settings import Settings
from .starts import make_walk

Rounds = Iterator[tuple[Array, bool]]  # the lines after each round, and whether they are final
Trust = Callable[[Design], Array]  # a mask of the rows that are not outliers

_STEPS_PER_UNKNOWN = 200  # in one round
_PATIENCE = 4  # rounds without progress
_SHORT_STEP = 0.1
_BURN_IN, _MIN_AVERAGED = 3, 12  # rounds
_SNAPSHOTS = 20  # in one round
_SETTLED = 0.01  # of the noise


def finish_by_steps(
    best: Candidate,
    fresh_rows: Callable[[], Design],
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Run, Rules]:
    """`fresh_rows` gives whitened rows for a round: all of them, or another sample of a table."""
    design, rules, mixture = best.sample.design, best.sample.rules, best.mixture

    def trust(rows: Design) -> Array:
        """By the latest round's mixture, so that fewer outliers slip in as the lines improve."""
        if rows.log_background is None:
            return np.ones(len(rows.y), dtype=bool)
        membership = expect(rows, mixture).membership.sum(axis=0)
        return membership >= min(0.5, membership.max())

    if settings.structure.finish == "extended":
        rounds = _extended_rounds(fresh_rows(), mixture.coef.copy(), trust, rng)
    else:
        rounds = _plain_rounds(best, fresh_rows, trust, rng)
    history = []
    for lines, converged in islice(rounds, settings.max_iter):  # noqa: B007
        run = run_em(design, mixture._replace(coef=lines), rules._replace(shrink_noise=True), 3, 0)
        mixture = run.mixture
        history.append(run.history[-1])
        settings.report("Kaczmarz")
    if _misfit(design.take(trust(design)), mixture.coef) <= best.sample.exact_noise:
        rules = rules._replace(min_noise=best.sample.exact_noise)
    else:
        is_thin = Candidate(best.sample, mixture).is_thin
        rules = rules._replace(min_noise=np.where(is_thin, mixture.noise_std, rules.min_noise))
    return Run(mixture, run.sums, history, converged), rules


def _plain_rounds(
    best: Candidate, fresh_rows: Callable[[], Design], trust: Trust, rng: np.random.Generator
) -> Rounds:
    """Full steps while they help. If that solves the system, done; if not, average short steps."""
    design, lines = best.sample.design, best.mixture.coef
    x, n_stalled = lines.copy(), 0
    while n_stalled < _PATIENCE:
        rows = design.take(trust(design))
        make_walk(rows, "selectable_set", rng).run(x, _STEPS_PER_UNKNOWN * x.size, Pace())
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
        rows = fresh_rows()
        rows = rows.take(trust(rows))
        # Drawing rows by their squared norm makes the mean iterate the least-squares solution.
        walk = make_walk(rows, "row_norm", rng)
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
    def assign() -> Array:
        return np.where(trust(design), np.abs(design.residuals(x)).argmin(axis=0), -1)

    for is_solved in extended_rounds(design.Z, design.y, x, rng, assign, design.weight):
        yield x.copy(), is_solved
        if is_solved:
            return


def _misfit(design: Design, lines: Array) -> float:
    """The mean distance of the rows from their nearest line."""
    return float(np.abs(design.residuals(lines)).min(axis=0).mean())

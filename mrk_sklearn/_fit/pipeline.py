"""A fit with a given number of classes: precondition, search, finish, gate, diagnose."""

from typing import NamedTuple

import numpy as np

from .._mixture.em import Run, run_em
from .._mixture.frame import Frame
from .._mixture.model import Model
from .._mixture.records import Mixture, Rows, Rules
from .._rows.sampling import Census, join
from .._rows.table import Block, Table
from .._typing import Array
from .diagnosis import Diagnosis, diagnose
from .exploration import Exploration, Outcome
from .gating import try_gate
from .minority import rare_category_rows
from .precondition import choose_frame
from .sample import choose_rows
from .settings import Settings


class Fit(NamedTuple):
    model: Model
    frame: Frame
    rules: Rules
    sample_rows: Block
    history: Array  # of the log-likelihood, in the user's units
    converged: bool
    n_starts: int
    rank: int  # of the design, intercept included
    n_parameters: int
    diagnosis: Diagnosis


def fit_mixture(
    table: Table, census: Census, n_classes: int, settings: Settings, rng: np.random.Generator
) -> Fit:
    block, is_whole = choose_rows(table, census, n_classes, rng)
    if not is_whole and (rare := rare_category_rows(table, block, n_classes, rng)) is not None:
        block = join([block, rare])
    frame = choose_frame(block, census.y_range, settings.structure)

    exploration = Exploration(table, census, frame, is_whole, n_classes, settings, rng)
    outcome = exploration.explore(block)
    sample = outcome.best.sample

    rows, start, rules = exploration.on_all_rows(outcome)
    run, n_gate_parameters = _finish(outcome, rows, start, rules, settings), 0
    if settings.try_gate:
        run, rules, n_gate_parameters = try_gate(rows, outcome.best, run, rules, settings, rng)

    order = np.argsort(-run.mixture.shares, kind="stable")
    mixture = run.mixture.select(order)
    rules = rules._replace(min_noise=np.broadcast_to(rules.min_noise, n_classes)[order])
    rank = sample.design.Z.shape[1]
    return Fit(
        frame.to_model(sample.to_frame(mixture) if is_whole else mixture),
        frame,
        rules,
        sample.block,
        np.array(run.history) - census.total_weight * np.log(frame.y_scale),
        bool(run.converged),
        outcome.n_starts,
        rank,
        _count_parameters(n_classes, rank, settings) + n_gate_parameters,
        diagnose(rows, mixture, rules, outcome.best, census),
    )


def _finish(outcome: Outcome, rows: Rows, start: Mixture, rules: Rules, settings: Settings) -> Run:
    """Carry the sample's result over to all the rows."""
    sample, earlier = outcome.best.sample, outcome.run
    if earlier is not None and not rules.move_lines:  # only the noise and the shares are left
        run = run_em(rows, start, rules, settings.max_iter, settings.tol, settings.report)
        return run._replace(history=earlier.history, converged=earlier.converged)
    if earlier is not None and rows is sample.design:
        return earlier
    if start.noise_std.max() <= sample.exact_noise:
        # If the lines pass through all the other rows too, only the shares are left to count.
        counted = run_em(rows, start, rules._replace(move_lines=False), 1, settings.tol)
        if counted.mixture.noise_std.max() <= sample.exact_noise:
            return counted._replace(converged=True)
    return run_em(rows, start, rules, settings.max_iter, settings.tol, settings.report)


def _count_parameters(n_classes: int, rank: int, settings: Settings) -> int:
    """As R's flexmix counts them: coefficients, variances and shares."""
    n_variances = 1 if settings.structure.tied else n_classes
    return n_classes * rank + n_variances + n_classes - 1 + settings.structure.outliers

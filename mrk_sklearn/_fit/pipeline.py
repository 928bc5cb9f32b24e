"""A fit with a given number of classes, from top to bottom: subsample, search, refine, finalize."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._mixture.model import Model
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.noise import choose_noise
from .._search.sample import Subsample
from .._utils.typing import Array
from .exploration import Finalists, explore
from .final import finalize
from .gating import reconsider_gate, require_room_for_gate
from .kaczmarz_finish import finish_by_steps
from .refinement import Result, refine
from .settings import Settings
from .subsamples import Subsamples


class Fit(NamedTuple):
    """Classes are in the order of falling share."""

    model: Model  # in the user's units
    fitted: Candidate  # in working coordinates, as the sample sees it
    subsamples: Subsamples
    sizes: Array  # how many distinct rows of the table support each line
    history: Array
    converged: bool
    found: Finalists  # by the search
    n_parameters: int
    log_likelihood: float  # at the last pass


def fit_mixture(
    table: Table,
    data_summary: DataSummary,
    n_classes: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    subsamples = Subsamples(table, data_summary, n_classes, settings.structure, rng)
    if settings.gate == "logistic":
        require_room_for_gate(subsamples, n_classes)
    return fit_on(subsamples, explore(subsamples, n_classes, settings, rng), settings, rng)


def fit_on(
    subsamples: Subsamples, finalists: Finalists, settings: Settings, rng: np.random.Generator
) -> Fit:
    found = finalists
    if settings.noise_moves and finalists.elite:
        best = settle_noise(finalists, subsamples, settings, rng)
        finalists = finalists._replace(elite=[best.candidate])
    stages = subsamples.larger if _is_open(finalists) else [subsamples.whole]
    result = finish(finalists, subsamples, stages, settings, rng)
    return conclude(with_finalized_run(result, subsamples, settings), subsamples, found)


def _is_open(finalists: Finalists) -> bool:
    """Whether a pass or two over the whole table will not do."""
    if not finalists.elite:
        return False
    best = finalists.elite[0]
    return best.mixture.gate is not None or not best.is_well_separated


def settle_noise(
    finalists: Finalists, subsamples: Subsamples, settings: Settings, rng: np.random.Generator
) -> Result:
    """The best on the next larger subsample, with the parts of the noise that pay there."""
    subsample = subsamples.larger[0]
    best, run = finish(finalists._replace(direct=[]), subsamples, [subsample], settings, rng)
    if (chosen := choose_noise(best.sample, subsample, run, settings.noise_moves)) is run:
        return Result(best, run)
    again = Finalists([], [Candidate(best.sample, chosen.mixture)])
    return finish(again, subsamples, [subsample], settings, rng)


def finish(
    finalists: Finalists,
    subsamples: Subsamples,
    stages: Sequence[Subsample],
    settings: Settings,
    rng: np.random.Generator,
) -> Result:
    """To a maximum on the last of the `stages`, where the gate is decided again."""
    if settings.structure.finish == "likelihood":
        best, run = refine(finalists, subsamples, stages, settings, rng)
    else:
        best = (finalists.elite or finalists.direct)[0]
        run = finish_by_steps(best, subsamples, settings, rng)
    run = reconsider_gate(subsamples, stages[-1], run, settings)
    return Result(Candidate(best.sample, run.mixture, stages[-1].penalized_likelihood(run)), run)


def with_finalized_run(result: Result, subsamples: Subsamples, settings: Settings) -> Result:
    return result._replace(run=finalize(subsamples, result.run, settings))


def conclude(result: Result, subsamples: Subsamples, found: Finalists) -> Fit:
    best, run = result
    order = np.argsort(-run.mixture.shares[: len(run.mixture.coef)], kind="stable")
    mixture = run.mixture.select(order)
    return Fit(
        subsamples.scaling.to_model(mixture),
        Candidate(best.sample, mixture, best.objective),
        subsamples,
        run.sizes[order] * max(subsamples.data_summary.total_weight / run.sums.total_weight, 1.0),
        np.array(run.history),
        run.converged,
        found,
        subsamples.count_parameters(mixture),
        run.sums.log_likelihood,
    )


def reordered(fit: Fit, order: Array) -> Fit:
    fitted = replace(fit.fitted, mixture=fit.fitted.mixture.select(order))
    model = fit.subsamples.scaling.to_model(fitted.mixture)
    return fit._replace(model=model, fitted=fitted, sizes=fit.sizes[order])

"""A fit with a given number of classes, from top to bottom: sample, search, finish, finalize."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._mixture.model import Model
from .._rows.sampling import Census
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.noise import choose_noise
from .._search.sample import Rung
from .._utils.typing import Array
from .exploration import Entries, explore
from .final import finalize
from .gating import reconsider_gate, require_room_for_gate
from .heat import Result
from .kaczmarz_finish import finish_by_steps
from .ladder import Ladder
from .race import race
from .settings import Settings


class Fit(NamedTuple):
    """Classes are in the order of falling share."""

    model: Model  # in the user's units
    fitted: Candidate  # in working coordinates, as the sample sees it
    ladder: Ladder
    sizes: Array  # how many distinct rows of the table support each line
    history: Array
    converged: bool
    n_starts: int
    n_parameters: int


def fit_mixture(
    table: Table, census: Census, n_classes: int, settings: Settings, rng: np.random.Generator
) -> Fit:
    ladder = Ladder(table, census, n_classes, settings.structure, rng)
    if settings.gate == "logistic":
        require_room_for_gate(ladder, n_classes)
    return fit_on(ladder, explore(ladder, n_classes, settings, rng), settings, rng)


def fit_on(ladder: Ladder, entries: Entries, settings: Settings, rng: np.random.Generator) -> Fit:
    if settings.flexible and entries.racers:
        best = settle_noise(entries, ladder, settings, rng)
        entries = entries._replace(racers=[best.candidate], may_wander=False)
    rungs = ladder.larger if entries.racers and not entries.is_crisp else [ladder.whole]
    result = finish(entries, ladder, rungs, settings, rng)
    return conclude(finalized(result, ladder, settings), ladder, entries.n_starts)


def settle_noise(
    entries: Entries, ladder: Ladder, settings: Settings, rng: np.random.Generator
) -> Result:
    """The winner on the first rung above the sample, with the parts of the noise that pay there."""
    rung = ladder.larger[0]
    best, run, _ = finish(entries._replace(seeded=[]), ladder, [rung], settings, rng)
    if not settings.flexible or (chosen := choose_noise(best.sample, rung, run)) is run:
        return Result(best, run)
    again = Entries([], [Candidate(best.sample, chosen.mixture, votes=best.votes)], 0)
    return finish(again, ladder, [rung], settings, rng)


def finish(
    entries: Entries,
    ladder: Ladder,
    rungs: Sequence[Rung],
    settings: Settings,
    rng: np.random.Generator,
) -> Result:
    """To a maximum on the last rung, where the gate is decided again."""
    if settings.structure.finish == "likelihood":
        best, run, _ = race(entries, ladder, rungs, settings, rng)
    else:
        best = (entries.racers or entries.seeded)[0]
        run = finish_by_steps(best, ladder, settings, rng)
    run = reconsider_gate(ladder, rungs[-1], run, settings)
    return Result(Candidate(best.sample, run.mixture, rungs[-1].merit(run), best.votes), run)


def finalized(result: Result, ladder: Ladder, settings: Settings) -> Result:
    return result._replace(run=finalize(ladder, result.run, settings))


def conclude(result: Result, ladder: Ladder, n_starts: int) -> Fit:
    best, run, _ = result
    order = np.argsort(-run.mixture.shares[: len(run.mixture.coef)], kind="stable")
    mixture = run.mixture.select(order)
    return Fit(
        ladder.frame.to_model(mixture),
        Candidate(best.sample, mixture, best.merit, best.votes),
        ladder,
        run.sizes[order] * max(ladder.census.total_weight / run.sums.total_weight, 1.0),
        np.array(run.history),
        run.converged,
        n_starts,
        ladder.count_parameters(mixture),
    )


def reordered(fit: Fit, order: Array) -> Fit:
    fitted = replace(fit.fitted, mixture=fit.fitted.mixture.select(order))
    model = fit.ladder.frame.to_model(fitted.mixture)
    return fit._replace(model=model, fitted=fitted, sizes=fit.sizes[order])

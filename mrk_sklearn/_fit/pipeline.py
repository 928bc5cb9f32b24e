"""A fit with a given number of classes, from top to bottom: subsample, search, refine, finalize."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._mixture.stage import Stage
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.noise import choose_noise, noise_moves
from .._search.settings import Settings
from .exploration import explore
from .final import finalize
from .fit import Finalists, Fit
from .gating import reconsider_gate
from .kaczmarz_finish import finish_by_steps
from .refinement import refine
from .stages import Stages


def fit_mixture(
    table: Table,
    data_summary: DataSummary,
    n_classes: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    stages = Stages(table, data_summary, n_classes, settings, rng)
    if settings.gate == "logistic":
        stages.require_room_for_gate(n_classes)
    return fit_from(stages, explore(stages, n_classes))


def fit_from(stages: Stages, found: Finalists) -> Fit:
    elite = found.elite
    if noise_moves(stages.settings) and elite:
        elite = [settle_noise(stages, found).fitted]
    # For clear classes without a gate, a pass or two over the whole table will do.
    is_open = elite and (elite[0].mixture.gate is not None or not elite[0].is_well_separated)
    fit = finish(stages, found._replace(elite=elite), stages.larger if is_open else [stages.whole])
    return finalize(replace(fit, found=found))


def settle_noise(stages: Stages, found: Finalists) -> Fit:
    """The best on the next larger stage, with the parts of the noise that pay there."""
    fit = finish(stages, found._replace(direct=[]), stages.larger[:1])
    chosen = choose_noise(fit.sample, fit.solution, noise_moves(stages.settings))
    if chosen is not fit.solution:
        again = Finalists([], [Candidate(fit.sample, chosen.mixture)])
        fit = finish(stages, again, stages.larger[:1])
    return replace(fit, found=found)


def finish(stages: Stages, found: Finalists, route: Sequence[Stage]) -> Fit:
    """To a maximum on the last stage of the `route`, where the gate is decided again."""
    if stages.sample.moves_lines:
        fit = refine(stages, found, route)
    else:
        best = (found.elite or found.direct)[0]
        fit = Fit(stages, best.sample, finish_by_steps(stages, best), found)
    return replace(fit, solution=reconsider_gate(stages, fit.solution))

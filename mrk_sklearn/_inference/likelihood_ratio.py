"""Twice the gain of one more class, on the real targets and on targets drawn without that class."""

from functools import partial

import numpy as np

from .._fit.exploration import explore
from .._fit.fit import Fit
from .._fit.pipeline import fit_from
from .._fit.stages import Stages
from .._mixture.model import Model
from .._mixture.predictive import predictive_draws
from .._rows.sampling import summarize_data, weighted_rows
from .._rows.table import Block, LocalTable
from .._rows.threads import single_threaded_blas
from .._search.edits import with_twin
from .._search.settings import Settings
from .._utils.seeds import private_rng
from .._utils.typing import Array
from .follow_up import censored_alike


def fit_pair(
    table: LocalTable, n_classes: int, settings: Settings, rng: np.random.Generator
) -> tuple[Fit, float]:
    """The fit with one class fewer, and the statistic."""
    stages = Stages(table, summarize_data(table), n_classes, settings, rng)
    fewer = fit_from(stages, explore(stages, n_classes - 1))
    parent = with_twin(fewer.fitted.mixture._replace(ridged=None))
    more = fit_from(stages, explore(stages, n_classes, [parent]))
    return fewer, max(2 * (more.likelihood.total - fewer.likelihood.total), 0.0)


def null_statistic(table: LocalTable, null: Model, settings: Settings, seed: int) -> float:
    with single_threaded_blas():
        drawn = table.with_values(y=table.per_row(partial(_drawn, null, seed)))
        drawn.n_threads = 1  # the resamples run side by side
        if (column := settings.structure.censoring_column) is not None:
            rows = weighted_rows(table)
            real, y = table.take(rows), drawn.values["y"][rows]
            drawn = LocalTable.of_block(censored_alike(real, y, column, private_rng(seed)))
        return fit_pair(drawn, len(null.coef) + 1, settings, np.random.default_rng(seed))[1]


def _drawn(model: Model, seed: int, block: Block) -> Array:
    return predictive_draws(model, block, seed)[0]

"""Refits on resampled rows, or on resampled groups where there are groups."""

from collections.abc import Iterator

import numpy as np

from .._fit.pipeline import fit_mixture
from .._mixture.model import Model
from .._rows.groups import unit_weights
from .._rows.sampling import effective_rows, summarize_data, weighted_rows
from .._rows.table import LocalTable, Table, starts_of_runs
from .._search.settings import Settings
from .._utils.progress import stay_silent
from .._utils.seeds import private_rng
from .._utils.typing import Array

_EVER_DRAWN = 1 - np.exp(-1)  # the chance that a large bootstrap draws a given unit at all


def bootstrap_models(
    table: Table, model: Model, settings: Settings, n_resamples: int, rng: np.random.Generator
) -> Iterator[Model]:
    """Each refit starts from `model`, and has its classes numbered like it."""
    if not isinstance(table, LocalTable):
        raise ValueError("method='bootstrap' needs X in memory. Use method='information' on Dask.")
    gate = None if model.gate_coef is None else "logistic"  # the form is that of the model
    refit = settings.starting_from(model)._replace(gate=gate, report=stay_silent)
    rng = private_rng(int(rng.integers(2**63)))
    for _ in range(n_resamples):
        resample = _resample(table, model.weighs_groups, rng)
        fit = fit_mixture(resample, summarize_data(resample), len(model.shares), refit, rng)
        settings.report("bootstrap")
        yield fit.numbered_like(model, table).model


def _resample(table: LocalTable, weighs_groups: bool, rng: np.random.Generator) -> LocalTable:
    """Where a weight repeats a unit, the resample is the same rows with new weights."""
    codes = table.group_codes
    weight = table.values.get("sample_weight", np.ones(table.shape[0])).astype(np.float64)
    if codes is None:
        drawn = _draw_counts(weight, rng)
    elif weighs_groups and table.is_weighted:
        starts = starts_of_runs(codes[table.order])
        by_group = unit_weights(weight[table.order], starts, weighs_groups=True)
        drawn = _draw_counts(by_group, rng)[codes] * (weight > 0)
    else:
        return _resample_groups(table, rng)
    return table.with_values(sample_weight=drawn)


def _draw_counts(weight: Array, rng: np.random.Generator) -> Array:
    """As many draws as the weights add up to, but no fewer than their effective number."""
    total = weight.sum()
    n_draws = round(max(total, effective_rows(total, float(weight @ weight))))
    return rng.multinomial(n_draws, weight / total) * (total / n_draws)


def distinct_draws(
    weight: Array, group_codes: Array | None, weighs_groups: bool, rng: np.random.Generator
) -> Array:
    """Each row's weight in a resample that has each unit that a bootstrap draws, but only once.

    A search would take the repeats of a unit for a class. Whole weights stand for several units.
    """
    codes = np.arange(len(weight)) if group_codes is None else group_codes
    by_unit = np.zeros(codes.max() + 1)
    np.maximum.at(by_unit, codes, weight)
    are_counts = (group_codes is None or weighs_groups) and (by_unit == by_unit.round()).all()
    n_units = by_unit.astype(np.int64) if are_counts else np.sign(by_unit).astype(np.int64)
    n_drawn = rng.binomial(n_units, _EVER_DRAWN)
    return weight / np.maximum(n_units, 1)[codes] * n_drawn[codes]


def _resample_groups(table: LocalTable, rng: np.random.Generator) -> LocalTable:
    assert table.group_codes is not None
    rows = weighted_rows(table)
    groups = np.split(rows, starts_of_runs(table.group_codes[rows])[1:])
    drawn = [groups[index] for index in rng.integers(len(groups), size=len(groups))]
    block = table.take(np.concatenate(drawn))
    codes = np.repeat(np.arange(len(drawn)), [len(group) for group in drawn])
    return LocalTable(block.X, block.values, codes, table.n_threads, 0, table.column_precision)

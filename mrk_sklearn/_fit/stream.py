"""Learning from batches in bounded memory.

The first few thousand rows are kept, and fitted afresh whenever their number has doubled. From then
on only the sums of an EM pass are kept, and each batch takes one step of online EM on them.
"""

from typing import NamedTuple

import numpy as np

from .._analysis.matching import match_classes
from .._mixture.frame import Frame, Scaler
from .._mixture.gate import gate_ridge
from .._mixture.maximization import maximize
from .._mixture.model import Model
from .._mixture.records import Rules
from .._mixture.sums import Sums, block_sums
from .._rows.sampling import join, positive_rows, take_census
from .._rows.table import Block, LocalTable, add
from .._typing import Array
from .pipeline import Fit, fit_mixture
from .settings import Settings, Structure

MAX_STREAM_COLUMNS = 500
_MIN_KEPT_ROWS = 5000
_KEPT_ROWS_PER_UNKNOWN = 20
_STEP_ROWS = 512


class Stream(NamedTuple):
    frame: Frame
    rules: Rules
    sums: Sums  # at the current lines, with older rows faded
    seen_weight: float
    kept: tuple[Block, ...] | None = None  # every row so far, while there are few
    n_refit_rows: int = 0


class Progress(NamedTuple):
    model: Model
    stream: Stream
    refit: Fit | None = None


def can_stream(structure: Structure) -> bool:
    is_narrow = len(structure.line_columns) <= MAX_STREAM_COLUMNS
    return is_narrow and structure.finish == "likelihood"


def rows_to_keep(n_classes: int, n_columns: int) -> int:
    return max(_MIN_KEPT_ROWS, _KEPT_ROWS_PER_UNKNOWN * n_classes * (n_columns + 1))


def open_stream(fit: Fit, total_weight: float, structure: Structure) -> Stream:
    """The sums of a fit's rows: the Gram matrices of its sample, scaled up to its classes."""
    frame = fit.frame._replace(
        lines=_dense_scaler(fit.frame.lines, structure.line_columns),
        gate=_dense_scaler(fit.frame.gate, structure.gate_columns),
    )
    mixture = frame.from_model(fit.model)
    sample = LocalTable(*fit.sample_rows[:3])
    sums = sample.total(lambda block: block_sums(mixture, True, frame.design(block)))
    row_mass = total_weight * mixture.shares * (1 - mixture.outlier_share)
    growth = row_mass / np.maximum(sums.row_mass, 1e-9 * row_mass)
    rules = Rules(fit.rules.min_noise, fit.rules.row_unit, structure.tied)
    ridge = frame.ridge(structure.alpha)
    # At a maximum, the pull of the rows balances that of the penalties.
    moments = np.zeros_like(mixture.coef) if ridge is None else mixture.coef @ ridge
    squares, grams = row_mass * mixture.noise_std**2, sums.grams * growth[:, None, None]
    gate_sums: tuple = ()
    if mixture.gate is not None:
        curvature = sums.gate_curvature * total_weight / sums.total_weight
        gate_sums = gate_ridge(mixture.gate, rules.row_unit) * mixture.gate, curvature
    class_mass = total_weight * mixture.shares
    sums = Sums(0.0, total_weight, class_mass, row_mass, squares, moments, grams, *gate_sums)
    return Stream(frame, rules._replace(min_noise=np.min(rules.min_noise)), sums, total_weight)


def _dense_scaler(scaler: Scaler, columns: Array) -> Scaler:
    """With the columns that a sparse fit left out as empty, since later rows may fill them."""
    center, inverse_scale = np.zeros(len(columns)), np.ones(len(columns))
    center[scaler.columns], inverse_scale[scaler.columns] = scaler.center, scaler.inverse_scale
    return Scaler(columns, center[columns], inverse_scale[columns], scaler.constant)


def learn_batch(
    batch: LocalTable,
    earlier: Progress | None,
    n_classes: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Progress:
    kept = () if earlier is None else earlier.stream.kept
    if earlier is not None and kept is None:
        return _update(batch, earlier, settings.structure)
    assert kept is not None

    n_rows = batch.shape[0] + sum(len(block.y) for block in kept)
    capacity = rows_to_keep(n_classes, batch.shape[1])
    if batch.shape[0] >= capacity:
        progress = _refit(batch, earlier, n_classes, settings, rng)
        for block in kept:
            progress = _update(LocalTable(*block[:3]), progress, settings.structure)
        return progress

    kept = (*kept, *batch.collect(positive_rows))
    if earlier is not None and n_rows < min(2 * earlier.stream.n_refit_rows, capacity):
        progress = _update(batch, earlier, settings.structure)
        return progress._replace(stream=progress.stream._replace(kept=kept))
    rows = join(list(kept))
    progress = _refit(LocalTable(*rows[:3]), earlier, n_classes, settings, rng)
    if n_rows >= capacity:
        return progress
    return progress._replace(stream=progress.stream._replace(kept=(rows,), n_refit_rows=n_rows))


def _refit(
    table: LocalTable,
    earlier: Progress | None,
    n_classes: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Progress:
    census = take_census(table)
    fit = fit_mixture(table, census, n_classes, settings, rng)
    if earlier is not None:
        fit = fit._replace(model=match_classes(earlier.model, fit.model, table))
    return Progress(fit.model, open_stream(fit, census.total_weight, settings.structure), fit)


def _update(batch: LocalTable, earlier: Progress, structure: Structure) -> Progress:
    stream = earlier.stream
    frame, sums, seen = stream.frame, stream.sums, stream.seen_weight
    mixture = frame.from_model(earlier.model)
    for start in range(0, batch.shape[0], _STEP_ROWS):
        block = batch.take(slice(start, start + _STEP_ROWS))
        if not block.weight.any():
            continue
        new = block_sums(mixture, True, frame.design(block))
        # A row's weight grows with its place in the stream. Early rows were weighed by a poorer
        # model, and with overlapping classes a plain mean would be slow to outgrow them.
        fade, seen = seen / (seen + new.total_weight), seen + new.total_weight
        sums = add(Sums._make(None if part is None else fade * part for part in sums), new)
        ridge = frame.ridge(structure.alpha * sums.total_weight / seen)
        rules = stream.rules._replace(ridge=None if ridge is None else ridge.toarray())
        before, (mixture, squares) = mixture, maximize(sums, mixture, rules)

        change = (mixture.coef - before.coef)[:, :, None]
        sums = sums._replace(squares=squares, moments=sums.moments - (sums.grams @ change)[:, :, 0])
        if mixture.gate is not None:
            absorbed = sums.gate_curvature @ (mixture.gate - before.gate).ravel()
            gradient = sums.gate_gradient - absorbed.reshape(mixture.gate.shape)
            sums = sums._replace(gate_gradient=gradient)
    stream = stream._replace(sums=sums, seen_weight=seen)
    return earlier._replace(model=frame.to_model(mixture), stream=stream)

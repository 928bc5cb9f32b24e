"""Learning from batches in bounded memory.

The first few thousand rows are kept, and fitted afresh whenever their number has doubled. From then
on only the sums of an EM pass are kept, and each batch takes one step of online EM on them. That
moves the lines, the scales and the shares; the other parts of flexible noise stay as they are.
"""

from typing import Any, NamedTuple

import numpy as np

from .._mixture.maximization import maximize
from .._mixture.model import Model
from .._mixture.scaling import Scaler, Scaling
from .._mixture.structure import Structure
from .._mixture.sums import Sums, block_sums
from .._rows.sampling import join, positive_rows, summarize_data
from .._rows.table import Block, LocalTable
from .._utils.typing import Array
from .matching import matching_order
from .pipeline import Fit, fit_mixture, reordered
from .precondition import make_scaling
from .settings import Settings

MAX_STREAM_COLUMNS = 500
_MIN_KEPT_ROWS = 5000
_KEPT_ROWS_PER_UNKNOWN = 20
_STEP_ROWS = 512
KEPT_SUMS = ("total_weight", "class_weight", "line_weight", "squares", "moments", "grams")


class Stream(NamedTuple):
    scaling: Scaling
    floor: float  # of the scales
    row_unit: float
    sums: dict[str, Any]  # at the current lines, with older rows faded
    seen_weight: float
    kept: tuple[Block, ...] | None = None  # every row so far, while there are few
    n_refit_rows: int = 0


class Progress(NamedTuple):
    model: Model
    stream: Stream
    refit: Fit | None = None


def rows_to_keep(n_classes: int, n_columns: int) -> int:
    return max(_MIN_KEPT_ROWS, _KEPT_ROWS_PER_UNKNOWN * n_classes * (n_columns + 1))


def open_stream(fit: Fit) -> Stream | None:
    """The sums of a fit's rows: the Gram matrices of its sample, scaled up to its classes."""
    subsamples, structure, old = fit.subsamples, fit.subsamples.structure, fit.subsamples.scaling
    can_stream = structure.finish == "likelihood" and old.family.is_additive
    if (
        not can_stream
        or subsamples.table.has_groups
        or subsamples.table.shape[1] > MAX_STREAM_COLUMNS
    ):
        return None
    lines = _dense_scaler(old.lines, structure.line_columns)
    gate = _dense_scaler(old.gate, structure.gate_columns)
    scaling = make_scaling(lines, gate, old.y_center, old.y_scale, structure)
    scaling = scaling._replace(background=old.background)
    floor, total = float(fit.fitted.mixture.floor.min()), subsamples.data_summary.total_weight
    mixture, sample = (
        scaling.from_model(fit.model, floor),
        LocalTable.of_block(fit.fitted.sample.block),
    )
    rows = sample if subsamples.is_sample_fair else subsamples.table
    seen = rows.total(lambda block: block_sums(mixture, True, scaling.design(block)))
    line_weight = total * mixture.shares * (1 - mixture.outlier_share)
    grams = (
        seen.grams * (line_weight / np.maximum(seen.line_weight, 1e-9 * line_weight))[:, None, None]
    )
    # At a maximum, the gradient of the rows balances that of the penalties.
    ridge = seen.ridge(scaling.constraints(structure, subsamples.row_unit))
    moments = np.zeros_like(mixture.coef) if ridge is None else mixture.coef @ ridge
    values = (
        total,
        total * mixture.shares,
        line_weight,
        line_weight * mixture.scale**2,
        moments,
        grams,
    )
    sums = dict(zip(KEPT_SUMS, values, strict=True))
    if mixture.gate is not None:
        sums["gate_gradient"] = mixture.gate * mixture.gate_ridge(subsamples.row_unit)
        sums["gate_curvature"] = seen.gate_curvature * total / seen.total_weight
    return Stream(scaling, floor, subsamples.row_unit, sums, total)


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
            progress = _update(LocalTable.of_block(block), progress, settings.structure)
        return progress

    kept = (*kept, *batch.collect(positive_rows))
    if earlier is not None and n_rows < min(2 * earlier.stream.n_refit_rows, capacity):
        progress = _update(batch, earlier, settings.structure)
        return progress._replace(stream=progress.stream._replace(kept=kept))
    rows = join(list(kept))
    progress = _refit(LocalTable.of_block(rows), earlier, n_classes, settings, rng)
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
    data_summary = summarize_data(table)
    fit = fit_mixture(table, data_summary, n_classes, settings, rng)
    if earlier is not None:
        fit = reordered(fit, matching_order(earlier.model, fit.model, table))
    stream = open_stream(fit)
    assert stream is not None
    return Progress(fit.model, stream, fit)


def _update(batch: LocalTable, earlier: Progress, structure: Structure) -> Progress:
    stream = earlier.stream
    scaling, sums, seen = stream.scaling, stream.sums, stream.seen_weight
    mixture = scaling.from_model(earlier.model, stream.floor)
    for start in range(0, batch.shape[0], _STEP_ROWS):
        block = batch.take(slice(start, start + _STEP_ROWS))
        if not block.weight.any():
            continue
        new: Sums = block_sums(mixture, True, scaling.design(block))
        # A row's weight grows with its place in the stream. Early rows were weighed by a poorer
        # model, and with overlapping classes a plain mean would be slow to outgrow them.
        fade, seen = seen / (seen + new.total_weight), seen + new.total_weight
        sums = {name: fade * old + getattr(new, name) for name, old in sums.items()}
        constraints = scaling.constraints(structure, stream.row_unit, sums["total_weight"] / seen)
        constraints = constraints._replace(ridge=new.ridge(constraints))
        before = mixture
        update = maximize(new._replace(**sums, waist_squares=0.0), mixture, constraints)

        mixture, sums["squares"] = update.mixture, update.squares
        sums["moments"] -= (sums["grams"] @ (mixture.coef - before.coef)[:, :, None])[:, :, 0]
        if mixture.gate is not None:
            absorbed = sums["gate_curvature"] @ (mixture.gate - before.gate).ravel()
            sums["gate_gradient"] -= absorbed.reshape(mixture.gate.shape)
    stream = stream._replace(sums=sums, seen_weight=seen)
    return earlier._replace(model=scaling.to_model(mixture), stream=stream)

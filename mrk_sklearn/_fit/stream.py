"""Learning from batches in bounded memory.

The first few thousand rows are kept, and fitted afresh whenever their number has doubled. From then
on only the sums of an EM pass are kept, and each batch takes one step of online EM on them. That
moves the lines, the scales and the shares; the other parts of flexible noise stay as they are.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from .._mixture.curvature import DOUBLE_ROUNDING, multiply
from .._mixture.em import block_sums, em_step
from .._mixture.line_errors import LineErrors, line_errors
from .._mixture.model import Model
from .._mixture.parts.gate import gate_ridge
from .._mixture.parts.lines import ridge_of, squares_after
from .._mixture.parts.shares import as_shares
from .._mixture.scaling import KeptDesigns, ScaledTable, Scaler, Scaling
from .._mixture.stage import Stage
from .._mixture.sums import Sums
from .._rows.sampling import join, positive_rows, summarize_data
from .._rows.table import Block, LocalTable, dense
from .._search.settings import Settings
from .._utils.typing import Array
from .fit import Fit
from .pipeline import fit_mixture
from .precondition import make_scaling

MAX_STREAM_COLUMNS = 500
_MIN_KEPT_ROWS = 5000
_KEPT_ROWS_PER_UNKNOWN = 20
_STEP_ROWS = 512


class Stream(NamedTuple):
    model: Model
    scaling: Scaling
    floor: float  # of the scales
    sums: Sums  # at the model's lines, with older rows faded
    seen_weight: float  # in the user's units
    kept: tuple[Block, ...] | None = None  # every row so far, while there are few
    n_refit_rows: int = 0
    refit: Fit | None = None  # if the last batch led to one

    @property
    def stage(self) -> Stage:
        """Of the rows that the sums stand for, which are gone."""
        return Stage(
            rows=KeptDesigns([], n_threads=1),
            scaling=self.scaling,
            n_rows=self.sums.total_weight,
            table_rows=self.seen_weight / self.scaling.row_unit,
            table_weight=self.seen_weight,
        )

    def line_errors(self, y_range: tuple[float, float]) -> LineErrors:
        mixture = self.scaling.from_model(self.model, self.floor)
        return line_errors(self.stage, mixture, self.sums, y_range)


def rows_to_keep(n_classes: int, n_columns: int) -> int:
    return max(_MIN_KEPT_ROWS, _KEPT_ROWS_PER_UNKNOWN * n_classes * (n_columns + 1))


def open_stream(fit: Fit) -> Stream | None:
    """The sums of a fit's rows: the Gram matrices of its sample, scaled up to its classes."""
    stages, old, structure = fit.stages, fit.sample.scaling, fit.sample.structure
    is_linear = fit.sample.moves_lines and old.family.is_additive
    if structure.selects or structure.has_chosen_ridge:
        return None
    if not is_linear or stages.table.has_groups or stages.table.shape[1] > MAX_STREAM_COLUMNS:
        return None
    lines = _dense_scaler(old.lines, structure.line_columns)
    gate = _dense_scaler(old.gate, structure.gate_columns)
    scaling = make_scaling(structure, lines, gate)._replace(
        y_center=old.y_center,
        y_scale=old.y_scale,
        row_unit=stages.whole.scaling.row_unit,
        background=old.background,
    )
    floor, n_rows = float(fit.fitted.mixture.floor.min()), stages.n_rows
    mixture = scaling.from_model(fit.model, floor)
    rows = LocalTable.of_block(fit.sample.block) if stages.has_random_sample else stages.table
    as_stored = scaling._replace(
        lines=lines._replace(keep_sparse=old.lines.keep_sparse and not old.is_wide),
        gate=gate._replace(keep_sparse=old.gate.keep_sparse and not old.is_wide),
    )
    seen = ScaledTable(rows, as_stored).total(partial(block_sums, mixture, with_curvature=True))
    line_weight = n_rows * mixture.shares * (1 - mixture.outlier_share)
    growth = line_weight / np.maximum(seen.line_weight / seen.total_weight, 1e-9 * mixture.shares)
    sums = Sums(
        total_weight=n_rows,
        class_weight=n_rows * mixture.shares,
        line_weight=line_weight,
        moments={"coef": 0 * mixture.coef, "scale": line_weight * mixture.scale**2},
        curvature={"coef": seen.curvature["coef"] * growth[:, None, None] / seen.total_weight},
    )
    stream = Stream(fit.model, scaling, floor, sums, stages.data_summary.total_weight, refit=fit)
    # At a maximum, the gradient of the rows balances that of the penalties.
    if (ridge := ridge_of(seen, stream.stage)) is not None:
        sums.moments["coef"] = mixture.coef @ ridge
    if mixture.gate is not None:
        sums.moments["gate"] = mixture.gate * gate_ridge(mixture, stream.stage)
        sums.curvature["gate"] = seen.curvature["gate"] * n_rows / seen.total_weight
    return stream


def _dense_scaler(scaler: Scaler, columns: Array) -> Scaler:
    """With the columns that a sparse fit left out as empty, since later rows may fill them."""
    center, inverse_scale = np.zeros(len(columns)), np.ones(len(columns))
    center[scaler.columns], inverse_scale[scaler.columns] = scaler.center, scaler.inverse_scale
    return Scaler(columns, center[columns], inverse_scale[columns], scaler.constant)


def learn_batch(
    batch: LocalTable,
    earlier: Stream | None,
    n_classes: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Stream:
    kept = () if earlier is None else earlier.kept
    if earlier is not None and kept is None:
        return _update(earlier, batch)
    assert kept is not None

    def refit(table: LocalTable) -> Stream:
        fit = fit_mixture(table, summarize_data(table), n_classes, settings, rng)
        if earlier is not None:
            fit = fit.numbered_like(earlier.model, table)
        stream = open_stream(fit)
        assert stream is not None
        return stream

    n_rows = batch.shape[0] + sum(len(block.y) for block in kept)
    capacity = rows_to_keep(n_classes, batch.shape[1])
    if batch.shape[0] >= capacity:
        return reduce(_update, map(LocalTable.of_block, kept), refit(batch))
    kept = (*kept, *dense(batch).collect(positive_rows))
    if earlier is not None and n_rows < min(2 * earlier.n_refit_rows, capacity):
        return _update(earlier, batch)._replace(kept=kept)
    rows = join(list(kept))
    stream = refit(LocalTable.of_block(rows))
    return stream if n_rows >= capacity else stream._replace(kept=(rows,), n_refit_rows=n_rows)


def _update(stream: Stream, batch: LocalTable) -> Stream:
    mixture = stream.scaling.from_model(stream.model, stream.floor)
    for start in range(0, batch.shape[0], _STEP_ROWS):
        block = batch.take(slice(start, start + _STEP_ROWS))
        if not block.weight.any():
            continue
        new = block_sums(mixture, stream.scaling.design(block), with_curvature=True)
        # A row's weight grows with its place in the stream. Early rows were weighed by a poorer
        # model, and with overlapping classes a plain mean would be slow to outgrow them.
        seen = stream.seen_weight + block.weight.sum()
        sums = stream.sums * (stream.seen_weight / seen) + new
        sums.excess_variance = new.excess_variance * sums.total_weight / new.total_weight
        stream = stream._replace(sums=sums, seen_weight=seen)
        before, mixture = mixture, em_step(mixture, sums, stream.stage)

        # The sums move with the lines and the gate.
        change = mixture.coef - before.coef
        sums.moments["scale"] = squares_after(sums, change, DOUBLE_ROUNDING)
        sums.moments["coef"] -= multiply(sums.curvature["coef"], change)
        if mixture.gate is not None:
            absorbed = sums.curvature["gate"] @ (mixture.gate - before.gate).ravel()
            sums.moments["gate"] -= absorbed.reshape(mixture.gate.shape)
    mixture = mixture._replace(shares=as_shares(stream.sums.class_weight))  # under a gate too
    return stream._replace(model=stream.scaling.to_model(mixture))

"""The rows on which the search runs: all of a small table, or a draw from a large one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._mixture.frame import Frame
from .._mixture.records import Design, Mixture, Rules
from .._rows.memory import require_memory
from .._rows.sampling import Census, all_rows, draw_groups, draw_rows, merge_repeats
from .._rows.table import Block, LocalTable, Table
from .._typing import Array
from .precondition import rounding_levels, target_resolution, whitening_basis
from .settings import Settings

_MAX_SPARSE_GRAM_COLUMNS = 100  # wider sparse tables are solved without Gram matrices
_MIN_SAMPLE_ROWS = 3000
_ROWS_PER_UNKNOWN = 40
_WORKING_COPIES = 6


class Sample(NamedTuple):
    block: Block
    frame: Frame
    design: Design  # whitened, unless it is sparse
    basis: Array | None  # from whitened coefficients to standardised ones
    rules: Rules
    exact_noise: float  # noise this small is the rounding of floating-point numbers

    def to_frame(self, mixture: Mixture) -> Mixture:
        if self.basis is None:
            return mixture
        return mixture._replace(coef=mixture.coef @ self.basis.T)

    def from_frame(self, mixture: Mixture) -> Mixture:
        if self.basis is None:
            return mixture
        predictions = self.frame.lines.apply(self.block.X) @ mixture.coef.T
        return mixture._replace(coef=np.linalg.lstsq(self.design.Z, predictions, rcond=None)[0].T)


def require_room(table: Table, n_classes: int, n_rows: int, parameter: str) -> None:
    """Refuse a search among `n_rows` of these rows that would not fit in memory."""
    n_columns = table.shape[1]
    if _stays_sparse(table):
        n_floats = n_classes * (n_rows + n_columns)
    else:
        n_rows = min(n_rows, 2 * _sample_size(table, n_classes))
        n_floats = n_rows * (n_columns + n_classes) + n_classes * min(n_rows, n_columns) ** 2
    cure = f"Lower {parameter}, use fewer columns, or pass a sparse matrix if X is mostly zeros."
    require_memory(_WORKING_COPIES * (n_floats + n_classes**2), table.shape, cure)


def choose_rows(
    table: Table, census: Census, n_classes: int, rng: np.random.Generator
) -> tuple[Block, bool]:
    """The sample's rows, and whether they are the whole table."""
    if _stays_sparse(table):
        return all_rows(table, keep_sparse=True), True
    size = _sample_size(table, n_classes)
    if census.n_rows <= 2 * size:
        block = all_rows(table)
        return (block if table.has_groups else merge_repeats(block)), True
    if isinstance(table, LocalTable) and table.has_groups:
        return draw_groups(table, size, rng), False
    return draw_rows(table, census, size, rng), False


def _stays_sparse(table: Table) -> bool:
    return table.is_sparse and table.shape[1] > _MAX_SPARSE_GRAM_COLUMNS


def _sample_size(table: Table, n_classes: int) -> int:
    return max(_MIN_SAMPLE_ROWS, _ROWS_PER_UNKNOWN * n_classes * (table.shape[1] + 1))


def make_sample(
    block: Block, frame: Frame, settings: Settings, table: Table, total_weight: float
) -> Sample:
    design = frame.design(block)
    rounding = rounding_levels(frame.lines, table.column_precision)
    # A sample has less weight than the table, so it takes as much less of the penalty.
    ridge = frame.ridge(settings.structure.alpha * design.total_weight / total_weight)
    basis = None
    if not sparse.issparse(design.Z):
        basis = whitening_basis(design.Z, design.weight, frame.lines, rounding, ridge is not None)
        design = replace(design, Z=design.Z @ basis)
        ridge = None if ridge is None else basis.T @ (ridge @ basis)

    y_size = abs(frame.y_center / frame.y_scale)
    y_size += 1.0 if settings.structure.outliers else np.abs(design.y).max()
    exact_noise = max(
        1e-12,
        rounding.max(initial=0.0),
        min(4 * table.target_precision * (1 + abs(frame.y_center / frame.y_scale)), 1e-5),
        min(2e-15 * y_size, 1e-5),
    )
    # Rounding adds a variance of step**2 / 12. Without this floor, a flat line through the rows
    # that were rounded to one value would have an infinite likelihood.
    min_noise = max(exact_noise, target_resolution(design.y) / np.sqrt(12))
    row_unit = design.total_weight / len(design.y)
    move_lines = settings.structure.finish == "likelihood"
    rules = Rules(min_noise, row_unit, settings.structure.tied, ridge, move_lines=move_lines)
    return Sample(block, frame, design, basis, rules, exact_noise)

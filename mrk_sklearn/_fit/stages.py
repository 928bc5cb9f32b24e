"""The rows of a fit's stages: a sample, larger subsamples, and the whole table.

A small table is its own sample, and has no other.
"""

from copy import copy
from functools import cached_property, partial

import numpy as np

from .._mixture.design import Design, Rows
from .._mixture.known import fewest_classes
from .._mixture.scaling import KeptDesigns, ScaledTable, Scaling
from .._mixture.stage import Stage
from .._mixture.structure import Structure
from .._mixture.subset import Subset
from .._rows.memory import require_memory
from .._rows.sampling import (
    MAX_KEPT_CELLS,
    DataSummary,
    all_rows,
    draw_groups,
    draw_rows,
    join,
    merge_repeats,
    rows_beyond,
    split_repeats,
    summarize_data,
)
from .._rows.table import MAX_EXPANDED_COLUMNS, UNKNOWN, Block, LocalTable, Table, dense
from .._search.sample import Sample
from .._search.settings import Settings
from .._utils.typing import Array
from .minority import FarRows, KnownRows, rare_category_rows
from .precondition import choose_scaling, rounding_levels
from .rounding import is_histogram, least_noise, rounding_step

_MIN_SAMPLE_ROWS = 3000
_ROWS_PER_UNKNOWN = 40
_LIKELY_PICKS = 30  # of a sparse line
_WORKING_COPIES = 6
_GROWTH = 4  # from one subsample to the next


def require_room(
    table: Table,
    n_classes: int,
    n_rows: int,
    parameter: str,
    selects: bool = False,
    has_many_levels: bool = False,
) -> None:
    """Refuse a search among `n_rows` of these rows that would not fit in memory."""
    n_columns = table.shape[1]
    if _stays_sparse(table):
        gram_size = n_classes * n_columns**2 if has_many_levels and not selects else 0
        n_floats = n_classes * (n_rows + n_columns + gram_size)
    else:
        n_rows = min(n_rows, 2 * _sample_size(table, n_classes, selects))
        gram_size = 0 if selects else min(n_rows, n_columns) ** 2
        n_floats = n_rows * (n_columns + n_classes) + n_classes * gram_size
    cure = f"Lower {parameter}, use fewer columns, or pass a sparse matrix if X is mostly zeros."
    require_memory(_WORKING_COPIES * (n_floats + n_classes**2), table.shape, cure)


def dense_if_needed(table: Table, structure: Structure) -> Table:
    """A chosen ridge needs dense terms. Of dummies, so do a selection and a Kaczmarz finish."""
    is_ordinary = structure.finish == "likelihood" and not structure.selects
    needs_dense = structure.has_chosen_ridge or (structure.has_many_levels and not is_ordinary)
    return dense(table) if needs_dense else table


def _stays_sparse(table: Table) -> bool:
    return table.is_sparse and table.shape[1] > MAX_EXPANDED_COLUMNS


def _sample_size(table: Table, n_classes: int, selects: bool) -> int:
    n_columns = min(table.shape[1], _LIKELY_PICKS) if selects else table.shape[1]
    return max(_MIN_SAMPLE_ROWS, _ROWS_PER_UNKNOWN * n_classes * (n_columns + 1))


def _weigh_known_units(n_classes: int, design: Design) -> Array:
    return design.observed.weight_known_as([*range(n_classes), UNKNOWN]).sum(axis=1)


class Stages:
    """With the settings and the random numbers that all of a fit's steps draw on."""

    def __init__(
        self,
        table: Table,
        data_summary: DataSummary,
        n_classes: int,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        structure = settings.structure
        table = dense_if_needed(table, structure)
        self.table, self.data_summary, self.settings, self.rng = table, data_summary, settings, rng
        self.is_wide = _stays_sparse(table) and not structure.has_many_levels
        self.size = _sample_size(table, n_classes, structure.selects)
        self.is_small = self.is_wide or data_summary.n_rows <= 2 * self.size
        self.rare: Block | None = None  # rows of rare levels, of which every subsample has too many
        self.known_rows = KnownRows(table, structure.weighs_groups, rng)
        self.seed = int(rng.integers(2**63))
        if self.is_small:
            block = all_rows(table)
            if not (table.has_groups or self.is_wide):
                block = merge_repeats(block)
                if structure.plain_family().is_continuous and is_histogram(block):
                    block = split_repeats(block, self.size)
        else:
            block = self.known_rows.top_up(self._draw(table, data_summary, self.size, rng))
        self.n_rows = len(block.y) if self.is_small else int(data_summary.n_rows)
        scaling = choose_scaling(block, data_summary.y_range, structure, table.column_precision)
        if not self.is_small:
            self.rare = rare_category_rows(table, block, scaling, n_classes, rng)
        if self.rare is not None:
            # A row that stood twice would make its level look larger than it is.
            block = join([block, rows_beyond(self.rare, block)])
            scaling = choose_scaling(block, data_summary.y_range, structure, table.column_precision)
        self.sample = self.sample_of(block, scaling, table.column_precision)

    def under(self, settings: Settings) -> "Stages":
        """For another search for the same model."""
        other = copy(self)
        other.settings = settings
        return other

    def narrowed(self, subset: Subset) -> "Stages":
        """With the same sample, and only those terms."""
        return self._with_sample(self.sample.narrowed(subset))

    def without_selection(self, terms: Array) -> "Stages":
        """With the same rows, for an ordinary model of those terms."""
        block, precision = self.sample.block, self.table.column_precision
        wide = self.settings.structure
        structure = wide.narrowed(wide.line_columns & terms, wide.gate_columns & terms)
        structure = structure._replace(term_sets=None)
        scaling = choose_scaling(block, self.data_summary.y_range, structure, precision)
        return self._with_sample(self.sample_of(block, scaling, precision))

    def _with_sample(self, sample: Sample) -> "Stages":
        other = self.under(self.settings._replace(structure=sample.structure))
        other.sample = sample
        for cached in ("whole", "larger", "_far_rows"):
            vars(other).pop(cached, None)
        return other

    @property
    def has_random_sample(self) -> bool:
        return self.rare is None and not self.known_rows.were_added

    @property
    def has_gate_matrix(self) -> bool:
        """Whether the whole curvature of a gate is ever formed."""
        return not self.is_wide or self.sample.scaling.gate.n_terms <= MAX_EXPANDED_COLUMNS

    @property
    def most_kept_rows(self) -> float:
        """That may be copied into memory. Of a sparse row, only the entries count."""
        X, is_sparse = self.sample.block.X, self.sample.scaling.lines.keep_sparse
        return MAX_KEPT_CELLS / ((X.size / X.shape[0] if is_sparse else X.shape[1]) + 1)

    def require_room_for_gate(self, n_classes: int) -> None:
        if self.has_gate_matrix:
            n_floats = 4 * (n_classes * self.sample.scaling.gate.n_terms) ** 2
            require_memory(
                n_floats, self.table.shape, "Pass gate=None, or name fewer gate_features."
            )

    def _draw(
        self, table: Table, data_summary: DataSummary, size: int, rng: np.random.Generator
    ) -> Block:
        if isinstance(table, LocalTable) and table.has_groups:
            return draw_groups(table, size, self.settings.structure.weighs_groups, rng)
        if data_summary.pool is not None and len(data_summary.pool.y) >= size:
            pool = LocalTable.of_block(data_summary.pool)  # drawn before terms were derived
            table = self.settings.coding.extend(pool)
            data_summary = summarize_data(table)
        return draw_rows(table, data_summary, size, rng)

    def sample_of(self, block: Block, scaling: Scaling, column_precision: Array) -> Sample:
        scaling = scaling._replace(row_unit=float(block.weight.mean()))
        design = scaling.design(block, lasting=True)
        rounding = rounding_levels(scaling.lines, column_precision).max(initial=0.0)
        floor, exact_noise = least_noise(design, scaling, rounding, self.table.target_precision)
        return Sample(
            rows=design,
            scaling=scaling,
            n_rows=len(block.y),
            table_rows=self.n_rows,
            table_weight=self.data_summary.total_weight,
            count_gate_slopes=lambda: design.gate_terms.n_slopes,
            known_weight=self._known_weight(design),
            moves_lines=scaling.structure.finish == "likelihood",
            block=block,
            design=design,
            floor=floor,
            exact_noise=exact_noise,
            rounding_step=rounding_step(design, scaling.family, block.weight),
            named_classes=self.known_rows.named_classes,
        )

    def another_sample(self) -> Sample:
        """Of other rows, in the same coordinates."""
        block = self._topped_up(self._draw(self.table, self.data_summary, self.size, self.rng))
        return self.sample_of(block, self.sample.scaling, self.table.column_precision)

    def _topped_up(self, drawn: Block) -> Block:
        """With the rows that chance would have left out."""
        if self._far_rows is not None:
            drawn = self._far_rows.top_up(drawn, self.data_summary.total_weight)
        block = self.known_rows.top_up(drawn)
        return block if self.rare is None else join([block, self.rare])

    @cached_property
    def _far_rows(self) -> FarRows | None:
        """They are not worth a pass over a costly table, and would be cut from their groups."""
        if self.whole.is_costly or self.table.has_groups or not isinstance(self.table, LocalTable):
            return None
        return FarRows(self.table, self.sample, np.random.default_rng(self.seed))

    def _known_weight(self, rows: Rows) -> Array | None:
        named = self.known_rows.named_classes
        return rows.total(partial(_weigh_known_units, fewest_classes(named))) if named else None

    def sample_under(self, structure: Structure, block: Block) -> Sample:
        """A sample's rows as another model sees them, which may change their columns or targets."""
        precision = np.full(block.X.shape[1], self.table.column_precision.max())
        scaling = choose_scaling(block, (block.y.min(), block.y.max()), structure, precision)
        return self.sample_of(block, scaling, precision)

    def _stage(self, table: Table, n_rows: int, weight: float) -> Stage:
        """Its designs are kept, unless it is large or is not on this machine."""
        scaling = self.sample.scaling._replace(row_unit=weight / n_rows)
        is_costly = table is self.table and table.shape[0] > self.most_kept_rows
        rows: Rows = ScaledTable(table, scaling)
        if isinstance(table, LocalTable) and not is_costly:
            designs = table.collect(partial(scaling.design, lasting=True))
            rows = KeptDesigns(designs, self.table.n_threads)
        return Stage(
            rows=rows,
            scaling=scaling,
            n_rows=n_rows,
            table_rows=self.n_rows,
            table_weight=self.data_summary.total_weight,
            count_gate_slopes=self.sample.count_gate_slopes,
            known_weight=self._known_weight(rows),
            moves_lines=self.sample.moves_lines,
            prior=self.sample.prior,
            effective_terms=self.sample.effective_terms,
            is_costly=is_costly,
        )

    @cached_property
    def whole(self) -> Stage:
        if self.is_small:
            return self.sample
        return self._stage(self.table, self.n_rows, self.data_summary.total_weight)

    @cached_property
    def larger(self) -> list[Stage]:
        """The stages after the sample, of which the last is the whole table."""
        if self.is_small:
            return [self.whole]
        sizes = [self.size * _GROWTH**power for power in (3, 2, 1)]
        most = min(self.n_rows / 2, self.most_kept_rows)
        stages, rng = [self.whole], np.random.default_rng(self.seed)
        source, data_summary = self.table, self.data_summary
        for size in sizes:
            if size > most:
                continue
            block = self._draw(source, data_summary, size, rng)
            if block.group_starts is None:  # the next is drawn from this, which saves a pass
                source = LocalTable.of_block(block)
                data_summary = summarize_data(source)
            block = self._topped_up(block)
            stages.insert(
                0, self._stage(LocalTable.of_block(block), len(block.y), block.weight.sum())
            )
        return stages

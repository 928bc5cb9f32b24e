"""The rows of a fit's stages: a sample, larger subsamples, and the whole table.

A small table is its own sample, and has no other.
"""

from copy import copy
from functools import cached_property, partial

import numpy as np

from .._mixture.records import Design, Mixture, Problem, Rows
from .._mixture.scaling import KeptDesigns, ScaledTable, Scaling
from .._mixture.structure import Structure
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
from .._rows.table import Block, LocalTable, Table
from .._search.sample import Sample, Subsample
from .minority import rare_category_rows
from .precondition import rounding_levels, standard_scaling, whiten
from .rounding import heap_spacing, is_histogram, target_resolution

MAX_SPARSE_GRAM_COLUMNS = 100  # wider sparse tables are solved without Gram matrices
_MIN_SAMPLE_ROWS = 3000
_ROWS_PER_UNKNOWN = 40
_WORKING_COPIES = 6
_GROWTH = 4  # from one subsample to the next
_SLIGHT_DISPERSION = 1e-6  # the highest floor of a dispersion
_SLIGHT_INFLATION = 1e-3  # of a count's variance
_LEAST_GAMMA_SCALE = 1e-7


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


def _stays_sparse(table: Table) -> bool:
    return table.is_sparse and table.shape[1] > MAX_SPARSE_GRAM_COLUMNS


def _sample_size(table: Table, n_classes: int) -> int:
    return max(_MIN_SAMPLE_ROWS, _ROWS_PER_UNKNOWN * n_classes * (table.shape[1] + 1))


def bic_penalty(total_weight: float, row_unit: float) -> float:
    """What BIC charges for a parameter, in log-likelihood.

    Weights that average under 1 are read as relative, since as counts they would make it vanish.
    """
    unit = min(row_unit, 1.0)
    return unit * 0.5 * float(np.log(max(total_weight / unit, 3.0)))


class Subsamples:
    def __init__(
        self,
        table: Table,
        data_summary: DataSummary,
        n_classes: int,
        structure: Structure,
        rng: np.random.Generator,
    ) -> None:
        self.table, self.data_summary, self.structure = table, data_summary, structure
        self.column_precision = table.column_precision
        self.size = _sample_size(table, n_classes)
        self.is_small = _stays_sparse(table) or data_summary.n_rows <= 2 * self.size
        self.rare: list[Block] = []
        self.seed = int(rng.integers(2**63))
        if self.is_small:
            block = all_rows(table, keep_sparse=_stays_sparse(table))
            if not (table.has_groups or _stays_sparse(table)):
                block = merge_repeats(block)
                if structure.plain_family().is_continuous and is_histogram(block):
                    block = split_repeats(block, self.size)
        else:
            block = self._draw(table, data_summary, self.size, rng)
        self.n_rows = len(block.y) if self.is_small else int(data_summary.n_rows)
        self.row_unit = data_summary.total_weight / self.n_rows
        self.scaling = self._scaling(block, data_summary.y_range)
        if not self.is_small:
            rare = rare_category_rows(table, block, self.scaling, n_classes, rng)
            if rare is not None:
                # A row that stood twice would make its level look larger than it is.
                self.rare, block = [rare], join([block, rows_beyond(rare, block)])
                self.scaling = self._scaling(block, data_summary.y_range)
        self.sample = self.sample_of(block)

    @property
    def is_sample_fair(self) -> bool:
        """Whether the sample's sums scale up to the table's: no rare level is oversampled."""
        return not self.rare

    def _draw(
        self, table: Table, data_summary: DataSummary, size: int, rng: np.random.Generator
    ) -> Block:
        if isinstance(table, LocalTable) and table.has_groups:
            return draw_groups(table, size, self.structure.weighs_groups, rng)
        if data_summary.pool is not None and len(data_summary.pool.y) >= size:
            table = LocalTable.of_block(data_summary.pool)
            data_summary = summarize_data(table)
        return draw_rows(table, data_summary, size, rng)

    def _scaling(self, block: Block, y_range: tuple[float, float]) -> Scaling:
        scaling = standard_scaling(block, y_range, self.structure)
        rounding = rounding_levels(scaling.lines, self.column_precision)
        return whiten(scaling, block, rounding, user_norm=self.structure.alpha > 0)

    def sample_of(self, block: Block) -> Sample:
        scaling, design = self.scaling, self.scaling.design(block, lasting=True)
        floor, exact_noise = self._least_noise(design)
        sample = Sample(
            **vars(self._subsample(design, len(block.y), design.total_weight)),
            block=block,
            scaling=scaling,
            structure=self.structure,
            design=design,
            floor=floor,
            exact_noise=exact_noise,
            rounding_step=self._rounding_step(design),
            count_parameters=self.count_parameters,
        )
        return sample.under(sample.prior)

    def sample_under(self, structure: Structure, block: Block) -> Sample:
        """A sample's rows as another model sees them, which may change their columns or targets."""
        other = copy(self)
        vars(other).pop("gate_rank", None)
        other.structure = structure
        other.column_precision = np.full(block.X.shape[1], self.column_precision.max())
        other.scaling = other._scaling(block, (block.y.min(), block.y.max()))
        other.sample = other.sample_of(block)
        return other.sample

    def _rounding_step(self, design: Design) -> float:
        family, (target, weight, *_) = self.scaling.family, design.observed
        is_read = np.broadcast_to(~family.is_bound(target), weight.shape)
        if not (family.is_continuous and is_read.any()):
            return 0.0
        unit = 1.0 if family.is_additive else np.median(target.y)
        y = target.y[is_read] / unit
        return unit * max(target_resolution(y), heap_spacing(y, weight[is_read]))

    def _least_noise(self, design: Design) -> tuple[float, float]:
        """What the rounding of y amounts to, and what that of floating-point numbers does."""
        scaling = self.scaling
        if not scaling.family.is_additive:
            return self._least_linked_scale(design), 0.0
        (y, _, side), offset = design.observed.target, abs(scaling.y_center / scaling.y_scale)
        y_size = offset + (1.0 if self.structure.outliers else np.abs(y).max())
        exact_noise = max(
            1e-12,
            rounding_levels(scaling.lines, self.column_precision).max(initial=0.0),
            min(4 * self.table.target_precision * (1 + offset), 1e-5),
            min(2e-15 * y_size, 1e-5),
        )
        # Rounding adds a variance of step**2 / 12. Without this floor, a flat line through the
        # rows that were rounded to one value would have an infinite likelihood.
        step = target_resolution(y if side is None or side.all() else y[side == 0])
        return max(exact_noise, step / np.sqrt(12)), exact_noise

    def _least_linked_scale(self, design: Design) -> float:
        """The root of a dispersion φ so small that the targets could not show it."""
        family, target = self.scaling.family, design.observed.target
        if family.is_continuous:  # as above, but in proportion to y
            step = target_resolution(target.y / np.median(target.y))
            dispersion = max(step**2 / 12, _LEAST_GAMMA_SCALE**2)
        else:  # φ multiplies the variance by about 1 + φ m, for m trials or a mean of m
            largest = np.max(target.trials if family.has_trials else target.y)
            dispersion = _SLIGHT_INFLATION / max(largest, 1.0)
        return float(np.sqrt(min(dispersion, _SLIGHT_DISPERSION)))

    def _subsample(
        self, rows: Rows, n_rows: int, weight: float, is_costly: bool = False
    ) -> Subsample:
        total, fraction = self.data_summary.total_weight, min(n_rows / self.n_rows, 1.0)
        constraints = self.scaling.constraints(self.structure, weight / n_rows, weight / total)
        constraints = constraints._replace(n_rows=self.data_summary.n_with_repeats)
        # On a part of the rows a parameter costs that part of its penalty, and what it overfits.
        # The noise's parts are settled on a sample, so they must pay in full there.
        full = bic_penalty(total, self.row_unit) / self.row_unit
        parameter_penalty = fraction * full + 1 - fraction

        def penalty(mixture: Mixture) -> float:
            n_noise = self._count_noise(mixture)
            rest = self.count_parameters(mixture) - n_noise
            return parameter_penalty * rest + full * n_noise + _edge_penalty(mixture, n_rows)

        return Subsample(
            Problem(rows, constraints, is_costly), n_rows, fraction, parameter_penalty, penalty
        )

    @cached_property
    def whole(self) -> Subsample:
        if self.is_small:
            return self.sample
        table, rows = self.table, ScaledTable(self.table, self.scaling)
        is_costly = table.shape[0] * (table.shape[1] + 1) > MAX_KEPT_CELLS
        kept = rows if is_costly or not isinstance(table, LocalTable) else self._keep(table)
        whole = self._subsample(kept, self.n_rows, self.data_summary.total_weight, is_costly)
        return whole.under(self.sample.prior)

    def _keep(self, table: Table) -> KeptDesigns:
        designs = table.collect(partial(self.scaling.design, lasting=True))
        return KeptDesigns(designs, self.table.n_threads)

    @cached_property
    def larger(self) -> list[Subsample]:
        """The subsamples after the sample, of which the last is the whole table."""
        sizes = [self.size * _GROWTH**power for power in (1, 2, 3)]
        most = min(self.n_rows / 2, MAX_KEPT_CELLS / (self.table.shape[1] + 1))
        stages, rng = [self.whole], np.random.default_rng(self.seed)
        source, data_summary = self.table, self.data_summary
        for size in [size for size in sizes[::-1] if size <= most and not self.is_small]:
            block = self._draw(source, data_summary, size, rng)
            if block.group_starts is None:  # the next is drawn from this, which saves a pass
                source = LocalTable.of_block(block)
                data_summary = summarize_data(source)
            table = LocalTable.of_block(join([block, *self.rare]))
            stage = self._subsample(
                self._keep(table), table.shape[0], table.values["sample_weight"].sum()
            )
            stages.insert(0, stage.under(self.sample.prior))
        return stages

    @cached_property
    def gate_rank(self) -> int:
        """How many of the gate's slopes the rows can tell apart."""
        terms = self.sample.design.gate_terms
        if terms.is_wide:
            return terms.n_terms - 1
        features = terms.matrix[:, :-1] - terms.matrix[:, :-1].mean(axis=0)
        square = features.T @ features if len(features) > terms.n_terms else features @ features.T
        return int((np.linalg.eigvalsh(square) > 1e-10 * len(features)).sum())

    def count_parameters(self, mixture: Mixture) -> int:
        """As R's flexmix counts them."""
        (n_lines, n_terms), shared = mixture.coef.shape, self.scaling.shared
        count = n_lines * n_terms - (n_lines - 1) * (0 if shared is None else int(shared.sum()))
        count += mixture.family.has_scale * (1 if self.structure.tied else n_lines)
        count += (len(mixture.shares) - 1) * (1 if mixture.gate is None else 1 + self.gate_rank)
        return count + self.structure.outliers + self._count_noise(mixture)

    def _count_noise(self, mixture: Mixture) -> int:
        count, n_terms = len(mixture.family.shape), mixture.coef.shape[1]
        count += 0 if mixture.effects is None else mixture.effects.n_parameters
        count += (mixture.spread is not None) * (n_terms - self.scaling.lines.constant)
        # Noise with a waist looks like two lines that cross, so it counts for more than a class.
        return count + (mixture.waist is not None) * (n_terms + 3)


def _edge_penalty(mixture: Mixture, n_rows: int) -> float:
    """With few rows, lines can line up any edge or peak of a flexible density. BIC misses that."""
    n_free = mixture.coef.size + 5
    return len(mixture.noise_parts) * n_free * min(1.0, 5 * n_free / n_rows)

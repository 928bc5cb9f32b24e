"""Counting a table's rows, and drawing the sample on which the search runs."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils.typing import Array
from .matrices import as_keys
from .table import ROW_VALUES, Block, LocalTable, Table, as_sample, starts_of_runs

_MIN_ROWS_KEPT_PER_GROUP = 20
MAX_KEPT_CELLS = 2_000_000  # of a part of a table that is copied into memory


def own_weight(block: Block) -> Array:
    return block.weight


class DataSummary(NamedTuple):
    """Totals over the rows of positive weight."""

    n_rows: int
    total_weight: float
    y_range: tuple[float, float]
    weight_before: dict[int, float]  # by block
    pool: Block | None = None  # see `pool_stride`

    @property
    def largest_target(self) -> float:
        return float(max(-self.y_range[0], self.y_range[1], 0.0))

    @property
    def n_with_repeats(self) -> float:
        """Weights stand for repeated rows, unless they average under 1."""
        return max(self.n_rows, self.total_weight)


def summarize_data(table: Table, weigh: Callable[[Block], Array] = own_weight) -> DataSummary:
    return combine_counts(table.collect(partial(count_rows, weigh)))


def combine_counts(counts: Iterable[tuple]) -> DataSummary:
    keys, *columns = zip(*counts, strict=True)
    n_rows, weight, low, high = map(np.array, columns)
    cumulative = np.cumsum(weight)
    before = dict(zip(keys, np.append(0.0, cumulative[:-1]), strict=True))
    return DataSummary(n_rows.sum(), cumulative[-1], (low.min(), high.max()), before)


def count_rows(weigh: Callable[[Block], Array], block: Block) -> tuple:
    weight = weigh(block)
    y = block.y if weight.all() else block.y[weight > 0]
    return block.first_row, len(y), weight.sum(), y.min(initial=np.inf), y.max(initial=-np.inf)


def effective_rows(total_weight: float, sum_of_squares: float) -> float:
    """Kish's (Σw)² / Σw². Weights near 0 drop their rows from it."""
    return total_weight / (sum_of_squares / total_weight)


def quantile(values: Array, weight: Array, level: float) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weight[order])
    return float(values[order[cumulative.searchsorted(level * cumulative[-1] * (1 - 1e-9))]])


def pool_stride(table: Table) -> int | None:
    """A table that is dear to read leaves one row in that many behind, when it is first read.

    Samples are then drawn from that pool. A table with weights has none, since it could miss heavy
    rows.
    """
    if isinstance(table, LocalTable) or table.is_weighted:
        return None
    return math.ceil(table.shape[0] * (table.shape[1] + 1) / MAX_KEPT_CELLS)


def pool_rows(stride: int, block: Block) -> Block:
    """Each row by chance, since the table may have a period."""
    is_kept = np.random.default_rng(block.first_row).random(len(block.y)) < 1 / stride
    return positive_rows(block.with_values(sample_weight=block.weight * is_kept))


def all_rows(table: Table) -> Block:
    """Every row of positive weight, in one block."""
    if isinstance(table, LocalTable) and (table.is_sparse or table.has_groups):
        block = table.take(weighted_rows(table))
        return block._replace(X=as_sample(block.X))
    return join(table.collect(positive_rows))


def weighted_rows(table: LocalTable) -> Array:
    rows = np.arange(table.shape[0]) if table.order is None else table.order
    return rows[table.values["sample_weight"][rows] > 0] if table.is_weighted else rows


def positive_rows(block: Block) -> Block:
    return block.take(np.flatnonzero(block.weight))


def draw_rows(
    table: Table,
    data_summary: DataSummary,
    size: int,
    rng: np.random.Generator,
    weigh: Callable[[Block], Array] = own_weight,
) -> Block:
    """One row from each of `size` equally heavy stretches of the table, however it is sorted.

    The block's weights count how often each row was drawn.
    """
    positions = (np.arange(size) + rng.random(size)) * (data_summary.total_weight / size)
    return join(table.collect(partial(_rows_at, positions, data_summary.weight_before, weigh)))


def _rows_at(
    positions: Array,
    weight_before: dict[int, float],
    weigh: Callable[[Block], Array],
    block: Block,
) -> Block:
    start = weight_before[block.first_row]
    ends = start + np.cumsum(weigh(block))
    inside = positions[positions.searchsorted(start) : positions.searchsorted(ends[-1])]
    rows, counts = np.unique(ends.searchsorted(inside, side="right"), return_counts=True)
    return block.take(rows).with_values(sample_weight=counts.astype(np.float64))


def draw_groups(
    table: LocalTable, size: int, weighs_groups: bool, rng: np.random.Generator
) -> Block:
    """About `size` rows from random groups, with large groups thinned to leave room for others."""
    assert table.group_codes is not None
    rows = rng.permutation(weighted_rows(table))
    n_groups = table.group_codes.max() + 1
    codes = rng.permutation(n_groups)[table.group_codes[rows]]
    priority = np.zeros(len(rows))
    if weighs_groups and table.is_weighted:
        codes, priority = _by_priority(codes, table.values["sample_weight"][rows], n_groups)
    order = np.argsort(codes, kind="stable")
    starts = starts_of_runs(codes[order])
    sizes = np.diff(starts, append=len(rows))
    limit = _MIN_ROWS_KEPT_PER_GROUP
    while np.minimum(sizes, limit).sum() < size:
        limit += limit // 4
    rank_in_group = np.arange(len(rows)) - np.repeat(starts, sizes)
    thinned = order[rank_in_group < limit]
    taken, left = np.split(thinned, [size + size // 4])
    block = table.take(rows[taken])
    weight = np.maximum(block.weight, priority[left].max(initial=0.0))
    return block._replace(X=as_sample(block.X)).with_values(sample_weight=weight / weight.mean())


def _by_priority(codes: Array, weight: Array, n_groups: int) -> tuple[Array, Array]:
    """Each row's group, numbered by falling priority, and that priority. `codes` are shuffled.

    This is priority sampling (Duffield, Lund and Thorup, 2007). A priority is weight / u, for a
    uniform u. A group that is taken then weighs at least the highest priority that was left out.
    """
    priority = np.zeros(n_groups)
    priority[codes] = weight * n_groups / (codes + 1)  # u is (code + 1) / n_groups
    rank = np.argsort(np.argsort(-priority))
    return rank[codes], priority[codes]


def join(blocks: list[Block]) -> Block:
    """If some have groups, each row of the others is a group of its own."""
    parts = [block.X for block in blocks]
    X = sparse.vstack(parts, format="csr") if sparse.issparse(parts[0]) else np.concatenate(parts)
    values = {name: np.concatenate([each.values[name] for each in blocks]) for name in ROW_VALUES}
    if all(block.group_starts is None for block in blocks):
        return Block(X, values)
    starts, n_before = [], 0
    for block in blocks:
        own = np.arange(len(block.y)) if block.group_starts is None else block.group_starts
        starts.append(n_before + own)
        n_before += len(block.y)
    return Block(X, values, np.concatenate(starts))


def _contents(block: Block) -> Array:
    """All that tells the rows of a block apart. y is last, so that it sorts them first."""
    others = [values for name, values in block.values.items() if name not in ("y", "sample_weight")]
    return np.column_stack([as_keys(block.X), *others, block.y])


def rows_beyond(block: Block, taken: Block) -> Block:
    """The rows of a block that are left, once each of those `taken` has removed its equal."""
    own, theirs = np.split(_contents(join([block, taken])), [len(block.y)])
    unmatched, is_left = Counter(map(bytes, theirs)), []
    for row in map(bytes, own):
        is_left.append(unmatched[row] <= 0)
        unmatched[row] -= 1
    return block.take(np.flatnonzero(is_left))


def merge_repeats(block: Block) -> Block:
    """Sort rows by value and merge equal ones into a weight.

    A fit then cannot tell weights from repeats or one row order from another, and a row that is
    repeated is not mistaken for several that support a class.
    """
    order = np.argsort(block.y)
    if np.diff(block.y[order]).all():
        return block.take(order)
    contents = _contents(block)
    order = np.lexsort(contents.T)
    contents = contents[order]
    firsts = np.flatnonzero(np.append(True, (contents[1:] != contents[:-1]).any(axis=1)))
    weight = np.add.reduceat(block.weight[order], firsts)
    return block.take(order[firsts]).with_values(sample_weight=weight)


def split_repeats(block: Block, size: int) -> Block:
    """Each row as often as its weight says, or in heavier copies if that is over `size` rows."""
    copies = np.ceil(block.weight / max(block.weight.sum() / size, 1.0) - 1e-9).clip(1).astype(int)
    lighter = block.with_values(sample_weight=block.weight / copies)
    return lighter.take(np.arange(len(copies)).repeat(copies))

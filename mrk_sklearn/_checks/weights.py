"""Whether the weights can be frequencies, and whether they belong to single rows or to groups."""

import numpy as np

from .._fit.rounding import is_tabulated
from .._mixture.structure import Structure
from .._rows.groups import spread_to_rows, unit_weights
from .._rows.sampling import DataSummary, effective_rows, merge_repeats, positive_rows
from .._rows.table import Block, Table
from .._utils.typing import Array

_ROUNDING = 1e-6  # weights that differ by a smaller part are equal
_SCALED = 2.0  # weights with a mean within this factor of 1 change errors and criteria little
_MANY_REPEATS = 100  # of the rarest row
_MOST_ROWS_PER_CELL = 100  # of a table of counts, some of whose columns X may leave out


def has_weights_other_than_one(table: Table) -> bool:
    """A wrapper may pass ones for none."""
    return table.is_weighted and any(table.collect(_has_weights))


def _has_weights(block: Block) -> bool:
    return bool((block.weight != 1).any())


def doubt_of_frequencies(table: Table, rows: DataSummary) -> list[str]:
    """Weights that are no counts do no harm while they add up to about the rows that they weigh."""
    total, mean = rows.total_weight, rows.total_weight / rows.n_rows
    if mean > _SCALED and not _may_be_counts(table):
        effect = "too small, and too many classes are chosen"
    elif mean < 1 / _SCALED and _undercounts_its_rows(table, total):
        effect = "too large, and the criteria mean nothing"
    else:
        return []
    return [
        f"sample_weight is read as frequencies, so these {rows.n_rows:,} rows count as "
        f"{total:,.3g}, but its values do not look like counts of equal rows. If they are survey "
        f"or relative weights, standard errors are {effect}: pass sample_weight / "
        "sample_weight.mean(), and take errors from method='sandwich'."
    ]


def _undercounts_its_rows(table: Table, total_weight: float) -> bool:
    """A low mean alone does not show it: weights of 1 beside many near 0 have one too."""
    return total_weight < effective_rows(total_weight, table.total(_squares)) / _SCALED


def _squares(block: Block) -> float:
    return float(block.weight @ block.weight)


def _may_be_counts(table: Table) -> bool:
    """Counts are whole. Had even the rarest row been seen often, so would the next values of y."""
    weight = np.unique(np.concatenate(table.collect(_distinct_weights)))
    if np.abs(weight - weight.round()).max() > _ROUNDING:
        return False
    is_repeated_table, has_rare_rows = len(weight) == 1, weight[0] < _MANY_REPEATS
    return is_repeated_table or has_rare_rows or any(table.collect(_is_table_of_counts))


def _distinct_weights(block: Block) -> Array:
    return np.unique(block.weight[block.weight > 0])


def _is_table_of_counts(block: Block) -> bool:
    """It lists each of its cells a few times at most, where a survey lists every person."""
    if not block.weight.any():
        return False
    cells = merge_repeats(positive_rows(block))
    return len(block.y) < _MOST_ROWS_PER_CELL * len(cells.y) and is_tabulated(cells)


def check_group_weights(table: Table, structure: Structure) -> None:
    if not (structure.weighs_groups and table.has_groups and table.is_weighted):
        return
    if (is_lighter := table.per_row(_is_lighter_than_group)).any():
        row = table.users_row(int(is_lighter.argmax()))
        raise ValueError(
            "weighting='groups' needs a sample_weight that is constant in each group, but for "
            f"zeros that drop rows; row {row} is the first with less than others of its group. "
            "Give each group one weight, or use weighting='rows'."
        )


def doubt_of_weights(table: Table, structure: Structure) -> list[str]:
    """Weights that differ only between groups are most likely meant for the groups."""
    if structure.weighs_groups or not (table.has_groups and table.is_weighted):
        return []
    weight = np.concatenate(table.collect(_group_weights))
    if np.ptp(weight) <= _ROUNDING * weight.max() or table.per_row(_is_lighter_than_group).any():
        return []
    return [
        "sample_weight differs only between groups. It now repeats each row inside its group, and "
        "every group counts once in the shares. If these are weights of people, as in a survey, "
        "use model.set_params(weighting='groups')"
    ]


def _group_weights(block: Block) -> Array:
    weight = unit_weights(block.weight, block.group_starts, weighs_groups=True)
    return weight[weight > 0]


def _is_lighter_than_group(block: Block) -> Array:
    heaviest = unit_weights(block.weight, block.group_starts, weighs_groups=True)
    heaviest = spread_to_rows(heaviest, block.group_starts, len(block.y))
    return (block.weight > 0) & (block.weight < (1 - _ROUNDING) * heaviest)

"""Whether the weights suit `weighting`: they belong to single rows, or to whole groups."""

import numpy as np

from .._mixture.structure import Structure
from .._rows.groups import spread_to_rows, unit_weights
from .._rows.table import Block, Table
from .._utils.typing import Array

_ROUNDING = 1e-6  # weights that differ by a smaller part are equal


def check_group_weights(table: Table, structure: Structure) -> None:
    if not (structure.weighs_groups and table.has_groups and table.is_weighted):
        return
    if (is_lighter := table.per_row(_is_lighter_than_group)).any():
        raise ValueError(
            "weighting='groups' needs a sample_weight that is constant in each group, but for "
            f"zeros that drop rows; row {is_lighter.argmax()} is the first with less than others "
            "of its group. Give each group one weight, or use weighting='rows'."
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

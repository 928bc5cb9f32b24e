"""Units whose class the user knows. The classes that they name must keep their numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._rows.table import UNKNOWN, Block
from .._utils.typing import Array


def known_by_unit(block: Block) -> Array | None:
    """(units,) None where no class is known. All the rows of a group hold its class."""
    if block.known.max(initial=UNKNOWN) == UNKNOWN:
        return None
    known = block.known if block.group_starts is None else block.known[block.group_starts]
    return known.astype(np.intp)


def is_ruled_out(known: Array, n_classes: int) -> Array:
    """(classes, units) whether the unit is known to be of another class."""
    return (known != UNKNOWN) & (known != np.arange(n_classes)[:, None])


def log_possible(known: Array, n_classes: int, dtype: Any) -> Array:
    """0, or for a class that is ruled out less than any log-density that a pass allows."""
    return is_ruled_out(known, n_classes) * -(np.finfo(dtype).max ** 0.9)


def fewest_classes(named: Sequence[int]) -> int:
    """Classes are numbered from 0, so to name class 2 is to name three."""
    return max(named, default=0) + 1


def with_named_in_place(order: Array, named: Sequence[int]) -> Array:
    """The same classes, with each named one at its number, and the others still in that order."""
    places = np.arange(len(order))
    places[~np.isin(places, named)] = order[~np.isin(order, named)]
    return places

"""Reading a table's values: NaN, infinity and negative weights are refused."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._messages import name_some
from .._rows.table import Block, Table
from .._typing import Array

_LARGEST = 1e300  # differences and sums of larger values overflow


def check_values(table: Table, names: list[Any] | None) -> None:
    """Refuse NaN, infinity and negative weights, naming every column at fault."""
    _raise_for_faults(table.total(_find_faults), names)


def checked(function: Any, names: list[Any] | None) -> Any:
    """A block function that checks its block first, for results that are computed lazily."""
    return partial(_check_then_call, function, names)


def _check_then_call(function: Any, names: list[Any] | None, block: Block) -> Any:
    _raise_for_faults(_find_faults(block), names)
    return function(block)


def _find_faults(block: Block) -> Array:
    """A flag for each column of X, then for y and for the weights."""
    X = block.X
    faults = np.zeros(X.shape[1] + 2, dtype=bool)
    if sparse.issparse(X):
        faults[X.indices[~_is_usable(X.data)]] = True
    elif X.dtype.kind == "f" and not _is_surely_usable(X):
        faults[:-2] = ~_is_usable(X).all(axis=0)
    faults[-2] = not _is_usable(block.y).all()
    faults[-1] = not (_is_usable(block.weight) & (block.weight >= 0)).all()
    return faults


def _is_surely_usable(X: Array) -> bool:
    """A quick test that may fail on large values, but never passes an unusable one."""
    flat = X.ravel(order="K")
    with np.errstate(all="ignore"):
        return bool(np.isfinite(flat @ flat))


def _is_usable(values: Array) -> Array:
    return np.abs(values, dtype=np.float64) <= _LARGEST


def _raise_for_faults(faults: Array, names: list[Any] | None) -> None:
    unusable = f"NaN, infinity or a value beyond {_LARGEST:g}"
    if faults[:-2].any():
        bad = [j if names is None else names[j] for j in np.flatnonzero(faults[:-2]).tolist()]
        raise ValueError(
            f"X contains {unusable} in the columns {name_some(bad)}. Drop those rows, or fill the "
            "gaps with an imputer such as SimpleImputer in a Pipeline."
        )
    if faults[-2]:
        raise ValueError(f"y contains {unusable}. Drop those rows.")
    if faults[-1]:
        raise ValueError(
            "sample_weight must be finite and not negative. To drop a row, give it the weight 0."
        )

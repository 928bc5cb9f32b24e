"""Reading a table's values: NaN, infinity, negative weights and impossible targets are refused."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._mixture.criteria import require_weight
from .._mixture.prediction import trials_of, without_censoring_codes
from .._mixture.structure import Structure
from .._rows.gaps import is_complete
from .._rows.sampling import (
    DataSummary,
    combine_counts,
    count_rows,
    join,
    own_weight,
    pool_rows,
    pool_stride,
)
from .._rows.table import Block, Table, column_of
from .._utils.messages import name_some
from .._utils.typing import Array

_LARGEST = 1e300  # differences and sums of larger values overflow
_CENSORING_CODES = (
    "censoring_feature must hold 0 for an exact target, 1 for 'this or above' or -1 for 'this or "
    "below' (recode a status so that an event is 0, and keep the column out of any scaler)"
)


def check_values(table: Table, names: list[Any] | None, allows_gaps: bool = False) -> None:
    """Refuse NaN, infinity and negative weights, naming every column at fault."""
    _raise_for_faults(table.total(_find_faults), names, allows_gaps)


def checked_summary(table: Table, names: list[Any] | None) -> DataSummary:
    """`check_values` and `summarize_data` in one pass."""
    stride = pool_stride(table)
    faults, counts, pools = zip(*table.collect(partial(_inspect, stride)), strict=True)
    _raise_for_faults(np.any(faults, axis=0), names)
    data_summary = combine_counts(counts)
    require_weight(data_summary.total_weight)
    return data_summary._replace(pool=join(list(pools))) if stride else data_summary


def _inspect(stride: int | None, block: Block) -> tuple[Array, tuple, Block | None]:
    """A block's faults, its counts, and its rows for the pool."""
    faults = _find_faults(block)
    if faults.any():
        return faults, (), None
    return faults, count_rows(own_weight, block), pool_rows(stride, block) if stride else None


def check_targets(table: Table, structure: Structure) -> None:
    """Refuse targets that the family cannot have given, naming the first such row."""
    demands = list(_target_faults(structure, True, Block.of(np.zeros((1, table.shape[1])))))
    if demands:
        failed = np.asarray(table.per_row(partial(_first_failed, structure)))
        if failed.any():
            row = int(np.flatnonzero(failed)[0])
            demand = demands[failed[row] - 1]
            fault = f"{demand}; row {table.users_row(row)} is the first that does not."
            raise ValueError(f"{fault} {structure.plain_family().cure}".strip())


def _target_faults(structure: Structure, has_y: bool, block: Block) -> dict[str, Array]:
    trials, faults = trials_of(block, structure.trials_column), {}
    if structure.trials_column is not None:
        is_odd = (trials < 0) | (trials != np.round(trials))
        faults["trials_feature must hold whole numbers of at least 0"] = is_odd
    if has_y and structure.censoring_column is not None:
        codes = column_of(block.X, structure.censoring_column)
        faults[_CENSORING_CODES] = ~np.isin(codes, (-1, 0, 1))
    if has_y:
        own = structure.plain_family().faults(block.y, trials)
        faults |= {f"y must {demand}": rows for demand, rows in own.items()}
    if not any(np.any(rows) for rows in faults.values()):
        return faults
    complete = is_complete(block)  # a gap is no fault of this kind
    return {demand: rows & complete for demand, rows in faults.items()}


def _first_failed(structure: Structure, block: Block) -> Array:
    """For each row, the number of the first demand that it fails, or 0."""
    faults = np.array(
        [np.zeros(len(block.y), bool), *_target_faults(structure, True, block).values()]
    )
    return (faults.argmax(axis=0) * (block.weight > 0)).astype(np.int8)


def checked(
    function: Any, names: list[Any] | None, structure: Structure, has_y: bool, allows_gaps: bool
) -> Any:
    """A block function that checks its block first, for results that are computed lazily."""
    return partial(_check_then_call, function, names, structure, has_y, allows_gaps)


def _check_then_call(
    function: Any,
    names: list[Any] | None,
    structure: Structure,
    has_y: bool,
    allows_gaps: bool,
    block: Block,
) -> Any:
    block = block if has_y else without_censoring_codes(structure.plain_family(), block)
    _raise_for_faults(_find_faults(block), names, allows_gaps)
    for demand, rows in _target_faults(structure, has_y and block.first_row >= 0, block).items():
        if rows.any():
            where = (
                ""
                if block.group_starts is not None
                else f" in row {block.first_row + rows.argmax()}"
            )
            raise ValueError(f"{demand}, and does not{where}.")
    return function(block)


def _find_faults(block: Block) -> Array:
    """(2, d + 2) flags of gaps and of other faults: for each column of X, y and the weights."""
    X = block.X
    faults = np.zeros((2, X.shape[1] + 2), dtype=bool)
    if sparse.issparse(X):
        for flags, is_at_fault in zip(faults, _faults_of(X.data), strict=True):
            flags[X.indices[is_at_fault]] = True
    elif X.dtype.kind == "f" and not _is_surely_usable(X):
        faults[:, :-2] = _faults_of(X).any(axis=1)
    for place, values in ((-2, block.y), (-1, block.weight)):
        if not _is_surely_usable(values):
            faults[:, place] = _faults_of(values).any(axis=1)
    faults[1, -1] |= (block.weight < 0).any()
    return faults


def _is_surely_usable(X: Array) -> bool:
    """A quick test that may fail on large values, but never passes an unusable one."""
    flat = X.ravel(order="K")
    with np.errstate(all="ignore"):
        return bool(np.isfinite(flat @ flat))


def _faults_of(values: Array) -> Array:
    return np.array([np.isnan(values), np.abs(values, dtype=np.float64) > _LARGEST])


def _raise_for_faults(faults: Array, names: list[Any] | None, allows_gaps: bool = False) -> None:
    if not faults.any():
        return
    has_gaps, is_out_of_range = faults
    is_bad, unusable = is_out_of_range, f"infinity or a value beyond {_LARGEST:g}"
    if not allows_gaps:
        is_bad, unusable = is_bad | has_gaps, f"NaN, {unusable}"
    cure = "To leave out the rows with NaN, set missing='drop'."
    if is_out_of_range[:-1].any():
        cure = "Drop those rows, or make such values NaN and set missing='drop'."
    if is_bad[:-2].any():
        bad = [j if names is None else names[j] for j in np.flatnonzero(is_bad[:-2]).tolist()]
        raise ValueError(
            f"X contains {unusable} in the columns {name_some(bad)}. {cure} An imputer in a "
            "Pipeline, such as SimpleImputer, would fill the gaps instead."
        )
    if is_bad[-2]:
        raise ValueError(f"y contains {unusable}. {cure}")
    if is_bad[-1]:
        raise ValueError(
            "sample_weight must be finite and not negative. To drop a row, give it the weight 0; "
            "or for NaN, set missing='drop'."
        )

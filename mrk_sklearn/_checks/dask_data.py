"""From Dask arrays and data frames to a table, without gathering X."""

from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .._rows.coding import Coding, Factor
from .._rows.dask_table import DaskTable, ShuffledFrame, stack_parts
from .._rows.table import as_floats, precision_of
from .._utils.typing import Array, Data
from .arrays import (
    as_matrix,
    as_pandas,
    as_vector,
    check_length,
    flatten_column,
    refuse_complaint,
    to_numpy,
)
from .encoding import complain_of_numbers, encode, level_codes
from .factors import Unseen, declared_factor
from .lazy import is_dask, require_same_order
from .non_numbers import Complaint, complain_of_vector


class _Inspection(NamedTuple):
    """Of one partition."""

    n_rows: int
    complaint: Complaint | None
    unseen: Unseen


def find_dask_factors(X: Data) -> dict[int, Factor]:
    """Its columns of known categories. One pass shows which of their levels occur."""
    positions = [
        j
        for j, (name, dtype) in enumerate(X.dtypes.items())
        if isinstance(dtype, pd.CategoricalDtype) and X[name].cat.known
    ]
    if not positions:
        return {}
    parts = _partitions(X, require_same_order({"X": X}))
    by_part = dask.compute(*map(dask.delayed(partial(_occurring, positions)), parts))
    factors = {}
    for j, *found in zip(positions, *by_part, strict=True):
        # A partition may have categories of its own, whatever the frame says of itself.
        declared, occurring = X.dtypes.iloc[j].categories.tolist(), set().union(*found)
        declared += sorted(occurring.difference(declared), key=str)
        factors[j] = declared_factor(X.columns[j], declared, occurring)
    return factors


def _occurring(positions: list[int], part: pd.DataFrame) -> list[set[Any]]:
    return [set(part.iloc[:, j].dropna().unique()) for j in positions]


def _partitions(frame: Data, is_shuffled: bool) -> list[Any]:
    # Dask's optimiser would merge partitions, and give X and y each its own shuffle.
    return (frame if is_shuffled else frame.simplify()).to_delayed(optimize_graph=False)


def make_dask_table(
    X: Data, values: dict[str, Data], group_ids: Data, coding: Coding, is_shuffled: bool
) -> tuple[DaskTable, Unseen]:
    if group_ids is not None:
        raise ValueError(
            "group_ids cannot be used with Dask data, where a group may span partitions. Pass X "
            "as an array or a memory map."
        )
    if X.ndim != 2:
        raise ValueError(
            f"X must be a 2D table, and has {X.ndim} dimension(s). For one column, pass "
            "X.to_frame() or X[:, None]."
        )
    given = {"X": X, **values}
    lazy = {name: each for name, each in given.items() if is_dask(each)}
    arrays, unseen = _as_arrays(lazy, coding, is_shuffled)
    arrays = given | arrays
    matrix = arrays.pop("X")
    if 0 in matrix.shape:
        raise ValueError(f"X must be a table with rows and columns; its shape is {matrix.shape}.")
    vectors = {name: _as_vector(name, each, len(matrix)) for name, each in arrays.items()}
    is_frame = not isinstance(X, da.Array)
    precision = precision_of(list(X.dtypes) if is_frame else [X.dtype] * X.shape[1])
    precision = precision[coding.term_columns] if coding.factors else precision
    shuffled = None
    if is_shuffled and is_frame:
        shuffled = ShuffledFrame(X, values.get("y"), partial(_numbers, coding))
    return DaskTable(matrix, vectors, precision, shuffled), unseen


def _as_vector(name: str, values: Data, n_rows: int) -> Any:
    if not is_dask(values):
        return as_vector(name, values, n_rows)
    vector = flatten_column(name, values)
    check_length(name, len(vector), n_rows)
    return vector


def _as_arrays(
    collections: dict[str, Data], coding: Coding, is_shuffled: bool
) -> tuple[dict[str, Any], Unseen]:
    """Numeric Dask arrays whose chunk sizes are known, after at most one pass."""
    arrays, unmeasured = {}, {}
    unseen: Unseen = set()
    for name, data in collections.items():
        if isinstance(data, da.Array):
            arrays[name] = _checked_array(name, data)
        else:
            unmeasured[name] = _partitions(data, is_shuffled)
    inspect = dask.delayed(partial(_inspect, coding))
    tasks = {
        name: [inspect(name, index, part) for index, part in enumerate(parts)]
        for name, parts in unmeasured.items()
    }
    for name, results in (dask.compute(tasks)[0] if tasks else {}).items():
        sizes = tuple(each.n_rows for each in results)
        complaints = [each.complaint for each in results if each.complaint]
        refuse_complaint(min(complaints, key=lambda c: c.is_vague, default=None))
        unseen = unseen.union(*(each.unseen for each in results))
        to_numbers = partial(_numbers, coding if name == "X" else Coding(1))
        blocks = list(map(dask.delayed(to_numbers), unmeasured[name]))
        arrays[name] = stack_parts(blocks, sizes, to_numbers(collections[name]._meta))
    return arrays, unseen


def _checked_array(name: str, data: Any) -> Any:
    if data.dtype.kind not in "biuf" or not isinstance(data._meta, np.ndarray):
        raise ValueError(
            f"A Dask {name} must hold real numbers in dense NumPy or pandas partitions; got "
            f"{data.dtype} in {type(data._meta).__name__}. Convert it first."
        )
    if np.isnan(data.shape).any():
        data = data.copy().compute_chunk_sizes()  # which works in place
    # Any block may be masked, whatever the array says of itself.
    return data.map_blocks(to_numpy, meta=np.asarray(data._meta))


def _inspect(coding: Coding, name: str, index: int, part: Any) -> _Inspection:
    where = f" of partition {index}"
    if not len(part):
        return _Inspection(0, None, set())
    if name != "X":
        complaint = complain_of_vector(name, pd.DataFrame(part).iloc[:, 0], where)
        return _Inspection(len(part), complaint, set())
    part = as_pandas(part)
    _, unseen = level_codes([column for _, column in part.items()], coding, where)
    return _Inspection(len(part), complain_of_numbers(part, coding, where), unseen)


def _numbers(coding: Coding, part: Any) -> Array:
    """The values of a pandas partition: a frame, with its factors as dummies, or a series."""
    if part.ndim == 2 and coding.factors:
        if not len(part):
            return np.empty((0, coding.n_plain_terms))
        return as_floats(encode(as_pandas(part), coding)[0])
    is_single = set(pd.DataFrame(part).dtypes) == {np.dtype(np.float32)}
    dtype = np.float32 if is_single else np.float64
    if not len(part):
        return np.empty(part.shape, dtype)
    values = as_matrix(pd.DataFrame(part))[0]
    values = values if isinstance(values, np.ndarray) else values.toarray()
    return values.astype(dtype, copy=False).reshape(part.shape)

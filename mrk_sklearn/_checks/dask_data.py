"""From Dask arrays and data frames to a table, without gathering X."""

from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .._rows.dask_table import DaskTable, ShuffledFrame, stack_parts
from .._rows.table import precision_of
from .._utils.typing import Array, Data
from .arrays import as_matrix, as_vector, check_length, flatten_column, refuse_complaint, to_numpy
from .lazy import is_dask
from .non_numbers import Complaint, complain_of_columns, complain_of_vector


def make_dask_table(
    X: Data, y: Data, sample_weight: Data, group_ids: Data, is_shuffled: bool
) -> DaskTable:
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
    given = {"X": X, "y": y, "sample_weight": sample_weight}
    arrays = given | _as_arrays({name: v for name, v in given.items() if is_dask(v)}, is_shuffled)
    matrix = arrays.pop("X")
    if 0 in matrix.shape:
        raise ValueError(f"X must be a table with rows and columns; its shape is {matrix.shape}.")
    vectors = [_as_vector(name, values, len(matrix)) for name, values in arrays.items()]
    is_frame = not isinstance(X, da.Array)
    precision = precision_of(list(X.dtypes) if is_frame else [X.dtype]) * np.ones(matrix.shape[1])
    shuffled = ShuffledFrame(X, y, _numbers) if is_shuffled and is_frame else None
    return DaskTable(matrix, vectors[0], vectors[1], precision, shuffled)


def _as_vector(name: str, values: Data, n_rows: int) -> Any:
    if not is_dask(values):
        return as_vector(name, values, n_rows)
    vector = flatten_column(name, values)
    check_length(name, len(vector), n_rows)
    return vector


def _as_arrays(collections: dict[str, Data], is_shuffled: bool) -> dict[str, Any]:
    """Numeric Dask arrays whose chunk sizes are known, after at most one pass."""
    arrays, unmeasured = {}, {}
    for name, data in collections.items():
        if isinstance(data, da.Array):
            arrays[name] = _checked_array(name, data)
        else:
            # Dask's optimiser would merge partitions, and give X and y each its own shuffle.
            frame = data if is_shuffled else data.simplify()
            unmeasured[name] = frame.to_delayed(optimize_graph=False)
    tasks = {
        name: [dask.delayed(_inspect)(name, index, part) for index, part in enumerate(parts)]
        for name, parts in unmeasured.items()
    }
    for name, results in (dask.compute(tasks)[0] if tasks else {}).items():
        complaints = [complaint for _, complaint in results if complaint is not None]
        refuse_complaint(min(complaints, key=lambda c: c.is_vague, default=None))
        blocks = [dask.delayed(_numbers)(part) for part in unmeasured[name]]
        sizes = tuple(size for size, _ in results)
        arrays[name] = stack_parts(blocks, sizes, _numbers(collections[name]._meta))
    return arrays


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


def _inspect(name: str, index: int, part: Any) -> tuple[int, Complaint | None]:
    where = f" of partition {index}"
    if not len(part):
        return 0, None
    if name == "X":
        return len(part), complain_of_columns(part, where)
    return len(part), complain_of_vector(name, pd.DataFrame(part).iloc[:, 0], where)


def _numbers(part: Any) -> Array:
    """The values of a pandas partition."""
    if not len(part):
        is_single = set(pd.DataFrame(part).dtypes) == {np.dtype(np.float32)}
        return np.empty(part.shape, np.float32 if is_single else np.float64)
    values = as_matrix(pd.DataFrame(part))[0]
    values = values if isinstance(values, np.ndarray) else values.toarray()
    return values.astype(_numbers(part.head(0)).dtype, copy=False).reshape(part.shape)

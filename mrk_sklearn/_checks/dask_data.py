"""From Dask arrays and data frames to a table, without gathering X."""

from typing import Any

import dask.array as da
import numpy as np

from .._rows.dask_table import DaskTable
from .._typing import Data
from .data import as_vector, check_length, check_numeric_columns, flatten_column, is_dask


def make_dask_table(X: Data, y: Data, sample_weight: Data, group_ids: Data) -> DaskTable:
    if group_ids is not None:
        raise ValueError(
            "group_ids cannot be used with Dask data, where a group may span partitions. Pass X "
            "as an array or a memory map."
        )
    if hasattr(X, "columns"):
        check_numeric_columns(X._meta)
    X = _as_array("X", X)
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must be a 2D table with rows and columns; its shape is {X.shape}.")
    n_rows = X.shape[0]
    return DaskTable(
        X, _as_vector("y", y, n_rows), _as_vector("sample_weight", sample_weight, n_rows)
    )


def _as_vector(name: str, values: Data, n_rows: int) -> Any:
    if not is_dask(values):
        return as_vector(name, values, n_rows)
    vector = flatten_column(name, _as_array(name, values))
    check_length(name, len(vector), n_rows)
    return vector


def _as_array(name: str, data: Data) -> Any:
    """A numeric Dask array whose chunk sizes are known."""
    if not isinstance(data, da.Array):
        dtypes = set(data.dtypes) if data.ndim == 2 else {data.dtype}
        if all(dtype.kind in "biuf" for dtype in dtypes):
            data = data.astype(np.float32 if dtypes == {np.dtype(np.float32)} else np.float64)
        data = data.to_dask_array(lengths=True)
    if data.dtype.kind not in "biuf" or not isinstance(data._meta, np.ndarray):
        raise ValueError(
            f"A Dask {name} must hold real numbers in dense NumPy or pandas partitions; got "
            f"{data.dtype} in {type(data._meta).__name__}. Convert it first."
        )
    # Measuring the chunks changes the array in place, hence the copy.
    return data.copy().compute_chunk_sizes() if np.isnan(data.shape).any() else data

"""From what users pass as X, y, weights and ids to a table of finite numbers, without copying X."""

import warnings
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array

from .._messages import name_some
from .._rows.table import Block, LocalTable, Table
from .._typing import Array, Data, Matrix
from .groups import encode_ids

_LARGEST = 1e300  # differences and sums of larger values overflow
_ENCODE = "Encode or drop them first, for example with OneHotEncoder in a ColumnTransformer."


def is_dask(data: Data) -> bool:
    return hasattr(data, "__dask_graph__")


def column_names(X: Data) -> list[Any] | None:
    names = getattr(X, "column_names" if hasattr(type(X), "column_names") else "columns", None)
    return None if names is None else list(names)


def make_table(X: Data, y: Data, sample_weight: Data, group_ids: Data, n_threads: int = 1) -> Table:
    """Check shapes and types. `check_values` then reads the values."""
    if is_dask(X):
        from .dask_data import make_dask_table

        return make_dask_table(X, y, sample_weight, group_ids)
    X = _as_matrix(X)
    n_rows = X.shape[0]
    codes = None if group_ids is None else encode_ids("group_ids", group_ids)
    if codes is not None:
        check_length("group_ids", len(codes), n_rows)
    y, weight = as_vector("y", y, n_rows), as_vector("sample_weight", sample_weight, n_rows)
    return LocalTable(X, y, weight, codes, n_threads)


def _as_matrix(X: Data) -> Matrix:
    if sparse.issparse(X):
        X = sparse.csr_array(check_array(X, accept_sparse="csr", ensure_all_finite=False))
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        return X
    if column_names(X) is not None:
        X = _frame_values(X)
        if sparse.issparse(X):
            return _as_matrix(X)
    elif np.ma.is_masked(X):
        X = X.astype(np.float64).filled(np.nan)
    else:
        X = np.asarray(X) if not isinstance(X, list | tuple) else _list_values(X)
        if X.ndim == 2 and X.dtype.kind in "USOMm":
            X = _object_values(X)
    X = check_array(X, ensure_all_finite=False, input_name="X")
    is_supported = X.dtype.isnative and X.dtype != np.longdouble
    return X if is_supported else X.astype(np.float64)


def _list_values(X: Data) -> Array:
    values = np.asarray(X)
    return np.asarray(X, dtype=object) if values.dtype.kind in "US" else values


def _object_values(X: Array) -> Array:
    """Other odd objects are left to fail in the conversion, as scikit-learn's checks require."""
    is_text = [
        X.dtype.kind != "O" or any(isinstance(v, str | bytes) or hasattr(v, "year") for v in column)
        for column in X.T
    ]
    if any(is_text):
        names = name_some(np.flatnonzero(is_text).tolist())
        raise ValueError(f"X holds text strings or dates in the columns {names}. {_ENCODE}")
    return np.where(pd.isna(X), np.nan, X).astype(np.float64)


def _frame_values(X: Data) -> Matrix:
    if not isinstance(X, pd.DataFrame):  # polars or Arrow; to_pandas would need pyarrow
        X = pd.DataFrame({name: np.asarray(X[name]) for name in column_names(X) or ()})
    check_numeric_columns(X)
    if X.shape[1] and all(isinstance(dtype, pd.SparseDtype) for dtype in X.dtypes):
        if all(dtype.fill_value == 0 for dtype in X.dtypes):
            return X.sparse.to_coo()
        X = X.sparse.to_dense()
    dtypes = set(X.dtypes)
    if len(dtypes) == 1 and all(isinstance(t, np.dtype) and t.kind != "O" for t in dtypes):
        return X.to_numpy()
    return X.to_numpy(dtype=np.float64, na_value=np.nan)


def check_numeric_columns(X: pd.DataFrame) -> None:
    suspects = [j for j, dtype in enumerate(X.dtypes) if dtype.kind not in "biuf"]
    bad = [X.columns[j] for j in suspects if not _holds_numbers(X.iloc[:, j])]
    if bad:
        raise ValueError(
            f"X has text, categorical, date or other non-numeric columns: {name_some(bad)}. "
            + _ENCODE
        )


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        return False
    return all(isinstance(value, Real | Decimal | np.bool_) for value in column.dropna())


def as_vector(name: str, values: Data, n_rows: int) -> Array | None:
    if values is None:
        return None
    if sparse.issparse(values):
        raise ValueError(f"{name} must be dense. Convert it with .toarray().")
    if np.ma.is_masked(values):
        values = values.astype(np.float64).filled(np.nan)
    is_categorical = str(getattr(values, "dtype", "")) == "category"
    vector = np.asarray(values)
    if name == "sample_weight" and vector.ndim == 0:
        vector = np.full(n_rows, vector)
    if name == "y" and vector.shape[1:] == (1,) and column_names(values) is None:
        # scikit-learn's checks ask for this warning, in these words.
        message = "A column-vector y was passed when a 1d array was expected. It was flattened."
        warnings.warn(message, DataConversionWarning, stacklevel=5)
    vector = flatten_column(name, vector)
    check_length(name, len(vector), n_rows)
    if vector.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if is_categorical or not (vector.dtype.kind in "biuf" or _holds_numbers(pd.Series(vector))):
        raise ValueError(f"{name} must hold numbers, not text, categories or dates. Convert it.")
    if vector.dtype.kind == "O":
        vector = np.where(pd.isna(vector), np.nan, vector).astype(np.float64)
    return vector


def flatten_column(name: str, vector: Any) -> Any:
    if vector.ndim == 2 and vector.shape[1] == 1:
        return vector[:, 0]
    if vector.ndim != 1:
        cure = " For several targets, fit one model for each." if name == "y" else ""
        raise ValueError(f"{name} must be a 1d array; its shape is {vector.shape}.{cure}")
    return vector


def check_length(name: str, length: int, n_rows: int) -> None:
    if length != n_rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {n_rows} and {length}. "
            f"Pass one value of {name} for each row of X."
        )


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

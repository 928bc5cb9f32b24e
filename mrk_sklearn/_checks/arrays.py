"""From the arrays and data frames that users hold in memory to NumPy and CSR, without copying X."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array

from .._rows.table import precision_of
from .._utils.typing import Array, Data, Matrix
from .arrow import decoded, index_columns, is_opaque
from .non_numbers import Complaint, complain_of_columns, complain_of_vector


def column_names(X: Data, named: Collection[Any] = ()) -> list[Any] | None:
    """A pandas index that was stored in another frame is no column, unless `named` has it."""
    names = getattr(X, "column_names" if hasattr(type(X), "column_names") else "columns", None)
    if names is None:
        return None
    if not hasattr(type(X), "schema"):
        return list(names)
    index = index_columns(X, names)
    left_out = [name for name in index if name not in named and names.index(name) not in named]
    return [name for name in names if name not in left_out]


def given_names(X: Data) -> list[Any] | None:
    """For labels. A matrix from patsy or formulaic may have names, and yet be no data frame."""
    if (names := column_names(X)) is not None:
        return names
    formula = getattr(X, "design_info", None) or getattr(X, "model_spec", None)
    return None if formula is None else list(formula.column_names)


def target_name(y: Data, default: str = "y") -> str:
    names = column_names(y)
    name = names[0] if names else getattr(y, "name", None)
    is_array = type(y).__name__ == "Array"  # a Dask array's name is a hash
    return default if name is None or name == "" or is_array else str(name)


def to_numpy(values: Data) -> Array:
    """`np.asarray`, but what a mask or an Arrow dictionary marks as missing stays missing."""
    values = decoded(values)
    if np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data.astype(_holder_of_nan(values.dtype)))
    array = np.asarray(values)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _holder_of_nan(dtype: Any) -> type:
    return np.float64 if dtype.kind in "biuf" else object


def as_matrix(X: Data) -> tuple[Matrix, Array]:
    """The values, and the relative rounding error of each column as the user stored it."""
    dtypes = None
    if column_names(X) is not None:
        X = as_pandas(X)
        X, dtypes = _frame_values(X), list(X.dtypes)
    elif not sparse.issparse(X):
        X = _array_values(X)
    # scikit-learn would print the values. Its checks ask for some of these words.
    if X.ndim < 2:
        raise ValueError(
            f"Expected 2D array for X, and got the shape {X.shape}. Reshape your data: for one "
            "column, pass X.reshape(-1, 1) or X.to_frame(), and for one row X.reshape(1, -1)."
        )
    if X.dtype.kind == "c":
        raise ValueError("Complex data not supported: X must hold real numbers.")
    if not (type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind == "f"):
        X = check_array(X, accept_sparse="csr", ensure_all_finite=False, input_name="X")
    precision = precision_of(dtypes or [X.dtype]) * np.ones(X.shape[1])
    if not X.dtype.isnative or X.dtype == np.longdouble:
        with np.errstate(over="ignore"):  # refused later, as infinite
            X = X.astype(np.float64)
    if sparse.issparse(X):
        X = sparse.csr_array(X)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
    return X, precision


def _array_values(X: Data) -> Array:
    values = to_numpy(X)
    if values.ndim != 2 or values.dtype.kind not in "USOMm":
        return values
    if isinstance(X, list | tuple):  # NumPy turns numbers beside text into text
        values = np.asarray(X, dtype=object)
    # Other odd objects are left to fail in the conversion, as scikit-learn's checks require.
    if values.dtype.kind != "O" or any(map(_is_text_or_date, values.flat)):
        refuse_complaint(complain_of_columns(pd.DataFrame(values)))
    return np.where(pd.isna(values), np.nan, values).astype(np.float64)


def _is_text_or_date(value: Any) -> bool:
    return isinstance(value, str | bytes) or hasattr(value, "year")


def as_pandas(X: Data, named: Collection[Any] = ()) -> pd.DataFrame:
    """Of a pandas, polars or Arrow frame. Each one's categories become those of pandas."""
    if not isinstance(X, pd.DataFrame):  # polars' to_pandas would need pyarrow
        names = column_names(X, named) or ()
        return pd.DataFrame({name: _as_pandas_column(X[name]) for name in names})
    in_arrow = [j for j, dtype in enumerate(X.dtypes.tolist()) if is_opaque(dtype)]
    X = X.copy(deep=False) if in_arrow else X
    for j in in_arrow:
        X.isetitem(j, _as_pandas_column(X.iloc[:, j]))
    return X


def _as_pandas_column(column: Data) -> Any:
    if isinstance(column := decoded(column), pd.Categorical):
        return column
    polars_type = type(getattr(column, "dtype", None)).__name__
    if polars_type == "Enum":
        return pd.Categorical(to_numpy(column), column.dtype.categories.to_list())
    # The order of a polars Categorical is that in which the process met its values, so we sort.
    return pd.Categorical(to_numpy(column)) if polars_type == "Categorical" else to_numpy(column)


def _frame_values(X: pd.DataFrame) -> Matrix:
    refuse_complaint(complain_of_columns(X))
    if X.shape[1] and all(isinstance(dtype, pd.SparseDtype) for dtype in X.dtypes):
        if all(dtype.fill_value == 0 for dtype in X.dtypes):
            return X.sparse.to_coo()
        X = X.sparse.to_dense()
    dtypes = set(X.dtypes)
    if len(dtypes) == 1 and all(isinstance(t, np.dtype) and t.kind != "O" for t in dtypes):
        return X.to_numpy()
    if any(dtype.kind == "O" for dtype in dtypes):
        return np.column_stack([column_as_floats(column) for _, column in X.items()])
    return X.to_numpy(dtype=np.float64, na_value=np.nan)


def column_as_floats(column: pd.Series) -> Array:
    if column.dtype.kind == "O":
        column = pd.Series(column.tolist(), dtype=object)
        column = column.where(column.notna(), np.nan)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def as_vector(name: str, values: Data, n_rows: int) -> Array:
    if sparse.issparse(values):
        raise ValueError(f"{name} must be dense. Convert it with .toarray().")
    if len(column_names(values) or ()) == 1:
        values = as_pandas(values).iloc[:, 0]
    values = decoded(values)
    is_series = isinstance(values, pd.Series) and values.dtype.kind == "O"
    vector = values if is_series else to_numpy(values)
    if name == "sample_weight" and vector.ndim == 0:
        vector = np.full(n_rows, vector)
    if name == "y" and vector.shape[1:] == (1,):
        # scikit-learn's checks ask for this warning, in these words.
        message = "A column-vector y was passed when a 1d array was expected. It was flattened."
        warnings.warn(message, DataConversionWarning, stacklevel=6)
    vector = flatten_column(name, vector)
    check_length(name, len(vector), n_rows)
    if vector.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if vector.dtype.kind in "biuf":
        return vector
    column = pd.Series(vector)
    refuse_complaint(complain_of_vector(name, column))
    return column_as_floats(column)


def refuse_complaint(complaint: Complaint | None) -> None:
    if complaint is not None:
        raise ValueError(complaint.message)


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


def encode_ids(name: str, ids: Data) -> Array:
    return factorize_ids(name, ids)[0]


def factorize_ids(name: str, ids: Data) -> tuple[Array, Array]:
    """Number any hashable ids from 0, in the order of first appearance; and list them so."""
    if isinstance(ids, list | tuple):  # NumPy would turn tuples into columns, and 1 into "1"
        ids = np.fromiter(ids, dtype=object, count=len(ids))
    elif len(column_names(ids) or ()) == 1:
        return factorize_ids(name, as_pandas(ids).iloc[:, 0])
    else:
        ids = to_numpy(ids)
        ids = ids[:, 0] if ids.ndim == 2 and ids.shape[1] == 1 else ids
    if ids.ndim != 1:
        raise ValueError(f"{name} must hold one value for each row; its shape is {ids.shape}.")
    try:
        codes, distinct = pd.factorize(ids)
    except TypeError as error:
        raise ValueError(f"{name} must hold hashable values, such as numbers or text.") from error
    if (codes < 0).any():
        raise ValueError(f"{name} has missing values. Give every row one, or drop those rows.")
    return codes, distinct

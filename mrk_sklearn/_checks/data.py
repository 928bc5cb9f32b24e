"""From what users pass as X, y, weights and ids to a table, wherever it is stored."""

from .._rows.table import LocalTable, Table
from .._utils.typing import Data
from .arrays import as_matrix, as_vector, check_length, encode_ids
from .lazy import is_dask, require_same_order, unbox


def make_table(X: Data, y: Data, sample_weight: Data, group_ids: Data, n_threads: int = 1) -> Table:
    """Check shapes and types. `check_values` then reads the values."""
    arguments = {"X": X, "y": y, "sample_weight": sample_weight, "group_ids": group_ids}
    arguments = {name: unbox(name, values) for name, values in arguments.items()}
    is_shuffled = require_same_order(arguments)
    X, y, sample_weight, group_ids = arguments.values()
    if is_dask(X):
        from .dask_data import make_dask_table

        return make_dask_table(X, y, sample_weight, group_ids, is_shuffled)
    X, precision = as_matrix(X)
    n_rows = X.shape[0]
    codes = None if group_ids is None else encode_ids("group_ids", computed(group_ids))
    if codes is not None:
        check_length("group_ids", len(codes), n_rows)
    y = as_vector("y", computed(y), n_rows)
    weight = as_vector("sample_weight", computed(sample_weight), n_rows)
    return LocalTable(X, y, weight, codes, n_threads, column_precision=precision)


def computed(values: Data) -> Data:
    return values.compute() if is_dask(values) else values

"""From what users pass as X, y, weights and ids to a table, wherever it is stored."""

from collections.abc import Collection
from typing import Any

from .._rows.coding import Coding, Factor
from .._rows.table import LocalTable, Table
from .._utils.messages import name_some, warn_of
from .._utils.typing import Array, Data
from .arrays import (
    as_matrix,
    as_pandas,
    as_vector,
    check_length,
    column_names,
    factorize_ids,
)
from .encoding import encode
from .factors import Unseen, find_factors
from .lazy import is_dask, require_same_order, unbox
from .spelling import doubts_of_spelling


def as_frame_if_named(X: Data, named: Collection[Any] = ()) -> Data:
    """Any data frame in memory as that of pandas, and anything else as it is."""
    X = unbox("X", X)
    return X if is_dask(X) or column_names(X) is None else as_pandas(X, named)


def factors_of(X: Data, group_ids: Data) -> dict[int, Factor]:
    if column_names(X) is None or X.ndim != 2 or all(dtype.kind in "biuf" for dtype in X.dtypes):
        return {}
    if is_dask(X):
        from .dask_data import find_dask_factors

        return find_dask_factors(X)
    return find_factors(X, None if group_ids is None else read_ids(group_ids)[0])


def make_table(
    X: Data, values: dict[str, Data], group_ids: Data, coding: Coding, n_threads: int
) -> tuple[Table, Unseen]:
    """The table of X's terms, and its unseen levels. `check_values` then reads the numbers."""
    X, group_ids = unbox("X", X), unbox("group_ids", group_ids)
    values = {name: unbox(name, each) for name, each in values.items() if each is not None}
    is_shuffled = require_same_order({"X": X, **values, "group_ids": group_ids})
    if coding.factors and column_names(X) is None:
        raise ValueError(
            "X must be a data frame, since the model was fitted with the factors "
            f"{name_some([coding.column_names[j] for j in coding.factors])}. Pass those columns "
            "as they were, and not as dummies."
        )
    if is_dask(X):
        from .dask_data import make_dask_table

        return make_dask_table(X, values, group_ids, coding, is_shuffled)
    unseen: Unseen = set()
    if coding.factors:
        X, precision, unseen = encode(X, coding)
        X, _ = as_matrix(X)
    else:
        X, precision = as_matrix(X)
    n_rows = X.shape[0]
    codes = None
    if group_ids is not None:
        codes, ids = read_ids(group_ids)
        check_length("group_ids", len(codes), n_rows)
        warn_of(doubts_of_ids(ids))
    values = {name: as_vector(name, computed(each), n_rows) for name, each in values.items()}
    return LocalTable(X, values, codes, n_threads, column_precision=precision), unseen


def read_ids(group_ids: Data) -> tuple[Array, Array]:
    """Each row's group by number, and the distinct ids."""
    return factorize_ids("group_ids", computed(unbox("group_ids", group_ids)))


def doubts_of_ids(ids: Array) -> list[str]:
    values = ids.tolist() if ids.dtype.kind in "OUST" else []
    texts = [each for each in values if isinstance(each, str | bytes | tuple)]
    return doubts_of_spelling(texts, "id", "group_ids")


def computed(values: Data) -> Data:
    return values.compute() if is_dask(values) else values

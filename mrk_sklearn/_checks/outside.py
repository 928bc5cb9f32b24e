"""From a frame of columns that the model did not see to numbers and indicators, with gaps."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._inference.three_step import OutsideColumn
from .._rows.coding import Coding, Factor
from .._rows.table import Table
from .._utils.messages import name_some
from .._utils.typing import Data
from .arrays import as_pandas, as_vector, check_length, column_names, refuse_complaint, target_name
from .data import computed, read_ids
from .encoding import places_among_levels
from .factors import doubts_of_factors, find_factors
from .lazy import require_same_order, unbox
from .non_numbers import complain_of_columns, name_row

_NAME = "outside"


class Outside(NamedTuple):
    frame: pd.DataFrame  # with a row for each of the table
    coding: Coding

    @property
    def term_names(self) -> list[Any]:
        """No level is a reference here, so each has a term."""
        factors = {j: Factor([None, *each.levels], []) for j, each in self.coding.factors.items()}
        return Coding(self.coding.n_columns, self.coding.names, factors).plain_names

    def columns(self) -> Iterator[OutsideColumn]:
        for j, (_, column) in enumerate(self.frame.items()):
            factor = self.coding.factors.get(j)
            yield _numbers(column) if factor is None else _indicators(column, factor)


def read_outside(
    outside: Data, X: Data, table: Table, group_ids: Data
) -> tuple[Outside, list[str]]:
    """For the rows of the `table`, which was made from X; and any doubts of it."""
    n_rows = table.n_rows_passed
    frame = _as_frame(computed(unbox(_NAME, outside)))
    require_same_order({"X": unbox("X", X), _NAME: frame})
    doubts = _doubt_of_order(frame, X) if len(frame) == n_rows else []
    if len(frame) != n_rows and group_ids is not None:
        frame = _repeated_for_rows(frame, group_ids)
    check_length(_NAME, len(frame), n_rows)
    frame = frame.iloc[table.rows_kept]
    has_values = frame.notna().any().to_numpy()
    factors = find_factors(frame, None, _NAME)
    factors = {j: factor for j, factor in factors.items() if factor.levels}
    others = [j for j in np.flatnonzero(has_values) if j not in factors]
    refuse_complaint(complain_of_columns(frame.iloc[:, others], argument=_NAME))
    coding = Coding(frame.shape[1], list(frame.columns), factors)
    return Outside(frame, coding), doubts + doubts_of_factors(frame, coding)


def _as_frame(outside: Data) -> pd.DataFrame:
    if column_names(outside) is not None:
        frame = as_pandas(outside)
    elif isinstance(outside, pd.Series):
        frame = as_pandas(outside.to_frame(target_name(outside, _NAME)))
    else:
        raise ValueError(
            f"{_NAME} must be a data frame with named columns; got {type(outside).__name__}. "
            f"Pass pandas.DataFrame({_NAME})."
        )
    if not frame.shape[1]:
        raise ValueError(f"{_NAME} has no columns. Pass some, or {_NAME}=None.")
    if (repeated := frame.columns[frame.columns.duplicated()]).size:
        raise ValueError(f"{_NAME} repeats the columns {name_some(list(repeated))}. Rename them.")
    return frame


def _doubt_of_order(frame: pd.DataFrame, X: Data) -> list[str]:
    if not isinstance(X, pd.DataFrame) or frame.index.equals(X.index):
        return []
    if isinstance(frame.index, pd.MultiIndex) != isinstance(X.index, pd.MultiIndex):
        return []
    if not frame.index.isin(X.index).all():
        return []
    return [
        f"The index of {_NAME} is that of X in another order, and their rows are paired by "
        f"position. To pair them by index, pass {_NAME}.loc[X.index]; if they are in order, "
        f"{_NAME}.set_axis(X.index)."
    ]


def _repeated_for_rows(frame: pd.DataFrame, group_ids: Data) -> pd.DataFrame:
    """From a frame with a row for each group, indexed by its id."""
    codes, ids = read_ids(group_ids)
    is_row_numbers = frame.index.dtype.kind in "iu" and frame.index.name is None
    places = np.full(len(ids), -1)
    if frame.index.is_unique and not is_row_numbers:
        places = frame.index.get_indexer(ids)
    if (places < 0).any():
        raise ValueError(
            f"{_NAME} has {len(frame):,} rows and X has {len(codes):,}, and its index does not "
            f"hold each of the group_ids once, such as {ids[places < 0].tolist()[0]!r}. Pass a row "
            "for each row of X; or a pandas frame with one for each group, and the ids as a named "
            "index, as set_index('id') makes."
        )
    return frame.iloc[places[codes]]


def _numbers(column: pd.Series) -> OutsideColumn:
    is_present, values = column.notna().to_numpy(), np.zeros(len(column))
    if is_present.any():
        values[is_present] = as_vector(_NAME, column[is_present], is_present.sum())
    if (is_infinite := ~np.isfinite(values)).any():
        raise ValueError(
            f"Column {column.name!r} of {_NAME} is infinite{name_row(column, is_infinite.argmax())}"
            ", so it has no mean. Mark such values as missing, with NaN."
        )
    return OutsideColumn(values[:, None], is_present, is_factor=False)


def _indicators(column: pd.Series, factor: Factor) -> OutsideColumn:
    places = places_among_levels(column, factor)
    rows, shape = np.flatnonzero(places >= 0), (len(column), len(factor.levels))
    values = sparse.csr_array((np.ones(len(rows)), (rows, places[rows])), shape)
    return OutsideColumn(values, places >= 0, is_factor=True)

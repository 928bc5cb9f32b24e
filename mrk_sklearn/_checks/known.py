"""From the user's `known_classes` to a value for each row of a table."""

from typing import Any

import numpy as np
import pandas as pd

from .._rows.table import UNKNOWN, LocalTable, Table
from .._utils.typing import Array, Data
from .arrays import as_pandas, check_length, column_names, flatten_column, to_numpy
from .data import computed
from .lazy import require_same_order, unbox
from .non_numbers import holds_numbers

_NAME = "known_classes"
_FORM = "Number the classes from 0, and give -1 to each row whose class is unknown"


def with_known_classes(table: Table, X: Data, known_classes: Data, n_classes: int) -> Table:
    """Each row of a group gets the class that any of them has. Those are below `n_classes`."""
    if known_classes is None:
        return table
    known = _as_numbers(computed(unbox(_NAME, known_classes)))
    require_same_order({"X": unbox("X", X), _NAME: known})
    check_length(_NAME, len(known), table.shape[0])
    _check_range(known, n_classes)
    known = known.astype(np.int32)
    if isinstance(table, LocalTable) and table.group_codes is not None:
        known = _spread_over_groups(known, table.group_codes)
    return table.with_values(known_classes=known)


def _as_numbers(values: Data) -> Array:
    if len(column_names(values) or ()) == 1:
        values = as_pandas(values).iloc[:, 0]
    if isinstance(values, list | tuple):  # NumPy would turn numbers beside text into text
        values = np.array(values, dtype=object)
    column = pd.Series(flatten_column(_NAME, to_numpy(values)))
    if (is_missing := column.isna()).any():
        raise ValueError(
            f"{_NAME} has a missing value in row {is_missing.argmax()}. {_FORM}, as fillna(-1) "
            "does."
        )
    if pd.api.types.infer_dtype(column) == "boolean":
        raise ValueError(
            f"{_NAME} holds True and False, which does not say whether False is a class or is "
            f"unknown. {_FORM}: use np.where(mask, 1, 0), or np.where(mask, 1, -1)."
        )
    if not holds_numbers(column):
        example = next((value for value in column if isinstance(value, str)), column[0])
        raise ValueError(
            f"{_NAME} must hold integers, not text or other labels such as {example!r:.40}. "
            f"{_FORM}: pandas.factorize(labels)[0] does both, where unknown labels are missing."
        )
    return column.to_numpy(dtype=np.float64)


def _check_range(known: Array, n_classes: int) -> None:
    if (is_odd := (known != known.round()) | (known < UNKNOWN)).any():
        row = is_odd.argmax()
        raise ValueError(f"{_NAME} holds {known[row]:g} in row {row}, which is no class. {_FORM}.")
    if (is_beyond := known >= n_classes).any():
        row = is_beyond.argmax()
        raise ValueError(
            f"{_NAME} holds {known[row]:g} in row {row}, which is out of range: the model's lines "
            f"are numbered 0 to {n_classes - 1}. {_FORM}; or raise n_classes, or under 'auto' "
            "max_classes."
        )


def _spread_over_groups(known: Array, group_codes: Array) -> Array:
    by_group: Any = np.full(group_codes.max() + 1, UNKNOWN, dtype=known.dtype)
    np.maximum.at(by_group, group_codes, known)
    spread = by_group[group_codes]
    if (contradicts := (known != UNKNOWN) & (known != spread)).any():
        row = contradicts.argmax()
        other = ((group_codes == group_codes[row]) & (known == spread[row])).argmax()
        raise ValueError(
            f"{_NAME} contradicts itself in a group: row {row} is of class {known[row]} and row "
            f"{other} of class {known[other]}, but they have the same group_ids. A group has one "
            "class: correct those labels, or set them to -1."
        )
    return spread

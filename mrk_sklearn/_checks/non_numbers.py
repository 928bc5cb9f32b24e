"""Columns that do not hold numbers: the first value at fault, and the cure that fits it."""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.messages import name_some

_DATES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period
_DATE_TEXT = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{4}|\d\d?/\d\d?/\d\d")
_NUMBER_WITH_MARKS = re.compile(r"[-+]?\d[\d.,' \xa0]*")
_MAX_SHOWN = 3  # columns
_MAX_VALUE_LENGTH = 40
_CURES = {
    "date": "Turn dates and durations into numbers, such as days since a start",
    "marks": "These look like numbers with decimal commas or thousands marks: read them with "
    "decimal=',' or thousands=..., or convert them",
    "stray": "Most of the values are numbers: mark the others as missing, with na_values=... when "
    "reading or with pandas.to_numeric(errors='coerce'), then drop or impute them",
    "digits": "These are numbers stored as text: convert them with pandas.to_numeric",
}
_ENCODE = "Encode or drop categories, for example with OneHotEncoder in a ColumnTransformer."


class Complaint(NamedTuple):
    is_vague: bool  # every value reads as a number, so another partition may show more
    message: str


def holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":
        return True
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        return False
    return all(isinstance(value, Real | Decimal | np.bool_) for value in column.dropna())


def complain_of_columns(X: pd.DataFrame, where: str = "") -> Complaint | None:
    suspects = [j for j, dtype in enumerate(X.dtypes) if dtype.kind not in "biuf"]
    bad = [j for j in suspects if not holds_numbers(X.iloc[:, j])]
    if not bad:
        return None
    names, kinds, parts = X.columns[bad].tolist(), set(), []
    for name, j in zip(names[:_MAX_SHOWN], bad, strict=False):
        kind, example = _examine(X.iloc[:, j], where)
        kinds.add(kind)
        cure = _ENCODE if kind is None else f"{_CURES[kind]} (a ColumnTransformer can do it)."
        parts.append(f"Column {name!r} holds {example}. {cure}")
    label = "columns" if isinstance(X.columns, pd.RangeIndex) else "columns:"
    opening = f"X has strings, categories, dates or other non-numbers in the {label}"
    return Complaint(kinds == {"digits"}, f"{opening} {name_some(names)}. {' '.join(parts)}")


def complain_of_vector(name: str, vector: pd.Series, where: str = "") -> Complaint | None:
    if holds_numbers(vector):
        return None
    kind, example = _examine(vector, where)
    cure = "Code categories as numbers, such as 0 and 1" if kind is None else _CURES[kind]
    return Complaint(kind == "digits", f"{name} must hold numbers, but holds {example}. {cure}.")


def _examine(column: pd.Series, where: str) -> tuple[str | None, str]:
    """The kind of fault, or None for categories, and the first value that shows it."""
    values = column.astype(object).reset_index(drop=True).dropna()
    if values.empty:
        return None, f"values of the type {column.dtype}"
    text = values.map(lambda v: v.decode(errors="replace") if isinstance(v, bytes) else str(v))
    text = text.str.strip()
    is_number = pd.to_numeric(text, errors="coerce").notna()
    row = is_number.idxmin()
    kind: str | None
    if isinstance(values[row], _DATES) or _DATE_TEXT.match(text[row]):
        kind = "date"
    elif is_number.all():
        kind = None if isinstance(column.dtype, pd.CategoricalDtype) else "digits"
    elif (is_number | text.map(_NUMBER_WITH_MARKS.fullmatch).notna()).mean() <= 0.5:
        kind = None
    else:
        has_marks = text[~is_number].map(_NUMBER_WITH_MARKS.fullmatch).notna()
        kind, row = ("marks", has_marks.idxmax()) if has_marks.mean() > 0.5 else ("stray", row)
    label: Any = column.index[row : row + 1].tolist()[0]
    index = "" if isinstance(label, int) and label == row else f" (index {label!r})"
    return kind, f"{repr(values[row])[:_MAX_VALUE_LENGTH]} in row {row}{index}{where}"

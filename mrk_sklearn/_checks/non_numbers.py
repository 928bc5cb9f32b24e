"""Columns that do not hold numbers: what they hold instead, and the cure that fits it."""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.messages import name_some
from .._utils.typing import Array

_DATES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DATE_TEXT = re.compile(
    r"\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\d\d?[./-]\d\d"  # 2020-12-31, 31.12.20
    r"|\d{4}[/-](?:0\d|1[012])$|\d\d?/\d{4}$"  # 2020-12, 12/2020
    rf"|\d\d?\.?[ /-]?{_MONTH}(?:[ /-]?\d\d|$)|{_MONTH}[ /-]\d"  # 31 Dec 2020, Dec 31
    r"|\d\d?:\d\d",
    re.IGNORECASE,
)
_CURRENCY = "[$€£¥₹]"
_MARKED_NUMBER = re.compile(
    rf"[-+\N{{MINUS SIGN}}(]?{_CURRENCY}?\s?-?[.,]?\d[\d.,'\s]*(?:%|{_CURRENCY})?\)?"
)
_NUMBER_AND_UNIT = re.compile(r"^-?\d[\d.,]*\s*([^\W\d]\D*|°\D*)$")
_FEWEST_WITH_UNIT = 3  # two values give the same fit as a factor or as a number
_MAX_SHOWN = 3  # columns
_MAX_VALUE_LENGTH = 40
_CURES = {
    "date": "Turn dates and durations into numbers, such as days since a start",
    "marks": "These look like numbers with decimal commas, thousands marks or units: read them "
    "with decimal=',' or thousands=..., or strip the units and convert them",
    "stray": "Most of the values are numbers: mark the others as missing, with na_values=... when "
    "reading or with pandas.to_numeric(errors='coerce'), then drop or impute them",
    "digits": "These are numbers stored as text: convert them with pandas.to_numeric",
}
_OR_DECLARE = "(a ColumnTransformer can do it). If it is a factor, fit with it as a category dtype."
_AS_FACTOR = (
    "To be a factor, it must be a text or category column of a data frame, in the fit too. After "
    "a ColumnTransformer or an imputer, use set_output(transform='pandas'). A Dask frame needs "
    "known categories: use X.categorize()."
)


class Complaint(NamedTuple):
    is_vague: bool  # every value reads as a number, so another partition may show more
    message: str


def holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":
        return True
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        return False
    return all(isinstance(value, Real | Decimal | np.bool_) for value in column.dropna())


def reads_as_levels(column: pd.Series) -> bool:
    """Whether it is text, and neither numbers nor dates that were read as text."""
    if column.dtype == object:
        column = column.dropna()
    return pd.api.types.infer_dtype(column) == "string" and _examine(column)[0] is None


def complain_of_columns(X: pd.DataFrame, where: str = "", argument: str = "X") -> Complaint | None:
    suspects = [j for j, dtype in enumerate(X.dtypes) if dtype.kind not in "biuf"]
    bad = [j for j in suspects if not holds_numbers(X.iloc[:, j])]
    if not bad:
        return None
    names, kinds, parts = X.columns[bad].tolist(), set(), []
    for name, j in zip(names[:_MAX_SHOWN], bad, strict=False):
        kind, example = _examine(X.iloc[:, j])
        kinds.add(kind)
        cure = _AS_FACTOR if kind is None else f"{_CURES[kind]} {_OR_DECLARE}"
        parts.append(f"Column {name!r} holds {example}{where}. {cure}")
    label = "columns" if isinstance(X.columns, pd.RangeIndex) else "columns:"
    opening = f"{argument} has strings, categories, dates or other non-numbers in the {label}"
    return Complaint(kinds == {"digits"}, f"{opening} {name_some(names)}. {' '.join(parts)}")


def complain_of_vector(name: str, vector: pd.Series, where: str = "") -> Complaint | None:
    if holds_numbers(vector):
        return None
    kind, example = _examine(vector)
    cure = "Code categories as numbers, such as 0 and 1" if kind is None else _CURES[kind]
    message = f"{name} must hold numbers, but holds {example}{where}. {cure}."
    return Complaint(kind == "digits", message)


def name_row(column: pd.Series, row: Any) -> str:
    label: Any = column.index[row : row + 1].tolist()[0]
    index = "" if isinstance(label, int) and label == row else f" (index {label!r})"
    return f" in row {row}{index}"


def _examine(column: pd.Series) -> tuple[str | None, str]:
    """A key of `_CURES`, or None for categories; and the first value that shows it."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists, for example
        codes, distinct = pd.factorize(column.map(str))
    if not len(distinct):
        return None, f"values of the type {column.dtype}"
    values = pd.Series(distinct.tolist(), dtype=object)
    kind, shows_it = _kind_of(values, np.bincount(codes[codes >= 0]))
    if kind == "digits" and isinstance(column.dtype, pd.CategoricalDtype):
        kind = None
    first = shows_it.argmax()
    example = repr(values[first])[:_MAX_VALUE_LENGTH]
    return kind, example + name_row(column, (codes == first).argmax())


def _kind_of(values: pd.Series, counts: Array) -> tuple[str | None, Array]:
    """Of distinct values that occur so many times; and a mask of those that show it."""

    def is_most(mask: Array) -> bool:
        """Of the rows, or of the values, since one mark for "missing" may fill most rows."""
        return bool(mask.mean() > 0.5 or counts @ mask > counts.sum() / 2)

    text = values.map(lambda v: v.decode(errors="replace") if isinstance(v, bytes) else str(v))
    text = text.str.strip()
    is_number = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    is_date = np.array([isinstance(value, _DATES) for value in values])
    is_date |= text.map(_DATE_TEXT.match).notna().to_numpy()
    is_marked = ~is_number & (text.map(_MARKED_NUMBER.fullmatch).notna() | _have_a_unit(text))
    if is_most(is_date):
        return "date", is_date
    if is_number.all():
        return "digits", is_number
    if not is_most(is_number | is_marked.to_numpy()):
        return None, ~is_number
    if counts @ is_marked > counts @ ~is_number / 2:
        return "marks", is_marked.to_numpy()
    return "stray", ~is_number


def _have_a_unit(text: pd.Series) -> pd.Series:
    """As in "70 kg". The endings of "1st", "2nd" and "3rd" differ, so they are none."""
    units = text.str.extract(_NUMBER_AND_UNIT, expand=False)
    return units.map(units.value_counts()) >= _FEWEST_WITH_UNIT

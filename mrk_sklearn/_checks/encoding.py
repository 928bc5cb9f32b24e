"""From a data frame with factors to its plain terms: its numbers, and a dummy for each level."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._rows.coding import Coding, Factor
from .._rows.memory import require_memory
from .._rows.table import precision_of
from .._utils.messages import name_some
from .._utils.typing import Array, Matrix
from .arrays import column_as_floats, refuse_complaint
from .factors import DECLARE, Unseen, as_levels
from .non_numbers import Complaint, complain_of_columns, holds_numbers, name_row
from .spelling import is_blank

_MISSING = -1  # in place of a level


def encode(X: pd.DataFrame, coding: Coding) -> tuple[Matrix, Array, Unseen]:
    """The terms, their relative rounding errors as they were stored, and the unseen levels."""
    columns = [column for _, column in X.items()]
    codes, unseen = level_codes(columns, coding)
    if not coding.n_plain_terms:
        raise ValueError(
            f"X has only factors of one level: {name_some(coding.column_names)}. Add a column that "
            "varies; or, for classes of y alone, a column of ones."
        )
    if not all(holds_numbers(column) for j, column in enumerate(columns) if j not in codes):
        refuse_complaint(complain_of_numbers(X, coding))

    # Each column of X gives each row one entry. That of a reference level is a 0.
    places = np.empty((len(columns), len(X)), dtype=np.int32)
    values = np.empty(places.shape)
    for j, first in enumerate(coding.term_columns.searchsorted(range(len(columns)))):
        if j in codes:
            places[j], values[j] = first + np.maximum(codes[j] - 1, 0), codes[j] > 0
        else:
            places[j], values[j] = first, column_as_floats(columns[j])
    has_terms = np.bincount(coding.term_columns, minlength=len(columns)) > 0
    for j, own in codes.items():
        # A factor of one level has no term to hold its gaps, so the others do.
        values[j if has_terms[j] else slice(None), own == _MISSING] = np.nan
    if not has_terms.all():
        places, values = places[has_terms], values[has_terms]
    precision = precision_of([column.dtype for column in columns])[coding.term_columns]
    return _as_matrix(places, values, coding), precision, unseen


def _as_matrix(places: Array, values: Array, coding: Coding) -> Matrix:
    """From (columns, n) entries."""
    (n_entries, n_rows), n_terms = values.shape, coding.n_plain_terms
    if coding.has_many_levels:
        starts = n_entries * np.arange(n_rows + 1)
        terms = sparse.csr_array((values.T.ravel(), places.T.ravel(), starts), (n_rows, n_terms))
        terms.eliminate_zeros()
        return terms
    cure = "Merge rare levels, or make X sparse with a OneHotEncoder."
    require_memory(n_rows * n_terms, (n_rows, n_terms), cure)
    terms = np.zeros((n_terms, n_rows))
    terms[places, np.arange(n_rows)] = values
    return terms.T


def complain_of_numbers(X: pd.DataFrame, coding: Coding, where: str = "") -> Complaint | None:
    """Of the columns that are no factors."""
    others = [j for j in range(X.shape[1]) if j not in coding.factors]
    return complain_of_columns(X.iloc[:, others] if coding.factors else X, where)


def level_codes(
    columns: list[pd.Series], coding: Coding, where: str = ""
) -> tuple[dict[int, Array], Unseen]:
    """For each factor, each row's place among its levels, matched by value.

    It is 0 for a level that the fit did not see, and -1 for a gap.
    """
    codes, unseen = {}, set()
    for j, factor in coding.factors.items():
        codes[j], new = _codes_of(columns[j], factor, coding.allows_gaps, where)
        unseen |= {(j, level) for level in new}
    return codes, unseen


def _codes_of(
    column: pd.Series, factor: Factor, allows_gaps: bool, where: str
) -> tuple[Array, set[Any]]:
    codes, values = _distinct_values(column)
    places, declared = {level: i for i, level in enumerate(factor.levels)}, set(factor.unseen)
    unknown = [i for i, value in enumerate(values) if value not in places and value not in declared]
    blank = [i for i in unknown if values[i] is None or is_blank(values[i])]
    known = np.array([places.get(value, 0) for value in values], dtype=np.intp)
    known[blank] = _MISSING
    if blank and not allows_gaps:
        row = name_row(column, np.isin(codes, blank).argmax())
        raise ValueError(
            f"Column {column.name!r} has a missing value{row}{where}. To leave such rows out, set "
            "missing='drop'; or give them a level of their own, such as 'missing'."
        )
    if unknown := [i for i in unknown if i not in blank]:
        raise ValueError(
            f"Column {column.name!r} holds {name_some([values[i] for i in unknown])}, which the "
            f"fit did not see; the first is{name_row(column, (codes == unknown[0]).argmax())}"
            f"{where}. Its levels are {name_some(factor.levels)}. In cross-validation or a stream, "
            "a rare level will be missing from some fold or batch: declare the levels in a "
            f"category dtype before you split the table ({DECLARE}). A declared level that a fit "
            "did not see is predicted as the reference level, with a warning."
        )
    return known[codes], declared.intersection(values)


def places_among_levels(column: pd.Series, factor: Factor) -> Array:
    """For a column whose own levels those are: each row's, or -1 where it is missing or blank."""
    return _codes_of(column, factor, allows_gaps=True, where="")[0]


def _distinct_values(column: pd.Series) -> tuple[Array, list[Any]]:
    """Each row's place among the values that occur. A gap is one of them, as None."""
    if isinstance(array := column.array, pd.Categorical):  # its own codes are far faster
        codes, occurring = pd.factorize(array.codes)
        return codes, [None if i < 0 else as_levels([array.categories[i]])[0] for i in occurring]
    codes, distinct = array.factorize()
    values = as_levels(distinct.tolist())
    if (codes < 0).any():
        return np.where(codes < 0, len(values), codes), [*values, None]
    return codes, values

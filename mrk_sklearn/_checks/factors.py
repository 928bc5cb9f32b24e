"""Finding the factors of a data frame, and their levels."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._rows.coding import Coding, Factor
from .._utils.messages import name_some, warn_of
from .._utils.typing import Array, Data
from .non_numbers import reads_as_levels
from .quantities import quantities_among
from .spelling import doubts_of_spelling, is_blank

MAX_LEVELS = 1000
MAX_TEXT_LEVELS = 100  # more are taken for ids or free text, unless declared as categories
_LEAST_ROWS_PER_LEVEL = 2  # on average; text with fewer is taken for ids too
DECLARE = "astype('category') in pandas, or an Enum in polars"

# The column and the value of each declared level that some rows have, and the fit had not.
Unseen: TypeAlias = set[tuple[int, Any]]


def find_factors(
    X: pd.DataFrame, group_codes: Array | None, argument: str = "X"
) -> dict[int, Factor]:
    """Other columns that hold no numbers are left to be refused where X is read."""
    factors = {}
    for j in (j for j, dtype in enumerate(X.dtypes) if dtype.kind not in "biuf"):
        column = X.iloc[:, j]
        if isinstance(column.dtype, pd.CategoricalDtype):
            occurring = column.dropna().unique()
            factors[j] = declared_factor(column.name, column.cat.categories, occurring)
        elif reads_as_levels(column):
            factors[j] = _text_factor(column, group_codes, argument)
    return factors


def declared_factor(name: Any, categories: Iterable[Any], occurring: Any) -> Factor:
    if len(occurring) > MAX_LEVELS:
        raise _too_many_levels(name, len(occurring))
    declared, seen = as_levels(categories), set(as_levels(occurring))
    return Factor(
        [level for level in declared if level in seen],
        [level for level in declared if level not in seen],
    )


def _too_many_levels(name: Any, n_levels: int) -> ValueError:
    return ValueError(
        f"Column {name!r} has {n_levels:,} levels, and a factor may have {MAX_LEVELS:,}. Merge the "
        "rare ones, or pass ids as group_ids. To keep them all, make X sparse with a OneHotEncoder."
    )


def _text_factor(column: pd.Series, group_codes: Array | None, argument: str) -> Factor:
    codes, values = pd.factorize(column)
    is_group_ids = group_codes is not None and np.array_equal(codes, group_codes)
    is_mostly_distinct = len(values) > max(len(column) / _LEAST_ROWS_PER_LEVEL, 1)
    if is_group_ids or is_mostly_distinct or len(values) > MAX_TEXT_LEVELS:
        sign = f"{len(values):,} different texts in {len(column):,} rows"
        raise ValueError(
            f"{argument} has ids or free text in the columns: {column.name!r}. It has {sign}"
            f"{', one for each group' * is_group_ids}. Drop it (a ColumnTransformer can do it), "
            f"and pass any ids as group_ids. A factor of up to {MAX_LEVELS:,} levels is taken if "
            f"you declare it: {DECLARE}."
        )
    return Factor(sorted(level for level in as_levels(values) if not is_blank(level)), [])


def as_levels(values: Iterable[Any]) -> list[Any]:
    """In built-in types, which any release can store and compare. Intervals become their text."""
    plain = (value.item() if isinstance(value, np.number | np.bool_) else value for value in values)
    return [value if type(value) in (bool, int, float) else str(value) for value in plain]


def with_declared_terms(coding: Coding) -> dict[int, Factor]:
    """For a stream, whose later batches may bring the levels that the first lacks."""
    factors = {
        j: Factor(each.levels + each.unseen, each.unseen) for j, each in coding.factors.items()
    }
    for j, factor in factors.items():
        if len(factor.levels) > MAX_LEVELS:
            raise _too_many_levels(coding.column_names[j], len(factor.levels))
    return factors


def having_seen(coding: Coding, unseen: Unseen) -> dict[int, Factor]:
    """The factors, once a stream has learned from rows with those levels."""
    for j, level in unseen:
        if level not in coding.factors[j].levels:
            raise ValueError(
                f"partial_fit cannot add the level {level!r} of {coding.column_names[j]!r}, which "
                "fit gave no term. Call fit again, with rows of that level."
            )
    return {
        j: factor._replace(unseen=[level for level in factor.unseen if (j, level) not in unseen])
        for j, factor in coding.factors.items()
    }


def warn_of_unseen(coding: Coding, unseen: Unseen) -> None:
    for j, factor in coding.factors.items():
        if levels := [level for level in factor.unseen if (j, level) in unseen]:
            finding = (
                f"The fit saw no row with {name_some(levels)} in the column "
                f"{coding.column_names[j]!r}, so such rows are predicted as the reference level, "
                f"{factor.levels[0]!r}. Merge rare levels, or fit to rows that have them."
            )
            warn_of([finding])


def doubts_of_factors(X: Data, coding: Coding) -> list[str]:
    """Levels that are most likely one, or missing, or no labels at all."""
    findings = []
    for j, factor in coding.factors.items():
        name = coding.column_names[j]
        findings += doubts_of_spelling(factor.levels, "level", repr(name))
        is_declared = isinstance(X.dtypes.iloc[j], pd.CategoricalDtype)
        if not is_declared and (quantities := quantities_among(list(map(str, factor.levels)))):
            findings.append(
                f"Column {name!r} is fitted as a factor of {len(factor.levels)} levels, but they "
                f"differ in their numbers alone, as {quantities[0]!r} and {quantities[-1]!r} do. "
                "If these are amounts or dates, convert them to numbers. If they are labels, "
                f"declare them: {DECLARE}."
            )
    return findings

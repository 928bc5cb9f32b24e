"""The parameters that name columns of X, as masks or positions of the terms of those columns."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._rows.coding import Coding
from .._search.settings import COLUMN_LISTS
from .._utils.messages import brief, name_some
from .._utils.typing import Array
from .arguments import is_integer, is_one_of, refuse

_SET_ASIDE = "offset_feature", "trials_feature", "censoring_feature"  # they are no terms
_NAMING_COLUMNS = *COLUMN_LISTS, *_SET_ASIDE
OUTSIDE_THE_LINES = f"gate_features, {', '.join(_SET_ASIDE[:-1])} or {_SET_ASIDE[-1]}"
_OTHER_VALUES = {
    "random_effects": ", or 'auto', 'intercept' or None",
    "curves": ", or 'auto' or None",
}
_KEEP_NAMES = (
    'A transformer keeps the names with set_output(transform="pandas"), and a ColumnTransformer '
    "leaves off its prefixes with verbose_feature_names_out=False. Factors need no encoder."
)


def column_roles(estimator: Any, set_aside: Any = ()) -> dict[str, Any]:
    """Masks of the plain terms in the regressions, in the gate, and shared between the classes.

    Under `select_features`, also their sets. `Structure.under` adds the derived terms to all.
    """
    coding = estimator._coding()
    in_gate = _term_mask("gate_features", estimator.gate_features, coding)
    shared = _term_mask("shared_features", estimator.shared_features, coding)
    if estimator.gate_features is not None and not in_gate.any():
        wanted = "a list of at least one column that is no factor of a single level,"
        refuse("gate_features", wanted, estimator.gate_features, [None])
    usable = np.ones(len(shared), dtype=bool)
    usable[[j for j in set_aside if j is not None]] = False
    if (in_gate & shared).any() or ((in_gate | shared) & ~usable).any():
        raise ValueError(
            f"A column can have only one of the roles shared_features, {OUTSIDE_THE_LINES}. For "
            "two roles, add a copy of it to X."
        )
    gate = in_gate if in_gate.any() else usable
    return {
        "line_columns": usable & ~in_gate,
        "gate_columns": gate,
        "shared_columns": shared,
        "term_sets": coding.term_columns if estimator.select_features else None,
    }


def named_columns(estimator: Any) -> list[Any]:
    """All the names and positions that its parameters give, before any is looked up."""
    return _names_in([getattr(estimator, parameter, None) for parameter in _NAMING_COLUMNS])


def _names_in(value: Any) -> list[Any]:
    if isinstance(value, str) or is_integer(value):
        return [value]
    is_list = isinstance(value, Collection) and np.iterable(value)
    return [name for each in value for name in _names_in(each)] if is_list else []


def effect_columns(estimator: Any) -> tuple[int, ...] | None:
    """The terms with random slopes, in the order given; None if no effects were asked for."""
    if is_one_of(value := estimator.random_effects, ["auto", None]):
        return None
    if is_one_of(value, ["intercept"]):
        return ()
    if not (np.iterable(value) or is_integer(value)):
        words = ["auto", "intercept", None]
        refuse("random_effects", "a list of the names or positions of columns", value, words)
    coding = estimator._coding()
    return tuple(coding.terms_of(column_positions("random_effects", value, coding)))


def single_column(estimator: Any, parameter: str) -> int | None:
    """The term of a parameter that names one column of numbers."""
    if (value := getattr(estimator, parameter)) is None:
        return None
    coding = estimator._coding()
    is_several = np.size(np.array(value, dtype=object)) > 1  # such as the column's own values
    columns = [] if is_several else column_positions(parameter, value, coding)
    wanted = "the name or position of one column of numbers in X"
    if len(columns) != 1:
        refuse(parameter, wanted, value, [None])
    if columns[0] in coding.factors:
        refuse(parameter, wanted, value, [None], "That is a factor: convert it to numbers.")
    return coding.terms_of(columns)[0]


def _term_mask(parameter: str, value: Any, coding: Coding) -> Array:
    is_named = np.zeros(coding.n_columns, dtype=bool)
    if value is not None:
        is_named[column_positions(parameter, value, coding)] = True
    return is_named[coding.term_columns]


def column_positions(parameter: str, value: Any, coding: Coding) -> list[int]:
    """Of one column or several, given by name or by position; each once."""
    positions, names, n_columns = [], coding.names or [], coding.n_columns
    features: Any = [value] if isinstance(value, str) or not np.iterable(value) else value
    for feature in features:
        if is_integer(feature) and -n_columns <= feature < n_columns:
            positions.append(int(feature) % n_columns)
        elif isinstance(feature, str) and feature in names:
            positions.append(names.index(feature))
        else:
            words, hint = _OTHER_VALUES.get(parameter, ""), _help_with(feature, coding)
            raise ValueError(
                f"{parameter} holds {brief(feature)}, which is not a column of X. Give a name, or "
                f"a position from 0 to {n_columns - 1}{words}. {hint}".strip()
            )
    return list(dict.fromkeys(positions))


def _help_with(feature: Any, coding: Coding) -> str:
    if not isinstance(feature, str):
        return ""
    if coding.names is None:
        return f"X came without names, which need a data frame. {_KEEP_NAMES}"
    if feature in coding.plain_names:
        [factor] = coding.names_of([coding.plain_names.index(feature)])
        return f"That is one term of a factor, whose terms all have one role: give {factor!r}."
    names = list(map(str, coding.names))
    containing = [name for name in names if feature.casefold() in name.casefold()]
    if nearest := list(dict.fromkeys(containing + get_close_matches(feature, names))):
        return f"The nearest names are {name_some(nearest)}. {_KEEP_NAMES}"
    return f"The names are {name_some(names)}. {_KEEP_NAMES}"

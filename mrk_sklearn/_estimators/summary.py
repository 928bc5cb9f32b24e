"""Tables of estimates, errors, tests and intervals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._inference.uncertainty import Interval, Uncertainty
from .._rows.coding import Coding
from .._rows.table import column_of
from .._utils.messages import name_some, unused_name
from .._utils.typing import Array

_FORMULA_INTERCEPTS = {"Intercept", "(Intercept)"}


def summarize(uncertainty: Uncertainty, coding: Coding) -> tuple[pd.DataFrame, list[str]]:
    """The table of the lines' terms, and a doubt if the rows do not identify them all."""
    structure, terms = uncertainty.structure, uncertainty.terms()
    labels = term_labels(coding, structure.line_columns, structure.fit_intercept)
    table = interval_table(terms, range(len(terms.estimate)), labels)
    intercepts = np.ones((len(terms.estimate), int(structure.fit_intercept)), dtype=bool)
    is_used = np.hstack([intercepts, uncertainty.support[:, structure.line_columns]])
    table = _only_rows(table, is_used.ravel())
    if structure.fit_intercept:
        table = without_terms(table, formula_intercepts(uncertainty, coding))
    unidentified = table.index[table["std_error"].isna()].tolist()
    # A column of ones, alone, is how to ask for the classes of y by itself.
    is_idle = structure.fit_intercept and uncertainty.precision.is_constant[:-1].all()
    if not unidentified or (is_idle and not np.isnan(terms.error[:, 0]).any()):
        return table, []
    cure = "Drop columns that are collinear or constant within a class, or lower n_classes."
    if structure.has_chosen_ridge:
        cure = "The ridge alone sets them. For errors, set alpha=0.0 and select_features=True."
    return table, [
        f"These rows do not identify the (class, term) pairs {name_some(unidentified)}, whose "
        f"errors are NaN. {cure}"
    ]


def interval_table(interval: Interval, classes: Iterable[int], terms: list[Any]) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):  # exact data has no error
        z = interval.estimate / interval.error
    columns = {
        "estimate": interval.estimate,
        "std_error": interval.error,
        "z": z,
        "p_value": 2 * ndtr(-np.abs(z)),
        "ci_low": interval.low,
        "ci_high": interval.high,
    }
    labels = [(k, term) for k in classes for term in terms]
    index = pd.MultiIndex.from_tuples(labels, names=["class", "term"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)


def term_labels(coding: Coding, mask: Array, has_intercept: bool) -> list[Any]:
    terms = [coding.term_names[j] for j in np.flatnonzero(mask)]
    return [unused_name("intercept", terms)] * has_intercept + terms


def formula_intercepts(uncertainty: Uncertainty, coding: Coding) -> list[Any]:
    """The column of ones that a formula adds. Beside our own intercept it is no term."""
    X = uncertainty.precision.sample.X
    return [
        name
        for j, name in enumerate(coding.term_names)
        if name in _FORMULA_INTERCEPTS and (column_of(X, j) == 1).all()
    ]


def without_terms(table: pd.DataFrame, terms: list[Any]) -> pd.DataFrame:
    return _only_rows(table, ~table.index.get_level_values("term").isin(terms))


def _only_rows(table: pd.DataFrame, is_kept: Array) -> pd.DataFrame:
    kept = table[is_kept]
    return kept.set_axis(kept.index.remove_unused_levels())

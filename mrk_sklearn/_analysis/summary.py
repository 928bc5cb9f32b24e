"""The table of estimates, errors, tests and intervals."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._fit.settings import Structure
from .._messages import name_some
from .._mixture.model import Model
from .._rows.table import Table
from .._typing import Array
from ..exceptions import LatentClassWarning
from .errors import Precision


def summarize(
    table: Table,
    model: Model,
    structure: Structure,
    names: list[Any] | None,
    confidence: float,
    refits: Iterable[Model] | None,
) -> pd.DataFrame:
    """Errors come from the bootstrap's `refits`, or without them from the observed information."""
    precision, estimate = Precision(table, model, structure), _terms(model, structure)
    tail = (1 - confidence) / 2
    if refits is None:
        error = precision.standard_errors()
        low, high = estimate + ndtri(tail) * error, estimate - ndtri(tail) * error
    else:
        draws = np.array([_terms(refit, structure) for refit in refits])
        draws[:, ~precision.is_identified] = np.nan
        error = draws.std(axis=0, ddof=1)
        low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # exact data has no error
        z = estimate / error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "z": z,
        "p_value": 2 * ndtr(-np.abs(z)),
        "ci_low": low,
        "ci_high": high,
    }
    terms = _term_names(names, structure)
    labels = [(k, term) for k in range(len(estimate)) for term in terms]
    index = pd.MultiIndex.from_tuples(labels, names=["class", "term"])
    unidentified = [label for label, e in zip(labels, error.ravel(), strict=True) if np.isnan(e)]
    if unidentified:
        warnings.warn(
            f"These rows do not identify the (class, term) pairs {name_some(unidentified)}, whose "
            "errors are NaN. Drop columns that are collinear or constant within a class, or "
            "lower n_classes.",
            LatentClassWarning,
            stacklevel=3,
        )
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)


def _terms(model: Model, structure: Structure) -> Array:
    slopes = model.coef[:, structure.line_columns]
    return np.column_stack([model.intercept, slopes]) if structure.fit_intercept else slopes


def _term_names(names: list[Any] | None, structure: Structure) -> list[Any]:
    columns = np.flatnonzero(structure.line_columns)
    terms = [f"x{j}" if names is None else names[j] for j in columns]
    intercept = "intercept"
    while intercept in terms:
        intercept = f"({intercept})"
    return [intercept] * structure.fit_intercept + terms

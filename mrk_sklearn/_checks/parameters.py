"""Checks of the parameters that both estimators share."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._analysis.criteria import CRITERIA
from .._messages import name_some
from .._mixture.model import Model
from .._typing import Array
from .arguments import (
    check_choice,
    check_flag,
    check_integer,
    check_numbers,
    check_real,
    is_integer,
    is_one_of,
    refuse,
)


def check_shared_parameters(estimator: Any) -> None:
    check_integer("n_classes", estimator.n_classes, words=["auto"])
    check_integer("max_classes", estimator.max_classes)
    check_integer("n_init", estimator.n_init, words=["auto", "thorough"])
    check_integer("max_iter", estimator.max_iter)
    check_choice("criterion", estimator.criterion, CRITERIA)
    check_choice("assignment", estimator.assignment, ["nearest", "posterior"])
    check_choice("variance", estimator.variance, ["separate", "tied"])
    for name in ("alpha", "tol"):
        check_real(name, getattr(estimator, name))
    for name in ("fit_intercept", "outliers", "warm_start"):
        check_flag(name, getattr(estimator, name))
    if not isinstance(estimator.verbose, bool):
        check_integer("verbose", estimator.verbose, least=0)
    n_jobs = estimator.n_jobs
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
        refuse("n_jobs", "an integer other than 0", n_jobs, [None])
    _check_gate(estimator.gate, estimator.gate_features)
    if isinstance(estimator.init, str) or estimator.init is None:
        if estimator.init != "random":
            refuse("init", "an array of starting coefficients", estimator.init, ["random"])
    elif estimator.n_classes == "auto":
        raise ValueError("An array for init fixes the number of classes. Set n_classes to it.")


def _check_gate(gate: Any, gate_features: Any) -> None:
    if gate is None and gate_features is not None:
        raise ValueError("gate_features needs a gate. Set gate='auto', or drop gate_features.")
    if is_one_of(gate, ["auto", None]):
        return
    is_estimator = hasattr(gate, "__sklearn_tags__") and not isinstance(gate, type)
    if not (is_estimator and is_classifier(gate)):
        refuse("gate", "a scikit-learn classifier", gate, ["auto", None])


def split_columns(gate_features: Any, names: Any, n_columns: int) -> tuple[Array, Array]:
    """Masks of the columns that enter the regressions, and of those that enter the gate."""
    if gate_features is None:
        return np.ones(n_columns, dtype=bool), np.ones(n_columns, dtype=bool)
    is_single = isinstance(gate_features, str) or not np.iterable(gate_features)
    features = [gate_features] if is_single else list(gate_features)
    if not features:
        refuse("gate_features", "a list of at least one column", gate_features, [None])
    known = [] if names is None else list(names)
    in_gate = np.zeros(n_columns, dtype=bool)
    for feature in features:
        if is_integer(feature) and -n_columns <= feature < n_columns:
            in_gate[feature] = True
        elif isinstance(feature, str) and feature in known:
            in_gate[known.index(feature)] = True
        else:
            by_name = f"a name among {name_some(known)}" if known else "a data frame to use names"
            raise ValueError(
                f"gate_features holds {feature!r}, which is not a column of X. Give a position "
                f"from 0 to {n_columns - 1}, or {by_name}."
            )
    return ~in_gate, in_gate


def model_from_init(init: Any, n_classes: int, n_columns: int, fit_intercept: bool) -> Model:
    lines = check_numbers("init", init)
    shapes = [(n_classes, n_columns), (n_classes, n_columns + 1)][: 1 + fit_intercept]
    if lines.shape not in shapes:
        with_intercepts = f", or {shapes[-1]} with the intercepts first" if fit_intercept else ""
        raise ValueError(
            f"init must have the shape {shapes[0]}{with_intercepts}; got {lines.shape}."
        )
    unknown = np.full(n_classes, np.nan)
    if lines.shape == shapes[0]:
        intercept = unknown if fit_intercept else np.zeros(n_classes)
    else:
        intercept, lines = lines[:, 0], lines[:, 1:]
    return Model(lines, intercept, unknown, np.full(n_classes, 1 / n_classes))

"""Checks of the parameters of the estimators."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._judge.criteria import CRITERIA
from .._mixture.model import Model
from .._mixture.structure import Structure
from .._utils.messages import name_some
from .._utils.typing import Array
from .arguments import (
    check_choice,
    check_flag,
    check_integer,
    check_jobs,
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
    for name in ("alpha", "tol"):
        check_real(name, getattr(estimator, name))
    for name in ("fit_intercept", "warm_start"):
        check_flag(name, getattr(estimator, name))
    if not isinstance(estimator.verbose, bool):
        check_integer("verbose", estimator.verbose, least=0)
    check_jobs(estimator.n_jobs)
    _check_gate(estimator.gate, estimator.gate_features)
    if isinstance(estimator.init, str) or estimator.init is None:
        if estimator.init != "random":
            refuse("init", "an array of starting coefficients", estimator.init, ["random"])
    elif estimator.n_classes == "auto":
        raise ValueError("An array for init fixes the number of classes. Set n_classes to it.")


def check_noise_parameters(estimator: Any) -> None:
    check_choice("assignment", estimator.assignment, ["nearest", "posterior"])
    check_choice("variance", estimator.variance, ["separate", "tied"])
    check_choice("noise", estimator.noise, ["auto", "gaussian", "flexible"])
    check_flag("outliers", estimator.outliers)
    limits_of(estimator.censored_at)


def limits_of(censored_at: Any) -> tuple[float, float]:
    pair = (None, None) if censored_at is None else censored_at
    is_pair = isinstance(pair, tuple | list | np.ndarray) and np.ndim(np.array(pair, object)) == 1
    if is_pair and len(pair) == 2 and all(b is None or isinstance(b, Real) for b in pair):
        low, high = (
            d if b is None else float(b) for b, d in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low < high:
            return low, high
    wanted = "a pair (low, high) with low < high, of which either may be None,"
    refuse("censored_at", wanted, censored_at, [None])


def _check_gate(gate: Any, gate_features: Any) -> None:
    if gate is None and gate_features is not None:
        raise ValueError("gate_features needs a gate. Set gate='auto', or drop gate_features.")
    if is_one_of(gate, ["auto", "logistic", None]):
        return
    is_estimator = hasattr(gate, "__sklearn_tags__") and not isinstance(gate, type)
    if not (is_estimator and is_classifier(gate)):
        refuse("gate", "a scikit-learn classifier", gate, ["auto", "logistic", None])


def column_roles(estimator: Any, set_aside: Any = ()) -> tuple[Array, Array, Array]:
    """Masks of the columns in the regressions, in the gate, and shared between the classes."""
    in_gate, shared = (
        column_mask(estimator, name) for name in ("gate_features", "shared_features")
    )
    usable = ~np.isin(np.arange(len(shared)), [j for j in set_aside if j is not None])
    if (in_gate & shared).any() or ((in_gate | shared) & ~usable).any():
        raise ValueError(
            "A column can have only one of the roles gate_features, shared_features, "
            "offset_feature and trials_feature. For two roles, add a copy of it to X."
        )
    return usable & ~in_gate, in_gate if in_gate.any() else usable, shared


def column_mask(estimator: Any, parameter: str) -> Array:
    """The columns that a parameter names, by name or by position."""
    value, n_columns = getattr(estimator, parameter), estimator.n_features_in_
    mask, known = np.zeros(n_columns, dtype=bool), list(getattr(estimator, "feature_names_in_", ()))
    if value is None:
        return mask
    features = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if not features and parameter != "shared_features":
        refuse(parameter, "a list of at least one column", value, [None])
    for feature in features:
        if is_integer(feature) and -n_columns <= feature < n_columns:
            mask[feature] = True
        elif isinstance(feature, str) and feature in known:
            mask[known.index(feature)] = True
        else:
            by_name = f"a name among {name_some(known)}" if known else "a data frame to use names"
            raise ValueError(
                f"{parameter} holds {feature!r}, which is not a column of X. Give a position "
                f"from 0 to {n_columns - 1}, or {by_name}."
            )
    return mask


def single_column(estimator: Any, parameter: str) -> int | None:
    columns = np.flatnonzero(column_mask(estimator, parameter))
    if len(columns) > 1:
        refuse(
            parameter, "the name or position of one column", getattr(estimator, parameter), [None]
        )
    return int(columns[0]) if len(columns) else None


def model_from_init(init: Any, n_classes: int, structure: Structure) -> Model:
    n_columns, fit_intercept = len(structure.line_columns), structure.fit_intercept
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
    return Model(
        structure.plain_family(), lines, intercept, unknown, np.full(n_classes, 1 / n_classes)
    )

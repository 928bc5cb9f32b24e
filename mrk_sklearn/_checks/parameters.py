"""Checks of the parameters of the estimators."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._mixture.criteria import CRITERIA
from .._mixture.model import Model
from .._mixture.structure import Structure
from .arguments import (
    check_choice,
    check_flag,
    check_integer,
    check_jobs,
    check_numbers,
    check_real,
    is_one_of,
    refuse,
)
from .combinations import has_custom_gate


def check_shared_parameters(estimator: Any) -> None:
    check_integer("n_classes", estimator.n_classes, words=["auto"])
    check_integer("max_classes", estimator.max_classes)
    check_integer("n_init", estimator.n_init, words=["auto", "thorough"])
    check_integer("max_iter", estimator.max_iter)
    check_choice("criterion", estimator.criterion, CRITERIA)
    check_choice("weighting", estimator.weighting, ["rows", "groups"])
    check_choice("missing", estimator.missing, ["raise", "drop"])
    check_choice("effects_variance", estimator.effects_variance, ["auto", "tied", "separate"])
    if estimator.effects_variance == "separate" and estimator.random_effects is None:
        raise ValueError(
            "effects_variance='separate' scales the random effects, and random_effects=None has "
            "none. Set random_effects='intercept', or effects_variance='auto'."
        )
    check_real("alpha", estimator.alpha, words=["auto"])
    check_real("tol", estimator.tol)
    for name in ("fit_intercept", "warm_start", "select_features"):
        check_flag(name, getattr(estimator, name))
    if not isinstance(estimator.verbose, bool):
        check_integer("verbose", estimator.verbose, least=0)
    if estimator.select_features and estimator.alpha == "auto":
        raise ValueError(
            "select_features=True cannot serve alpha='auto', which chooses a ridge for all the "
            "columns. Use the first where few columns matter, and the second where many do."
        )
    check_jobs(estimator.n_jobs)
    _check_gate(estimator.gate, estimator.gate_features)
    if estimator.select_features and has_custom_gate(estimator):
        raise ValueError(
            "select_features=True cannot choose the columns of a classifier as gate. Use "
            "gate='auto'; or fit the classifier afterwards, to labels_."
        )
    if isinstance(estimator.init, str) or estimator.init is None:
        if estimator.init != "random":
            refuse("init", "an array of starting coefficients", estimator.init, ["random"])
    elif estimator.n_classes == "auto":
        raise ValueError("An array for init fixes the number of classes. Set n_classes to it.")
    elif estimator.select_features:
        raise ValueError(
            "init needs a coefficient for each term, but select_features=True chooses the terms. "
            "Use init='random'; or warm_start=True, to go on from a fit."
        )


def check_noise_parameters(estimator: Any) -> None:
    check_choice("assignment", estimator.assignment, ["nearest", "posterior"])
    check_choice("variance", estimator.variance, ["separate", "tied"])
    check_choice("noise", estimator.noise, ["auto", "gaussian", "flexible"])
    check_flag("outliers", estimator.outliers)
    limits_of(estimator.censored_at)


def limits_of(censored_at: Any) -> tuple[float, float]:
    pair = (None, None) if censored_at is None else censored_at
    is_pair = isinstance(pair, tuple | list) or (isinstance(pair, np.ndarray) and pair.ndim == 1)
    if is_pair and len(pair) == 2 and all(b is None or isinstance(b, Real) for b in pair):
        low, high = (
            d if b is None else float(b) for b, d in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low < high:
            return low, high
    wanted = "a pair (low, high) with low < high, of which either may be None,"
    cure = "For a bound that differs by row, say which targets are bounds in a censoring_feature."
    refuse("censored_at", wanted, censored_at, [None], cure)


def _check_gate(gate: Any, gate_features: Any) -> None:
    if gate is None and gate_features is not None:
        raise ValueError("gate_features needs a gate. Set gate='auto', or drop gate_features.")
    if is_one_of(gate, ["auto", "logistic", None]):
        return
    is_estimator = hasattr(gate, "__sklearn_tags__") and not isinstance(gate, type)
    if not (is_estimator and is_classifier(gate)):
        refuse("gate", "a scikit-learn classifier", gate, ["auto", "logistic", None])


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
    shares = np.full(n_classes, 1 / n_classes)
    return Model(structure.plain_family(), lines, intercept, scale=unknown, shares=shares)

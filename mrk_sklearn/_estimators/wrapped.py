"""Class membership through pipelines, searches and target transforms, which do not forward it."""

from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import check_is_fitted

from .._checks.arguments import make_rng
from .._checks.arrays import given_names
from .._checks.lazy import unbox
from .._rows.coding import Coding
from .._utils.typing import Array, Data
from .base import LatentClassEstimator


class Unwrapped(NamedTuple):
    """The estimator inside, and the data as it reaches that estimator."""

    estimator: LatentClassEstimator
    X: Data
    y: Data
    names: list[Any] | None  # of the columns of X
    target_transformers: list[Any]  # outermost first
    is_frozen: bool  # so that fitting the wrapper would leave the estimator as it is

    @property
    def coding(self) -> Coding:
        return self.estimator._coding(self.names)

    def transform_target(self, y: Array) -> Array:
        """From the user's units of y to the estimator's."""
        for transformer in self.target_transformers:
            y = _transform_target(transformer, y)
        return y

    def restore_target(self, y: Array) -> Array:
        """From the estimator's units of y back to the user's."""
        for transformer in reversed(self.target_transformers):
            y = np.asarray(transformer.inverse_transform(y[:, None])).ravel()
        return y


def unwrap(fitted: Any, X: Data = None, y: Data = None) -> Unwrapped:
    # Imported here because they add to the start-up time of programs that never wrap.
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.frozen import FrozenEstimator
    from sklearn.pipeline import Pipeline

    X, target_transformers, is_frozen = unbox("X", X), [], False
    names = given_names(X)
    while not isinstance(fitted, LatentClassEstimator):
        if isinstance(fitted, FrozenEstimator):
            fitted, is_frozen = fitted.estimator, True
        elif isinstance(fitted, Pipeline):
            check_is_fitted(fitted)
            for _, step in fitted.steps[:-1]:
                # Steps that only resample the training rows have no transform.
                if X is not None and hasattr(step, "transform"):
                    X = step.transform(X)
                    names = given_names(X) or _names_after(step, names)
            fitted = fitted.steps[-1][1]
        elif isinstance(fitted, TransformedTargetRegressor):
            check_is_fitted(fitted)
            y = None if y is None else _transform_target(fitted.transformer_, y)
            target_transformers.append(fitted.transformer_)
            fitted = fitted.regressor_
        elif hasattr(fitted, "refit") and hasattr(fitted, "estimator"):
            check_is_fitted(fitted)
            if not hasattr(fitted, "best_estimator_"):
                raise ValueError("The search kept no model. Fit it with refit=True.")
            fitted = fitted.best_estimator_
        else:
            raise TypeError(
                "Expected a latent class regressor, alone or inside a Pipeline, a search or a "
                f"TransformedTargetRegressor; found {type(fitted).__name__}."
            )
    check_is_fitted(fitted)
    return Unwrapped(fitted, X, y, names, target_transformers, is_frozen)


def seeded_clone(estimator: Any, random_state: Any) -> Any:
    """Given a `random_state`, all its parts get one new seed from that."""
    template = clone(estimator)
    if random_state is not None:
        seed = int(make_rng(random_state).integers(2**31))
        names = [name for name in template.get_params() if name.endswith("random_state")]
        template.set_params(**dict.fromkeys(names, seed))
    return template


def fit_wrapped(estimator: Any, X: Data, y: Data, **arguments: Data) -> Any:
    """Fit, with those arguments sent through the wrappers by the names that they expect."""
    arguments = {name: values for name, values in arguments.items() if values is not None}
    is_routed, prefix, inner = get_config()["enable_metadata_routing"], "", estimator
    for_splitters = {}
    while inner is not None and not isinstance(inner, LatentClassEstimator):
        if "group_ids" in arguments and _splits_by_groups(getattr(inner, "cv", None)):
            for_splitters[f"{prefix}groups"] = arguments["group_ids"]
        if hasattr(inner, "steps"):
            name, inner = inner.steps[-1]
            prefix += "" if is_routed else f"{name}__"
        else:
            inner = getattr(inner, "regressor", getattr(inner, "estimator", None))
    named = {prefix + name: values for name, values in arguments.items()}
    return estimator.fit(X, y, **named, **for_splitters)


def _splits_by_groups(cv: Any) -> bool:
    return bool(get_routing_for_object(cv).consumes("split", ["groups"]))


def _names_after(step: Any, names: list[Any] | None) -> list[Any] | None:
    try:
        return list(step.get_feature_names_out(names))
    except (AttributeError, TypeError, ValueError):  # names are a courtesy that not all steps offer
        return None


def _transform_target(transformer: Any, y: Data) -> Array:
    column = np.asarray(y, dtype=np.float64)
    transformed = np.asarray(transformer.transform(column.reshape(len(column), -1)))
    return transformed[:, 0] if transformed.shape[1:] == (1,) else transformed


def predict_class(fitted: Any, X: Data, y: Data = None, group_ids: Data = None) -> Array:
    """The estimator's `predict_class`, through whatever wraps it.

    Parameters
    ----------
    fitted : estimator
        A latent class regressor inside any nesting of `Pipeline`, fitted searches and
        `TransformedTargetRegressor`.
    X, y, group_ids
        As `fitted.fit` takes them. X and y pass through the transformers on the way in.

    Returns
    -------
    ndarray of int, of shape (n_samples,)
    """
    inner = unwrap(fitted, X, y)
    return inner.estimator.predict_class(inner.X, inner.y, group_ids)


def predict_class_proba(fitted: Any, X: Data, y: Data = None, group_ids: Data = None) -> Array:
    """The estimator's `predict_class_proba`, through whatever wraps it. See `predict_class`.

    Returns
    -------
    ndarray of shape (n_samples, n_classes)
    """
    inner = unwrap(fitted, X, y)
    return inner.estimator.predict_class_proba(inner.X, inner.y, group_ids)

"""A score that compares any two wrapped models of the same target."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from .._checks.arrays import as_vector
from .._estimators.wrapped import Unwrapped, unwrap
from .._fitted.state import load_model
from .._mixture.criteria import measure_likelihood
from .._mixture.prediction import sides_of
from .._rows.threads import single_threaded_blas
from .._utils.typing import Array, Data

_STEP = 1e-5  # of a value's size


def log_likelihood_scorer(
    fitted: Any, X: Data, y: Data, *, sample_weight: Data = None, group_ids: Data = None
) -> float:
    """The mean log-likelihood per row, in the units of y. Pass it as ``scoring=``.

    It reaches through any nesting of `Pipeline`, fitted searches and `TransformedTargetRegressor`,
    and counts the Jacobian of each target transform. Models with and without a logarithm can
    therefore be compared. Under metadata routing it asks for `sample_weight` and `group_ids`.
    """
    inner = unwrap(fitted, X, y)
    with single_threaded_blas():  # with no word of forgotten ids, which a search may not pass
        table = inner.estimator._read_fitted(inner.X, inner.y, sample_weight, group_ids)
        likelihood = measure_likelihood(table, load_model(inner.estimator))
    total = likelihood.total
    if inner.target_transformers:
        target = np.asarray(y, dtype=np.float64).ravel()
        weight = as_vector(
            "sample_weight", 1.0 if sample_weight is None else sample_weight, len(target)
        )
        target, weight = target[table.rows_kept], weight[table.rows_kept]
        # A count, or a target at a bound, has a probability, which no transform changes.
        family = load_model(inner.estimator).family
        counted = (weight > 0) & family.is_continuous
        counted &= np.asarray(table.per_row(partial(sides_of, family))) == 0
        total += weight[counted] @ _log_slope(inner, target[counted])
    return float(total / likelihood.total_weight)


def _metadata_request() -> MetadataRequest:
    request = MetadataRequest(owner="log_likelihood_scorer")
    for name in ("sample_weight", "group_ids"):
        request.score.add_request(param=name, alias=True)
    return request


log_likelihood_scorer.get_metadata_routing = _metadata_request  # type: ignore[attr-defined]
# Without routing, a weighted search asks this of each of several scorers.
log_likelihood_scorer._accept_sample_weight = lambda: True  # type: ignore[attr-defined]


def _log_slope(inner: Unwrapped, y: Array) -> Array:
    """Of the target's transform, by differences. At the edge of its domain, from the other side."""
    if not len(y):
        return y
    # Relative steps suit a logarithm; beside an offset they would be lost in rounding.
    spread = np.ptp(y) or np.abs(y).max() or 1.0
    relative = np.maximum(_STEP * np.minimum(np.abs(y), spread), 1e-12 * np.abs(y))
    middle, slopes = inner.transform_target(y), np.zeros(len(y))
    for step in (relative, np.full(len(y), _STEP * spread)):
        rows = np.flatnonzero(~(slopes > 0))
        if not len(rows):
            break
        sides = [_rise(inner, y[rows], middle[rows], sign * step[rows]) for sign in (1, -1)]
        rise, run = np.sum(sides, axis=0)
        slopes[rows] = np.divide(rise, run, out=np.zeros(len(rows)), where=run > 0)
    if not (slopes > 0).all():
        raise ValueError(
            f"The target's transform is flat at y={y[slopes.argmin()]:g}, so the model gives no "
            "density there. Use a transform that is strictly monotonic."
        )
    return np.log(slopes)


def _rise(inner: Unwrapped, y: Array, middle: Array, step: Array) -> tuple[Array, Array]:
    """How far the transform moves, and over what distance; both 0 where that says nothing."""
    try:
        with np.errstate(all="ignore"):
            rise = np.abs(inner.transform_target(y + step) - middle)
    except ValueError:  # some transformers refuse values outside their domain
        rise = np.zeros(len(y))
    is_telling = np.isfinite(rise) & (rise > 1e-11 * np.abs(middle))
    return np.where(is_telling, rise, 0.0), np.abs((y + step) - y) * is_telling

"""Whether each class comes back when the whole estimator is fitted to resampled rows."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from .._checks.arguments import check_integer, check_jobs, make_rng
from .._checks.arrays import as_pandas
from .._checks.data import computed
from .._checks.lazy import is_dask, unbox
from .._checks.questions import doubts_of_arguments
from .._estimators.base import LatentClassEstimator
from .._estimators.wrapped import fit_wrapped, seeded_clone, unwrap
from .._inference.bootstrap import distinct_draws
from .._rows.table import LocalTable
from .._rows.threads import single_threaded_blas
from .._utils.messages import warn_of
from .._utils.progress import progress_bar
from .._utils.seeds import private_rng
from .._utils.typing import Array, Data
from ..exceptions import LatentClassWarning

_RECOVERED = 0.75  # Hennig's (2007) Jaccard overlap for a class that was found again


class _Data(NamedTuple):
    """X and y as the user's wrappers take them, and the other arguments of `fit` as arrays."""

    X: Data
    y: Data
    arguments: dict[str, Array]


def class_stability(
    estimator: Any,
    X: Data,
    y: Data,
    sample_weight: Data = None,
    group_ids: Data = None,
    *,
    n_resamples: int = 20,
    n_jobs: int | None = None,
    random_state: Any = None,
    known_classes: Data = None,
) -> pd.DataFrame:
    """How well each class is found again by refits on resampled rows, or groups.

    Each refit has its own seed, and repeats the search and any choice of the number of classes.
    A resample holds each row or group that a bootstrap draws, once: about 63% of them. On those,
    each class is matched with the refit's class that overlaps it most, as in Hennig's
    ``clusterboot``. A stable class need not be a subgroup: the pieces of a curve are stable too.

    Parameters
    ----------
    estimator : estimator
        A latent class regressor, alone or wrapped. If it is fitted, the classes are its own. If
        not, a clone is fitted first. Its `verbose` shows a progress bar.
    X, y, sample_weight, group_ids
        In memory.
    n_resamples : int, default=20
    n_jobs : int, optional
        Processes. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        The estimator's own by default.
    known_classes : array-like of int, optional
        By default those of the fit, if these are its rows in their order.

    Returns
    -------
    DataFrame
        By class: its `share`; `jaccard`, the mean of the rows in both it and its match over the
        rows in either; and `recovered`, the part of the refits in which that exceeds 0.75.
    """
    check_integer("n_resamples", n_resamples)
    check_jobs(n_jobs)
    if is_dask(X := unbox("X", X)):
        raise ValueError("class_stability needs X in memory. Compute the Dask data, or a sample.")
    given = {"sample_weight": sample_weight, "group_ids": group_ids, "known_classes": known_classes}
    fitted = _fitted(estimator, X, y, given, random_state)
    inner = unwrap(fitted, X, y).estimator
    table, labels = _labelled(fitted, X, y, given)
    warn_of(doubts_of_arguments(inner, table))

    rng = make_rng(inner.random_state if random_state is None else random_state)
    seeds, overlaps = rng.integers(2**63, size=n_resamples).tolist(), []
    X, y = indexable(_with_declared_factors(fitted, X), computed(unbox("y", y)))
    if table.kept is not None:
        X, y = (_take(each, np.flatnonzero(table.kept)) for each in (X, y))
    data = _Data(X, y, _arguments_of(table))
    template, n_classes = _silent_clone(fitted), len(inner.weights_)
    weighs_groups = inner.weighting == "groups"
    tasks = (
        delayed(_best_overlaps)(template, data, labels, n_classes, weighs_groups, seed)
        for seed in seeds
    )
    with progress_bar(inner.verbose, total=n_resamples) as bar:
        for overlap in Parallel(n_jobs, return_as="generator")(tasks):
            overlaps.append(overlap)
            bar("resamples")

    # A resample without a class's rows says nothing of it. A class with no rows at all gets 0.
    by_refit = pd.DataFrame(overlaps)
    is_recovered = (by_refit > _RECOVERED).astype(float).where(by_refit.notna())
    columns = {"jaccard": by_refit.mean(), "recovered": is_recovered.mean()}
    return pd.DataFrame({"share": inner.weights_, **columns}).fillna(0.0).rename_axis("class")


def _fitted(estimator: Any, X: Data, y: Data, arguments: dict[str, Data], random_state: Any) -> Any:
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return fit_wrapped(seeded_clone(estimator, random_state), X, y, **arguments)
    if unwrap(estimator).is_frozen:
        raise ValueError("class_stability cannot refit a FrozenEstimator. Pass the one inside it.")
    return estimator


def _labelled(
    fitted: Any, X: Data, y: Data, arguments: dict[str, Data]
) -> tuple[LocalTable, Array]:
    """The table that reaches the estimator, and its rows' labels as in `labels_`."""
    inner = unwrap(fitted, X, y)
    with single_threaded_blas():
        table = inner.estimator._read_with_known(inner.X, inner.y, **arguments)
        assert isinstance(table, LocalTable)
        return table, inner.estimator._label_every_row(table)


def _silent_clone(estimator: Any) -> Any:
    template = clone(estimator)
    for part in [template, *template.get_params().values()]:
        if isinstance(part, LatentClassEstimator):
            part.verbose = 0
    return template


def _with_declared_factors(fitted: Any, X: Data) -> Data:
    """In fewer rows, text with many levels would be taken for ids."""
    inner = unwrap(fitted, X)
    if inner.X is not X or not inner.coding.factors:  # a transformer may rely on the types
        return X
    X = as_pandas(X, inner.coding.column_names)
    return X.astype({X.columns[j]: "category" for j in inner.coding.factors})


def _arguments_of(table: LocalTable) -> dict[str, Array]:
    arguments = {name: values for name, values in table.values.items() if name != "y"}
    return arguments if table.group_codes is None else arguments | {"group_ids": table.group_codes}


def _best_overlaps(
    template: Any, data: _Data, labels: Array, n_classes: int, weighs_groups: bool, seed: int
) -> Array:
    """(classes,) each one's Jaccard overlap with its best match; NaN if the resample has none."""
    rng, groups = private_rng(seed), data.arguments.get("group_ids")
    weight = data.arguments.get("sample_weight", np.ones(len(labels)))
    weight = distinct_draws(weight.astype(np.float64), groups, weighs_groups, rng)
    rows = np.flatnonzero(weight)
    arguments = {name: values[rows] for name, values in data.arguments.items()}
    if "sample_weight" in arguments:
        arguments["sample_weight"] = weight[rows]
    X, y = _take(data.X, rows), _take(data.y, rows)
    refit = seeded_clone(template, rng)
    with warnings.catch_warnings():  # what is doubtful in a refit shows in the overlaps
        warnings.simplefilter("ignore", LatentClassWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            fit_wrapped(refit, X, y, **arguments)
        except ValueError as error:
            error.add_note(f"That was in a refit to {len(rows):,} of the {len(labels):,} rows.")
            raise
        _, found = _labelled(refit, X, y, arguments)

    units = pd.DataFrame({"before": labels[rows], "after": found, "weight": weight[rows]})
    if groups is not None:  # some of a group's rows may be outliers, labelled -1
        units = units.groupby(groups[rows]).max()
        units["weight"] = units["weight"] if weighs_groups else 1.0
    before, after, weight = (units[name].to_numpy() for name in units)
    return _jaccard(before, after, weight, n_classes)


def _jaccard(before: Array, after: Array, weight: Array, n_classes: int) -> Array:
    """Of each class `before` with its best match `after`."""
    was_in = np.equal.outer(np.arange(n_classes), before)
    is_in = np.equal.outer(np.arange(max(after.max(), 0) + 1), after)
    in_both, sizes = (was_in * weight) @ is_in.T, (was_in @ weight)[:, None]
    in_either = np.where(sizes > 0, sizes + is_in @ weight - in_both, np.nan)
    return (in_both / in_either).max(axis=1)


def _take(data: Data, rows: Array) -> Data:
    """In the same kind of container, which a pipeline may rely on."""
    is_arrow = type(data).__module__.startswith("pyarrow")
    return data.take(rows) if is_arrow else _safe_indexing(data, rows)

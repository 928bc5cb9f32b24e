"""The test of the number of classes."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from .._checks.arguments import check_integer, check_jobs, make_rng
from .._checks.questions import forgotten_ids
from .._estimators.wrapped import fit_wrapped, seeded_clone, unwrap
from .._fitted.state import load_model
from .._inference.likelihood_ratio import fit_pair, null_statistic
from .._mixture.criteria import measure_likelihood
from .._rows.table import LocalTable
from .._rows.threads import single_threaded_blas
from .._utils.messages import warn_of
from .._utils.progress import progress_bar, stay_silent
from .._utils.typing import Array, Data
from ..exceptions import LatentClassWarning

_SEARCH_SHARE = 0.2  # of the budget, for each of the many fits
_MISSED = 20.0  # a statistic higher by this much is no luck of a longer search
_IGNORES_LABELS = (
    "The model was fitted with known_classes, and this test refits it without them. To compare "
    "numbers of classes with those labels, fit with n_classes='auto' and see candidates_."
)


@dataclass(frozen=True, eq=False)
class LikelihoodRatioResult:
    """What `likelihood_ratio_test` returns."""

    n_classes: int
    statistic: float
    p_value: float
    null_statistics: Array

    def __repr__(self) -> str:
        return (
            f"{self.n_classes} classes against {self.n_classes - 1}: statistic "
            f"{self.statistic:.1f}, p = {self.p_value:.3g} from "
            f"{len(self.null_statistics)} resamples"
        )


def likelihood_ratio_test(
    estimator: Any,
    X: Data,
    y: Data,
    group_ids: Data = None,
    *,
    n_resamples: int = 99,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> LikelihoodRatioResult:
    """Test the estimator's number of classes against one fewer, by parametric bootstrap.

    The test trusts the noise model. If the noise is skewed and the model's is Gaussian, it finds a
    class that is only that skew: use ``noise="flexible"``.

    Parameters
    ----------
    estimator : estimator
        A latent class regressor, alone or wrapped, fitted or not. It is cloned and fitted. Its
        `verbose` shows a progress bar.
    X, y, group_ids
        In memory.
    n_resamples : int, default=99
        The least possible p-value is ``1 / (n_resamples + 1)``.
    n_jobs : int, optional
        Processes. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        The estimator's own by default.

    Returns
    -------
    LikelihoodRatioResult
        With `statistic`, `p_value`, `null_statistics` and `n_classes`.
    """
    check_integer("n_resamples", n_resamples)
    check_jobs(n_jobs)
    template = seeded_clone(estimator, random_state)
    with warnings.catch_warnings():  # that a class is spare is what the test is there to say
        warnings.simplefilter("ignore", LatentClassWarning)
        inner = unwrap(fit_wrapped(template, X, y, group_ids=group_ids), X, y)
    fitted, rng = inner.estimator, make_rng(inner.estimator.random_state)
    table = fitted._read_fitted(inner.X, inner.y, None, group_ids)
    with suppress(ValueError):  # it need not have been fitted, nor a search refitted
        given = unwrap(estimator).estimator
        warn_of(forgotten_ids(given, table) if group_ids is None else [])
        warn_of([] if given._known is None else [_IGNORES_LABELS])
    settings = fitted._settings(stay_silent)
    for is_refused, what in [
        (fitted.n_classes_ < 2, "at least 2 classes. Raise n_classes"),
        (
            not isinstance(table, LocalTable),
            "X in memory. Compute the Dask data, or a sample of it",
        ),
        (
            settings.structure.finish != "likelihood",
            "a maximum of the likelihood. Use refine='auto'",
        ),
        (
            settings.structure.selects or settings.picks_alpha,
            "the same terms and ridge in every fit, so neither select_features nor alpha='auto'. "
            "Choose with n_classes='auto', or test on the kept columns",
        ),
    ]:
        if is_refused:
            raise ValueError(f"likelihood_ratio_test needs {what}.")
    assert isinstance(table, LocalTable)

    # The real targets get the same search as the drawn ones, or the test would lose its level.
    settings = settings.with_share(_SEARCH_SHARE)
    with single_threaded_blas():
        null, statistic = fit_pair(table, fitted.n_classes_, settings, rng)
        best = load_model(fitted)._replace(custom_gate=None)
        gain = measure_likelihood(table, best).total - null.likelihood.total
    statistic = 2 * gain if 2 * gain > statistic + _MISSED else statistic

    seeds, null_statistics = rng.integers(2**63, size=n_resamples).tolist(), []
    tasks = (delayed(null_statistic)(table, null.model, settings, seed) for seed in seeds)
    with progress_bar(fitted.verbose, total=n_resamples) as bar:
        for value in Parallel(n_jobs, return_as="generator")(tasks):
            null_statistics.append(value)
            bar("resamples")
    p_value = (1 + sum(value >= statistic for value in null_statistics)) / (n_resamples + 1)
    return LikelihoodRatioResult(fitted.n_classes_, statistic, p_value, np.array(null_statistics))

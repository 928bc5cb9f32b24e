"""Fitting, as both estimators do it. They differ only in their starts and their finish."""

import warnings
from abc import ABCMeta, abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from . import _state
from ._analysis.bootstrap import bootstrap_models
from ._analysis.criteria import require_weight
from ._analysis.summary import summarize
from ._checks import combinations
from ._checks.arguments import check_choice, check_integer, check_real, make_rng, refuse
from ._checks.arrays import column_names
from ._checks.lazy import is_dask
from ._checks.parameters import check_shared_parameters, model_from_init, split_columns
from ._checks.values import check_values
from ._custom_gate import fit_classifier
from ._fit.pipeline import Fit, fit_mixture
from ._fit.selection import select_classes
from ._fit.settings import Settings, Structure
from ._fit.starts import Starts
from ._fit.stream import Progress, can_stream, learn_batch, open_stream
from ._mixture.model import Model
from ._predictor import LatentClassPredictor
from ._progress import Report, progress_bar
from ._rows.sampling import take_census
from ._rows.table import LocalTable, Table
from ._rows.threads import single_threaded_blas
from ._typing import Array, Data
from .exceptions import LatentClassWarning


class BaseLatentClassRegressor(LatentClassPredictor, metaclass=ABCMeta):
    __metadata_request__fit = {"group_ids": True}  # noqa: RUF012

    n_classes: Any
    candidates_: dict[str, Array] | None

    def __init__(
        self,
        n_classes: int | str = 2,
        *,
        assignment: str = "nearest",
        gate: Any = "auto",
        gate_features: Any = None,
        fit_intercept: bool = True,
        outliers: bool = False,
        alpha: float = 0.0,
        variance: str = "separate",
        criterion: str = "bic",
        max_classes: int = 8,
        n_init: int | str = "auto",
        init: Any = "random",
        max_iter: int = 1000,
        tol: float = 1e-7,
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.n_classes = n_classes
        self.assignment = assignment
        self.gate = gate
        self.gate_features = gate_features
        self.fit_intercept = fit_intercept
        self.outliers = outliers
        self.alpha = alpha
        self.variance = variance
        self.criterion = criterion
        self.max_classes = max_classes
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @abstractmethod
    def _method(self) -> tuple[Starts, str]:
        """Check the estimator's own parameters; return its starts and the name of its finish."""

    def fit(self, X: Data, y: Data, sample_weight: Data = None, group_ids: Data = None) -> Self:
        """Find the classes and fit a line to each. A fit that fails changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Also a data frame, a memory map, a sparse matrix or a Dask collection.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.
        group_ids : array-like of shape (n_samples,), optional
            Any hashable ids. Rows with the same id share a class.
        """
        self._check_parameters()
        with _state.all_or_nothing(self), single_threaded_blas(), progress_bar(self.verbose) as bar:
            self._require_target(y)
            table = self._open(X, y, sample_weight, group_ids, reset=True)
            combinations.check_shape(self, table)
            check_values(table, column_names(X))
            settings, census = self._settings(bar), take_census(table)
            settings = settings._replace(initial=self._initial_model())
            require_weight(census.total_weight)
            combinations.check_fit(self, table, census, settings.structure)
            rng = make_rng(self.random_state)
            if self.n_classes == "auto":
                fit, self.candidates_ = select_classes(
                    table, census, self.max_classes, self.criterion, settings, rng
                )
            else:
                fit = fit_mixture(table, census, self.n_classes, settings, rng)
                self.candidates_ = None
            _state.store_model(self, fit.model, settings.structure)
            self._store_fit(fit)
            stream = None
            if can_stream(settings.structure) and not table.has_groups:
                stream = open_stream(fit, census.total_weight, settings.structure)
            _state.store_stream(self, stream)
            if combinations.has_custom_gate(self):
                self._fit_custom_gate(table, fit.model, settings.structure, rng)
            self._store_labels(table)
            self._warn_about(fit)
        return self

    def partial_fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Learn from one more batch of rows, in bounded memory. A refused batch changes nothing.

        Batches should come in random order. Classes keep their numbers from call to call, so they
        need not stay ordered by share. `labels_` is that of the last batch.
        """
        self._check_parameters()
        is_first = not self.__sklearn_is_fitted__()
        with _state.all_or_nothing(self), single_threaded_blas(), progress_bar(self.verbose) as bar:
            table = self._read(X, y, sample_weight, None, reset=is_first)
            settings = self._settings(bar)
            combinations.check_stream(self, table, settings.structure)
            assert isinstance(table, LocalTable)
            if is_first:
                require_weight(take_census(table).total_weight)
                settings, earlier = settings._replace(initial=self._initial_model()), None
                self.candidates_ = None
            else:
                earlier = Progress(_state.load_model(self), _state.load_stream(self))
            n_classes = self.n_classes if is_first else self.n_classes_
            progress = learn_batch(table, earlier, n_classes, settings, make_rng(self.random_state))
            _state.store_model(self, progress.model, settings.structure)
            _state.store_stream(self, progress.stream)
            self._store_labels(table)
            if progress.refit is not None:
                self._store_fit(progress.refit)
                if progress.stream.kept is None:  # until then, too few rows are to be expected
                    self._warn_about(progress.refit)
        return self

    def summary(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        group_ids: Data = None,
        *,
        confidence: float = 0.95,
        method: str = "information",
        n_resamples: int = 200,
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Each term's estimate, standard error, test against 0 and confidence interval.

        Parameters
        ----------
        X, y, sample_weight, group_ids
            The data that the model was fitted to.
        confidence : float, default=0.95
        method : {"information", "bootstrap"}, default="information"
            The observed information of the whole mixture, or refits on resampled rows (groups,
            where there are groups) with percentile intervals.
        n_resamples : int, default=200
            For the bootstrap.
        random_state : int, RandomState or Generator, optional
            For the bootstrap; the estimator's own by default.

        Returns
        -------
        DataFrame
            Indexed by class and term, with the columns `estimate`, `std_error`, `z`, `p_value`,
            `ci_low` and `ci_high`. A term that is not identified has NaN in all but the first.
        """
        check_real("confidence", confidence, most=1)
        if confidence in (0, 1):
            refuse("confidence", "strictly between 0 and 1", confidence)
        check_choice("method", method, ["information", "bootstrap"])
        check_integer("n_resamples", n_resamples, least=2)
        with single_threaded_blas(), progress_bar(self.verbose and method == "bootstrap") as bar:
            table = self._read_fitted(X, y, sample_weight, group_ids)
            # A classifier is no part of the likelihood that was maximised.
            model = _state.load_model(self)._replace(custom_gate=None)
            structure, refits = _state.load_structure(self), None
            combinations.check_summary(structure, method)
            if method == "bootstrap":
                rng = make_rng(self.random_state if random_state is None else random_state)
                settings = self._settings(bar)._replace(structure=structure)
                refits = bootstrap_models(table, model, settings, n_resamples, rng)
            names = column_names(X) or list(getattr(self, "feature_names_in_", ())) or None
            return summarize(table, model, structure, names, confidence, refits)

    def _check_parameters(self) -> None:
        check_shared_parameters(self)
        self._method()

    def _settings(self, report: Report) -> Settings:
        starts, finish = self._method()
        names = getattr(self, "feature_names_in_", None)
        columns = split_columns(self.gate_features, names, self.n_features_in_)
        flags = bool(self.fit_intercept), bool(self.outliers)
        structure = Structure(*columns, *flags, float(self.alpha), self.variance == "tied", finish)
        try_gate = isinstance(self.gate, str)
        return Settings(
            structure, starts, self.n_init, try_gate, self.max_iter, self.tol, None, report
        )

    def _initial_model(self) -> Model | None:
        shape = self.n_classes, self.n_features_in_
        if self.warm_start and self.__sklearn_is_fitted__():
            combinations.check_warm_start(self)
            return _state.load_model(self)
        if isinstance(self.init, str):
            return None
        return model_from_init(self.init, *shape, bool(self.fit_intercept))

    def _store_fit(self, fit: Fit) -> None:
        self.history_, self.n_iter_, self.converged_ = fit.history, len(fit.history), fit.converged
        self.n_starts_, self.n_parameters_ = fit.n_starts, int(fit.n_parameters)

    def _store_labels(self, table: Table) -> None:
        nearest = self.assignment == "nearest"
        self.labels_ = table.per_row(partial(_state.load_model(self).label, nearest=nearest))

    def _fit_custom_gate(
        self, table: Table, model: Model, structure: Structure, rng: np.random.Generator
    ) -> None:
        assert isinstance(table, LocalTable)
        names, columns = getattr(self, "feature_names_in_", None), structure.gate_columns
        seed = int(rng.integers(2**31))
        self.gate_classifier_ = fit_classifier(self.gate, table, model, columns, names, seed)
        if self.gate_classifier_ is not None:  # counted as the logistic gate would be
            self.n_parameters_ += (self.n_classes_ - 1) * int(columns.sum())

    def _warn_about(self, fit: Fit) -> None:
        if not fit.converged:
            message = (
                f"The fit did not converge in {self.max_iter} iterations. Raise max_iter or tol."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        for problem in fit.diagnosis.problems:
            warnings.warn(problem, LatentClassWarning, stacklevel=3)

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_format_version": _state.FORMAT_VERSION}
        if is_dask(state.get("labels_")):  # a recipe that refers to the training data
            del state["labels_"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_state.upgrade(state))

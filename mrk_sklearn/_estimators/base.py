"""Fitting and summarising, as all the estimators do it."""

import warnings
from abc import ABCMeta, abstractmethod
from functools import cache, partial
from inspect import signature
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._checks import combinations
from .._checks.arguments import check_choice, check_integer, check_real, is_one_of, make_rng, refuse
from .._checks.arrays import given_names
from .._checks.derived import check_products, kept_terms, named_terms
from .._checks.known import with_known_classes
from .._checks.lazy import is_dask
from .._checks.parameters import model_from_init
from .._checks.questions import doubts_of_arguments
from .._checks.values import check_targets, checked_summary
from .._checks.weights import (
    check_group_weights,
    doubt_of_frequencies,
    doubt_of_weights,
    has_weights_other_than_one,
)
from .._fit.fit import Fit
from .._fit.stream import open_stream
from .._fitted import state
from .._fitted.custom_gate import fit_classifier
from .._inference.bootstrap import bootstrap_models
from .._inference.uncertainty import Uncertainty, noise_unit
from .._judge.findings import Verdict
from .._judge.term_choice import choose_terms, has_terms_to_choose
from .._judge.verdict import conclude, fit_classes
from .._mixture.by_row import labels_around_gaps
from .._mixture.model import Model
from .._mixture.structure import Structure
from .._rows.coding import Coding
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .._rows.threads import single_threaded_blas
from .._search.settings import Settings
from .._search.starts import EstimatorStarts
from .._utils.messages import warn_of
from .._utils.progress import Report, progress_bar
from .._utils.typing import Array, Data
from .predictor import LatentClassPredictor
from .summary import summarize


class LatentClassEstimator(LatentClassPredictor, metaclass=ABCMeta):
    __metadata_request__fit = {"group_ids": True, "known_classes": True}  # noqa: RUF012

    n_classes: Any
    gate: Any
    gate_features: Any
    fit_intercept: bool
    criterion: str
    max_classes: int
    init: Any
    n_init: int | str
    max_iter: int
    tol: float
    warm_start: bool
    verbose: int
    random_state: Any
    random_effects: Any
    effects_variance: str
    candidates_: dict[str, Array] | None
    _doubts: list[str]  # of which a fit warns at its end

    @abstractmethod
    def _check_parameters(self) -> None: ...

    @abstractmethod
    def _structure_asked(self) -> Structure:
        """What the parameters ask for, in the plain terms of the columns that were last seen."""

    @abstractmethod
    def _starts(self) -> EstimatorStarts: ...

    @property
    def _is_flexible(self) -> bool:
        return False

    def fit(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        group_ids: Data = None,
        known_classes: Data = None,
    ) -> Self:
        """Find the classes and fit a line to each. A fit that fails changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Also a data frame, a memory map, a sparse matrix or a Dask collection. The text and
            category columns of a data frame are factors: each level but the first gets a term.
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts, or under ``weighting="groups"`` its whole group.
        group_ids : array-like of shape (n_samples,), optional
            Any hashable ids. Rows with the same id share a class.
        known_classes : array-like of int, of shape (n_samples,), optional
            The class of each row, numbered from 0, or -1 where it is unknown. A known row, with
            its whole group, counts only for that class, which keeps its number. To label the rows
            of one class alone inflates its share.
        """
        self._check_parameters()
        with state.all_or_nothing(self), single_threaded_blas(), progress_bar(self.verbose) as bar:
            self._require_target(y)
            earlier = self._coding() if self._is_warm else None
            values = {"y": y, "sample_weight": sample_weight}
            all_rows = self._open(X, values, group_ids, reset=True)
            _, most_classes = combinations.limit_of_classes(self)
            all_rows = with_known_classes(all_rows, X, known_classes, most_classes)
            # With no gaps to drop, the pass that makes the summary checks the numbers too.
            table = self._usable_rows(all_rows, X, values) if self._drops_gaps else all_rows
            combinations.check_shape(self, table)
            data_summary = checked_summary(table, self._names_in_errors(X))
            coding = self._first_coding(table, data_summary, earlier)
            check_products(table, coding)
            settings = self._settings(bar).under(coding)
            check_targets(table, settings.structure)
            check_group_weights(table, settings.structure)
            combinations.check_fit(self, coding.extend(table), data_summary, settings.structure)
            # Before the search, which such weights can prolong.
            warn_of(doubt_of_frequencies(table, data_summary))

            rng = make_rng(self.random_state)
            verdict = self._fit_terms_and_classes(table, data_summary, settings, rng)

            settings, table = verdict.fit.stages.settings, verdict.fit.stages.table
            state.store_derived(self, settings.coding)
            fit, self.candidates_ = verdict.fit, verdict.candidates
            self._store_fit(fit)
            state.store_verdict(self, verdict)
            self._doubts += doubt_of_weights(table, settings.structure)
            n_weighted = table.n_rows_passed if has_weights_other_than_one(table) else None
            state.store_arguments(self, table.has_shared_groups, n_weighted)
            state.store_known(self, table)
            state.store_stream(self, open_stream(fit))
            if combinations.has_custom_gate(self):
                self._fit_custom_gate(table, fit, rng)
            self.labels_ = self._label_every_row(settings.coding.extend(all_rows))
            self._warn()
        return self

    def _first_coding(
        self, table: Table, data_summary: DataSummary, earlier: Coding | None
    ) -> Coding:
        """With the derived terms that are named. A warm start keeps those of the `earlier` fit."""
        if earlier is None:
            return named_terms(self, table, data_summary)
        combinations.check_same_levels(earlier.factors, self._coding().factors)
        combinations.check_warm_start(self, earlier, self._coding())
        return kept_terms(self, table, earlier)

    def _fit_terms_and_classes(
        self, table: Table, data_summary: DataSummary, settings: Settings, rng: np.random.Generator
    ) -> Verdict:
        """The `table` has the plain terms."""

        def fit(settings: Settings) -> Verdict:
            rows = settings.coding.extend(table)
            return fit_classes(rows, data_summary, self.n_classes, settings, rng)

        if self._is_warm or not has_terms_to_choose(settings):
            return conclude(fit(self._with_initial(settings, table)), settings)
        combinations.check_random_starts(self)
        by_likelihood = settings.structure._replace(finish="likelihood")
        chosen = choose_terms(fit, settings._replace(structure=by_likelihood))
        settings = settings.under(chosen.coding)
        if settings.structure.finish != "likelihood":  # Kaczmarz steps have yet to fit those terms
            chosen = fit(settings)
        return conclude(chosen, settings)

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
        known_classes: Data = None,
    ) -> pd.DataFrame:
        """Each term's estimate, standard error, test against 0 and confidence interval.

        Parameters
        ----------
        X, y, sample_weight, group_ids
            The data that the model was fitted to.
        confidence : float, default=0.95
            The level of the intervals.
        method : {"information", "sandwich", "bootstrap"}, default="information"
            The observed information of the whole mixture; the sandwich, for survey weights or a
            doubtful noise model, clustered where there are groups; or refits on resampled rows or
            groups, with percentile intervals.
        n_resamples : int, default=200
            For the bootstrap.
        random_state : int, RandomState or Generator, optional
            For the bootstrap; the estimator's own by default.
        known_classes : array-like of int, optional
            By default those of the fit, if these are its rows in their order.

        Returns
        -------
        DataFrame
            Indexed by class and term, with the columns `estimate`, `std_error`, `z`, `p_value`,
            `ci_low` and `ci_high`. A term that is not identified has NaN in all but the first.
        """
        with single_threaded_blas():
            table = self._read_with_known(X, y, sample_weight, group_ids, known_classes)
            uncertainty = self._uncertainty(table, confidence, method, n_resamples, random_state)
            summary, findings = summarize(uncertainty, self._coding(given_names(X)))
            doubts = doubts_of_arguments(self, table, method)
        warn_of(doubts + findings)
        return summary

    def _uncertainty(
        self, table: Table, confidence: float, method: str, n_resamples: int, random_state: Any
    ) -> Uncertainty:
        check_real("confidence", confidence, most=1)
        if confidence in (0, 1):
            refuse("confidence", "strictly between 0 and 1", confidence)
        check_choice("method", method, ["information", "sandwich", "bootstrap"])
        check_integer("n_resamples", n_resamples, least=2)
        # A classifier is no part of the likelihood that was maximised.
        model = state.load_model(self)._replace(custom_gate=None)
        structure, refits = state.load_structure(self), None
        combinations.check_summary(structure, method)
        with progress_bar(self.verbose and method == "bootstrap") as bar:
            if method == "bootstrap":
                rng = make_rng(self.random_state if random_state is None else random_state)
                settings = self._settings(bar)._replace(structure=structure)
                refits = bootstrap_models(table, model, settings, n_resamples, rng)
            return Uncertainty(table, model, structure, confidence, method == "sandwich", refits)

    def _settings(self, report: Report) -> Settings:
        given = {}
        for name, default in _defaults(type(self)).items():
            value = getattr(self, name)
            may_be_default = value is None or np.isscalar(value)  # no default is a list or an array
            if not may_be_default or value != default:
                given[name] = value
        coding = self._coding()
        structure = self._structure_asked().under(coding)
        chooses_classes = is_one_of(self.n_classes, ["auto"])
        is_open = self._is_flexible if structure.family == "gaussian" else chooses_classes
        is_open = is_open or structure.separates_effects  # whose user expects some
        return Settings(
            structure=structure,
            starts=self._starts(),
            gate=self.gate if isinstance(self.gate, str) else None,
            flexible=self._is_flexible,
            tries_effects=is_open and is_one_of(self.random_effects, ["auto"]),
            criterion=self.criterion,
            max_classes=self.max_classes,
            n_init=self.n_init,
            max_iter=self.max_iter,
            tol=self.tol,
            labels_nearest=self._labels_nearest,
            coding=coding,
            given=given,
            report=report,
        )

    @property
    def _is_warm(self) -> bool:
        return self.warm_start and self.__sklearn_is_fitted__()

    def _with_initial(self, settings: Settings, table: Table) -> Settings:
        structure, initial = settings.structure, None
        if self._is_warm:
            initial = _resumable(state.load_model(self), state.load_structure(self), settings)
            initial = initial if table.has_groups else initial._replace(effects=None)
        elif not isinstance(self.init, str):
            initial = model_from_init(self.init, self.n_classes, structure)
        return settings._replace(initial=initial)

    def _store_fit(self, fit: Fit) -> None:
        unit = noise_unit(fit.model, fit.sample.block)
        state.store_model(self, fit.model, fit.sample.structure, unit)
        state.store_line_errors(self, fit.line_errors())
        self.history_, self.converged_ = fit.history, fit.solution.converged
        self.n_iter_ = len(self.history_)
        self.n_starts_, self.n_agreeing_ = fit.found.tally.n_generations, fit.found.tally.n_agreeing
        self.n_parameters_ = fit.n_parameters
        self._largest_target = fit.stages.data_summary.largest_target

    def _label_every_row(self, table: Table) -> Array:
        label = partial(Model.label_every_row, nearest=self._labels_nearest)
        label = partial(labels_around_gaps, label) if self._drops_gaps else label
        return table.per_row(partial(label, state.load_model(self)))

    def _fit_custom_gate(self, table: Table, fit: Fit, rng: np.random.Generator) -> None:
        features = state.load_gate_features(self)
        self.gate_classifier_ = fit_classifier(self.gate, table, fit.model, features, rng)
        if self.gate_classifier_ is not None:  # counted as the logistic gate would be
            self.n_parameters_ += (len(fit.model.shares) - 1) * int(features.columns.sum())

    def _unconverged(self) -> list[str]:
        if self.converged_:
            return []
        cure = "Raise max_iter or tol."
        if self.n_iter_ < self.max_iter:
            cure = "No step raised the likelihood. Try another random_state, or a simpler model."
        return [f"The fit did not converge in {self.n_iter_} iterations. {cure}"]

    def _warn(self) -> None:
        for message in self._unconverged():
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        warn_of(self._doubts)

    def __getstate__(self) -> dict[str, Any]:
        stored = {**super().__getstate__(), "_format_version": state.FORMAT_VERSION}
        if is_dask(stored.get("labels_")):  # a recipe that refers to the training data
            del stored["labels_"]
        return stored

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__(state.upgrade(stored))


@cache
def _defaults(cls: type) -> dict[str, Any]:
    """Those of our own class: a user's subclass may have other parameters, and other defaults."""
    public = next(each for each in cls.__mro__ if each.__module__ == "mrk_sklearn")
    return {name: parameter.default for name, parameter in signature(public).parameters.items()}


def _resumable(model: Model, before: Structure, settings: Settings) -> Model:
    """An earlier fit, as a start under parameters that may have changed since."""
    structure = settings.structure
    may_have_shape = settings.flexible and not structure.effect_columns
    model = model._replace(
        family=structure.family_with(model.family.shape if may_have_shape else {})
    )
    if model.effects is not None and not _allows(settings, model.effects.columns):
        model = model._replace(effects=None)
    if model.effects is not None and not (structure.separates_effects or settings.tries_scales):
        model = model._replace(effects=model.effects.tied(model.shares))
    if not settings.flexible:
        model = model._replace(variance={})
    if not structure.selects:
        model = model._replace(support=None)
    if settings.gate is None or not np.array_equal(before.gate_columns, structure.gate_columns):
        model = model._replace(gate_coef=None, gate_intercept=None)
    if (before.family, before.zero_class) != (structure.family, structure.zero_class):
        model = model._replace(scale=np.nan * model.scale)
    return model


def _allows(settings: Settings, effect_columns: tuple[int, ...]) -> bool:
    structure = settings.structure
    if not settings.tries_effects:
        return effect_columns == structure.effect_columns
    return all(structure.takes_random_slopes and structure.line_columns[j] for j in effect_columns)

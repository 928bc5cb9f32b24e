"""What a fitted estimator of this package can be asked."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._checks.arguments import check_flag, check_numbers, make_rng, refuse
from .._checks.arrays import given_names, target_name
from .._checks.data import read_ids
from .._checks.lazy import is_dask
from .._checks.questions import doubts_of_arguments
from .._checks.values import check_targets, check_values, checked
from .._fitted.state import (
    load_line_errors,
    load_model,
    load_structure,
)
from .._inference.score import likelihood_r2
from .._mixture.by_row import (
    Question,
    around_gaps,
    likeliest_before_y,
    posterior_by_row,
    prior_by_row,
)
from .._mixture.criteria import Likelihood, measure_likelihood
from .._mixture.group_lines import gate_drift, group_lines
from .._mixture.line_errors import LineErrors
from .._mixture.model import Model
from .._mixture.predictive import predictive_draws, predictive_mean, predictive_quantiles
from .._rows.table import Block
from .._rows.threads import single_threaded_blas
from .._utils.messages import unused_name, warn_of
from .._utils.typing import Array, Data
from .reader import TableReader

_WILD = 100  # times the largest target
_MOST_DRIFT = 0.5  # of the gate's log odds, at a typical row


class LatentClassPredictor(RegressorMixin, TableReader):
    """Results with one entry per row are lazy Dask arrays when X is a Dask collection."""

    # Under metadata routing, ids that are passed are always meant for us.
    __metadata_request__score = {"group_ids": True}  # noqa: RUF012

    n_parameters_: int
    _largest_target: float

    @property
    def term_names_(self) -> Array:
        """The name of each column of `coef_`. A factor's terms are named ``site[south]``."""
        check_is_fitted(self)
        return np.array(self._coding().term_names, dtype=object)

    @property
    def curves_(self) -> list[Any]:
        """The columns that enter as curves, as `curves` would take them."""
        check_is_fitted(self)
        return self._coding().curve_keys

    @property
    def interactions_(self) -> list[tuple[Any, ...]]:
        """The pairs of columns that interact, as `interactions` would take them."""
        check_is_fitted(self)
        return self._coding().interaction_keys

    @property
    def support_(self) -> Array:
        """Whether each class uses each term, in the shape of `coef_`."""
        check_is_fitted(self)
        structure = load_structure(self)
        support = structure.support_of(load_model(self).support, self.n_classes_)
        return support | (np.arange(support.shape[1]) == structure.offset_column)

    @property
    def alpha_(self) -> float:
        """The ridge in use. Under ``alpha="auto"`` it is that of standardised terms."""
        check_is_fitted(self)
        return load_structure(self).alpha

    @property
    def _labels_nearest(self) -> bool:
        return False

    def predict(self, X: Data) -> Array:
        """The expected target: each class's prediction, weighted by P(class | X).

        Between two distant lines this lies where no row does; see `predict_quantiles`. It warns of
        a prediction over 100 times the largest target of the fit.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        predictions: Any = self._per_row(predictive_mean, X)
        # Where every target was 0, the noise stands in for their size.
        largest = max(self._largest_target, load_model(self).scale.min())
        if not is_dask(predictions):
            return _warn_if_wild(predictions, largest)
        by_part = getattr(predictions, "map_partitions", None) or predictions.map_blocks
        return by_part(_warn_if_wild, largest, meta=predictions._meta)

    def predict_by_class(self, X: Data) -> Array:
        """Each class's own prediction.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return self._per_row(_by_class, X)

    def predict_class(self, X: Data, y: Data = None, group_ids: Data = None) -> Array:
        """The class of each row.

        With y it follows `assignment`, and is -1 for an outlier. Without y it is the gate's
        likeliest class. Rows with equal `group_ids` get one class, by their joint likelihood.

        Returns
        -------
        ndarray of int, of shape (n_samples,)
        """
        if y is not None:
            label = partial(Model.label, nearest=self._labels_nearest)
            return self._per_row(label, X, y, group_ids, from_x=likeliest_before_y)
        labels = self._per_row(likeliest_before_y, X, None, group_ids, from_x=likeliest_before_y)
        model = load_model(self)
        if len(model.shares) > 1 and not model.has_gate:
            finding = (
                "This model has no gate, so from X alone predict_class can only name the largest "
                "class. Passing y would tell more: predict_class(X, y)."
            )
            warn_of([finding])
        return labels

    def predict_class_proba(self, X: Data, y: Data = None, group_ids: Data = None) -> Array:
        """The posterior probability of each class with y, and the gate's without.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Rows sum to 1. The background has no column; see `predict_outlier_proba`.
        """
        question = prior_by_row if y is None else posterior_by_row
        return self._per_row(question, X, y, group_ids, from_x=prior_by_row)

    def predict_group_lines(self, X: Data, y: Data, group_ids: Data) -> pd.DataFrame:
        """Each group's class and its own line, also for new groups from their first rows.

        The line is that of the likeliest class, plus the group's expected random effects in that
        class. Like `coef_`, it is on the scale of any link. It warns if the gate leans on columns
        that change inside groups.

        Returns
        -------
        DataFrame
            Indexed by id, in the order of first appearance. It has the columns `class`,
            `probability` (of that class) and `intercept`, and then a slope for each term.
        """
        if group_ids is None:
            raise ValueError("predict_group_lines needs group_ids. Pass each row's id.")
        check_is_fitted(self)
        self._require_target(y)
        with single_threaded_blas():
            table, model = self._open(X, {"y": y}, group_ids, by_row=True), load_model(self)
            check_values(table, self._names_in_errors(X), self._drops_gaps)
            check_targets(table, load_structure(self))
            by_block = table.collect(partial(group_lines, model))
            _warn_of_drift(table.per_row(partial(around_gaps, gate_drift, None, model)))
        columns = {name: np.concatenate([each[name] for each in by_block]) for name in by_block[0]}
        ids = read_ids(group_ids)[1]
        index = pd.Index(ids, name=target_name(group_ids, "group"), tupleize_cols=False)
        names = self._coding(given_names(X)).term_names
        lines = pd.DataFrame(columns.pop("coef"), index, names)
        for place, name in enumerate(columns):
            lines.insert(place, unused_name(name, names), columns[name])
        return lines

    def predict_outlier_proba(self, X: Data, y: Data, group_ids: Data = None) -> Array:
        """The probability that each target is junk; 0 unless fitted with `outliers=True`.

        Under ``zero_inflated="rows"``, it is the probability of an extra zero.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        self._require_target(y)
        return self._per_row(Model.outlier_probability, X, y, group_ids)

    def predict_quantiles(self, X: Data, quantiles: Data) -> Array:
        """Quantiles of the predictive mixture, at levels strictly between 0 and 1.

        They allow for the error of the fitted lines, so they widen where the rows were few.

        Returns
        -------
        ndarray of shape (n_samples, len(quantiles))
        """
        levels = np.atleast_1d(check_numbers("quantiles", quantiles))
        if levels.ndim != 1 or not levels.size or levels.min() <= 0 or levels.max() >= 1:
            refuse("quantiles", "a list of numbers strictly between 0 and 1", quantiles)
        check_is_fitted(self)
        errors = load_line_errors(self)
        return self._per_row(partial(predictive_quantiles, levels=levels, errors=errors), X)

    def sample(
        self,
        X: Data,
        *,
        group_ids: Data = None,
        return_labels: bool = False,
        random_state: Any = None,
    ) -> Any:
        """Draw one target for each row from the predictive mixture of `predict_quantiles`.

        Returns
        -------
        y : ndarray of shape (n_samples,)
        labels : ndarray of int, of shape (n_samples,)
            Only with `return_labels`: the class that each target was drawn from.
        """
        check_flag("return_labels", return_labels)
        seed = int(make_rng(random_state).integers(2**63))
        check_is_fitted(self)
        errors = load_line_errors(self)
        y = self._per_row(partial(_drawn, 0, seed, errors), X, group_ids=group_ids)
        if not return_labels:
            return y
        labels = partial(_drawn, 1, seed, errors)
        return y, self._per_row(labels, X, group_ids=group_ids, from_x=labels)

    def score(self, X: Data, y: Data, sample_weight: Data = None, group_ids: Data = None) -> float:
        """The likelihood R², which measures the fit of the whole mixture.

        It is ``1 - exp(-2 * (l - l0))``, where `l` is the model's mean log-likelihood on these rows
        and `l0` that of one class with no columns, fitted to them. It is at most 1, and for one
        class on its training rows it is the ordinary R².

        It does not measure `predict`. To compare that with other regressors, use ``scoring="r2"``.
        """
        with single_threaded_blas():
            return likelihood_r2(
                self._read_fitted(X, y, sample_weight, group_ids), load_model(self)
            )

    def log_density(self, X: Data, y: Data) -> Array:
        """The log-density of each target given its row of X alone; of a count, its log-probability.

        The lowest values mark the most unusual rows. Each row is taken as new: of unknown class,
        and from a group of which nothing is known.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        self._require_target(y)
        return self._per_row(_log_density, X, y)

    def log_likelihood(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        group_ids: Data = None,
        known_classes: Data = None,
    ) -> float:
        """The log-likelihood of y given X, summed over the rows.

        Here and in the criteria, `known_classes` are by default those of the fit, if these are its
        rows in their order.
        """
        likelihood = self._likelihood(X, y, sample_weight, group_ids, known_classes)
        return float(likelihood.total)

    def bic(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        group_ids: Data = None,
        known_classes: Data = None,
    ) -> float:
        """The Bayesian information criterion. Lower is better."""
        likelihood = self._likelihood(X, y, sample_weight, group_ids, known_classes)
        return likelihood.criterion("bic", self.n_parameters_)

    def aic(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        group_ids: Data = None,
        known_classes: Data = None,
    ) -> float:
        """Akaike's information criterion. Lower is better."""
        likelihood = self._likelihood(X, y, sample_weight, group_ids, known_classes)
        return likelihood.criterion("aic", self.n_parameters_)

    def icl(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        group_ids: Data = None,
        known_classes: Data = None,
    ) -> float:
        """The integrated completed likelihood: BIC plus a penalty for overlap. Lower is better."""
        likelihood = self._likelihood(X, y, sample_weight, group_ids, known_classes)
        return likelihood.criterion("icl", self.n_parameters_)

    def _likelihood(
        self, X: Data, y: Data, sample_weight: Data, group_ids: Data, known_classes: Data
    ) -> Likelihood:
        with single_threaded_blas():
            table = self._read_with_known(X, y, sample_weight, group_ids, known_classes)
            likelihood = measure_likelihood(table, load_model(self))
            warn_of(doubts_of_arguments(self, table))
        return likelihood

    def _per_row(
        self,
        question: Question,
        X: Data,
        y: Data = None,
        group_ids: Data = None,
        from_x: Question | None = None,
    ) -> Array:
        """A question of the class also has a form `from_x` alone, for rows without a target."""
        check_is_fitted(self)
        table = self._open(X, {"y": y}, group_ids, by_row=True)
        question = partial(around_gaps, question, from_x) if self._drops_gaps else question
        ask = partial(question, load_model(self))
        names, structure = self._names_in_errors(X), load_structure(self)
        with single_threaded_blas():
            return table.per_row(checked(ask, names, structure, y is not None, self._drops_gaps))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._drops_gaps
        return tags


def _warn_if_wild(predictions: Any, largest_target: float) -> Any:
    sizes = np.abs(np.asarray(predictions))
    if n_wild := np.count_nonzero(sizes > _WILD * largest_target):
        finding = (
            f"{n_wild} of the predictions are over {_WILD} times the largest target of the fit, "
            f"up to {np.nanmax(sizes):.3g} in size. Those rows lie far from the rows that "
            "determine some class's line. Check their columns; or fit with fewer classes, or "
            "with alpha above 0."
        )
        warn_of([finding])
    return predictions


def _warn_of_drift(drift: Array) -> None:
    if np.nansum(drift) > _MOST_DRIFT * np.isfinite(drift).sum():  # the mean, but for gaps
        finding = (
            "The gate reads a group's mean row, and leans on columns that change inside groups, "
            "such as time. A group that is seen only in part can then get the class of those who "
            "left early. To forecast from first rows, fit with gate=None, or with gate_features "
            "that are constant in each group."
        )
        warn_of([finding])


def _by_class(model: Model, block: Block) -> Array:
    return model.by_class(block).T


def _log_density(model: Model, block: Block) -> Array:
    return model.expect(block).by_unit


def _drawn(part: int, seed: int, errors: LineErrors | None, model: Model, block: Block) -> Array:
    return predictive_draws(model, block, seed, errors)[part]

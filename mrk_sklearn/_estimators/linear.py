"""What the two estimators of a continuous target share. They differ in their starts and finish."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from .._checks import combinations
from .._checks.arguments import is_one_of, make_rng
from .._checks.arrays import column_names
from .._checks.derived import check_products, check_same_derived, named_terms
from .._checks.factors import having_seen, with_declared_terms
from .._checks.parameters import check_noise_parameters, check_shared_parameters, limits_of
from .._checks.roles import column_roles, effect_columns, single_column
from .._checks.values import check_targets
from .._checks.weights import doubt_of_frequencies
from .._fit.stream import learn_batch
from .._fitted import state
from .._judge.findings import Verdict, judge
from .._judge.verdict import with_rivals
from .._mixture.criteria import require_weight
from .._mixture.structure import Structure
from .._rows.coding import Coding
from .._rows.sampling import summarize_data
from .._rows.table import LocalTable, Table
from .._rows.threads import single_threaded_blas
from .._utils.messages import warn_of
from .._utils.progress import progress_bar
from .._utils.typing import Data
from .base import LatentClassEstimator

_ROWS_THAT_SHOW_SCALE = 20  # of a stream's weights; a few may be far from their mean


@dataclass(repr=False, eq=False)
class LinearEstimator(LatentClassEstimator):
    n_classes: int | str = 2
    _: KW_ONLY
    assignment: str = "nearest"
    gate: Any = "auto"
    gate_features: Any = None
    fit_intercept: bool = True
    outliers: bool = False
    alpha: float | str = 0.0
    variance: str = "separate"
    noise: str = "auto"
    censored_at: Any = None
    shared_features: Any = None
    random_effects: Any = "auto"
    weighting: str = "rows"
    criterion: str = "bic"
    max_classes: int = 8
    n_init: int | str = "auto"
    init: Any = "random"
    max_iter: int = 1000
    tol: float = 1e-7
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0
    random_state: Any = None
    curves: Any = None
    interactions: Any = None
    select_features: bool = False
    missing: str = "raise"
    effects_variance: str = "auto"
    censoring_feature: Any = None

    def _finish(self) -> str:
        return "likelihood"

    @property
    def _labels_nearest(self) -> bool:
        return self.assignment == "nearest"

    def _check_parameters(self) -> None:
        check_shared_parameters(self)
        check_noise_parameters(self)

    @property
    def _is_flexible(self) -> bool:
        chooses_classes = is_one_of(self.n_classes, ["auto"])  # NumPy's == would give no bool
        return self.noise == "flexible" or (self.noise == "auto" and chooses_classes)

    def _structure_asked(self) -> Structure:
        censoring = single_column(self, "censoring_feature")
        return Structure(
            **column_roles(self, set_aside=[censoring]),
            fit_intercept=bool(self.fit_intercept),
            outliers=bool(self.outliers),
            alpha=0.0 if self.alpha == "auto" else float(self.alpha),
            tied=self.variance == "tied",
            finish=self._finish(),
            limits=limits_of(self.censored_at),
            effect_columns=effect_columns(self),
            weighs_groups=self.weighting == "groups",
            separates_effects=self.effects_variance == "separate",
            censoring_column=censoring,
        )

    def partial_fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Learn from one more batch of rows, in bounded memory. A refused batch changes nothing.

        Batches should come in random order. Classes keep their numbers from call to call, so they
        need not stay ordered by share. `labels_` is that of the last batch. A factor has the levels
        that the first batch holds or declares in a category dtype.
        """
        self._check_parameters()
        is_first = not self.__sklearn_is_fitted__()
        with state.all_or_nothing(self), single_threaded_blas(), progress_bar(self.verbose) as bar:
            self._require_target(y)
            values = {"y": y, "sample_weight": sample_weight}
            all_rows = self._open_batch(X, values, is_first)
            table = self._usable_rows(all_rows, X, values, may_be_none=not is_first)
            if not table.shape[0]:
                self.labels_ = self._label_every_row(all_rows)
                return self
            if is_first:
                coding = self._start_derived(table)
                all_rows, table = coding.extend(all_rows), coding.extend(table)
            else:
                check_same_derived(self, self._coding(), "partial_fit", "Start again with a clone.")
            settings, earlier = self._settings(bar)._replace(is_stream=True), None
            combinations.check_stream(self, table, settings.structure)
            check_targets(table, settings.structure)
            assert isinstance(table, LocalTable)
            data_summary, largest = summarize_data(table), getattr(self, "_largest_target", 0.0)
            if is_first:
                settings, self.candidates_ = self._with_initial(settings, table), None
            else:
                earlier = state.load_stream(self)
            n_classes = int(self.n_classes) if is_first else self.n_classes_
            stream = learn_batch(table, earlier, n_classes, settings, make_rng(self.random_state))
            if (refit := stream.refit) is None:
                state.store_model(
                    self, stream.model, settings.structure, state.load_noise_unit(self)
                )
                state.defer_line_errors(self, data_summary.y_range)
            else:
                self._store_fit(refit)
                verdict = Verdict(refit)
                if not stream.kept:  # while rows are still being kept, too few are to be expected
                    verdict = judge(with_rivals(refit), settings)
                state.store_verdict(self, verdict)
                rows = refit.stages.data_summary
                if rows.n_rows >= _ROWS_THAT_SHOW_SCALE:
                    warn_of(doubt_of_frequencies(refit.stages.table, rows))
            self._largest_target = max(largest, data_summary.largest_target)
            state.store_arguments(self, has_groups=False, n_weighted=None)
            state.store_known(self, table)  # none: the model is no longer that of the fit's rows
            state.store_stream(self, stream)
            self.labels_ = self._label_every_row(all_rows)
            if refit is not None and stream.kept is None:
                self._warn()
        return self

    def _start_derived(self, batch: Table) -> Coding:
        """A stream cannot change its terms, so its first batch places the knots for good."""
        combinations.check_new_stream(self)
        data_summary = summarize_data(batch)
        require_weight(data_summary.total_weight)
        coding = named_terms(self, batch, data_summary)
        state.store_derived(self, coding)
        check_products(batch, coding)
        return coding

    def _open_batch(self, X: Data, values: dict[str, Data], is_first: bool) -> Table:
        """Every declared level of the first batch gets a term, since later ones may have it."""
        X = self._as_frame(X, is_first)
        if is_first:
            self._learn_factors(X, values, None)
            state.store_factors(self, with_declared_terms(self._coding(column_names(X))))
        table, unseen = self._encode(X, values, None, reset=is_first)
        unseen = self._levels_that_count(unseen, X, values)
        state.store_factors(self, having_seen(self._coding(), unseen))
        return table

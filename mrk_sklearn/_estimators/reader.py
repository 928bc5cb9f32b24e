"""How an estimator turns the arguments of a call into a table of its terms."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks.arguments import is_one_of
from .._checks.arrays import column_names
from .._checks.data import as_frame_if_named, factors_of, make_table
from .._checks.factors import Unseen, doubts_of_factors, warn_of_unseen
from .._checks.gaps import Gaps, factors_of_complete_rows, find_gaps
from .._checks.known import with_known_classes
from .._checks.roles import named_columns
from .._checks.values import check_targets, check_values
from .._checks.weights import check_group_weights
from .._fitted.state import (
    load_coding,
    load_structure,
    recall_known,
    store_derived,
    store_factors,
)
from .._rows.coding import Coding
from .._rows.gaps import is_complete
from .._rows.table import Table
from .._rows.threads import count_threads
from .._utils.messages import warn_of
from .._utils.typing import Data


class TableReader(BaseEstimator):
    n_jobs: int | None
    missing: str
    n_classes_: int
    n_features_in_: int

    @property
    def _drops_gaps(self) -> bool:
        return is_one_of(self.missing, ["drop"])

    def _read_fitted(
        self, X: Data, y: Data, sample_weight: Data, group_ids: Data, known_classes: Data = None
    ) -> Table:
        """For a question about the whole table, which its complete rows answer."""
        check_is_fitted(self)
        self._require_target(y)
        values = {"y": y, "sample_weight": sample_weight}
        table = self._open(X, values, group_ids)
        table = with_known_classes(table, X, known_classes, self.n_classes_)
        table = self._usable_rows(table, X, values)
        check_targets(table, load_structure(self))
        check_group_weights(table, load_structure(self))
        return table

    def _read_with_known(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        group_ids: Data = None,
        known_classes: Data = None,
    ) -> Table:
        """For a question about the likelihood that the fit maximised."""
        table = self._read_fitted(X, y, sample_weight, group_ids, known_classes)
        if known_classes is not None:
            return table
        return with_known_classes(table, X, recall_known(self, table), self.n_classes_)

    def _usable_rows(
        self, table: Table, X: Data, values: dict[str, Data], may_be_none: bool = False
    ) -> Table:
        """Check the numbers of a table opened from X and those values, and drop any gaps."""
        check_values(table, self._names_in_errors(X), self._drops_gaps)
        if not self._drops_gaps:
            return table
        complete = table.where(is_complete)
        if not (complete.shape[0] or may_be_none):
            self._find_gaps(X, values).require_rows()
        return complete

    def _find_gaps(self, X: Data, values: dict[str, Data], names: list[Any] | None = None) -> Gaps:
        X = self._as_frame(X, reset=False)
        return find_gaps(X, values, self._coding(names))

    def _open(
        self,
        X: Data,
        values: dict[str, Data],
        group_ids: Data = None,
        reset: bool = False,
        by_row: bool = False,
    ) -> Table:
        """A table of the fit's terms with all the rows, whose numbers have not been read yet.

        A fit `reset`s them, which leaves only the plain terms until it has chosen the others. If
        the answer is `by_row`, a row without its target gets one too.
        """
        X = self._as_frame(X, reset)
        if reset:
            self._learn_factors(X, values, group_ids)
        table, unseen = self._encode(X, values, group_ids, reset)
        if unseen and not reset:
            unseen = self._levels_that_count(unseen, X, values, by_row)
            in_use = load_structure(self).columns_in_use(self._coding())
            warn_of_unseen(self._coding(), {(j, level) for j, level in unseen if j in in_use})
        return table

    def _levels_that_count(
        self, unseen: Unseen, X: Data, values: dict[str, Data], by_row: bool = False
    ) -> Unseen:
        """Those `unseen` levels whose rows are not all left out."""
        if not (unseen and self._drops_gaps):
            return unseen
        coding, ignored = self._coding(column_names(X)), []
        if by_row:
            values, censoring = {}, load_structure(self).censoring_column
            ignored = coding.columns_of([] if censoring is None else [censoring])
        return unseen & find_gaps(X, values, coding, unseen, ignored).levels

    def _as_frame(self, X: Data, reset: bool) -> Data:
        """An index that X stores is kept if a parameter names it, or the fit took it."""
        named = named_columns(self) if reset else getattr(self, "feature_names_in_", ())
        return as_frame_if_named(X, named)

    def _learn_factors(self, X: Data, values: dict[str, Data], group_ids: Data) -> None:
        self.__dict__.pop("feature_names_in_", None)  # of an earlier fit
        store_factors(self, factors_of(X, group_ids))
        store_derived(self, Coding(0))
        if self._drops_gaps and (coding := self._coding(column_names(X))).factors:
            store_factors(self, factors_of_complete_rows(X, values, coding))
        warn_of(doubts_of_factors(X, self._coding(column_names(X))))

    def _encode(
        self, X: Data, values: dict[str, Data], group_ids: Data, reset: bool
    ) -> tuple[Table, Unseen]:
        """Check or `reset` the columns. scikit-learn knows few frames, so it is shown a header.

        That takes longer than a prediction, and is skipped where the columns are those of the fit.
        """
        names, known = column_names(X), list(getattr(self, "feature_names_in_", ()))
        if names is not None and (reset or not known or names != known):
            header = pd.DataFrame(np.empty((0, len(names))), columns=names)
            validate_data(self, header, reset=reset, skip_check_array=True)
        coding, n_threads = self._coding(names), count_threads(self.n_jobs)
        table, unseen = make_table(X, values, group_ids, coding, n_threads)
        if names is None and (reset or known or table.shape[1] != self.n_features_in_):
            validate_data(self, np.empty((0, table.shape[1])), reset=reset, skip_check_array=True)
        return coding.extend(table), unseen

    def _coding(self, names: list[Any] | None = None) -> Coding:
        """With the names of the fit's columns, or else those `names`."""
        names = list(getattr(self, "feature_names_in_", ())) or names or None
        n_columns = len(names) if names else getattr(self, "n_features_in_", 0)
        return load_coding(self, n_columns, names)

    def _names_in_errors(self, X: Data) -> list[Any] | None:
        """Those of the terms; None where they are an array's columns, which go by position."""
        names = column_names(X)
        coding = self._coding(names)
        return None if names is None and not coding.derived else coding.term_names

    def _require_target(self, y: Data) -> None:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )

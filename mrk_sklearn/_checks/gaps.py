"""Under missing="drop": where the gaps are, and which levels the complete rows have."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._rows.coding import Coding, Factor
from .._rows.gaps import gaps_in, is_complete
from .._rows.table import Block, with_column
from .._utils.messages import unused_name
from .._utils.typing import Array, Data
from .arrays import target_name
from .data import make_table

_MAX_NAMED = 20  # columns
_NO_LEVEL = object()  # a reference that no row has


class Gaps(NamedTuple):
    n_rows: int
    n_complete: int
    by_column: dict[Any, int]  # the rows that lack it, for each that has gaps
    levels: set[tuple[int, Any]]  # the column and the value of each that some complete row has

    @property
    def account(self) -> str:
        most_first = sorted(self.by_column.items(), key=lambda item: -item[1])
        named = ", ".join(f"{name!r} ({count:,})" for name, count in most_first[:_MAX_NAMED])
        if len(most_first) > _MAX_NAMED:
            named += f" and {len(most_first) - _MAX_NAMED} more columns"
        return (
            f"{self.n_rows - self.n_complete:,} of the {self.n_rows:,} rows were left out for "
            f"missing values, in {named}."
        )

    def require_rows(self) -> None:
        if not self.n_complete:
            raise ValueError(
                f"No row is complete. {self.account} Drop the columns with the most NaN, or fill "
                "them with an imputer."
            )


class _Counts(NamedTuple):
    n_complete: int
    gaps: Array  # of each term, and then of y and of the weights
    sums: Array  # of each term, over the complete rows


def find_gaps(
    X: Data,
    values: dict[str, Data],
    coding: Coding,
    unseen: Collection[tuple[int, Any]] = (),
    ignored: Collection[int] = (),
) -> Gaps:
    """By one pass, in which every level has a term: the reference, and those `unseen` too.

    Gaps in the `ignored` columns do not count.
    """
    factors = {}
    for j, factor in coding.factors.items():
        new = [level for level in factor.unseen if (j, level) in unseen]
        factors[j] = factor._replace(levels=list(dict.fromkeys([_NO_LEVEL, *factor.levels, *new])))
    coding = replace(coding, factors=factors).with_derived([], [])
    table, _ = make_table(X, values, None, coding, n_threads=1)
    counts, names = table.total(partial(_count, coding.terms_of(ignored))), coding.column_names
    n_gaps = np.bincount(coding.term_columns, counts.gaps[:-2], len(names))
    by_column = dict(zip(names, n_gaps, strict=True))
    by_column[unused_name(target_name(values.get("y")), names)] = counts.gaps[-2]
    by_column[unused_name("sample_weight", names)] = counts.gaps[-1]
    levels = {
        (j, level)
        for j, factor in factors.items()
        for level, term in zip(factor.levels[1:], coding.terms_of([j]), strict=True)
        if counts.sums[term]
    }
    by_column = {name: int(count) for name, count in by_column.items() if count}
    return Gaps(table.shape[0], counts.n_complete, by_column, levels)


def _count(ignored: list[int], block: Block) -> _Counts:
    for term in ignored:
        block = block._replace(X=with_column(block.X, term, 0.0))
    complete = is_complete(block)
    of_values = np.isnan(block.y).sum(), np.isnan(block.weight).sum()
    with np.errstate(all="ignore"):  # only those of levels are read
        sums = block.only(complete).X.sum(axis=0)
    return _Counts(int(complete.sum()), np.append(gaps_in(block.X).sum(axis=0), of_values), sums)


def factors_of_complete_rows(X: Data, values: dict[str, Data], coding: Coding) -> dict[int, Factor]:
    """A level of the other rows alone counts as declared, so that those can still be labelled."""
    gaps = find_gaps(X, values, coding)
    gaps.require_rows()
    return {
        j: Factor(
            levels=[level for level in levels if (j, level) in gaps.levels],
            unseen=[level for level in levels if (j, level) not in gaps.levels] + declared,
        )
        for j, (levels, declared) in coding.factors.items()
    }

"""How the columns of a user's X become the terms of a model, and what both are called.

A column of numbers is one term. A factor has a term of 0 or 1 for each level but its first, and
those stand where the column stood. These are the *plain* terms. After them come the *derived*
terms: those of each curve, and then of each interaction. The rest of the package sees only terms.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.messages import unused_name
from .._utils.typing import Array, Matrix
from .curves import Curve, curves_by_size
from .interactions import Interaction, origin_of
from .matrices import side_by_side
from .table import MAX_EXPANDED_COLUMNS, Block, Table, as_floats, column_of

_TERMS_PER_COLUMN = 5  # with fewer, dense products are the faster


class Factor(NamedTuple):
    """Its fields are stored with a model."""

    levels: list[Any]  # the reference, and then one for each term
    unseen: list[Any]  # declared in a category dtype, and in no row so far


class Derived(NamedTuple):
    """A curve or an interaction, as its terms stand in a model."""

    name: str  # such as age[curve] or dose:site
    columns: tuple[int, ...]
    terms: list[int]


@dataclass(frozen=True)
class Coding:
    n_columns: int
    names: list[Any] | None = None  # of the columns, if they have any
    factors: dict[int, Factor] = field(default_factory=dict)  # by position
    curves: tuple[Curve, ...] = ()
    interactions: tuple[Interaction, ...] = ()
    allows_gaps: bool = False  # a missing level then makes its factor's first term NaN

    @cached_property
    def column_names(self) -> list[Any]:
        return self.names or [f"x{j}" for j in range(self.n_columns)]

    @cached_property
    def term_columns(self) -> Array:
        """(plain terms,) the position of the column that each comes from."""
        sizes = np.ones(self.n_columns, dtype=int)
        for j, factor in self.factors.items():
            sizes[j] = len(factor.levels[1:])
        return np.repeat(np.arange(self.n_columns), sizes)

    @property
    def n_plain_terms(self) -> int:
        return len(self.term_columns)

    @property
    def has_many_levels(self) -> bool:
        """Whether the terms are many, and mostly dummies. They are then kept sparse."""
        return self.n_plain_terms > max(MAX_EXPANDED_COLUMNS, _TERMS_PER_COLUMN * self.n_columns)

    @cached_property
    def term_sets(self) -> Array:
        """(terms,) a number for each column with any curve in it, and for each interaction."""
        of_derived = [
            each.columns[0] if len(each.columns) == 1 else self.n_columns + place
            for place, each in enumerate(self.derived)
            for _ in each.terms
        ]
        return np.append(self.term_columns, np.array(of_derived, dtype=int))

    @cached_property
    def plain_names(self) -> list[Any]:
        terms, taken = [], set(self.column_names)
        for j, name in enumerate(self.column_names):
            if j not in self.factors:
                terms.append(name)
                continue
            for level in self.factors[j].levels[1:]:
                terms.append(unused_name(f"{name}[{level}]", taken))
                taken.add(terms[-1])
        return terms

    @cached_property
    def term_names(self) -> list[Any]:
        terms, taken = list(self.plain_names), {*self.column_names, *self.plain_names}
        for _, _, names in self._derived_names():
            for name in names:
                terms.append(unused_name(name, taken))
                taken.add(terms[-1])
        return terms

    @cached_property
    def derived(self) -> list[Derived]:
        derived, first = [], self.n_plain_terms
        for name, columns, names in self._derived_names():
            terms = list(range(first, first + len(names)))
            derived.append(Derived(unused_name(name, self.column_names), columns, terms))
            first += len(terms)
        return derived

    def _derived_names(self) -> Iterator[tuple[str, tuple[int, ...], list[str]]]:
        """Each curve's and interaction's name, its columns, and the names of its terms."""
        for curve in self.curves:
            name = self.column_names[curve.column]
            terms = [f"{name}[curve {i + 1}]" for i in range(curve.n_terms)]
            yield f"{name}[curve]", curve.columns, terms
        for columns, _ in self.interactions:
            sides = [[self.plain_names[term] for term in self.terms_of([j])] for j in columns]
            name = ":".join(str(self.column_names[j]) for j in columns)
            yield name, columns, [f"{left}:{right}" for left, right in product(*sides)]

    def terms_of(self, columns: Iterable[int]) -> list[int]:
        """The positions of the plain terms of those columns, in their order."""
        return [int(term) for j in columns for term in range(*self._span(j))]

    def columns_of(self, terms: Iterable[int]) -> list[int]:
        """The positions of the columns that the plain ones of those terms come from, each once."""
        plain = (term for term in terms if term < self.n_plain_terms)
        return list(dict.fromkeys(int(self.term_columns[term]) for term in plain))

    def names_of(self, terms: Iterable[int]) -> list[Any]:
        """Of the columns that those terms come from, so a factor is named whole."""
        return [self.column_names[j] for j in self.columns_of(terms)]

    def key(self, column: int) -> Any:
        """The column as a parameter would give it: by name, or else by position."""
        return self.names[column] if self.names else column

    def keys_of(self, terms: Iterable[int]) -> list[Any]:
        return [self.key(j) for j in self.columns_of(terms)]

    @property
    def curve_keys(self) -> list[Any]:
        return [self.key(curve.column) for curve in self.curves]

    @property
    def interaction_keys(self) -> list[tuple[Any, ...]]:
        return [tuple(map(self.key, each.columns)) for each in self.interactions]

    def _span(self, column: int) -> Array:
        return self.term_columns.searchsorted([column, column + 1])

    def with_derived(
        self, curves: Iterable[Curve], interactions: Iterable[Interaction]
    ) -> "Coding":
        """With those in place of its own, in the order of their columns."""
        return replace(self, curves=tuple(sorted(curves)), interactions=tuple(sorted(interactions)))

    def including(self, source: Curve | Interaction) -> "Coding":
        """A curve takes the place of any other in its column."""
        if isinstance(source, Interaction):
            return self.with_derived(self.curves, [*self.interactions, source])
        others = [curve for curve in self.curves if curve.column != source.column]
        return self.with_derived([*others, source], self.interactions)

    def derived_in(self, columns: Iterable[int]) -> list[int]:
        """The terms of the curve in one column, or of the interaction of two, if there is one."""
        return self._derived_by_columns.get(frozenset(columns), [])

    @cached_property
    def _derived_by_columns(self) -> dict[frozenset[int], list[int]]:
        return {frozenset(each.columns): each.terms for each in self.derived}

    def possible_curves(self, column: int, rows: Block, has_intercept: bool) -> list[Curve]:
        """By rising size, with knots where those rows lie."""
        if column in self.factors:
            return []
        [term] = self.terms_of([column])
        return curves_by_size(column, column_of(rows.X, term), rows.weight, not has_intercept)

    def interaction_of(
        self, columns: tuple[int, int], rows: Block, may_shift: tuple[bool, bool]
    ) -> Interaction:
        left, right = (
            origin_of(self._values(rows.X, j)) if is_free and j not in self.factors else 0.0
            for j, is_free in zip(columns, may_shift, strict=True)
        )
        return Interaction(columns, (left, right))

    def derived_terms(self, X: Matrix, source: Curve | Interaction) -> Matrix:
        """(n, m) of one curve or interaction, from rows that begin with the plain terms."""
        with np.errstate(over="ignore", invalid="ignore"):  # refused where the values are read
            if isinstance(source, Curve):
                return source.terms(self._values(X, source.column)[:, 0])
            return source.terms(*(self._values(X, j) for j in source.columns))

    def _values(self, X: Matrix, column: int) -> Matrix:
        """A gap counts as 0, so that its error names the column and not all that is made of it."""
        values = X[:, slice(*self._span(column))]
        if sparse.issparse(values) and column in self.factors:
            return 1.0 * (values == 1)
        values = as_floats(values).astype(np.float64)
        return np.where(np.isfinite(values), values, 0.0)

    def all_terms(self, X: Matrix) -> Matrix:
        """(n, terms) from rows that begin with the plain terms."""
        plain = X[:, : self.n_plain_terms]
        curves = [self.derived_terms(plain, each) for each in self.curves]
        products = [self.derived_terms(plain, each) for each in self.interactions]
        return side_by_side([plain, *curves, *products])

    def extend(self, table: Table) -> Table:
        """A table of the plain terms, with the derived ones added to each block as it is read."""
        if not self.derived:
            return table
        precision = list(table.column_precision)
        for _, columns, terms in self.derived:
            coarsest = table.column_precision[self.terms_of(columns)].max(initial=0)
            precision += [coarsest] * len(terms)
        return table.with_terms(self.all_terms, np.array(precision))

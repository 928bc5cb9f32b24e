"""How the columns of a user's X become the terms of a model, and what both are called.

A column of numbers is one term. A factor has a term of 0 or 1 for each level but its first, and
those stand where the column stood. The rest of the package sees only the terms.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._utils.messages import unused_name
from .._utils.typing import Array


class Factor(NamedTuple):
    """Its fields are stored with a model."""

    levels: list[Any]  # the reference, and then one for each term
    unseen: list[Any]  # declared in a category dtype, and in no row so far


@dataclass(frozen=True)
class Coding:
    n_columns: int
    names: list[Any] | None = None  # of the columns, if they have any
    factors: dict[int, Factor] = field(default_factory=dict)  # by position

    @cached_property
    def column_names(self) -> list[Any]:
        return self.names or [f"x{j}" for j in range(self.n_columns)]

    @cached_property
    def term_columns(self) -> Array:
        """(terms,) the position of the column that each comes from."""
        sizes = np.ones(self.n_columns, dtype=int)
        for j, factor in self.factors.items():
            sizes[j] = len(factor.levels[1:])
        return np.repeat(np.arange(self.n_columns), sizes)

    @cached_property
    def term_names(self) -> list[Any]:
        terms, taken = [], set(self.column_names)
        for j, name in enumerate(self.column_names):
            if j not in self.factors:
                terms.append(name)
                continue
            for level in self.factors[j].levels[1:]:
                terms.append(unused_name(f"{name}[{level}]", taken))
                taken.add(terms[-1])
        return terms

    @property
    def n_terms(self) -> int:
        return len(self.term_columns)

    def terms_of(self, columns: Iterable[int]) -> list[int]:
        """The positions of all the terms of those columns, in their order."""
        return [int(term) for j in columns for term in range(*self._span(j))]

    def columns_of(self, terms: Iterable[int]) -> list[int]:
        """The positions of the columns that those terms come from, each once."""
        return list(dict.fromkeys(int(self.term_columns[term]) for term in terms))

    def names_of(self, terms: Iterable[int]) -> list[Any]:
        """Of the columns that those terms come from, so a factor is named whole."""
        return [self.column_names[j] for j in self.columns_of(terms)]

    def keys_of(self, terms: Iterable[int]) -> list[Any]:
        """Those columns as a parameter would give them: by name, or else by position."""
        return self.names_of(terms) if self.names else self.columns_of(terms)

    def _span(self, column: int) -> Array:
        return self.term_columns.searchsorted([column, column + 1])

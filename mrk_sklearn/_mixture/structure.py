"""Which model is fitted."""

from typing import Any, NamedTuple

import numpy as np

from .._families import FAMILIES
from .._families.base import Family
from .._families.censored import Censored
from .._rows.coding import Coding
from .._utils.typing import Array


class Structure(NamedTuple):
    line_columns: Array  # (d,) a mask
    gate_columns: Array  # (d,) a mask
    shared_columns: Array  # (d,) a mask
    fit_intercept: bool
    outliers: bool  # a background takes single rows: junk, or among counts extra zeros
    alpha: float
    tied: bool
    finish: str  # "likelihood", "kaczmarz" or "extended"
    family: str = "gaussian"
    limits: tuple[float, float] = (-np.inf, np.inf)  # at which y is censored
    zero_class: bool = False
    offset_column: int | None = None
    trials_column: int | None = None
    # Random effects that every mixture has: an intercept, and slopes on these columns.
    effect_columns: tuple[int, ...] | None = None
    weighs_groups: bool = False  # see `Observed`
    n_plain_terms: int | None = None  # if derived terms follow them; see `Coding`
    # Under `select_features`, (terms,) a number that those share which are picked together ...
    term_sets: Array | None = None
    # ... and once the masks are cut to the picks, how many the lines and the gate chose from.
    picked_from: tuple[int, int] | None = None
    # Under alpha="auto", (terms,) their standard deviations, by which the ridge measures slopes.
    ridge_units: Array | None = None
    separates_effects: bool = False  # whatever random effects a mixture has, each class scales them
    censoring_column: int | None = None  # which says whose targets are bounds
    has_many_levels: bool = False  # see `Coding`

    def equals(self, other: "Structure") -> bool:
        pairs: Any = zip(self, other, strict=True)
        return all(own is theirs or np.array_equal(own, theirs) for own, theirs in pairs)

    @property
    def selects(self) -> bool:
        return self.term_sets is not None

    @property
    def has_chosen_ridge(self) -> bool:
        return self.ridge_units is not None

    @property
    def searches_terms(self) -> bool:
        """Whether the masks still have all the terms, which may be too many for a Gram matrix."""
        return self.selects and self.picked_from is None

    @property
    def n_choices(self) -> tuple[int, int]:
        """The sets from which a line picks, and those from which the gate does."""
        assert self.term_sets is not None
        if self.picked_from is not None:
            return self.picked_from
        of_lines = self.term_sets[self.line_columns & ~self.always_kept]
        return len(set(of_lines.tolist())), len(set(self.term_sets[self.gate_columns].tolist()))

    @property
    def always_kept(self) -> Array:
        """(terms,) those to which the user gave a role in every line."""
        is_kept = self.shared_columns.copy()
        is_kept[list(self.effect_columns or ())] = True
        return is_kept

    def support_of(self, support: Array | None, n_lines: int) -> Array:
        """(K, terms) from a model's, which has none unless it selected its terms."""
        return np.tile(self.line_columns, (n_lines, 1)) if support is None else support

    def whole_sets(self, terms: Array) -> Array:
        """A mask, with the terms that go with its own."""
        assert self.term_sets is not None
        return np.isin(self.term_sets, self.term_sets[terms])

    def columns_in_use(self, coding: Coding) -> list[int]:
        """The positions of those that the model reads: all, unless it selected its terms."""
        terms = np.flatnonzero(self.line_columns | self.gate_columns).tolist()
        terms += [
            j
            for j in (self.offset_column, self.trials_column, self.censoring_column)
            if j is not None
        ]
        derived = [each for each in coding.derived if self.line_columns[each.terms].any()]
        return sorted({*coding.columns_of(terms), *(j for each in derived for j in each.columns)})

    def narrowed(self, line_columns: Array, gate_columns: Array) -> "Structure":
        return self._replace(
            line_columns=line_columns, gate_columns=gate_columns, picked_from=self.n_choices
        )

    @property
    def has_effects(self) -> bool:
        return self.effect_columns is not None

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    @property
    def is_censored(self) -> bool:
        return self.has_limits or self.censoring_column is not None

    @property
    def takes_random_slopes(self) -> bool:
        """They have a closed form under plain normal noise alone."""
        return self.plain_family().is_normal and not self.outliers

    @property
    def is_derived(self) -> Array:
        """(terms,) whether each belongs to a curve or an interaction."""
        n_terms = len(self.line_columns)
        return np.arange(n_terms) >= (self.n_plain_terms or n_terms)

    def absorbs_origins(self, coding: Coding, columns: tuple[int, int]) -> tuple[bool, bool]:
        """For each column of an interaction, whether the model is the same from any origin o.

        (a - o) b = ab - ob, so b must not be shared unless ab is. Two origins add a constant.
        """
        if not self.fit_intercept:
            return False, False
        is_shared = [bool(self.shared_columns[coding.terms_of([j])].all()) for j in columns]
        is_product_shared = all(is_shared)
        return is_product_shared or not is_shared[1], is_product_shared or not is_shared[0]

    def under(self, coding: Coding) -> "Structure":
        """With that coding's derived terms: in the lines alone, and shared if their columns are."""
        n_plain = coding.n_plain_terms
        is_shared = [
            self.shared_columns[coding.terms_of(each.columns)].all()
            for each in coding.derived
            for _ in each.terms
        ]
        every, units = np.ones(len(is_shared), dtype=bool), self.ridge_units
        return self._replace(
            line_columns=np.append(self.line_columns[:n_plain], every),
            gate_columns=np.append(self.gate_columns[:n_plain], ~every),
            shared_columns=np.append(self.shared_columns[:n_plain], np.array(is_shared, bool)),
            n_plain_terms=n_plain if coding.derived else None,
            has_many_levels=coding.has_many_levels,
            term_sets=coding.term_sets if self.selects else None,
            ridge_units=None if units is None else np.append(units[:n_plain], np.nan * every),
        )

    def plain_family(self) -> Family:
        return self.family_with({})

    def family_with(self, shape: dict[str, float]) -> Family:
        """Gaussian noise that is given a shape is flexible noise."""
        name = "flexible" if shape and self.family == "gaussian" else self.family
        family: Any = FAMILIES[name]().with_shape(shape)
        return Censored(family, self.limits, self.censoring_column) if self.is_censored else family

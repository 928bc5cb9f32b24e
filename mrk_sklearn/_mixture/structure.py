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

    @property
    def has_effects(self) -> bool:
        return self.effect_columns is not None

    @property
    def is_censored(self) -> bool:
        return bool(np.isfinite(self.limits).any())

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
        every = np.ones(len(is_shared), dtype=bool)
        return self._replace(
            line_columns=np.append(self.line_columns[:n_plain], every),
            gate_columns=np.append(self.gate_columns[:n_plain], ~every),
            shared_columns=np.append(self.shared_columns[:n_plain], np.array(is_shared, bool)),
            n_plain_terms=n_plain if coding.derived else None,
        )

    def plain_family(self) -> Family:
        return self.family_with({})

    def family_with(self, shape: dict[str, float]) -> Family:
        """Gaussian noise that is given a shape is flexible noise."""
        name = "flexible" if shape and self.family == "gaussian" else self.family
        family: Any = FAMILIES[name]().with_shape(shape)
        return Censored(family, self.limits) if self.is_censored else family

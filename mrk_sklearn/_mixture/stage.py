"""Rows on which a likelihood is maximised, and the rules of that. `price.py` has its prices."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._utils.typing import Array
from .curvature import DOUBLE_ROUNDING, SINGLE_ROUNDING
from .design import Design, Rows
from .mixture import Mixture
from .prior import LeveragePrior
from .ridge import EffectiveTerms
from .scaling import Scaling
from .structure import Structure


def _unpriced() -> int:
    raise NotImplementedError("Only the stages of a fit can price a gate.")


def _squared_weights(scaling: Scaling, design: Design) -> float:
    """As in Kish's design effect. Of counts, a whole weight stands for that many separate rows."""
    weight = design.observed.weight
    repeats = (weight * scaling.row_unit).clip(1)
    are_separate = np.isclose(repeats, repeats.round()) & (not scaling.family.is_continuous)
    return float(weight @ (weight / np.where(are_separate, repeats, 1.0)))


@dataclass(eq=False, kw_only=True)
class Stage:
    """The sample, a larger subsample, or the whole table. Its rows have a mean weight of 1."""

    rows: Rows
    scaling: Scaling
    n_rows: float
    table_rows: float  # that are distinct
    table_weight: float  # in the user's units
    count_gate_slopes: Callable[[], int] = _unpriced  # that the rows tell apart
    # The weight of the units known to be of each class up to the last named, then of the others.
    known_weight: Array | None = None
    prior: LeveragePrior | None = None
    effective_terms: EffectiveTerms | None = None  # under alpha="auto"
    moves_lines: bool = True  # if not, Kaczmarz steps alone do
    is_costly: bool = False  # no pass is spent just to confirm convergence
    is_rough: bool = False  # for a search: steps are short, and small classes' noise is shrunk

    def __post_init__(self) -> None:
        shared, basis = self.scaling.shared, self.scaling.basis
        is_counted = np.ones(self.scaling.n_terms, dtype=bool)
        if basis is not None and basis.aliased is not None:
            is_counted = ~basis.aliased
        self._n_shared_terms = 0 if shared is None else int(is_counted[shared].sum())
        # The coefficients of a line that it shares with no other, if it uses all; see `own_terms`.
        self.n_own_terms = int(is_counted.sum()) - self._n_shared_terms
        # Rows with a part of the table's weight take as much of its penalty.
        self.ridge = self.scaling.ridge(self.structure.alpha * self.n_rows / self.table_weight)

    @property
    def n_shared_terms(self) -> int:
        """Under alpha="auto", the effective ones."""
        return self._n_shared_terms if self.effective_terms is None else self.effective_terms.shared

    def own_terms(self, mixture: Mixture) -> Any:
        """How many coefficients each line fits to its own rows: (K,), or one number for all."""
        if mixture.support is not None:
            return mixture.support.sum(axis=1) - self.n_shared_terms
        if self.effective_terms is not None:
            shares, own, _ = self.effective_terms
            return np.interp(mixture.shares[..., : mixture.scale.shape[-1]], shares, own)
        return self.n_own_terms

    def terms_of_all_lines(self, mixture: Mixture) -> int:
        """K p, in which a shared term counts for each line."""
        by_line = np.full(len(mixture.coef), self.own_terms(mixture) + self.n_shared_terms)
        return round(sum(by_line.tolist()))

    def changed(self, **rules: Any) -> Self:
        """The same rows, in the same coordinates, under other rules."""
        other = copy(self)
        vars(other).update(rules)
        return other

    @property
    def rough(self) -> Self:
        return self.changed(is_rough=True)

    @property
    def structure(self) -> Structure:
        return self.scaling.structure

    @cached_property
    def n_choices(self) -> tuple[int, int]:
        return self.structure.n_choices

    @property
    def fraction(self) -> float:
        """Of the table's rows."""
        return min(self.n_rows / self.table_rows, 1.0)

    @property
    def n_observations(self) -> float:
        """In the table. Weights stand for repeated rows, unless they average under 1."""
        return max(self.table_rows, self.table_weight)

    @property
    def n_separate_rows(self) -> float:
        """Those that are no copy of another. Equal counts come by chance, and so are no copies."""
        return self.table_rows if self.scaling.family.is_continuous else self.n_observations

    @property
    def noise_scales_ridge(self) -> bool:
        """Whether the slopes have a prior whose width goes with the noise, and so inform it."""
        return self.structure.has_chosen_ridge and self.scaling.family.is_additive

    @cached_property
    def design_effect(self) -> float:
        """The factor by which these rows' weights multiply what a term gains by chance."""
        return self.rows.total(partial(_squared_weights, self.scaling)) / self.n_rows

    @property
    def rounding(self) -> float:
        """The relative error that a step must allow for in the sums."""
        return SINGLE_ROUNDING if self.is_rough else DOUBLE_ROUNDING

"""What the solvers work on. All of it is in working coordinates; `model.py` has the user's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._families.base import Family
from .._rows.table import Result
from .._utils.typing import Array
from .effects import Effects, Slope
from .gate import SLOPE_RIDGE, Prior, gate_prior
from .prediction import Observed, Prediction, RowEffects
from .terms import Terms


class Mixture(NamedTuple):
    family: Family
    coef: Array  # (K, p); an intercept is one of the p terms
    scale: Array  # (K,)
    floor: Array  # (K,) the least that each scale may be
    shares: Array  # (K,), or (K + 1,) with a last class whose targets are always 0
    gate: Array | None = None  # logit coefficients, a row for each share; None for constant shares
    outlier_share: float = 0.0
    spread: Array | None = None  # (p,) the scales are multiplied by exp(spread @ z) ...
    waist: Array | None = None  # (p,) ... and by hypot(1, waist @ z)
    effects: Effects | None = None
    ridged: Array | None = None  # a mask of the gate's slopes that carry its ridge; None for all

    @property
    def unit(self) -> Array:
        """(K,) the unit in which a change of each line is measured."""
        return self.scale if self.family.is_additive else np.ones(len(self.scale))

    @property
    def noise_parts(self) -> list[str]:
        """What the noise has beyond a scale."""
        others = [name for name in ("spread", "waist") if getattr(self, name) is not None]
        return [*self.family.shape, *others]

    @property
    def has_random_slopes(self) -> bool:
        return self.effects is not None and bool(self.effects.slopes)

    @property
    def needs_quadrature(self) -> bool:
        return self.effects is not None and bool(self.outlier_share or not self.family.is_normal)

    @property
    def is_normal(self) -> bool:
        return self.family.is_normal and self.spread is self.waist is self.effects is None

    def gate_ridge(self, row_unit: float) -> Array:
        """For each term of the gate. Weights that are all tiny must not be overruled by it."""
        assert self.gate is not None
        ridge = np.zeros(self.gate.shape[1])
        ridge[:-1] = SLOPE_RIDGE * min(row_unit, 1.0) * (1 if self.ridged is None else self.ridged)
        return ridge

    def select(self, classes: Array) -> "Mixture":
        """The lines that a mask or a list of positions picks. A zero class stays."""
        lines = np.arange(len(self.coef))[classes]
        kept = np.append(lines, np.arange(len(self.coef), len(self.shares)))
        return self._replace(
            coef=self.coef[lines],
            scale=self.scale[lines],
            floor=self.floor[lines],
            shares=self.shares[kept] / self.shares[kept].sum(),
            gate=None if self.gate is None else self.gate[kept],
        )

    def reduced_to(self, classes: Array) -> "Mixture":
        """As `select`, but a class that is left alone needs no gate."""
        rest = self.select(classes)
        return rest._replace(gate=None) if len(rest.shares) == 1 else rest


@dataclass
class Design:
    """Rows in memory."""

    terms: Terms
    observed: Observed
    offset: Array | None
    log_jacobian: float  # of these targets, so that likelihoods come in the user's units
    make_gate_terms: Callable[[], Terms]
    effect_terms: Callable[[tuple[Slope, ...]], Array]

    @cached_property
    def gate_terms(self) -> Terms:
        """A row for each unit, with the last column constant. Most passes never need them."""
        return self.make_gate_terms()

    @cached_property
    def unit_weight(self) -> Array:
        return self.observed.unit_weight

    @cached_property
    def total_weight(self) -> float:
        return float(self.observed.weight.sum())

    @cached_property
    def in_single_precision(self) -> tuple[Array, Array]:
        """The targets less any offset, and the weights."""
        y = self.observed.target.y - (0.0 if self.offset is None else self.offset)
        return y.astype(np.float32), self.observed.weight.astype(np.float32)

    def lines(self, coef: Array) -> Array:
        """(K, n)."""
        lines = self.terms.times(coef)
        return lines if self.offset is None else lines + self.offset

    def prior(self, mixture: Mixture) -> Prior:
        if mixture.gate is None:
            shares = mixture.shares[:, None]
            return Prior(np.log(shares), shares)
        return gate_prior(self.gate_terms.times(mixture.gate))

    def prediction(self, mixture: Mixture) -> Prediction:
        spread, waist = (
            None if coef is None else self.terms.times(coef)
            for coef in (mixture.spread, mixture.waist)
        )
        effects = mixture.effects
        return Prediction(
            mixture.family,
            self.lines(mixture.coef),
            mixture.scale,
            self.prior(mixture),
            mixture.outlier_share,
            spread,
            waist,
            effects and RowEffects(self.effect_terms(effects.slopes), effects.root),
        )

    def total(self, function: Callable[["Design"], Result]) -> Result:
        return function(self)


class Rows(Protocol):
    """One design, or many."""

    def total(self, function: Callable[[Design], Result]) -> Result: ...


class ParameterPrior(Protocol):
    def added_to(self, sums: Any, mixture: Mixture, row_unit: float) -> tuple[Any, float]:
        """The `Sums` of a pass with its derivatives, and its cost in log-likelihood."""


class Constraints(NamedTuple):
    """Which parameters are free, and what holds them back."""

    row_unit: float  # the weight of a typical row
    tied: bool = False
    ridge: Any = None  # (p, p) penalty matrix
    shared: Array | None = None  # a mask of the terms with one coefficient for all classes
    has_constant: bool = True  # as the last term
    move_lines: bool = True
    n_rows: float = np.inf  # of the table, with repeats: a resample has as many
    prior: ParameterPrior | None = None


class Problem(NamedTuple):
    """Rows, and the rules under which their likelihood is maximised."""

    rows: Rows
    constraints: Constraints
    is_costly: bool = False  # no pass is spent just to confirm convergence
    proxy: Rows | None = None  # a large sample, whose curvature stands in for that of the rows

"""Rows in memory, in working coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .._rows.table import Result
from .._utils.typing import Array
from .effects import Slope
from .expectation import Expectation, expect
from .mixture import Mixture
from .prediction import Observed, Prediction, prior_of_logits
from .terms import Terms


@dataclass
class Design:
    terms: Terms
    observed: Observed
    offset: Array | None
    log_jacobian: float  # of these targets, so that likelihoods are those of the user's
    make_gate_terms: Callable[[], Terms]
    effect_terms: Callable[[tuple[Slope, ...]], Array]

    @cached_property
    def gate_terms(self) -> Terms:
        """A row for each unit, with the last column constant. Most passes never need them."""
        return self.make_gate_terms()

    @cached_property
    def total_weight(self) -> float:
        return float(self.observed.weight.sum(dtype=np.float64))

    @cached_property
    def in_single_precision(self) -> "Design":
        """For plain normal classes without groups."""
        target = self.observed.target._replace(y=self.observed.target.y.astype(np.float32))
        weight = self.observed.weight.astype(np.float32)
        return replace(
            self,
            terms=self.terms.settled(np.float32),
            observed=self.observed._replace(target=target, weight=weight, unit_weight=weight),
            make_gate_terms=lambda: self.gate_terms.settled(np.float32),
        )

    def lines(self, coef: Array) -> Array:
        """(K, n)."""
        lines = self.terms.times(coef)
        return lines if self.offset is None else lines + self.offset

    def prior(self, mixture: Mixture) -> tuple[Array, Array]:
        """P(class | X) and its logarithm: (classes, units), or (classes, 1) without a gate."""
        if mixture.gate is None:
            return mixture.shares[..., None], np.log(mixture.shares)[..., None]
        return prior_of_logits(self.gate_terms.times(mixture.gate))

    def prediction(self, mixture: Mixture) -> Prediction:
        prior, log_prior = self.prior(mixture)
        return Prediction(
            family=mixture.family,
            lines=self.lines(mixture.coef),
            scale=mixture.scale if mixture.family.has_scale else mixture.unit,
            prior=prior,
            log_prior=log_prior,
            outlier_share=mixture.outlier_share,
            variance={name: self.terms.times(coef) for name, coef in mixture.variance.items()},
            effects=mixture.effects,
            effect_terms=mixture.effects and self.effect_terms(mixture.effects.slopes),
        )

    def expect(self, mixture: Mixture, with_derivatives: bool = False) -> Expectation:
        return expect(self.prediction(mixture), self.observed, with_derivatives)

    def total(self, function: Callable[["Design"], Result]) -> Result:
        return function(self)


class Rows(Protocol):
    """One design, or many."""

    def total(self, function: Callable[[Design], Result]) -> Result: ...

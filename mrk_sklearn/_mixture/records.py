"""What the solvers work on: rows, parameters and rules, all in working coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._rows.groups import unit_weights
from .._rows.table import Result
from .._typing import Array, Matrix


class Mixture(NamedTuple):
    coef: Array  # (K, p); an intercept is one of the p terms
    noise_std: Array  # (K,)
    shares: Array  # (K,)
    gate: Array | None = None  # (K, g) logit coefficients; None for constant shares
    outlier_share: float = 0.0

    def select(self, classes: Array) -> "Mixture":
        shares = self.shares[classes]
        gate = None if self.gate is None else self.gate[classes]
        return Mixture(
            self.coef[classes],
            self.noise_std[classes],
            shares / shares.sum(),
            gate,
            self.outlier_share,
        )


class Rules(NamedTuple):
    """What an EM step may do."""

    min_noise: float | Array  # one floor, or one per class
    row_unit: float  # the weight of a typical row
    tied: bool = False
    ridge: Any = None  # (p, p) penalty matrix
    shrink_noise: bool = False
    move_lines: bool = True


@dataclass
class Design:
    """Rows in memory, in working coordinates."""

    Z: Matrix  # (n, p)
    y: Array
    weight: Array
    group_starts: Array | None
    log_background: Array | None
    make_gate_features: Callable[[], Matrix]

    @cached_property
    def gate_features(self) -> Matrix:
        """(units, g), the last column constant. Most passes never need them."""
        return self.make_gate_features()

    @cached_property
    def unit_weight(self) -> Array:
        return unit_weights(self.weight, self.group_starts)

    @cached_property
    def total_weight(self) -> float:
        return float(self.weight.sum())

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.Z, np.ndarray)

    def residuals(self, coef: Array) -> Array:
        """(K, n)."""
        return np.subtract(self.y, coef @ self.Z.T, order="C")

    def take(self, mask: Array) -> "Design":
        """Some of the rows, for Kaczmarz steps, which know nothing of groups or of the gate."""
        if mask.all() and self.group_starts is None:
            return self
        rows = np.flatnonzero(mask)
        return replace(
            self,
            Z=self.Z[rows],
            y=self.y[rows],
            weight=self.weight[rows],
            group_starts=None,
            log_background=None if self.log_background is None else self.log_background[rows],
        )

    def total(self, function: Callable[["Design"], Result]) -> Result:
        return function(self)


class Rows(Protocol):
    """One design, or a table that is turned into designs block by block."""

    def total(self, function: Callable[[Design], Result]) -> Result: ...

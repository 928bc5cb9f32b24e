"""Standardised coordinates: to them from the user's rows, and back to the user's units."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._rows.groups import mean_by_unit
from .._rows.table import Block, Result, Table, as_floats
from .._typing import Array, Matrix
from .background import Background
from .kernels import standardize
from .model import Model
from .records import Design, Mixture


class Scaler(NamedTuple):
    """Picks columns of X, centres and scales them, and may append a constant."""

    columns: Array  # (d,) a mask
    center: Array
    inverse_scale: Array
    constant: bool
    keep_sparse: bool = False

    @property
    def n_terms(self) -> int:
        return len(self.center) + self.constant

    def apply(self, X: Matrix) -> Matrix:
        if len(self.center) < X.shape[1]:
            X = X[:, np.flatnonzero(self.columns)]
        if self.keep_sparse:
            return self._apply_sparse(X)
        Z = np.empty((X.shape[0], self.n_terms))
        standardize(as_floats(X), self.center, self.inverse_scale, Z)
        return Z

    def _apply_sparse(self, X: Matrix) -> Matrix:
        ones = sparse.csr_array(np.ones((X.shape[0], 1)))
        if self.center.any():
            X = X - ones @ sparse.csr_array(self.center[None])
        Z = sparse.csr_array((X.data * self.inverse_scale[X.indices], X.indices, X.indptr), X.shape)
        return sparse.hstack([Z, ones], format="csr") if self.constant else Z

    def to_user(self, coef: Array) -> tuple[Array, Array]:
        """Slopes on all the columns of X, and intercepts."""
        own = coef[:, : len(self.center)] * self.inverse_scale
        slopes = np.zeros((len(coef), len(self.columns)))
        slopes[:, self.columns] = own
        return slopes, (coef[:, -1] if self.constant else 0.0) - own @ self.center

    def from_user(self, slopes: Array, intercept: Array) -> Array:
        own = slopes[:, self.columns]
        coef = own / self.inverse_scale
        return np.column_stack([coef, intercept + own @ self.center]) if self.constant else coef


class Frame(NamedTuple):
    lines: Scaler
    gate: Scaler
    y_center: float
    y_scale: float
    background: Background | None

    def design(self, block: Block) -> Design:
        log_background = None
        if self.background is not None:
            log_background = self.background.log_density(block.y) + np.log(self.y_scale)
        return Design(
            self.lines.apply(block.X),
            (block.y - self.y_center) / self.y_scale,
            block.weight,
            block.group_starts,
            log_background,
            lambda: mean_by_unit(self.gate.apply(block.X), block.weight, block.group_starts),
        )

    def ridge(self, alpha: float) -> Any:
        """The matrix of the penalty `alpha * |slopes|**2`, whose slopes are in the user's units."""
        if not alpha:
            return None
        root = np.minimum(np.sqrt(alpha) * self.lines.inverse_scale, 1e100)
        return sparse.diags_array(np.append(root**2, [0.0] * self.lines.constant))

    def to_model(self, mixture: Mixture) -> Model:
        with np.errstate(over="ignore", invalid="ignore"):
            coef, intercept = self.lines.to_user(mixture.coef * self.y_scale)
        if not (np.isfinite(coef).all() and np.isfinite(intercept).all()):
            raise ValueError(
                "The coefficients overflow in the units of X and y. Rescale X or y, for example "
                "with StandardScaler."
            )
        gate_coef = gate_intercept = None
        if mixture.gate is not None:
            gate_coef, gate_intercept = self.gate.to_user(mixture.gate)
        return Model(
            coef,
            intercept + self.y_center,
            mixture.noise_std * self.y_scale,
            mixture.shares,
            gate_coef,
            gate_intercept,
            float(mixture.outlier_share),
            self.background,
        )

    def from_model(self, model: Model) -> Mixture:
        gate = None
        if model.gate_coef is not None and model.gate_intercept is not None:
            gate = self.gate.from_user(model.gate_coef, model.gate_intercept)
        coef = self.lines.from_user(model.coef, model.intercept - self.y_center) / self.y_scale
        noise_std = model.noise_std / self.y_scale
        return Mixture(coef, noise_std, model.shares, gate, model.outlier_share)


class FramedTable(NamedTuple):
    """A table whose blocks are standardised as they are read, so that X is never copied."""

    table: Table
    frame: Frame

    def total(self, function: Callable[[Design], Result]) -> Result:
        return self.table.total(partial(_on_design, function, self.frame))


def _on_design(function: Callable[[Design], Result], frame: Frame, block: Block) -> Result:
    return function(frame.design(block))

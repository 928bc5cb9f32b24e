"""Working coordinates: to them from the user's rows, and back to the user's units."""

from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._families.base import Family
from .._rows.groups import mean_by_unit
from .._rows.table import Block, Result, Table, add, as_floats, column_of
from .._rows.threads import in_parallel
from .._utils.typing import Array, Matrix
from .background import AnyBackground
from .effects import effect_terms
from .kernels import standardize
from .model import Model, observe
from .records import Constraints, Design, Mixture
from .structure import Structure
from .terms import Terms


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


class Basis(NamedTuple):
    """Between the coefficients of standardised columns and of working terms, as row vectors."""

    to_columns: Array  # (columns, terms); the terms are `columns @ to_columns`
    to_terms: Array  # (columns, terms)


class Scaling(NamedTuple):
    lines: Scaler
    gate: Scaler
    y_center: float
    y_scale: float
    family: Family  # for what it reads from the targets
    background: AnyBackground | None = None
    basis: Basis | None = None  # None: the terms are the standardised columns
    offset_column: int | None = None
    trials_column: int | None = None
    shared: Array | None = None  # a mask of the terms
    weighs_groups: bool = False

    def design(self, block: Block, lasting: bool = False) -> Design:
        """A `lasting` design costs more to make, and less in each pass."""
        observed = observe(block, self)
        target, log_jacobian = observed.target, 0.0
        if self.family.is_additive:
            per_row = np.log(self.y_scale) * (
                1.0 if target.prepared is None else target.prepared == 0
            )
            log_jacobian = -float((block.weight * per_row).sum())
            observed = observed._replace(
                target=target._replace(y=(block.y - self.y_center) / self.y_scale),
                log_background=None
                if self.background is None
                else observed.log_background + per_row,
            )
        columns = self.lines.apply(block.X)
        terms = Terms(columns, None if self.basis is None else self.basis.to_columns)

        def gate_terms() -> Terms:
            own = columns if self.gate is self.lines and not lasting else self.gate.apply(block.X)
            gate = Terms(mean_by_unit(own, block.weight, block.group_starts))
            return gate.settled() if lasting else gate

        offset = None if self.offset_column is None else column_of(block.X, self.offset_column)
        if lasting:
            terms, columns = terms.settled(), None
        of_effects = cache(partial(effect_terms, block.X))
        return Design(terms, observed, offset, log_jacobian, gate_terms, of_effects)

    def constraints(
        self, structure: Structure, row_unit: float, fraction: float = 1.0
    ) -> Constraints:
        """Rows with a `fraction` of the table's weight take as much of its penalty."""
        ridge = self._ridge(structure.alpha * fraction)
        move_lines = structure.finish == "likelihood"
        return Constraints(
            row_unit, structure.tied, ridge, self.shared, self.lines.constant, move_lines
        )

    def _ridge(self, alpha: float) -> Any:
        """The matrix of the penalty `alpha * |slopes|**2`, whose slopes are in the user's units."""
        if not alpha:
            return None
        root = np.minimum(np.sqrt(alpha) * self.lines.inverse_scale, 1e100)
        ridge = sparse.diags_array(np.append(root**2, [0.0] * self.lines.constant))
        if self.basis is not None:
            return self.basis.to_columns.T @ (ridge @ self.basis.to_columns)
        return ridge if self.lines.keep_sparse else ridge.toarray()

    def to_user(self, coef: Array) -> tuple[Array, Array]:
        return self.lines.to_user(coef if self.basis is None else coef @ self.basis.to_columns.T)

    def from_user(self, slopes: Array, intercept: Array) -> Array:
        coef = self.lines.from_user(slopes, intercept)
        return coef if self.basis is None else coef @ self.basis.to_terms

    def to_model(self, mixture: Mixture) -> Model:
        with np.errstate(over="ignore", invalid="ignore"):
            coef, intercept = self.to_user(mixture.coef * self.y_scale)
        if not (np.isfinite(coef).all() and np.isfinite(intercept).all()):
            raise ValueError(
                "The coefficients overflow in the units of X and y. Rescale X or y, for example "
                "with StandardScaler."
            )
        if self.offset_column is not None:
            coef[:, self.offset_column] = 1.0
        gate_coef = gate_intercept = ridged = None
        if mixture.gate is not None:
            gate_coef, gate_intercept = self.gate.to_user(mixture.gate)
            ridged = self.gate.columns.copy()
            ridged[self.gate.columns] = True if mixture.ridged is None else mixture.ridged
        spread, waist = (
            None if own is None else np.append(*self.to_user(own[None]))
            for own in (mixture.spread, mixture.waist)
        )
        return Model(
            mixture.family,
            coef,
            intercept + self.y_center,
            mixture.scale * self.y_scale,
            mixture.shares,
            gate_coef,
            gate_intercept,
            float(mixture.outlier_share),
            self.background,
            spread,
            waist,
            mixture.effects and mixture.effects.times(self.y_scale),
            self.trials_column,
            ridged,
            self.weighs_groups,
        )

    def from_model(self, model: Model, floor: float) -> Mixture:
        gate = None
        if model.gate_coef is not None and model.gate_intercept is not None:
            gate = self.gate.from_user(model.gate_coef, model.gate_intercept)
        spread, waist = (
            None if own is None else self.from_user(own[None, :-1], own[-1:])[0]
            for own in (model.spread, model.waist)
        )
        return Mixture(
            model.family,
            self.from_user(model.coef, model.intercept - self.y_center) / self.y_scale,
            model.scale / self.y_scale,
            np.full(len(model.coef), floor),
            model.shares,
            gate,
            model.outlier_share,
            spread,
            waist,
            model.effects and model.effects.times(1 / self.y_scale),
            None if model.ridged is None else model.ridged[self.gate.columns],
        )


class ScaledTable(NamedTuple):
    """A table whose blocks become designs as they are read, so that X is never copied."""

    table: Table
    scaling: Scaling

    def total(self, function: Callable[[Design], Result]) -> Result:
        return self.table.total(partial(_on_design, function, self.scaling))


def _on_design(function: Callable[[Design], Result], scaling: Scaling, block: Block) -> Result:
    return function(scaling.design(block))


class KeptDesigns(NamedTuple):
    """A table that is small enough for its designs to be kept."""

    designs: list[Design]
    n_threads: int

    def total(self, function: Callable[[Design], Result]) -> Result:
        return reduce(add, in_parallel(function, self.designs, self.n_threads))

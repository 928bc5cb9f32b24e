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
from .design import Design
from .effects import effect_terms
from .kernels import standardize
from .mixture import Mixture
from .model import Model
from .prediction import observe
from .structure import Structure
from .terms import Basis, Terms, make_terms

KEPT = -1  # in place of the set of a term that is never left out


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

    def terms_among(self, columns: Array) -> Array:
        """(..., p) masks of its terms from (..., d) masks of X's. The constant is always in."""
        own = columns[..., self.columns]
        return np.concatenate([own, np.ones((*own.shape[:-1], int(self.constant)), bool)], axis=-1)

    def apply(self, X: Matrix) -> Matrix:
        if len(self.center) < X.shape[1]:
            X = X[:, np.flatnonzero(self.columns)]
        if self.keep_sparse:
            return self._apply_sparse(X)
        Z = np.empty((X.shape[0], self.n_terms))
        standardize(as_floats(X), self.center, self.inverse_scale, Z)
        return Z

    def _apply_sparse(self, X: Matrix) -> Matrix:
        X, ones = sparse.csr_array(X), sparse.csr_array(np.ones((X.shape[0], 1)))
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


class Scaling(NamedTuple):
    structure: Structure
    family: Family  # with plain noise; it reads the targets
    lines: Scaler
    gate: Scaler
    shared: Array | None  # a mask of the terms
    y_center: float = 0.0
    y_scale: float = 1.0
    row_unit: float = 1.0  # the user's weight of a typical row, whose working weight is 1
    background: AnyBackground | None = None
    basis: Basis | None = None  # None: the terms are the standardised columns

    @property
    def n_terms(self) -> int:
        return self.lines.n_terms if self.basis is None else self.basis.to_columns.shape[1]

    @property
    def is_wide(self) -> bool:
        """Whether the terms are sparse, and have no Gram matrices."""
        return self.lines.keep_sparse and not self.structure.has_many_levels

    @property
    def line_sets(self) -> Array:
        """(p,) the `Structure.term_sets`."""
        assert self.structure.term_sets is not None
        terms = np.flatnonzero(self.lines.columns)
        sets = np.where(self.structure.always_kept[terms], KEPT, self.structure.term_sets[terms])
        return np.append(sets, np.full(int(self.lines.constant), KEPT))

    @property
    def gate_sets(self) -> Array:
        assert self.structure.term_sets is not None
        return np.append(self.structure.term_sets[np.flatnonzero(self.gate.columns)], KEPT)

    @property
    def observation_weight(self) -> float:
        """In working units. Weights that average under 1 are read as relative."""
        return 1 / max(self.row_unit, 1.0)

    def design(self, block: Block, lasting: bool = False) -> Design:
        """A `lasting` design costs more to make, and less in each pass."""
        structure = self.structure
        observed = observe(
            block, self.family, self.background, structure.trials_column, structure.weighs_groups
        )
        observed = observed._replace(
            weight=observed.weight / self.row_unit, unit_weight=observed.unit_weight / self.row_unit
        )
        log_jacobian = 0.0
        if self.family.is_additive:
            per_row = np.log(self.y_scale) * ~self.family.is_bound(observed.target)
            log_jacobian = -float((observed.weight * per_row).sum())
            target = observed.target._replace(y=(block.y - self.y_center) / self.y_scale)
            observed = observed._replace(target=target)
            if observed.log_background is not None:
                observed = observed._replace(log_background=observed.log_background + per_row)
        columns = self.lines.apply(block.X)
        terms = make_terms(columns, self.basis and self.basis.to_columns, self.is_wide)

        def gate_terms() -> Terms:
            own = columns if self.gate is self.lines and not lasting else self.gate.apply(block.X)
            gate = make_terms(
                mean_by_unit(own, block.weight, block.group_starts), None, self.is_wide
            )
            return gate.settled() if lasting else gate

        offset = None
        if structure.offset_column is not None:
            offset = column_of(block.X, structure.offset_column)
        if lasting:
            terms, columns = terms.settled(), None
        of_effects = cache(partial(effect_terms, block.X))
        return Design(terms, observed, offset, log_jacobian, gate_terms, of_effects)

    @property
    def ridge_scale(self) -> Array:
        """From the slopes of standardised columns to those that the ridge measures."""
        if (units := self.structure.ridge_units) is None:
            return self.lines.inverse_scale
        # Terms that were derived after the table was measured go by the sample.
        return np.nan_to_num(
            self.lines.inverse_scale * units[np.flatnonzero(self.lines.columns)], nan=1.0
        )

    def ridge(self, alpha: float) -> Any:
        """The matrix of the penalty `alpha * |slopes|**2`."""
        if not alpha:
            return None
        root = np.minimum(np.sqrt(alpha) * self.ridge_scale, 1e100)
        ridge = sparse.diags_array(np.append(root**2, [0.0] * self.lines.constant))
        if self.basis is not None:
            ridge = self.basis.to_columns.T @ (ridge @ self.basis.to_columns)
        return ridge if self.is_wide else as_floats(ridge)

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
        if self.structure.offset_column is not None:
            coef[:, self.structure.offset_column] = 1.0
        gate_coef = gate_intercept = ridged = None
        if mixture.gate is not None:
            gate_coef, gate_intercept = self.gate.to_user(mixture.gate)
            ridged = self.gate.columns.copy()
            ridged[self.gate.columns] = True if mixture.ridged is None else mixture.ridged
        return Model(
            family=mixture.family,
            coef=coef,
            intercept=intercept + self.y_center,
            scale=mixture.scale * self.y_scale,
            shares=mixture.shares,
            gate_coef=gate_coef,
            gate_intercept=gate_intercept,
            ridged=ridged,
            outlier_share=float(mixture.outlier_share),
            background=self.background,
            variance={
                name: np.append(*self.to_user(own[None])) for name, own in mixture.variance.items()
            },
            effects=mixture.effects and mixture.effects.times(self.y_scale),
            trials_column=self.structure.trials_column,
            weighs_groups=self.structure.weighs_groups,
            support=None if mixture.support is None else self.to_user_support(mixture.support),
        )

    def to_user_support(self, support: Array) -> Array:
        on_columns = np.zeros((len(support), len(self.lines.columns)), dtype=bool)
        on_columns[:, self.lines.columns] = support[:, : len(self.lines.center)]
        return on_columns

    def from_model(self, model: Model, floor: float) -> Mixture:
        gate = None
        if model.gate_coef is not None and model.gate_intercept is not None:
            gate = self.gate.from_user(model.gate_coef, model.gate_intercept)
        return Mixture(
            family=model.family,
            coef=self.from_user(model.coef, model.intercept - self.y_center) / self.y_scale,
            scale=model.scale / self.y_scale,
            floor=np.full(len(model.coef), floor),
            shares=model.shares,
            gate=gate,
            ridged=None if model.ridged is None else model.ridged[self.gate.columns],
            outlier_share=model.outlier_share,
            variance={
                name: self.from_user(own[None, :-1], own[-1:])[0]
                for name, own in model.variance.items()
            },
            effects=model.effects and model.effects.times(1 / self.y_scale),
            support=None if model.support is None else self.lines.terms_among(model.support),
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

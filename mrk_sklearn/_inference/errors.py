"""The covariance of a fitted mixture's parameters, and which of them the rows identify."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._fit.precondition import standard_scaling
from .._mixture.criteria import require_weight
from .._mixture.curvature import assemble
from .._mixture.design import Design
from .._mixture.em import sums_of
from .._mixture.information import observed_information
from .._mixture.layout import Layout
from .._mixture.mixture import Mixture
from .._mixture.model import Model
from .._mixture.parts.gate import gate_ridge
from .._mixture.parts.lines import ridge_of
from .._mixture.scaling import ScaledTable, Scaler
from .._mixture.separation import gate_information
from .._mixture.stage import Stage
from .._mixture.structure import Structure
from .._rows.groups import spread_to_rows
from .._rows.memory import require_memory
from .._rows.sampling import draw_rows, summarize_data
from .._rows.table import Table, as_floats
from .._utils.seeds import private_rng
from .._utils.typing import Array

_MAX_PARAMETERS = 5000
_SCALING_ROWS = 1000
_SINGULAR = 1e-12  # of a Gram matrix's largest eigenvalue
_AT_BOUND = 0.01  # rows' worth of information
_LEAST_PULL = 1e-3  # that of a bound about 3.5 standard deviations short of the line
_FLAT = 1e-7  # of the information that known classes would give
# The largest cosine of an identified functional with the unseen directions, and with flat ones.
_UNSEEN_COSINE, _FLAT_COSINE = 1e-6, 1e-3


class _Support(NamedTuple):
    grams: Array  # (K, p, p) of the rows that lean toward each class
    n_rows: Array  # (K,)
    squares: Array  # (p,) of each term over all rows


class _Reduced(NamedTuple):
    """Directions in the space of parameters, as columns."""

    free: Array
    flat: Array  # in the coordinates of `free`
    root: Array  # likewise; root @ root.T is the covariance


class Precision:
    """A functional is a row of derivatives by the parameters, in the order of `layout`."""

    def __init__(self, table: Table, model: Model, structure: Structure, sandwich: bool) -> None:
        n_classes, n_columns = model.coef.shape
        if structure.selects:
            n_columns = int(structure.line_columns.sum())
        if n_classes * (n_columns + 2) > _MAX_PARAMETERS:
            raise ValueError(
                f"summary handles up to {_MAX_PARAMETERS:,} parameters, and {n_classes} classes "
                f"with {n_columns:,} columns have more. Use fewer columns."
            )
        data_summary = summarize_data(table)
        require_weight(data_summary.total_weight)
        self.sample = draw_rows(table, data_summary, _SCALING_ROWS, private_rng())
        if structure.selects or not structure.has_many_levels:  # errors need whole Gram matrices
            self.sample = self.sample._replace(X=as_floats(self.sample.X))
        scaling = standard_scaling(self.sample, data_summary.y_range, structure)
        row_unit = data_summary.total_weight / data_summary.n_rows
        self.scaling = scaling = scaling._replace(background=model.background, row_unit=row_unit)
        self.rows, self.mixture = ScaledTable(table, scaling), scaling.from_model(model, 1e-300)
        self.stage = Stage(
            rows=self.rows,
            scaling=scaling,
            n_rows=data_summary.n_rows,
            table_rows=data_summary.n_rows,
            table_weight=data_summary.total_weight,
        )
        self.layout, self.sandwich = Layout(self.mixture, self.stage), sandwich
        require_memory(8 * self.layout.size**2, table.shape)
        self._support = self.rows.total(partial(_support, self.mixture))
        self.is_constant = self._support.squares <= 1e-24 * data_summary.n_rows
        self._seen, self._unseen = self._split_lines()

    def _split_lines(self) -> tuple[Array, Array]:
        """A whitened basis of what the rows see of the lines, and one of what they do not."""
        grams, slots = self._support.grams, self.layout.slots["coef"]
        spreads = np.linalg.eigvalsh(grams)
        ranks = (spreads > _SINGULAR * spreads.max(axis=1, keepdims=True)).sum(axis=1)
        n_shared = self.stage.n_shared_terms
        is_sure = self._support.n_rows > ranks - n_shared
        precision = (is_sure | (not self.mixture.family.is_additive)) / self.mixture.unit**2
        size = assemble(np.ones(slots.shape), slots, precision * spreads.max(axis=1))
        unit = np.where(size > 0, size, 1.0) ** -0.5
        spread, axes = np.linalg.eigh(assemble(grams, slots, precision) * np.outer(unit, unit))
        is_seen = spread > _SINGULAR
        unseen = np.linalg.qr(unit[:, None] * axes[:, ~is_seen] / unit.max())[0]
        if not n_shared:  # each class has one unit, so the axes serve
            unseen = axes[:, ~is_seen]
        return unit[:, None] * axes[:, is_seen] / np.sqrt(spread[is_seen]), unseen

    def term_functionals(self) -> tuple[Array, Array]:
        """(K, terms, parameters) with an intercept first, and each term's unit."""
        scaler = self.scaling.lines
        functionals = self.functionals("coef", scaler, self.is_constant)
        for own, slots, is_used in zip(
            functionals, self.layout.slots["coef"], self.mixture.terms_in_use, strict=True
        ):
            own[:, slots[~is_used]] = 0.0  # a term that the class left out is no parameter
        return functionals, units_of(scaler) * self.scaling.y_scale

    def functionals(self, field: str, scaler: Scaler, is_constant: Array) -> Array:
        """A constant column has no coefficient, which leaves the intercept its own."""
        rows = np.eye(len(scaler.center), scaler.n_terms)
        if scaler.constant:
            intercept = np.append(-scaler.center * scaler.inverse_scale, 1.0)
            rows = np.vstack([np.where(is_constant, 0.0, intercept), rows])
        slots = self.layout.slots[field]
        functionals = np.zeros((len(slots), len(rows), self.layout.size))
        for own, places in zip(functionals, slots, strict=True):
            own[:, places] = rows
        return functionals

    def is_identified(self, functionals: Array) -> Array:
        return is_orthogonal(functionals[..., : len(self._unseen)], self._unseen, _UNSEEN_COSINE)

    def identified_combinations(self, functionals: Array) -> Array:
        """(r, n) weights that span the identified sums of n functionals."""
        of_lines = functionals[:, : len(self._unseen)]
        return _combinations_orthogonal_to(self._unseen, of_lines, _UNSEEN_COSINE)

    def curved_combinations(self, functionals: Array) -> Array:
        """Likewise, of identified ones, the sums along which the likelihood is not flat."""
        reduced = self._reduced
        return _combinations_orthogonal_to(reduced.flat, functionals @ reduced.free, _FLAT_COSINE)

    def roots(self, functionals: Array) -> Array:
        """Rows whose products are the covariances of the functionals; NaN if unidentified."""
        reduced = functionals @ self._reduced.free
        is_curved = is_orthogonal(reduced, self._reduced.flat, _FLAT_COSINE)
        is_sure = self.is_identified(functionals) & is_curved
        roots = np.concatenate(
            [reduced @ self._reduced.root, np.zeros((*is_sure.shape, 1))], axis=-1
        )
        return np.where(is_sure[..., None], roots, np.nan)

    @property
    def independent_errors(self) -> Array:
        """(r, parameters) one standard error along each axis that the rows identify."""
        return (self._reduced.free @ self._reduced.root).T

    @cached_property
    def _reduced(self) -> _Reduced:
        layout, n_lines = self.layout, len(self._seen)
        sums = self.rows.total(partial(observed_information, layout))
        information = sums.observed + self._penalties()
        own = information.diagonal()
        # The noise of exact data, an empty background and a shape at its bound are held fixed.
        is_free = own > _AT_BOUND * self.scaling.observation_weight
        is_free[:n_lines] = False
        is_free[layout.slots.get("gate", [])] = False
        estimate, (lower, upper, _) = layout.pack(self.mixture), layout.box
        if (scales := layout.slots.get("effects_scale")) is not None:
            largest = scales[np.abs(estimate[scales]).argmax()]
            is_free[largest] = False  # since only the ratios of the scales are identified
        is_free &= (estimate > lower + 1e-9) & (estimate < upper - 1e-9)
        lines = np.vstack([self._seen, np.zeros((len(own) - n_lines, self._seen.shape[1]))])
        others = np.eye(len(own))[:, is_free] / np.sqrt(own[is_free])
        free = np.hstack([lines, self._gate_axes(), others])
        curvature, axes = np.linalg.eigh(free.T @ information @ free)
        is_curved = curvature > _FLAT
        root = axes[:, is_curved] / np.sqrt(curvature[is_curved])
        if self.sandwich:
            spread, turn = np.linalg.eigh(root.T @ free.T @ sums.scatter @ free @ root)
            root = root @ turn * np.sqrt(spread.clip(0) * self._cluster_factor(sums.n_units))
        else:  # the weights are frequencies
            root = root / np.sqrt(self.scaling.row_unit)
        return _Reduced(free, axes[:, ~is_curved], root)

    def _gate_axes(self) -> Array:
        """A whitened basis of what the rows see of the gate: little, of a heavy-tailed column."""
        if self.mixture.gate is None:
            return np.zeros((self.layout.size, 0))
        known = gate_information(self.stage, self.mixture)
        unit = np.where(known.diagonal() > 0, known.diagonal(), np.inf) ** -0.5
        spread, axes = np.linalg.eigh(known * np.outer(unit, unit))
        is_seen = spread > _SINGULAR
        whitened = unit[:, None] * axes[:, is_seen] / np.sqrt(spread[is_seen])
        return np.eye(self.layout.size)[:, self.layout.slots["gate"].ravel()] @ whitened

    def _cluster_factor(self, n_groups: int) -> float:
        """The correction for few groups that Stata and statsmodels apply."""
        if not self.rows.table.has_groups:
            return 1.0
        if n_groups < 2:
            raise ValueError("method='sandwich' needs at least two groups. Drop group_ids.")
        n_rows = self.stage.n_rows
        return n_groups / (n_groups - 1) * (n_rows - 1) / max(n_rows - self._seen.shape[1], 1)

    def _penalties(self) -> Array:
        """Their curvature, since the estimate maximises their sum with the likelihood."""
        mixture, slots = self.mixture, self.layout.slots
        curvature = np.zeros((self.layout.size, self.layout.size))
        if self.stage.ridge is not None:
            ridge = ridge_of(sums_of(mixture, self.stage), self.stage)
            by_slope, lines = np.outer(mixture.unit**-2.0, ridge.diagonal()), slots["coef"]
            np.add.at(curvature, (lines, lines), by_slope)
            if self.stage.noise_scales_ridge:
                scales, pull = slots["scale"][:, None], by_slope * mixture.coef
                np.add.at(curvature, (lines, scales), -2 * pull)  # see `squares_of_slopes`
                np.add.at(curvature, (scales, lines), -2 * pull)
                np.add.at(curvature, (scales, scales), 2 * (pull * mixture.coef).sum(1)[:, None])
        if mixture.gate is not None:
            curvature[slots["gate"], slots["gate"]] = gate_ridge(mixture, self.stage)
        return curvature


def units_of(scaler: Scaler) -> Array:
    return np.append([1.0] * scaler.constant, scaler.inverse_scale)


def is_orthogonal(vectors: Array, axes: Array, tolerance: float) -> Array:
    return np.linalg.norm(vectors @ axes, axis=-1) <= tolerance * np.linalg.norm(vectors, axis=-1)


def _combinations_orthogonal_to(axes: Array, vectors: Array, tolerance: float) -> Array:
    """Weights of the rows of `vectors`, which are independent. Found by principal angles."""
    if is_orthogonal(vectors, axes, tolerance).all():
        return np.eye(len(vectors))
    basis, triangle = np.linalg.qr(vectors.T)
    turn, cosines, _ = np.linalg.svd(basis.T @ axes)
    n_oblique = (cosines > tolerance).sum()
    return np.linalg.lstsq(triangle, turn[:, n_oblique:], rcond=None)[0].T


def _support(mixture: Mixture, design: Design) -> _Support:
    """Every row has some weight in every class, but a vanishing weight identifies nothing."""
    weight, starts, Z = design.observed.weight, design.observed.group_starts, design.terms.matrix
    is_additive = mixture.family.is_additive
    is_bound = mixture.family.is_bound(design.observed.target)
    expectation = design.expect(mixture, with_derivatives=bool(not is_additive or is_bound.any()))
    posterior = spread_to_rows(expectation.posterior, starts, len(weight))
    leans = (posterior >= 0.5 * mixture.shares[:, None])[: len(mixture.coef)]
    curvature: Any = 1.0 if is_additive else expectation.fit.derivatives.curvature
    if is_bound.any():  # nor does a bound that the line lies far beyond
        pull = np.abs(expectation.fit.derivatives.by_line) * expectation.prediction.row_scale
        leans &= ~is_bound | (pull > _LEAST_PULL)
    grams = design.terms.grams(leans * expectation.responsibility * curvature)
    grams *= mixture.terms_in_use[:, :, None] & mixture.terms_in_use[:, None, :]
    return _Support(grams, expectation.membership @ (weight > 0), weight @ Z**2)

"""Standard errors of the lines' terms in the user's units; NaN where a term is not identified."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._fit.precondition import choose_frame
from .._fit.settings import Structure
from .._mixture.expectation import expect
from .._mixture.frame import Frame, FramedTable, Scaler
from .._mixture.gate import gate_ridge
from .._mixture.model import Model
from .._mixture.records import Design, Mixture
from .._rows.groups import spread_to_rows
from .._rows.memory import require_memory
from .._rows.sampling import draw_rows, take_census
from .._rows.table import Table
from .._typing import Array
from .criteria import require_weight
from .information import observed_information

_MAX_PARAMETERS = 5000
_FRAME_ROWS = 1000
_SINGULAR = 1e-12  # of a Gram matrix's largest eigenvalue
_AT_BOUND = 0.01
_FLAT = 1e-7  # of the information that known classes would give


class _Support(NamedTuple):
    grams: Array  # (K, p, p) of the rows that lean toward each class
    n_rows: Array  # (K,)


class Precision:
    """What a table says of a model's terms. Results are (K, terms), with an intercept first."""

    def __init__(self, table: Table, model: Model, structure: Structure) -> None:
        n_classes, n_columns = model.coef.shape
        if n_classes * (n_columns + 2) > _MAX_PARAMETERS:
            raise ValueError(
                f"summary handles up to {_MAX_PARAMETERS:,} parameters, and {n_classes} classes "
                f"with {n_columns:,} columns have more. Use fewer columns."
            )
        self.structure, self.frame = structure, _choose_frame(table, model, structure)
        self.rows, self.mixture = FramedTable(table, self.frame), self.frame.from_model(model)
        self.terms = _term_functionals(self.frame.lines)
        support = self.rows.total(partial(_support, self.mixture))
        self.bases, identified = [], []
        for gram, n_rows in zip(support.grams, support.n_rows, strict=True):
            spread, axes = np.linalg.eigh(gram)
            is_seen = spread > _SINGULAR * spread.max(initial=0.0)
            is_seen &= n_rows > is_seen.sum()  # with no row to spare, the noise is unknown
            self.bases.append(axes[:, is_seen] / np.sqrt(spread[is_seen]))
            identified.append(_is_orthogonal(self.terms, axes[:, ~is_seen], 1e-6))
        self.is_identified = np.array(identified)

    def standard_errors(self) -> Array:
        mixture, n_terms = self.mixture, self.mixture.coef.shape[1]
        information = self._information()
        reduction = self._reduction(information)
        curvature, axes = np.linalg.eigh(reduction.T @ information @ reduction)
        is_curved = curvature > _FLAT
        errors = np.full(self.is_identified.shape, np.nan)
        for k, noise_std in enumerate(mixture.noise_std):
            terms = self.terms @ reduction[k * (n_terms + 1) :][:n_terms]
            is_sure = self.is_identified[k] & _is_orthogonal(terms, axes[:, ~is_curved], 1e-3)
            spread = terms[is_sure] @ axes[:, is_curved] / np.sqrt(curvature[is_curved])
            errors[k, is_sure] = np.linalg.norm(spread, axis=1) * noise_std
        lines = self.frame.lines
        return errors * self.frame.y_scale * np.append([1.0] * lines.constant, lines.inverse_scale)

    def _information(self) -> Array:
        """With the curvature of the penalties, since the estimate maximises their sum."""
        mixture, n_terms = self.mixture, self.mixture.coef.shape[1]
        size = mixture.coef.size + (0 if mixture.gate is None else mixture.gate.size)
        require_memory(6 * size**2, self.rows.table.shape)
        information = self.rows.total(partial(observed_information, mixture))
        ridge = self.frame.ridge(self.structure.alpha)
        per_class = np.append(np.zeros(n_terms) if ridge is None else ridge.diagonal(), 0.0)
        gate = np.zeros((len(mixture.coef), 1)) if mixture.gate is None else mixture.gate
        penalty = np.r_[np.tile(per_class, len(mixture.coef)), 0.0, gate_ridge(gate, 1.0).ravel()]
        return information + np.diag(penalty)

    def _reduction(self, information: Array) -> Array:
        """Columns that span the free, identified parameters, each with information near 1."""
        n_classes, n_terms = self.mixture.coef.shape
        lines = block_diag(*(np.vstack([basis, np.zeros(basis.shape[1])]) for basis in self.bases))
        lines = np.vstack([lines, np.zeros((len(information) - len(lines), lines.shape[1]))])
        identity, first_other = np.eye(len(information)), n_classes * (n_terms + 1)
        noise = identity[:, n_terms : first_other : n_terms + 1]
        if self.structure.tied:
            noise = noise.sum(axis=1, keepdims=True)
        others = np.hstack([noise, identity[:, first_other:]])
        own_information = (others * (information @ others)).sum(axis=0)
        is_free = own_information > _AT_BOUND  # the noise of exact data, or no outliers, is not
        return np.hstack([lines, others[:, is_free] / np.sqrt(own_information[is_free])])


def _choose_frame(table: Table, model: Model, structure: Structure) -> Frame:
    census = take_census(table)
    require_weight(census.total_weight)
    sample = draw_rows(table, census, _FRAME_ROWS, np.random.default_rng(0))
    return choose_frame(sample, census.y_range, structure)._replace(background=model.background)


def _term_functionals(scaler: Scaler) -> Array:
    """Rows that give the user's intercept, and each standardised slope, from a line's terms."""
    slopes = np.eye(len(scaler.center), scaler.n_terms)
    if not scaler.constant:
        return slopes
    return np.vstack([np.append(-scaler.center * scaler.inverse_scale, 1.0), slopes])


def _is_orthogonal(vectors: Array, axes: Array, tolerance: float) -> Array:
    return np.linalg.norm(vectors @ axes, axis=1) <= tolerance * np.linalg.norm(vectors, axis=1)


def _support(mixture: Mixture, design: Design) -> _Support:
    """Every row has some weight in every class, but a vanishing weight identifies nothing."""
    expectation = expect(design, mixture)
    posterior = spread_to_rows(expectation.posterior, design.group_starts, len(design.y))
    leans = posterior >= 0.5 * mixture.shares[:, None]
    weights = leans * expectation.membership * design.weight
    grams = np.array([(design.Z.T * weight) @ design.Z for weight in weights])
    return _Support(grams, expectation.membership @ (design.weight > 0))

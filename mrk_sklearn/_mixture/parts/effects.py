"""The root of the random effects' covariance D, by the entries of its upper triangle.

Its sums are, for each class, the scatter m m' of the groups' scores and their information Ω; see
`root_gradient`.
"""

import numpy as np
from scipy import sparse

from ..._rows.groups import mean_by_unit
from ..._rows.matrices import weighted_products
from ..._utils.typing import Array, Matrix
from ..curvature import invert
from ..design import Design
from ..effects import LEAST_NOISE, matrix_power, root_gradient, symmetric_basis, upper_triangle
from ..expectation import Expectation
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from .base import FEW_ROWS, Part


class RandomEffects(Part):
    name = "effects"
    is_of_noise = True

    def values(self, mixture: Mixture) -> Array:
        assert mixture.effects is not None
        return mixture.effects.root

    def with_values(self, mixture: Mixture, values: Array) -> Mixture:
        assert mixture.effects is not None
        return mixture._replace(effects=mixture.effects._replace(root=values))

    def pack(self, mixture: Mixture) -> Array:
        root = self.values(mixture)
        return root[..., *upper_triangle(root.shape[-1])]

    def unpack(self, mixture: Mixture, coordinates: Array) -> Mixture:
        basis = symmetric_basis(self.values(mixture).shape[-1])
        return self.with_values(mixture, np.einsum("...j,jab->...ab", coordinates, basis))

    def feasible(self, mixture: Mixture, stage: Stage) -> Mixture:
        effects = mixture.effects
        assert effects is not None
        if stage.structure.separates_effects:
            effects = effects.separated(len(mixture.coef))
        effects = effects.normalized()
        floor = np.maximum(mixture.floor, _least_scale(effects.root))
        return mixture._replace(effects=effects, floor=floor)

    def add_sums(
        self, sums: Sums, expectation: Expectation, design: Design, with_curvature: bool
    ) -> None:
        fit, effects = expectation.fit.effects, expectation.prediction.effects
        assert fit is not None
        assert effects is not None
        posterior = expectation.posterior[..., : sums.line_weight.shape[-1], :]
        weight = posterior * design.observed.unit_weight
        sums.moments["scatter"] = np.einsum("a...kg,b...kg->...kab", fit.score * weight, fit.score)
        sums.moments["information"] = np.einsum("ab...kg,...kg->...kab", fit.information, weight)
        # A group's effects absorb the trace of Ω D, from 0 up to q rows.
        observed, covariance = design.observed, effects.roots @ effects.roots
        absorbed = np.einsum("ab...kg,...kab->...kg", fit.information, covariance)
        absorbed *= posterior * (observed.unit_weight > 0)
        sums.row_count -= absorbed.sum(axis=-1)
        if (is_bound := expectation.prediction.family.is_bound(observed.target)).any():
            is_counted, starts = np.sign(observed.weight), observed.group_starts
            sums.bound_count -= absorbed @ mean_by_unit(1.0 * is_bound, is_counted, starts)
        # Wide terms keep the curvature that known effects would give, which only shortens steps.
        if with_curvature and not design.terms.is_wide:
            weight = weight * expectation.prediction.unit**2
            sums.curvature["coef"] -= _absorbed_grams(design.terms.by_row, expectation, weight)

    def gradient(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        return root_gradient(self.values(mixture), *_over_classes(sums, mixture))

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        """From a bound on Fisher's information. Unlike that, the bound is not 0 where D is."""
        root, information = self.values(mixture), matrix_power(_over_classes(sums, mixture)[1], 1)
        basis = symmetric_basis(len(root))
        bound = 2 * np.einsum("iab,bc,jca->ij", basis, information, basis)
        return invert(bound, FEW_ROWS / (np.vdot(root, root) + mixture.unit.max() ** 2))

    def em_step(self, sums: Sums, mixture: Mixture, stage: Stage, after: Mixture) -> Mixture:
        """The root is stretched by (Ω⁻¹ m m')^½, so that the scores scatter as much as they should.

        Where the groups are large, the result is the covariance of their own lines, as in EM. Where
        they are small, this is far faster than EM.
        """
        scatter, information = _over_classes(sums, mixture)
        whiten, color = (matrix_power(information, power) for power in (-0.5, 0.5))
        stretch = whiten @ matrix_power(whiten @ scatter @ whiten, 0.5) @ color
        stretched = stretch @ self.values(mixture)
        root = matrix_power(stretched @ stretched.swapaxes(-1, -2), 0.5)
        after = after._replace(scale=np.maximum(after.scale, _least_scale(root)))
        return self.with_values(after, root)


def _over_classes(sums: Sums, mixture: Mixture) -> tuple[Array, Array]:
    """The scatter and the information, in which each class counts as it multiplies D."""
    assert mixture.effects is not None
    factor = mixture.effects.class_scale[..., None, None] ** 2
    scatter, information = sums.moments["scatter"], sums.moments["information"]
    return (factor * scatter).sum(axis=-3), (factor * information).sum(axis=-3)


def _least_scale(root: Array) -> Array:
    return LEAST_NOISE * np.sqrt((root * root).sum(axis=(-2, -1)))[..., None]


def _absorbed_grams(Z: Matrix, expectation: Expectation, weight: Array) -> Array:
    """(K, p, p) the part of each line's curvature that a change of the effects would undo.

    For a group whose rows have the curvatures C, this is Z'CW V W'CZ. V is the covariance of its
    effects, and W their terms. The groups count by their (K, units) `weight`.
    """
    fit, observed = expectation.fit, expectation.observed
    terms = expectation.prediction.effect_terms
    assert fit.effects is not None
    inlier = np.ones((*weight.shape[:-1], 1)) if fit.inlier is None else fit.inlier
    n_rows = Z.shape[0]
    by_line = (inlier * fit.derivatives.curvature * observed.repeats).reshape(-1, n_rows)
    entries, n_copies = terms[:, None] * by_line, len(terms) * len(by_line)
    starts = np.arange(n_rows) if observed.group_starts is None else observed.group_starts
    places = np.append(np.arange(n_copies)[:, None] * n_rows + starts, entries.size)
    by_group = sparse.csr_array((entries.ravel(), np.tile(np.arange(n_rows), n_copies), places))
    if sparse.issparse(Z):
        return _sparse_forms(by_group @ Z, fit.effects.covariance * weight)
    cross = (by_group @ Z).reshape(*fit.effects.score.shape, -1)
    moved = np.einsum("ab...g,b...gp->a...gp", fit.effects.covariance * weight, cross)
    return (cross.swapaxes(-2, -1) @ moved).sum(axis=0)


def _sparse_forms(cross: Matrix, covariance: Array) -> Array:
    """The same sums, from a row of `cross` for each effect, class and group."""
    n_effects, _, n_lines, n_groups = covariance.shape
    blocks = [cross[first : first + n_groups] for first in range(0, cross.shape[0], n_groups)]
    grams = np.zeros((n_lines, cross.shape[1], cross.shape[1]))
    for a, b, k in np.ndindex(n_effects, n_effects, n_lines):
        left, right = blocks[a * n_lines + k], blocks[b * n_lines + k]
        grams[k] += weighted_products(left, covariance[a, b, k], right)
    return grams

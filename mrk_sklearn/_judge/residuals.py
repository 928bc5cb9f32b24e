"""What further terms would gain for a mixture's lines, by least squares on their residuals.

Each class has a weighted problem of its own, which is one step of IRLS from its line. It is held as
a Gram matrix, from which the terms in use are swept out (Goodnight, 1979).
"""

from typing import NamedTuple

import numpy as np

from .._rows.groups import spread_to_rows, sum_by_unit
from .._search.candidates import Candidate
from .._utils.typing import Array

_COLLINEAR = 1e-9  # a term of length 1 with so little of its square left is not new


class Unexplained(NamedTuple):
    """What the terms in use leave of m further terms, and last of the residuals."""

    grams: Array  # (K, m + 1, m + 1)
    sizes: Array  # (K,) the rows of each class

    def gains(self, options: Array) -> Array:
        """-n/2 log(1 - R²), summed over the classes, for each row of positions."""
        squares = self.grams[:, options[:, :, None], options[:, None, :]]
        moments = self.grams[:, options, -1]
        explained = (moments * _solve(squares, moments[..., None])[..., 0]).sum(axis=2)
        r2 = explained / (np.abs(self.grams[:, -1, -1:]) + _COLLINEAR)
        return -self.sizes @ np.log1p(-r2.clip(0, 1 - _COLLINEAR)) / 2

    def after(self, terms: Array) -> "Unexplained":
        """With those terms in use too."""
        rows = self.grams[:, terms]
        explained = rows.swapaxes(1, 2) @ _solve(rows[:, :, terms], rows)
        return self._replace(grams=self.grams - explained)


def _solve(squares: Array, moments: Array) -> Array:
    return np.linalg.solve(squares + _COLLINEAR * np.eye(squares.shape[-1]), moments)


class Residuals:
    def __init__(self, fitted: Candidate) -> None:
        self.sample, self.mixture = fitted.sample, fitted.mixture
        self.expectation = self.sample.design.expect(self.mixture, with_derivatives=True)
        derivatives = self.expectation.fit.derivatives
        curvature = np.maximum(derivatives.curvature, 1e-12)
        self.weight = self.expectation.responsibility * curvature
        self.values = np.broadcast_to(derivatives.by_line / curvature, self.weight.shape)

    def promise(self, left: Array, right: Array) -> Array:
        """The score statistic of each product of a `left` and a `right` column, taken alone."""
        statistics = np.zeros((left.shape[1], right.shape[1]))
        for weight, residuals in zip(self.weight, self.values, strict=True):
            information = (left.T**2 * weight) @ right**2 * np.mean(weight * residuals**2)
            statistics += ((left.T * (weight * residuals)) @ right) ** 2 / (information + 1e-100)
        return statistics

    def unexplained(self, derived: Array, further: Array) -> Unexplained:
        """If the lines had those (n, d) `derived` terms in place of their own."""
        in_use = np.hstack([self._plain_terms(), self._centered(derived)])
        terms, grams = np.hstack([in_use, self._centered(further)]), []
        for k, residuals in enumerate(self._of_plain_terms()):
            columns = np.column_stack([terms, residuals])
            columns /= np.abs(columns).max(axis=0) + 1e-300
            gram = self._gram(k, columns)
            length = np.sqrt(np.abs(gram.diagonal())) + 1e-100
            grams.append(gram / np.outer(length, length))
        n_in_use, sizes = in_use.shape[1], self.expectation.responsibility.sum(axis=1)
        rest = Unexplained(np.array(grams), sizes).after(np.arange(n_in_use))
        return rest._replace(grams=rest.grams[:, n_in_use:, n_in_use:])

    def _centered(self, terms: Array) -> Array:
        return terms - terms.mean(axis=0) if self.sample.structure.fit_intercept else terms

    def _plain_terms(self) -> Array:
        scaler = self.sample.scaling.lines
        derived = np.flatnonzero(self.sample.structure.is_derived[scaler.columns])
        return np.delete(scaler.apply(self.sample.block.X), derived, axis=1)

    def _of_plain_terms(self) -> Array:
        """(K, n) the residuals, with what derived terms and random effects took from them."""
        residuals, block = self.values, self.sample.block
        if (derived := self.sample.structure.is_derived).any():
            slopes, _ = self.sample.scaling.to_user(self.mixture.coef)
            residuals = residuals + slopes[:, derived] @ self._centered(block.X[:, derived]).T
        if (effects := self.expectation.fit.effects) is not None:
            by_row = spread_to_rows(effects.mean, block.group_starts, len(block.y))
            terms = self.expectation.prediction.effect_terms
            residuals = residuals + np.einsum("an,akn->kn", terms, by_row)
        return residuals

    def _gram(self, k: int, columns: Array) -> Array:
        """M'V⁻¹M in class k. By Woodbury's identity, a group's random effects take A'CA from it.

        There A = W'PM, in the letters of `normal_effects.py`, and C is the effects' covariance.
        """
        weighted, expectation = columns.T * self.weight[k], self.expectation
        gram = weighted @ columns
        if (effects := expectation.fit.effects) is None:
            return gram
        terms, observed = expectation.prediction.effect_terms, expectation.observed
        moments = sum_by_unit(terms[:, None] * weighted, observed.group_starts)
        # The weights hold each group's own weight in the class, which A'CA would count twice.
        group_weight = np.maximum(expectation.posterior[k] * observed.unit_weight, 1e-100)
        shrunk = np.einsum("abg,bmg->amg", effects.covariance[:, :, k] / group_weight, moments)
        return gram - np.tensordot(moments, shrunk, axes=([0, 2], [0, 2]))

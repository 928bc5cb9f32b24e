"""What further terms would gain for a mixture's lines, by least squares on their residuals.

Each class has a weighted problem of its own, which is one step of IRLS from its line. It is held as
a Gram matrix, from which the terms in use are swept out (Goodnight, 1979).
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._rows.groups import spread_to_rows, sum_rows_by_unit
from .._rows.matrices import scaled_rows, side_by_side, weighted_products
from .._search.candidates import Candidate
from .._utils.typing import Array, Matrix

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

    def promise(self, left: Matrix, right: Matrix) -> Array:
        """The score statistic of each product of a `left` and a `right` column, taken alone."""
        statistics = np.zeros((left.shape[1], right.shape[1]))
        for weight, residuals in zip(self.weight, self.values, strict=True):
            variance = np.mean(weight * residuals**2)
            information = weighted_products(left**2, weight, right**2) * variance
            scores = weighted_products(left, weight * residuals, right)
            statistics += scores**2 / (information + 1e-100)
        return statistics

    def unexplained(self, derived: Matrix, further: list[Matrix]) -> Unexplained:
        """If the lines had those (n, d) `derived` terms in place of their own."""
        in_use = [self._plain_terms(), self._centered(derived)]
        terms = _in_runs([*in_use, *map(self._centered, further)])
        terms, grams = list(map(_at_most_one, terms)), []
        for k, residuals in enumerate(self._of_plain_terms()):
            gram = self._gram(k, [*terms, _at_most_one(residuals[:, None])])
            length = np.sqrt(np.abs(gram.diagonal())) + 1e-100
            grams.append(gram / np.outer(length, length))
        n_in_use = sum(part.shape[1] for part in in_use)
        sizes = self.expectation.responsibility.sum(axis=1)
        rest = Unexplained(np.array(grams), sizes).after(np.arange(n_in_use))
        return rest._replace(grams=rest.grams[:, n_in_use:, n_in_use:])

    def _centered(self, terms: Matrix) -> Matrix:
        """For precision, which sparse terms must do without."""
        may_shift = self.sample.structure.fit_intercept and not sparse.issparse(terms)
        return terms - terms.mean(axis=0) if may_shift else terms

    def _plain_terms(self) -> Matrix:
        scaler = self.sample.scaling.lines
        is_plain = scaler.terms_among(~self.sample.structure.is_derived)
        return scaler.apply(self.sample.block.X)[:, is_plain]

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

    def _gram(self, k: int, parts: list[Matrix]) -> Array:
        """M'V⁻¹M in class k. By Woodbury's identity, a group's random effects take A'CA from it.

        There A = W'PM, in the letters of `normal_effects.py`, and C is the effects' covariance.
        """
        weight, expectation = self.weight[k], self.expectation
        gram = _products_of_parts(parts, weight, parts)
        if (effects := expectation.fit.effects) is None:
            return gram
        terms, observed = expectation.prediction.effect_terms, expectation.observed
        assert terms is not None
        moments = [
            [sum_rows_by_unit(scaled_rows(M, weight * w), observed.group_starts) for M in parts]
            for w in terms
        ]
        # The weights hold each group's own weight in the class, which A'CA would count twice.
        group_weight = np.maximum(expectation.posterior[k] * observed.unit_weight, 1e-100)
        for a, b in np.ndindex(len(terms), len(terms)):
            covariance = effects.covariance[a, b, k] / group_weight
            gram -= _products_of_parts(moments[a], covariance, moments[b])
        return gram


def _in_runs(parts: list[Matrix]) -> list[Matrix]:
    """Dense neighbours are joined, and so are sparse ones."""
    return [side_by_side(list(run)) for _, run in groupby(parts, sparse.issparse)]


def _at_most_one(terms: Matrix) -> Matrix:
    """In size, so that no square overflows."""
    largest = abs(terms).max(axis=0)
    largest = largest.toarray().ravel() if sparse.issparse(largest) else largest
    scaled = terms / (largest + 1e-300)
    return sparse.csr_array(scaled) if sparse.issparse(terms) else scaled


def _products_of_parts(left: list[Matrix], weight: Array, right: list[Matrix]) -> Array:
    return np.block([[weighted_products(A, weight, B) for B in right] for A in left])

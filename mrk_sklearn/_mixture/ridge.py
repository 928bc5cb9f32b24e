"""What a ridge leaves of the lines' freedom, under alpha="auto".

With an information H and a ridge R, take the axes in which H + R is the identity. On each, H is h
and R is r = 1 - h. Under t times that ridge, the lines then have Σ h / (h + t r) effective terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from .._utils.typing import Array

_DAMPING = 1e-12
_FACTORS = np.geomspace(1e6, 1, 49)


class RidgeAxes(NamedTuple):
    of_ridge: Array  # (p,) r
    axes: Array  # (p, p) as columns

    @classmethod
    def of(cls, information: Array, ridge: Array) -> "RidgeAxes":
        total = information + ridge
        of_ridge, axes = eigh(ridge, total + np.diag(_DAMPING * total.diagonal() + 1e-100))
        return cls(of_ridge.clip(0, 1), axes)

    def curvatures(self, factors: Array) -> Array:
        """(factors, p) h + t r."""
        return 1 - self.of_ridge + np.outer(factors, self.of_ridge)

    def effective_terms(self, factors: Array) -> Array:
        return ((1 - self.of_ridge) / self.curvatures(factors)).sum(axis=1)


class EffectiveTerms(NamedTuple):
    """Of a line, by its share of the rows."""

    shares: Array
    own: Array
    shared: int


def effective_terms(gram: Array, ridge: Array, shared: Array | None, n_rows: int) -> EffectiveTerms:
    """A part f of n rows fits as all of them would under t times the ridge.

    With e effective terms, f n - e = (n - e) / t (Patil and Du, 2023).
    """
    is_own = np.ones(len(gram), dtype=bool) if shared is None else ~shared
    places = np.ix_(is_own, is_own)
    own, n_shared = RidgeAxes.of(gram[places], ridge[places]).effective_terms(_FACTORS), 0
    if shared is not None:
        n_shared = round(RidgeAxes.of(gram, ridge).effective_terms(np.ones(1))[0] - own[-1])
    return EffectiveTerms((own + (n_rows - own) / _FACTORS) / n_rows, own, n_shared)

"""Noise that is least along a hyperplane and grows to either side: the factor is √(1 + v²)."""

import numpy as np

from ..._rows.matrices import weighted_products
from ..._utils.typing import Array
from ..terms import Terms
from .base import MAX_LOG_FACTOR, VarianceFunction


class Waist(VarianceFunction):
    surcharge = 3  # it looks like two lines that cross, so it counts for more than a class

    def factor(self, v: Array) -> Array:
        return np.sqrt(1 + v.clip(-1e100, 1e100) ** 2)

    def log_slope(self, v: Array) -> Array:
        return v / (1 + v**2)

    def start(self, terms: Terms, excess: Array) -> Array | None:
        """Along the direction in which the residuals grow the most."""
        if terms.is_wide:
            return None
        Z = terms.matrix
        direction = np.linalg.eigh(weighted_products(Z, excess, Z))[1][:, -1]
        return direction / max(np.sqrt(np.mean((Z @ direction) ** 2)), 1e-100)

    def least_scale(self, scale: Array, coef: Array) -> Array:
        """Or the waist would close on one row, with an infinite likelihood."""
        return scale * np.hypot(1, np.linalg.norm(coef)) * np.exp(-MAX_LOG_FACTOR)

    def excess_variance(self, v: Array) -> Array:
        return v**2

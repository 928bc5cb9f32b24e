"""Random effects: each group's own intercept and slopes, about the line of its class.

They are normal, with a covariance D = root @ root that all the classes share. The root is symmetric
and otherwise free, so a variance of 0 or a correlation of ±1 is an ordinary point and no bound.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._rows.table import Block, column_of
from .._utils.typing import Array, Matrix

# Of the size of the effects. With less noise, rounding would swamp what a group says of them.
LEAST_NOISE = 1e-5
_REACH = 8.0  # standard deviations; under a log link, the far tail counts in the mean
_LEAST_EIGENVALUE = 1e-12  # of a matrix's largest


class Slope(NamedTuple):
    """A column of X whose slope varies by group, and how it is standardised."""

    column: int
    center: float
    unit: float


def slope_of(block: Block, column: int) -> Slope:
    values, shares = column_of(block.X, column), block.weight / block.weight.sum()
    center = values[0] + shares @ (values - values[0])
    return Slope(column, float(center), float(shares @ np.abs(values - center)) or 1.0)


def effect_terms(X: Matrix, slopes: tuple[Slope, ...]) -> Array:
    """(q, n) a constant, and then the standardised columns."""
    columns = [(column_of(X, slope.column) - slope.center) / slope.unit for slope in slopes]
    return np.array([np.ones(X.shape[0]), *columns])


class Effects(NamedTuple):
    slopes: tuple[Slope, ...]
    root: Array  # (q, q) for the `effect_terms`; in a population, (mixtures, q, q)

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(slope.column for slope in self.slopes)

    @property
    def size(self) -> float:
        """About the standard deviation by which they move a typical row."""
        return math.hypot(*self.root.ravel())

    def times(self, factor: float) -> "Effects":
        return self._replace(root=self.root * factor)

    def to_user(self, coef: Array) -> Array:
        """(q, m) an intercept and slopes on the columns of X, from those on the `effect_terms`."""
        slopes = coef[1:] / np.array([slope.unit for slope in self.slopes])[:, None]
        return np.vstack([coef[0] - [slope.center for slope in self.slopes] @ slopes, slopes])


def intercept_nodes(level: float, n_nodes: int = 81) -> list[tuple[float, float]]:
    """Values of a random intercept with that standard deviation, each with its probability."""
    if not level:
        return [(0.0, 1.0)]
    u = np.linspace(-_REACH, _REACH, n_nodes)
    return list(zip((level * u).tolist(), softmax(-u * u / 2).tolist(), strict=True))


upper_triangle = cache(np.triu_indices)


@cache
def symmetric_basis(size: int) -> Array:
    """(entries, size, size) a symmetric matrix for each entry of the upper triangle."""
    rows, columns = upper_triangle(size)
    basis, entries = np.zeros((len(rows), size, size)), np.arange(len(rows))
    basis[entries, rows, columns] = basis[entries, columns, rows] = 1.0
    return basis


def root_gradient(root: Array, scatter: Array, information: Array) -> Array:
    """By each entry of the `symmetric_basis`. The other arguments may have leading axes.

    If a group's effects had a mean, m would be its score and Ω its information. The derivative by D
    is (m m' - Ω) / 2, of which `scatter` is the first term and `information` the second.
    """
    return np.einsum("jab,...ab->...j", symmetric_basis(len(root)), (scatter - information) @ root)


def matrix_power(matrix: Array, power: float) -> Array:
    """Of a symmetric matrix that is first made positive definite."""
    values, axes = np.linalg.eigh(np.nan_to_num(matrix, posinf=0.0, neginf=0.0))
    least = _LEAST_EIGENVALUE * np.abs(values).max(axis=-1, keepdims=True) + 1e-100
    return (axes * np.maximum(values, least)[..., None, :] ** power) @ axes.swapaxes(-1, -2)

"""Random effects: each group's own intercept and slopes, about the line of its class.

They are normal, with a covariance D = root @ root that all the classes share, or that each class
multiplies by the square of its own scale. The root is symmetric. It and the scales are otherwise
free, so a variance of 0 or a correlation of ±1 is an ordinary point and no bound.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from .._rows.table import Block, column_of
from .._utils.typing import Array, Matrix

# Of the size of the effects. With less noise, rounding would swamp what a group says of them.
LEAST_NOISE = 1e-5
LEAST_SCALE = 1e-6  # of the largest. It stands for 0, by which no other could be divided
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
    scale: Array | None = None  # (K,) of each class's effects; None if they are tied

    @property
    def class_scale(self) -> Array:
        """(K,), or (1,) if they are tied."""
        return np.ones(1) if self.scale is None else self.scale

    @property
    def roots(self) -> Array:
        """(K, q, q) each class's own root; (1, q, q) if they are tied."""
        return self.root[..., None, :, :] * self.class_scale[..., None, None]

    @property
    def stds(self) -> Array:
        """(K, q) or (1, q) of the intercept where every column is 0, and of the slopes.

        They have the signs of the scales, so that they are smooth in those.
        """
        return np.outer(self.class_scale, np.abs(np.hypot.reduce(self.to_user(self.root), axis=1)))

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(slope.column for slope in self.slopes)

    @property
    def size(self) -> float:
        """About the standard deviation by which they move a typical row."""
        return math.hypot(*self.root.ravel())

    def times(self, factor: float) -> "Effects":
        return self._replace(root=self.root * factor)

    def select(self, classes: Array) -> "Effects":
        return self if self.scale is None else self._replace(scale=self.scale[classes])

    def separated(self, n_classes: int) -> "Effects":
        """With scales that are free to move."""
        return self._replace(scale=np.ones(n_classes)) if self.scale is None else self

    def tied(self, shares: Array) -> "Effects":
        """At the mean covariance of the classes."""
        if self.scale is None:
            return self
        variance = np.average(self.scale**2, weights=shares[: len(self.scale)])
        return Effects(self.slopes, self.root * math.sqrt(variance))

    def normalized(self) -> "Effects":
        """The same covariances, with positive scales of which the largest is 1."""
        if self.scale is None:
            return self
        largest = np.abs(self.scale).max() + 1e-300
        scale = np.maximum(np.abs(self.scale) / largest, LEAST_SCALE)
        return self._replace(root=self.root * largest, scale=scale)

    def to_user(self, coef: Array) -> Array:
        """(q, m) an intercept and slopes on the columns of X, from those on the `effect_terms`."""
        slopes = coef[1:] / np.array([slope.unit for slope in self.slopes])[:, None]
        return np.vstack([coef[0] - [slope.center for slope in self.slopes] @ slopes, slopes])


def intercept_nodes(level: Any, n_nodes: int = 81) -> list[tuple[Any, float]]:
    """Values of random intercepts with those standard deviations, each with its probability."""
    if not np.any(level):
        return [(0.0, 1.0)]
    u = np.linspace(-_REACH, _REACH, n_nodes)
    return [(level * node, share) for node, share in zip(u, softmax(-u * u / 2), strict=True)]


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


def scale_gradient(root: Array, scale: Array, scatter: Array, information: Array) -> Array:
    """Likewise, by a class's scale w. Its covariance is w² D."""
    return scale * np.einsum("ab,...ab->...", root @ root, scatter - information)


def matrix_power(matrix: Array, power: float) -> Array:
    """Of a symmetric matrix that is first made positive definite."""
    values, axes = np.linalg.eigh(np.nan_to_num(matrix, posinf=0.0, neginf=0.0))
    least = _LEAST_EIGENVALUE * np.abs(values).max(axis=-1, keepdims=True) + 1e-100
    return (axes * np.maximum(values, least)[..., None, :] ** power) @ axes.swapaxes(-1, -2)

"""Telling from ties that the targets were rounded, and the least noise that they can show."""

import numpy as np

from .._families.base import Family
from .._mixture.design import Design
from .._mixture.scaling import Scaling
from .._rows.matrices import as_keys
from .._rows.table import Block
from .._utils.typing import Array

_LEAST_TIED = 0.25  # of the rows
_FEWEST_HEAPS, _LEAST_HEAPED = 5, 0.2  # of the rows; fewer may be classes, or chance
_SLIGHT_DISPERSION = 1e-6  # the highest floor of a dispersion
_SLIGHT_INFLATION = 1e-3  # of a count's variance
_LEAST_GAMMA_SCALE = 1e-7


def least_noise(
    design: Design, scaling: Scaling, column_rounding: float, target_precision: float
) -> tuple[float, float]:
    """What the rounding of y amounts to, and what that of floating-point numbers does."""
    if not scaling.family.is_additive:
        return _least_linked_scale(design, scaling.family), 0.0
    target, offset = design.observed.target, abs(scaling.y_center / scaling.y_scale)
    y_size = offset + (1.0 if scaling.structure.outliers else np.abs(target.y).max())
    exact_noise = max(
        1e-12,
        column_rounding,
        min(4 * target_precision * (1 + offset), 1e-5),
        min(2e-15 * y_size, 1e-5),
    )
    # Rounding adds a variance of step**2 / 12. Without this floor, a flat line through the
    # rows that were rounded to one value would have an infinite likelihood.
    is_bound = np.broadcast_to(scaling.family.is_bound(target), target.y.shape)
    step = _resolution(target.y if is_bound.all() else target.y[~is_bound])
    return max(exact_noise, step / np.sqrt(12)), exact_noise


def _least_linked_scale(design: Design, family: Family) -> float:
    """The root of a dispersion φ so small that the targets could not show it."""
    target = design.observed.target
    if family.is_continuous:  # as above, but in proportion to y
        step = _resolution(target.y / np.median(target.y))
        dispersion = max(step**2 / 12, _LEAST_GAMMA_SCALE**2)
    else:  # φ multiplies the variance by about 1 + φ m, for m trials or a mean of m
        largest = np.max(target.trials if family.has_trials else target.y)
        dispersion = _SLIGHT_INFLATION / max(largest, 1.0)
    return float(np.sqrt(min(dispersion, _SLIGHT_DISPERSION)))


def rounding_step(design: Design, family: Family, weight: Array) -> float:
    """Of the targets, or of their heaps; 0 if they were not rounded. The weights are the user's."""
    target = design.observed.target
    is_read = np.broadcast_to(~family.is_bound(target), weight.shape)
    if not (family.is_continuous and is_read.any()):
        return 0.0
    unit = 1.0 if family.is_additive else np.median(target.y)
    y = target.y[is_read] / unit
    return unit * max(_resolution(y), _heap_spacing(y, weight[is_read]))


def _resolution(y: Array) -> float:
    """The step to which y was rounded, or 0. One repeated value is no rounding: it is a class."""
    values, counts = np.unique(y.round(10), return_counts=True)
    n_tied = counts[counts > 1].sum() - counts.max()
    if len(values) < 2 or n_tied < _LEAST_TIED * (len(y) - counts.max()):
        return 0.0
    return _usual_step(values)


def _heap_spacing(y: Array, weight: Array) -> float:
    """The coarsest step to which many targets were rounded, or 0.

    A heap has more rows than the value on either side, by two standard errors. Heaps may be heaped
    in turn, as tens are among fives.
    """
    values, places = np.unique(y.round(10), return_inverse=True)
    counts, spacing = np.bincount(places, weight / min(weight.mean(), 1.0)), 0.0
    least_heaped = _LEAST_HEAPED * counts.sum()
    while True:
        beside = np.maximum(np.r_[np.inf, counts[:-1]], np.r_[counts[1:], np.inf])
        is_heap = counts > beside + 2 * np.sqrt(counts + beside)
        values, counts = values[is_heap], counts[is_heap]
        if len(values) < _FEWEST_HEAPS or counts.sum() < least_heaped:
            return spacing
        spacing = _usual_step(values)


def is_histogram(merged: Block) -> bool:
    """Whether rounding explains the repeats: many rows have the same X as a row one step away.

    Such a row's repeats are separate observations, each of which supports its class.
    """
    if merged.weight.max() <= 1:
        return False
    return _count_neighbours(merged) >= max(_LEAST_TIED * len(merged.y), _FEWEST_HEAPS)


def is_tabulated(merged: Block) -> bool:
    """As `is_histogram`, but however few the rows, as in a table of two by two counts."""
    return _count_neighbours(merged) >= _LEAST_TIED * len(merged.y)


def _count_neighbours(merged: Block) -> int:
    if not np.ptp(merged.y):
        return 0
    X = as_keys(merged.X)
    order = np.lexsort((merged.y, *X.T))
    X, step = X[order], _usual_step(np.unique(merged.y))
    is_next = np.isclose(np.diff(merged.y[order]), step, rtol=1e-3, atol=0)
    return int(np.sum(is_next & (X[1:] == X[:-1]).all(axis=1)))


def _usual_step(values: Array) -> float:
    """Between sorted distinct values, of which some may be missing."""
    return float(np.quantile(np.diff(values), 0.25, method="lower"))

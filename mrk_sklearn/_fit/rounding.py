"""Telling from ties among the targets that they were rounded, and to which step."""

import numpy as np

from .._rows.table import Block
from .._utils.typing import Array

_LEAST_TIED = 0.25  # of the rows
_FEWEST_HEAPS, _LEAST_HEAPED = 5, 0.2  # of the rows; fewer may be classes, or chance


def target_resolution(y: Array) -> float:
    """The step to which y was rounded, or 0. One repeated value is no rounding: it is a class."""
    values, counts = np.unique(y.round(10), return_counts=True)
    n_tied = counts[counts > 1].sum() - counts.max()
    if len(values) < 2 or n_tied < _LEAST_TIED * (len(y) - counts.max()):
        return 0.0
    return _usual_step(values)


def heap_spacing(y: Array, weight: Array) -> float:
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
    order = np.lexsort((merged.y, *merged.X.T))
    X, step = merged.X[order], _usual_step(np.unique(merged.y))
    is_next = np.isclose(np.diff(merged.y[order]), step, rtol=1e-3, atol=0)
    return int(np.sum(is_next & (X[1:] == X[:-1]).all(axis=1)))


def _usual_step(values: Array) -> float:
    """Between sorted distinct values, of which some may be missing."""
    return float(np.quantile(np.diff(values), 0.25, method="lower"))

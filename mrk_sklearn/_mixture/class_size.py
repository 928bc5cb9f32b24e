"""When a class is too small.

A line with p terms of its own can pass exactly through any p rows. Its noise then shrinks to
nothing, and the likelihood has no bound. So only the rows beyond p say anything of a class. A size
is a sum of posteriors, which is why margins end in a half. Each class may have its own p.
"""

import math
from typing import Any

import numpy as np

from .._utils.typing import Array

_LUCKY_ROWS = 2  # for each term: a search finds about as many that happen to line up
_MANY_ROWS = 10  # likewise: too many to line up by chance, however narrow the class is
_VERY_NARROW = 0.05  # of the broadest class's noise


def is_empty(sizes: Any) -> Any:
    return sizes < 0.5


def is_nearly_empty(sizes: Any, n_terms: Any) -> Any:
    """Under two spare rows. Its noise has no maximum, and it is no class."""
    return sizes < n_terms + 1.5


def is_nearly_empty_of_counts(sizes: Any, n_terms: Any) -> Any:
    """Counts have no noise to shrink, so they need no spare rows."""
    return sizes < n_terms


def is_small(sizes: Any, n_terms: Any) -> Any:
    """Under three spare rows. Its noise may have a maximum, but is held while others are sought."""
    return sizes < n_terms + 2.5


def rows_for_classes(n_classes: int, n_terms: int) -> int:
    """The fewest that leave none nearly empty."""
    return n_classes * (n_terms + 2)


def rows_to_trust(n_terms: Any) -> Any:
    """That a class needs for its noise to be compared with others'. A rule of thumb."""
    return np.maximum(3 * n_terms, n_terms + 8)


def has_few_rows_a_term(sizes: Any, n_terms: Any) -> Any:
    """Under 15 (Harrell, 2015), and p² / n over 2: errors are normal as that falls (Portnoy, 1985).

    The second spares tables with few columns, which neither a ridge nor a selection would help.
    """
    return sizes < n_terms * np.minimum(15, n_terms / 2)


def is_well_filled(sizes: Any, n_terms: Any) -> Any:
    """Enough rows for a search to build on it, or to end with it. Fewer line up among clutter."""
    return sizes >= 2.5 * n_terms + 8


# A row gains about log(broadest / noise) by being in a narrow class. The two functions below differ
# in how many rows they put down to luck. Neither serves for the other: see docs/internals.md.


def luck_in_search(sizes: list[float], noise: list[float], n_terms: Any) -> float:
    """In the search's objective. A class that is not trusted loses min(size, 2 p) such rows."""
    gain, broadest = 0.0, max(noise)
    for size, own, p in zip(sizes, noise, np.full(len(sizes), n_terms).tolist(), strict=True):
        needed = _MANY_ROWS * p if own < _VERY_NARROW * broadest else rows_to_trust(p)
        if size < needed:
            gain += min(size, _LUCKY_ROWS * p) * math.log(broadest / own)
    return gain


def luck_in_choice(sizes: Array, noise: Array, n_terms: Any, broadest: float) -> float:
    """Beside a fit with fewer classes. Each of the p - 1 slopes gives a class one such row.

    It counts n / (n - p) times in a class of n rows, whose variance is that much too small. In a
    large class it fades as 8 p / n, which is a rule of thumb.
    """
    by_slope = np.minimum(sizes, 8 * n_terms) / np.maximum(sizes - n_terms, 0.5)
    return float(np.maximum(n_terms - 1, 0.5) * by_slope @ np.log(broadest / noise).clip(0))

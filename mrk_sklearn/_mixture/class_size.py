"""When a class is too small.

A line with p terms of its own can pass exactly through any p rows. Its noise then shrinks to
nothing, and the likelihood has no bound. So only the rows beyond p say anything of a class. A size
is a sum of posteriors, which is why margins end in a half.
"""

import math
from typing import Any

_LUCKY_ROWS = 2  # for each term: a search finds about as many that happen to line up
_MANY_ROWS = 10  # likewise: too many to line up by chance, however narrow the class is
_VERY_NARROW = 0.05  # of the broadest class's noise


def is_nearly_empty(sizes: Any, n_terms: int) -> Any:
    """Under two spare rows. Its noise has no maximum, and it is no class."""
    return sizes < n_terms + 1.5


def is_small(sizes: Any, n_terms: int) -> Any:
    """Under three spare rows. Its noise may have a maximum, but is held while others are sought."""
    return sizes < n_terms + 2.5


def rows_for_classes(n_classes: int, n_terms: int) -> int:
    """The fewest that leave none nearly empty."""
    return n_classes * (n_terms + 2)


def rows_to_trust(n_terms: int) -> int:
    """That a class needs for its noise to be compared with others'. A rule of thumb."""
    return max(3 * n_terms, n_terms + 8)


def lucky_gain(sizes: list[float], scales: list[float], n_terms: int) -> float:
    """What small classes gain by being narrow at rows that may line up by chance."""
    gain = 0.0
    for scale, size in zip(scales, sizes, strict=True):
        narrowness = scale / max(scales)
        needed = _MANY_ROWS * n_terms if narrowness < _VERY_NARROW else rows_to_trust(n_terms)
        if size < needed:
            gain -= min(size, _LUCKY_ROWS * n_terms) * math.log(narrowness)
    return gain

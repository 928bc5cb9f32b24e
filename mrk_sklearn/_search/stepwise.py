"""Stepwise selection for one line, where its log-likelihood is a parabola in the coefficients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._mixture.scaling import KEPT
from .._utils.typing import Array

_DAMPING = 1e-11  # of each term's own information, so that collinear ones can be solved


class Step(NamedTuple):
    """A set of terms that would be added or dropped."""

    terms: Array  # a mask
    worth: float  # in log-likelihood
    price: float


class Line(NamedTuple):
    support: Array
    coef: Array  # at the top of the parabola
    nearest_misses: list[Step]  # the set that came closest to being added, and to being dropped


def select_stepwise(
    information: Array,
    gradient: Array,
    coef: Array,
    support: Array,
    sets: Array,
    price_of: Callable[[Any, Any], Any],
) -> Line:
    """Add or drop the set that gains most, while one does. The derivatives are those at `coef`.

    `price_of` takes a line's numbers of picked sets and of terms.
    """
    information = information + np.diag(_DAMPING * np.abs(information.diagonal()) + 1e-100)
    names, places, sizes = np.unique(sets, return_inverse=True, return_counts=True)
    is_open, is_used = names != KEPT, np.bincount(places, support) > 0
    for _ in range(2 * len(names)):  # in case rounding makes a circle
        support = is_used[places]
        top, worth = _top_and_worth(information, gradient, coef, support, places)
        sign, n_picks, n_terms = np.where(is_used, -1, 1), is_used[is_open].sum(), support.sum()
        extra = price_of(n_picks + sign, n_terms + sign * sizes) - price_of(n_picks, n_terms)
        surplus = np.where(is_open, sign * worth - extra, -np.inf)
        if not surplus.max() > 0:
            break
        is_used[surplus.argmax()] ^= True
    misses = []
    for side in (is_open & is_used, is_open & ~is_used):
        if side.any():
            best = np.where(side, surplus, -np.inf).argmax()
            misses.append(Step(places == best, worth[best], abs(extra[best])))
    return Line(support, top, misses)


def _top_and_worth(
    information: Array, gradient: Array, coef: Array, support: Array, places: Array
) -> tuple[Array, Array]:
    """The best coefficients on the support, and what each set adds to the others that are in it.

    That is v' A⁻¹ v / 2. For a set in use, v is its coefficients and A their covariance (Wald). For
    any other, v is its score and A the information that the support leaves it (Rao).
    """
    inside = np.flatnonzero(support)
    covariance = np.linalg.inv(information[np.ix_(inside, inside)])
    top = coef * support
    gradient = gradient + information @ (coef - top)
    change = covariance @ gradient[inside]
    top[inside] += change
    values = np.where(support, top, gradient - change @ information[inside])
    spread = information - information[:, inside] @ covariance @ information[inside]
    spread[np.ix_(inside, inside)] = covariance
    least = np.where(support, 0.0, _DAMPING * information.diagonal())
    worth = np.bincount(places, values**2 / (np.abs(spread.diagonal()) + least))
    for place in np.flatnonzero(np.bincount(places) > 1):
        own = np.flatnonzero(places == place)
        block = spread[np.ix_(own, own)] + np.diag(least[own])
        worth[place] = abs(values[own] @ np.linalg.solve(block, values[own]))
    return top, worth / 2

"""Whether the search ended with nearly equal fits that label the rows differently."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._fit.pipeline import Fit
from .._search.candidates import Candidate

_CRITICAL_Z = 1.0
_MANY_UNITS = 0.2


def instability(fit: Fit) -> str:
    """A sentence that says so, or none."""
    elite = fit.found.elite
    others = [other for other in elite[1:] if _is_nearly_equal(elite[0], other)]
    share = max((_share_relabelled(elite[0], other) for other in others), default=0.0)
    if share < _MANY_UNITS:
        return ""
    return (
        f"The classes are unstable: a nearly equal fit labels {share:.0%} of the rows differently, "
        "so another random_state may give other classes."
    )


def _is_nearly_equal(best: Candidate, other: Candidate) -> bool:
    """By Vuong's (1989) test: the lead over its standard error, as it would be on all the rows."""
    sample = best.sample
    weight = sample.design.unit_weight / sample.problem.constraints.row_unit
    gains = best.expectation.by_unit - other.expectation.by_unit
    error = np.sqrt(weight @ (gains - np.average(gains, weights=weight)) ** 2)
    return best.objective - other.objective < _CRITICAL_Z * error * np.sqrt(sample.fraction)


def _share_relabelled(best: Candidate, other: Candidate) -> float:
    """Of the units, under the best matching of the classes."""
    weight, classes = best.sample.design.unit_weight, np.arange(len(best.mixture.shares))[:, None]
    first, second = (each.expectation.posterior.argmax(axis=0) == classes for each in (best, other))
    table = (first * weight) @ second.T
    return 1 - table[linear_sum_assignment(table, maximize=True)].sum() / weight.sum()

"""Whether the search ended with nearly equal fits that label the rows differently."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._fit.pipeline import Fit
from .._search.candidates import Candidate

_CRITICAL_Z = 1.96
_SURE = 0.7  # a posterior probability; where classes overlap, the fit itself admits the doubt
_MANY_UNITS = 0.05


class Pair(NamedTuple):
    best: Candidate
    other: Candidate
    lead: float  # in penalised log-likelihood, on the sample


def instability(fit: Fit, other_numbers: Iterable[Pair] = ()) -> str:
    """A sentence that says so, or none. `other_numbers` of classes may have come close too."""
    elite = fit.found.elite
    pairs = [Pair(elite[0], other, elite[0].objective - other.objective) for other in elite[1:]]
    close = [pair for pair in (*pairs, *other_numbers) if _is_nearly_equal(pair)]
    if len(fit.sizes) == 1 or not any(map(_contradicts, close)):
        return ""
    return (
        "The classes are unstable: a nearly equal fit groups the rows differently, so another "
        "random_state may give other classes."
    )


def _is_nearly_equal(pair: Pair) -> bool:
    """By Vuong's (1989) test: the lead over its standard error, as it would be on all the rows."""
    best, other, lead = pair
    sample = best.sample
    if other.sample is not sample:
        return False
    weight = sample.design.unit_weight / sample.problem.constraints.row_unit
    gains = best.expectation.by_unit - other.expectation.by_unit
    error = np.sqrt(weight @ (gains - np.average(gains, weights=weight)) ** 2)
    return lead < _CRITICAL_Z * error * np.sqrt(sample.fraction)


def _contradicts(pair: Pair) -> bool:
    """Whether both are sure of many units on which they differ. A split class is no difference."""
    sample = pair.best.sample
    weight = sample.design.unit_weight / sample.problem.constraints.row_unit
    coarse, fine = sorted((each.expectation.posterior for each in pair[:2]), key=len)
    parents = ((fine * weight) @ coarse.T).argmax(axis=1)
    differs = parents[fine.argmax(axis=0)] != coarse.argmax(axis=0)
    is_sure = np.minimum(coarse.max(axis=0), fine.max(axis=0)) > _SURE
    by_chance = sample.count_parameters(pair.best.mixture)  # each can win over one unit
    return weight @ (differs & is_sure) > _MANY_UNITS * weight.sum() + by_chance

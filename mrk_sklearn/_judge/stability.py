"""Whether the search ended with nearly equal fits that label the rows differently."""

from collections.abc import Iterable

import numpy as np

from .._fit.fit import Fit
from .._mixture.mixture import Mixture
from .._mixture.price import count_parameters
from .._search.candidates import Candidate

NEARLY_EQUAL = 0.02  # of penalised log-likelihood, for each row
_SURE = 0.7  # a posterior probability; where classes overlap, the fit itself admits the doubt
_MANY_UNITS = 0.05


def instability(fit: Fit, other_numbers: Iterable[Mixture] = ()) -> str:
    """A sentence that says so, or none. Fits with `other_numbers` of classes were nearly equal."""
    elite, gap = fit.found.elite, NEARLY_EQUAL * fit.sample.n_rows / fit.fitted.rows_per_draw
    close = [other for other in elite[1:] if elite[0].objective - other.objective < gap]
    pairs = [(elite[0], other.mixture) for other in close]
    pairs += [(fit.fitted, mixture) for mixture in other_numbers]
    if fit.n_classes == 1 or not any(_contradicts(*pair) for pair in pairs):
        return ""
    return (
        "The classes are unstable: a nearly equal fit groups the rows differently, so another "
        "random_state may give other classes. Trust only those that class_stability finds again."
    )


def _contradicts(best: Candidate, other: Mixture) -> bool:
    """Whether both are sure of many units on which they differ. A split class is no difference."""
    sample = best.sample
    weight = sample.design.observed.unit_weight
    posteriors = (each.expectation.posterior for each in (best, Candidate(sample, other)))
    coarse, fine = sorted(posteriors, key=len)
    parents = ((fine * weight) @ coarse.T).argmax(axis=1)
    differs = parents[fine.argmax(axis=0)] != coarse.argmax(axis=0)
    is_sure = np.minimum(coarse.max(axis=0), fine.max(axis=0)) > _SURE
    by_chance = count_parameters(sample, best.mixture)  # each can win over one unit
    return weight @ (differs & is_sure) > _MANY_UNITS * weight.sum() + by_chance

"""What the search maximises: the penalised log-likelihood, less what degenerate classes gain.

A class's noise shrinks to nothing if it is too small, or if its line lies along tied targets.
"""

import math

from .._mixture.class_size import luck_in_search
from .._mixture.mixture import Mixture
from .._mixture.solution import Solution
from .._mixture.stage import Stage
from .._utils.typing import Array
from .candidates import Candidate
from .sample import Sample

_MAY_BE_ON_TIES = 3.0  # times the floor of the noise; a broader class is not examined
_RANK_LAST = 1e7


def scored_member(
    sample: Sample, stage: Stage, mixture: Mixture, penalized: float, sizes: Array
) -> Candidate:
    """The penalised likelihood, and the rows that support each line, are those on the `stage`."""
    candidate = Candidate(sample, mixture, penalized if math.isfinite(penalized) else -math.inf)
    if mixture.family.is_continuous:
        scales = mixture.scale.tolist()
        candidate.objective -= luck_in_search(sizes.tolist(), scales, sample.n_own_terms)
        candidate.objective -= (candidate.rounding_gain + candidate.repeats_gain) * stage.n_rows
        if min(scales) < _MAY_BE_ON_TIES * sample.floor and candidate.sits_on_ties:
            candidate.objective -= _RANK_LAST
    return candidate


def scored(sample: Sample, solution: Solution) -> Candidate:
    mixture, stage = solution.mixture, solution.stage
    candidate = scored_member(sample, stage, mixture, solution.penalized, solution.sizes)
    candidate.log_likelihood = solution.sums.log_likelihood
    return candidate

"""What the search maximises: the penalised log-likelihood, less what degenerate classes gain.

A class's noise shrinks to nothing if it is too small, or if its line lies along tied targets.
A named class gains by merely being large.
"""

import math

from scipy.special import rel_entr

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
        candidate.objective -= luck_in_search(sizes.tolist(), scales, candidate.own_terms)
        candidate.objective -= (candidate.rounding_gain + candidate.repeats_gain) * stage.n_rows
        if min(scales) < _MAY_BE_ON_TIES * sample.floor and candidate.sits_on_ties:
            candidate.objective -= _RANK_LAST
    candidate.objective -= gain_from_named_shares(stage, mixture.shares)
    return candidate


def gain_from_named_shares(stage: Stage, shares: Array) -> float:
    """Σ n log(share / (n / N)), for the n of N units that are known to be of each class.

    Users label the rows that interest them, so n says little of a share. For this gain, the best
    fit would often give a rare class's known rows to the largest class, and its number too.
    """
    if stage.known_weight is None:
        return 0.0
    known = stage.known_weight[:-1]
    return -float(rel_entr(known, shares[: len(known)] * stage.known_weight.sum()).sum())


def scored(sample: Sample, solution: Solution) -> Candidate:
    mixture, stage = solution.mixture, solution.stage
    candidate = scored_member(sample, stage, mixture, solution.penalized, solution.sizes)
    candidate.log_likelihood = solution.sums.log_likelihood
    return candidate

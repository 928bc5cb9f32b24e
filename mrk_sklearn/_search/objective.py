"""What the search maximises: the penalised log-likelihood, less what degenerate classes gain.

The likelihood of a mixture of regressions has no bound. A line can pass exactly through any p rows,
or lie along tied targets, and its noise then shrinks to nothing.
"""

import math

import numpy as np

from .._mixture.optimize import Run
from .._mixture.records import Mixture
from .._utils.typing import Array
from .candidates import Candidate
from .sample import Sample, Subsample

# Counts of rows for each term of a line.
_LUCKY_ROWS = 2  # a search finds about as many that happen to line up
_FEW_ROWS = 3
_MANY_ROWS = 10  # too many to line up by chance, however narrow the class is
_SPARE_ROWS = 8
_VERY_NARROW = 0.05  # of the broadest class's noise
_NEAR_FLOOR = 3.0
_RANK_LAST = 1e7


def least_rows(sample: Sample) -> int:
    """That a class needs for its noise to be trusted."""
    return max(_FEW_ROWS * sample.n_own_terms, sample.n_own_terms + _SPARE_ROWS)


def scored(
    sample: Sample, subsample: Subsample, mixture: Mixture, log_likelihood: float, sizes: Array
) -> Candidate:
    """The log-likelihood, and the rows that support each line, are those on the `subsample`."""
    objective = log_likelihood / subsample.problem.constraints.row_unit - subsample.penalty(mixture)
    candidate = Candidate(sample, mixture, objective if math.isfinite(objective) else -np.inf)
    if mixture.family.is_continuous:
        scales = mixture.scale.tolist()
        candidate.objective -= _lucky_gain(sample, scales, sizes.tolist())
        candidate.objective -= (candidate.rounding_gain + candidate.repeats_gain) * subsample.n_rows
        if min(scales) < _NEAR_FLOOR * sample.floor and candidate.sits_on_ties:
            candidate.objective -= _RANK_LAST
    return candidate


def scored_run(sample: Sample, subsample: Subsample, run: Run) -> Candidate:
    return scored(sample, subsample, run.mixture, run.sums.log_likelihood, run.sizes)


def _lucky_gain(sample: Sample, scales: list[float], sizes: list[float]) -> float:
    """What small classes gain by being narrow at rows that may line up by chance."""
    n_terms, gain = sample.n_own_terms, 0.0
    for scale, size in zip(scales, sizes, strict=True):
        narrowness = scale / max(scales)
        needed = _MANY_ROWS * n_terms if narrowness < _VERY_NARROW else least_rows(sample)
        if size < needed:
            gain -= min(size, _LUCKY_ROWS * n_terms) * math.log(narrowness)
    return gain

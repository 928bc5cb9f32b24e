"""How rows of known class steer a search: they seed the starts, and give each class its number."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._mixture.class_size import rows_to_trust
from .._mixture.mixture import Mixture
from .._mixture.prediction import Observed
from .._rows.table import UNKNOWN
from .._utils.typing import Array
from .candidates import Candidate
from .edits import editable, mixture_around
from .sample import Sample
from .starts import Starts

_LEAST_LOG = -1e100  # of a unit's likelihood, so that sums of them are finite


def seeded_lines(
    sample: Sample, starts: Starts, lines: Array, run_length: float, rng: np.random.Generator
) -> Array:
    """Of those random lines, each named class's has had a run on its own known rows."""
    lines = lines.copy()
    for k in sample.named_classes:
        if (is_own := sample.block.known == k).any():  # they may all have a weight of 0
            lines[k] = starts.propose(sample.equations.take(is_own), lines[[k]], run_length, rng)[0]
    return lines


def mixture_around_seeds(sample: Sample, lines: Array, rng: np.random.Generator) -> Mixture:
    """A named class starts with anything from its known rows alone to an equal share.

    A rare class that started with an equal one would soon follow the rows of the others.
    """
    known, named = sample.block.known, sample.named_classes
    shows_noise = np.sum(known != UNKNOWN) >= len(named) * rows_to_trust(sample.n_own_terms)
    rows = sample.equations.take(known != UNKNOWN) if shows_noise else sample.equations
    mixture = editable(mixture_around(sample, rows, lines))
    for k in named:
        known_share, part = max(np.sum(known == k), 1) / len(known), rng.random()
        mixture.shares[k] = known_share**part * mixture.shares[k] ** (1 - part)
    return mixture._replace(shares=mixture.shares / mixture.shares.sum())


def summed_by_known_class(named: list[int], observed: Observed, log_likelihood: Array) -> Array:
    """(named, K) from (K, units): how well each class fits the known units of each named one."""
    return observed.weight_known_as(named) @ log_likelihood.clip(_LEAST_LOG).T


def in_known_order(sample: Sample, mixture: Mixture) -> Mixture:
    """With its classes numbered so that the known rows are likeliest. No other row cares."""
    if sample.design.observed.known is None:
        return mixture
    expectation, n_lines = Candidate(sample, mixture).expectation, len(mixture.coef)
    joint = expectation.fit.log_likelihood + expectation.prediction.log_prior[:n_lines]
    by_class = summed_by_known_class(sample.named_classes, expectation.observed, joint)
    _, matches = linear_sum_assignment(by_class, maximize=True)
    order, is_named = np.arange(n_lines), np.isin(np.arange(n_lines), sample.named_classes)
    order[is_named], order[~is_named] = matches, np.setdiff1d(order, matches)
    return mixture.select(order)

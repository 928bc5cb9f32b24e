"""A class that has lost all the rows of a category has no pull back toward them.

Its line runs off there, and no step returns it. A small sample causes that by chance.
"""

import numpy as np
from scipy.linalg import eigh

from .._mixture.records import Mixture
from .._utils.typing import Array
from .candidates import Candidate

_LOST = 0.02  # of the class's share


def revived(candidate: Candidate) -> Mixture:
    """Each line, laid through the other classes' rows wherever it has none of its own."""
    return _laid_back(candidate, _lost_directions(candidate))


def _laid_back(candidate: Candidate, losses: list[tuple[int, Array]]) -> Mixture:
    mixture, (Z, _, weight, _) = candidate.mixture, candidate.sample.equations
    coef = mixture.coef.copy()
    for k, lost in losses:
        coef[k] += lost @ ((weight * _shortfall(candidate, k)) @ Z @ lost)
    return mixture._replace(coef=coef)


def with_a_category_back(candidate: Candidate, rng: np.random.Generator) -> Mixture | None:
    """One class gets one of its lost categories back, from the gate as well."""
    mixture, design = candidate.mixture, candidate.sample.design
    if mixture.gate is None or design.observed.group_starts is not None:
        return None
    losses, (Z, _, weight, _) = _lost_directions(candidate), candidate.sample.equations
    if not losses:
        return None
    k, lost = losses[rng.integers(len(losses))]
    heights = Z @ lost
    leverage = (heights**2).sum(axis=1) ** 2
    category = heights @ heights[rng.choice(len(Z), p=leverage / leverage.sum())]
    log_prior = candidate.prediction.prior.log
    odds = log_prior[k] - np.delete(log_prior, k, axis=0).max(axis=0)
    lift = -category * ((weight * category) @ odds) / (weight @ category**2)
    gate = mixture.gate.copy()
    gate[k] += np.linalg.lstsq(design.gate_terms.matrix, lift, rcond=None)[0]
    return _laid_back(candidate, losses)._replace(gate=(gate - gate.mean(axis=0)) / 2)


def _shortfall(candidate: Candidate, k: int) -> Array:
    lines = candidate.prediction.lines
    return (candidate.expectation.membership * (lines - lines[k])).sum(axis=0)


def _lost_directions(candidate: Candidate) -> list[tuple[int, Array]]:
    """For each class that has any: columns (p, m), orthonormal over the weighted rows."""
    sample, (Z, _, weight, _) = candidate.sample, candidate.sample.equations
    if sample.design.terms.is_wide or sample.scaling.shared is not None:
        return []
    whole, losses = (Z.T * weight) @ Z + 1e-9 * weight.sum() * np.eye(Z.shape[1]), []
    for k, own in enumerate(candidate.expectation.membership * weight):
        parts, axes = eigh((Z.T * own) @ Z, whole)
        is_lost = parts < _LOST * own.sum() / weight.sum()
        if is_lost.any() and not candidate.is_small[k]:
            losses.append((k, axes[:, is_lost]))
    return losses

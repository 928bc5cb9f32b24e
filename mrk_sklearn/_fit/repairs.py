"""Repairs: keep a mixture's good classes, and search again on the rows that they do not explain."""

import numpy as np

from .._mixture.records import Design, Mixture
from .._typing import Array
from .candidates import Candidate

_EXPLAINED = 3.5  # standard deviations
_BROAD = 1.8  # times the noise of the narrowest sound class


def classes_to_free(candidate: Candidate, style: int, rng: np.random.Generator) -> Array:
    """A mask: the least useful class, and by turns the broad ones, the broadest, none or any."""
    noise_std, is_thin = candidate.mixture.noise_std, candidate.is_thin
    free = np.zeros(len(noise_std), dtype=bool)
    free[np.where(is_thin, -np.inf, candidate.usefulness).argmin()] = True
    if style % 4 == 0:
        free |= is_thin | (noise_std > _BROAD * noise_std[~is_thin].min(initial=np.inf))
    elif style % 4 == 1:
        free[np.where(free, 0.0, noise_std).argmax()] = True
    elif style % 4 == 3:
        free[rng.integers(len(free), size=2)] = True
    if free.all():
        free[np.where(is_thin, np.inf, noise_std).argmin()] = False
    return free


def unexplained_rows(candidate: Candidate, free: Array) -> Design:
    """The rows far from every kept class; at least enough of them to place the freed lines."""
    design, noise_std = candidate.sample.design, candidate.mixture.noise_std
    distances = np.abs(candidate.expectation.residuals[~free] / noise_std[~free, None]).min(axis=0)
    count = max((distances > _EXPLAINED).sum(), free.sum() * (design.Z.shape[1] + 3))
    is_far = np.zeros(len(distances), dtype=bool)
    is_far[np.argsort(-distances)[:count]] = True
    return design.take(is_far)


def splice(mixture: Mixture, free: Array, new: Mixture, new_share: float) -> Mixture:
    """Put the classes of `new` in place of the freed ones."""
    kept, new_share = mixture.select(~free), min(new_share, 0.95)
    return mixture._replace(
        coef=np.concatenate([kept.coef, new.coef]),
        noise_std=np.concatenate([kept.noise_std, new.noise_std]),
        shares=np.concatenate([kept.shares * (1 - new_share), new.shares * new_share]),
    )

"""Starts for classes that a gate parts."""

import numpy as np

from .._mixture.records import Mixture
from .candidates import Candidate, mixture_around, with_gate, with_noise_of
from .moves import SHARPNESS, split_by_region


def by_regions(candidate: Candidate, rng: np.random.Generator) -> Mixture:
    """From one line, by cutting a random class in two until there are enough."""
    sample, like = candidate.sample, candidate.mixture
    line, _ = sample.pooled_line
    mixture = with_noise_of(like, mixture_around(sample, sample.equations, line))
    while len(mixture.coef) < len(like.coef):
        mixture = split_by_region(
            Candidate(sample, mixture), int(rng.integers(len(mixture.coef))), rng
        )
    return mixture


def random_regions(candidate: Candidate, rng: np.random.Generator) -> Mixture:
    """One line for all classes, and a gate that gives each the surroundings of a random row.

    Classes that differ more in where they lie than in their line are found from here.
    """
    sample, mixture = candidate.sample, candidate.mixture
    features = sample.design.gate_terms.matrix
    centers = features[rng.integers(features.shape[0], size=len(mixture.shares))]
    gate = np.column_stack([centers[:, :-1], -0.5 * (centers[:, :-1] ** 2).sum(axis=1)])
    gate -= gate.mean(axis=0)
    gate *= SHARPNESS / max(np.abs(gate[:, :-1]).max(initial=0), 1e-3)
    shares = mixture.shares[: len(mixture.coef)]
    lines = np.tile(shares @ mixture.coef / shares.sum(), (len(shares), 1))
    start = with_gate(sample, mixture_around(sample, sample.equations, lines))
    return with_noise_of(mixture, start)._replace(gate=gate)

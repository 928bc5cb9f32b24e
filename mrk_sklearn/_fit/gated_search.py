"""A search among gated mixtures, for classes that differ more in where they lie than in their line.

With constant shares such classes blur into one another, and the best constant-share mixture can be
a poor start for the gate.
"""

from itertools import islice

import numpy as np

from .._mixture.em import em_steps
from .._mixture.gate import constant_gate
from .._mixture.records import Mixture
from .candidates import Candidate, mixture_around
from .effort import gated_iterations

_MAX_STARTS = 12
_FIRST_ROUND, _SECOND_ROUND = 6, 25  # iterations
_FINALISTS = 2
_SHARPNESS = 4.0


def gated_rival(plain: Candidate, price: float, rng: np.random.Generator) -> Mixture | None:
    """The best gated mixture found, if it beats `plain` by `price`."""
    sample, mixture = plain.sample, plain.mixture
    n_classes, n_features = len(mixture.shares), sample.design.gate_features.shape[1]
    n_starts = min(_MAX_STARTS, gated_iterations(sample.design, n_classes) // _FIRST_ROUND)

    def climb(start: Mixture, n_iterations: int) -> Candidate:
        steps = em_steps(sample.design, start, sample.rules._replace(shrink_noise=True))
        for step, gain in islice(steps, n_iterations):  # noqa: B007
            if gain < 0.02 * sample.rules.row_unit:
                break
        return Candidate(sample, step.after, step.objective)

    tried = [climb(_random_regions(plain, rng), _FIRST_ROUND) for _ in range(n_starts)]
    tried.sort(key=lambda candidate: -candidate.score)
    starts = [candidate.mixture for candidate in tried[:_FINALISTS]]
    starts.append(mixture._replace(gate=constant_gate(mixture.shares, n_features)))
    finalists = [climb(start, _SECOND_ROUND) for start in starts]
    sound = [candidate for candidate in finalists if not candidate.has_a_handful]
    best = max(sound, key=lambda candidate: candidate.score, default=None)
    if best is None or best.score < climb(mixture, 3).score + price:
        return None
    return best.mixture


def _random_regions(plain: Candidate, rng: np.random.Generator) -> Mixture:
    """One line for all classes, and a gate that gives each the surroundings of a random row."""
    design, mixture = plain.sample.design, plain.mixture
    centers = design.gate_features[rng.integers(len(design.unit_weight), size=len(mixture.shares))]
    gate = np.column_stack([centers[:, :-1], -0.5 * (centers[:, :-1] ** 2).sum(axis=1)])
    gate -= gate.mean(axis=0)
    gate *= _SHARPNESS / max(np.abs(gate[:, :-1]).max(), 1e-3)
    lines = np.tile(mixture.shares @ mixture.coef, (len(gate), 1))
    return mixture_around(design, lines, plain.sample.rules.min_noise)._replace(gate=gate)

"""The gate: a multinomial logistic model of class on standardised features."""

from itertools import combinations
from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..curvature import invert, outline, solve
from ..design import Design
from ..expectation import Expectation
from ..kernels import gate_derivatives
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from ..terms import Terms
from .base import Part, shortened

# A normal prior with a standard deviation of about 3 on each standardised slope. It keeps the
# slopes finite during the search, and afterwards where X separates classes; see `separation.py`.
_SLOPE_RIDGE = 0.1
_LONGEST_STEP = 3.0


class Gate(Part):
    name = "gate"

    def count(self, mixture: Mixture, stage: Stage) -> int:
        return (len(mixture.shares) - 1) * (1 + stage.count_gate_slopes())

    def add_sums(
        self, sums: Sums, expectation: Expectation, design: Design, with_curvature: bool
    ) -> None:
        responsibility = expectation.posterior * design.observed.unit_weight
        prior = np.full(responsibility.shape, expectation.prediction.prior)
        add_gate_sums(sums, responsibility, prior, design, with_curvature)

    def penalize(self, sums: Sums, mixture: Mixture, stage: Stage) -> Any:
        return (self.values(mixture) ** 2 @ gate_ridge(mixture, stage)).sum(axis=-1) / 2

    def gradient(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        return sums.moments["gate"] - mixture.gate * gate_ridge(mixture, stage)

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        damping = np.broadcast_to(self._damping(mixture, stage), self.values(mixture).shape)
        return invert(sums.curvature["gate"], damping.ravel())

    def em_step(self, sums: Sums, mixture: Mixture, stage: Stage, after: Mixture) -> Mixture:
        """One Newton step."""
        least = _SLOPE_RIDGE * stage.scaling.observation_weight
        damping = least if stage.is_rough else self._damping(mixture, stage)
        gradient = self.gradient(sums, mixture, stage)
        step = solve(sums.curvature["gate"], gradient, damping, stage.rounding)
        gate = mixture.gate + (shortened(step, _LONGEST_STEP) if stage.is_rough else step)
        # A shift of all the classes changes no probability, and centred they bear the least ridge.
        gate -= gate.sum(axis=-2, keepdims=True) / gate.shape[-2]
        return after._replace(gate=gate)

    def _damping(self, mixture: Mixture, stage: Stage) -> Array:
        """Beyond the ridge, it keeps a step within about 3, or the size of its term's log odds."""
        log_odds = np.ptp(self.values(mixture), axis=-2, keepdims=True)
        return gate_ridge(mixture, stage) + 0.5 / (1 / _SLOPE_RIDGE + log_odds**2)


def gate_ridge(mixture: Mixture, stage: Stage) -> Array:
    """For each term of the gate."""
    ridge = np.zeros(stage.scaling.gate.n_terms)
    is_ridged = 1 if mixture.ridged is None else mixture.ridged
    ridge[:-1] = _SLOPE_RIDGE * stage.scaling.observation_weight * is_ridged
    return ridge


def add_gate_sums(
    sums: Sums, responsibility: Array, prior: Array, design: Design, with_curvature: bool
) -> None:
    """From the weight of each class in each unit, and its prior probability. Both are destroyed."""
    terms, weight, n_units = design.gate_terms, design.observed.unit_weight, prior.shape[-1]
    if with_curvature and prior.ndim == 2:
        sums.curvature["gate"] = gate_curvature(terms, prior, weight)
    gate_derivatives(weight, responsibility.reshape(-1, n_units), prior.reshape(-1, n_units))
    sums.moments["gate"] = terms.transpose_times(responsibility)
    if with_curvature and prior.ndim > 2:  # a bound with a block for each class is far cheaper
        if prior.shape[-2] == 2:  # whose blocks are the same
            sums.curvature["gate"] = 2 * terms.grams(prior[..., :1, :]).repeat(2, axis=-3)
        else:
            sums.curvature["gate"] = 2 * terms.grams(prior)


def gate_curvature(terms: Terms, prior: Array, unit_weight: Array) -> Array:
    """Minus the Hessian of the gate's log-likelihood."""
    pairs = combinations(range(len(prior)), 2)
    blocks = terms.grams(np.array([unit_weight * prior[k] * prior[other] for k, other in pairs]))
    return sum_over_pairs(outline(blocks), len(prior))


def sum_over_pairs(blocks: Array, n_classes: int) -> Array:
    """A quadratic form in the gate, from one in the difference of each pair of its rows."""
    pairs, n_features = list(combinations(range(n_classes), 2)), blocks.shape[1]
    if blocks.ndim == 2:  # diagonals; doubled, since each class also moves the others
        return np.ravel([2 * blocks[[k in p for p in pairs]].sum(axis=0) for k in range(n_classes)])
    form = np.zeros((n_classes, n_features, n_classes, n_features))
    for (k, other), block in zip(pairs, blocks, strict=True):
        form[k, :, other] = form[other, :, k] = -block
        form[k, :, k] += block
        form[other, :, other] += block
    return form.reshape(n_classes * n_features, -1)

"""The lines. Their sums are derivatives times `Mixture.unit` squared.

Under normal noise those are the sums of least squares, Z'Wr and Z'WZ. With the residuals r in place
of the targets, each step corrects the last one's rounding.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..._utils.typing import Array
from ..curvature import (
    LARGE,
    assemble,
    invert,
    line_slots,
    multiply,
    outline,
    plus_ridge,
    solve_lines,
)
from ..design import Design
from ..expectation import Expectation
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from .base import FEW_ROWS, Part, shortened

_LONGEST_LINK_STEP = 2.0


class Lines(Part):
    name = "coef"

    def slots(self, mixture: Mixture, stage: Stage) -> Array:
        return line_slots(mixture.coef.shape, stage.scaling.shared)

    def count(self, mixture: Mixture, stage: Stage) -> int:
        return stage.terms_of_all_lines(mixture) - (len(mixture.coef) - 1) * stage.n_shared_terms

    def feasible(self, mixture: Mixture, stage: Stage) -> Mixture:
        if mixture.support is not None:
            mixture = mixture._replace(coef=np.where(mixture.support, mixture.coef, 0.0))
        coef, shared = mixture.coef, stage.scaling.shared
        if shared is None or not np.ptp(coef[:, shared], axis=0).any():
            return mixture
        mean = np.average(coef, axis=0, weights=mixture.shares[: len(coef)])
        return mixture._replace(coef=np.where(shared, mean, coef))

    def add_sums(
        self, sums: Sums, expectation: Expectation, design: Design, with_curvature: bool
    ) -> None:
        derivatives, weight = expectation.fit.derivatives, expectation.responsibility
        variance = expectation.prediction.unit**2
        sums.moments["coef"] = design.terms.transpose_times(weight * derivatives.by_line) * variance
        if with_curvature:
            sums.curvature["coef"] = design.terms.grams(weight * (derivatives.curvature * variance))

    def penalize(self, sums: Sums, mixture: Mixture, stage: Stage) -> float:
        """By a pseudo-Huber loss in the gap from the pooled line, which own rows can outweigh."""
        prior = stage.prior
        if prior is None or prior.pooled_line is None or len(mixture.coef) == 1:
            return 0.0
        gaps = prior.pooled_line - mixture.coef
        pull = gaps.dot(prior.line_precision)
        squares = np.abs(np.add.reduce(pull * gaps, axis=1))  # rounding can put 0 below 0
        root = np.sqrt(1 + squares / prior.huber_threshold)  # the Huber weight is 1 / root
        variance = mixture.unit**2 / root
        sums.moments["coef"] += variance[:, None] * pull
        sums.prior_squares = variance * squares
        if "coef" in sums.curvature:
            sums.curvature["coef"] += variance[:, None, None] * prior.line_precision
        costs = squares / (1 + root)  # threshold * (root - 1), in a form that an infinite one suits
        return sum(costs.tolist())

    def gradient(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        return sums.moments["coef"] / mixture.unit[:, None] ** 2

    def pull(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array | None:
        """That of `alpha`, which is in the units of least squares."""
        if stage.ridge is None:
            return None
        return -(mixture.coef @ ridge_of(sums, stage)) / mixture.unit[..., None] ** 2

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        slots, unit = self.slots(mixture, stage), mixture.unit
        grams = plus_ridge(outline(sums.curvature["coef"]), ridge_of(sums, stage))
        of_row = np.hypot(unit, mixture.effects.size) if mixture.effects else unit
        if stage.scaling.shared is None and grams.ndim == 3 and grams.shape[1] > LARGE:
            by_line = zip(grams / unit[:, None, None] ** 2, FEW_ROWS / of_row**2, strict=True)
            return block_diag(*(invert(gram, damping) for gram, damping in by_line))
        damping = assemble(np.full(slots.shape, FEW_ROWS), slots, of_row**-2.0)
        return invert(assemble(grams, slots, unit**-2.0), damping)

    def em_step(self, sums: Sums, mixture: Mixture, stage: Stage, after: Mixture) -> Mixture:
        """Weighted least squares, which for other families than the normal is a Newton step."""
        ridge, slope = ridge_of(sums, stage), sums.moments["coef"]
        if ridge is not None:
            slope = slope - mixture.coef @ ridge
        grams, shared = sums.curvature["coef"], stage.scaling.shared
        change = solve_lines(
            grams, slope, stage.n_rows, ridge, shared, mixture.unit, stage.rounding
        )
        if stage.is_rough and not mixture.family.is_additive:
            change = shortened(change, _LONGEST_LINK_STEP)
        return after._replace(coef=mixture.coef + change)


def keep_to_support(sums: Sums, support: Array) -> None:
    """The rows then say nothing of the terms that a line leaves out, so no step moves those."""
    sums.moments["coef"] *= support
    if "coef" in sums.curvature:
        sums.curvature["coef"] *= support[:, :, None] & support[:, None, :]


def ridge_of(sums: Sums, stage: Stage) -> Any:
    """The penalty on the lines, against the noise of a typical row."""
    if stage.ridge is None:
        return None
    return stage.ridge / (1 + sums.excess_variance / sums.total_weight)


def squares_of_slopes(sums: Sums, coef: Array, stage: Stage) -> Any:
    """(K,) what a chosen ridge adds to the squares of the residuals; otherwise 0.

    It is a prior, whose width is in proportion to the noise. With these squares the noise is the
    likeliest under that prior, and does not vanish as a line comes to pass through its rows.
    """
    if not stage.noise_scales_ridge:
        return 0.0
    return np.einsum("...p,...p->...", coef @ ridge_of(sums, stage), coef)


def squares_after(sums: Sums, change: Array, rounding: float) -> Array:
    """(K,) of the residuals, once the lines have moved by c: less 2 c'Z'Wr - c'Z'WZc."""
    squares, bend = sums.moments["scale"], multiply(sums.curvature["coef"], change)
    gain = np.einsum("...p,...p->...", change, 2 * sums.moments["coef"] - bend)
    if isinstance(sums.prior_squares, np.ndarray):  # then this is the least that real rows gain
        gain -= gain.clip(0, sums.prior_squares)
    # A difference this small is rounding. The next pass measures what is really left.
    return np.maximum(squares - gain, rounding * np.abs(squares))

"""Each class's scale s, in its logarithm.

With g a row's derivative by that, its moment is s² Σ w (1 + g): under normal noise, the residual
sum of squares. Its curvature is Σ w g², which normal noise does not need.
"""

from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..class_size import rows_to_trust
from ..design import Design
from ..expectation import Expectation
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from .base import FEW_ROWS, LOG_LIMIT, Part
from .lines import squares_after, squares_of_slopes
from .shares import MIN_SHARE

_LONGEST_SCORING_STEP = 0.5


class Scale(Part):
    name = "scale"
    longest_step = 1.0

    def is_in(self, mixture: Mixture) -> bool:
        return mixture.family.has_scale

    def pack(self, mixture: Mixture) -> Array:
        return np.log(mixture.scale)

    def unpack(self, mixture: Mixture, coordinates: Array) -> Mixture:
        return mixture._replace(scale=np.maximum(np.exp(coordinates), mixture.floor))

    def slots(self, mixture: Mixture, stage: Stage) -> Array:
        return np.arange(len(mixture.scale)) * (not stage.structure.tied)

    def count(self, mixture: Mixture, stage: Stage) -> int:
        return 1 if stage.structure.tied else len(mixture.scale)

    def bounds(self, mixture: Mixture, stage: Stage) -> tuple[Any, Any]:
        return np.log(mixture.floor), LOG_LIMIT

    def feasible(self, mixture: Mixture, stage: Stage) -> Mixture:
        scale, floor = np.maximum(mixture.scale, mixture.floor), mixture.floor
        if stage.structure.tied and np.ptp(scale):
            pooled = np.sqrt(np.average(scale**2, weights=mixture.shares[: len(scale)]))
            floor = np.full(len(floor), floor.max())
            scale = np.maximum(pooled, floor)
        return mixture._replace(scale=scale, floor=floor)

    def add_sums(
        self, sums: Sums, expectation: Expectation, design: Design, with_curvature: bool
    ) -> None:
        prediction, slope = expectation.prediction, expectation.fit.derivatives.by_log_scale
        weighted = expectation.responsibility * slope
        sums.moments["scale"] = prediction.scale**2 * (sums.line_weight + weighted.sum(axis=-1))
        if with_curvature and not prediction.family.is_normal:
            sums.curvature["scale"] = (weighted * slope).sum(axis=-1)

    def gradient(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        return sums.moments["scale"] / mixture.scale**2 - sums.line_weight

    def pull(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array | None:
        """Of the shrinkage and a chosen ridge: the gradient vanishes where `em_step` stays put."""
        of_slopes = squares_of_slopes(sums, mixture.coef, stage)
        if (shrinkage := _shrinkage(sums, mixture, stage)) is None:
            return of_slopes / mixture.scale**2 if stage.noise_scales_ridge else None
        added, uncounted = shrinkage
        pooled = _pooled(np.abs(sums.moments["scale"]) + of_slopes, sums.line_weight)
        pull = uncounted + added * (np.minimum(pooled / mixture.scale**2, 1e4) - 1)
        return pull + of_slopes / mixture.scale**2

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        own = 2 * sums.line_weight if mixture.family.is_additive else sums.curvature["scale"] + 1
        return 1 / (np.bincount(self.slots(mixture, stage), own) + FEW_ROWS)

    def em_step(self, sums: Sums, mixture: Mixture, stage: Stage, after: Mixture) -> Mixture:
        """The variance is the squares over the weight, both with any shrinkage.

        That does not hold for a dispersion. Under light tails it overshoots, which a population
        does not check. These two take a scoring step.
        """
        squares, weight = sums.moments["scale"], sums.line_weight
        if "scale" in sums.curvature and (mixture.is_population or not mixture.family.is_additive):
            squares = weight * (mixture.scale * np.exp(_scoring_step(sums, mixture))) ** 2
        elif stage.moves_lines and mixture.effects is None:  # which take much of the lines' gain
            squares = squares_after(sums, after.coef - mixture.coef, stage.rounding)
        squares = squares + squares_of_slopes(sums, after.coef, stage)
        if stage.structure.tied:
            variance = _pooled(squares, weight)
        elif shrinkage := _shrinkage(sums, mixture, stage):
            added, uncounted = shrinkage
            variance = (squares + added * _pooled(squares, weight)) / (weight - uncounted + added)
        else:
            variance = squares / weight
        return after._replace(scale=np.sqrt(np.maximum(variance, mixture.floor**2)))


def _pooled(squares: Array, weight: Array) -> Array:
    return squares.sum(axis=-1, keepdims=True) / (weight.sum(axis=-1, keepdims=True) + 1e-300)


def _scoring_step(sums: Sums, mixture: Mixture) -> Array:
    """The mean of g over its variance, lengthened while the maximum is far."""
    weight = sums.line_weight + 1e-300
    mean = sums.moments["scale"] / mixture.scale**2 / weight - 1
    information = np.maximum(sums.curvature["scale"] / weight - mean**2, 1e-12)
    step = mean * (1 + np.abs(mean)) / information
    return step.clip(-_LONGEST_SCORING_STEP, _LONGEST_SCORING_STEP)


def _shrinkage(sums: Sums, mixture: Mixture, stage: Stage) -> tuple[Array, Any] | None:
    """The rows of pooled variance that each class gains, and the own rows that it loses.

    In a search these are 1 and p at a size of p, so that no class can win by passing through its
    rows, and fall to 0 at a size that is trusted. Otherwise only an emptied class gains one.
    """
    if stage.structure.tied:
        return None
    if not stage.is_rough:
        is_emptied = sums.line_weight <= MIN_SHARE
        return (is_emptied, 0.0) if is_emptied.any() else None
    n_terms = stage.own_terms(mixture)
    trusted = rows_to_trust(n_terms)
    if (sums.row_count >= trusted).all():
        return None
    n_fitted = n_terms * mixture.family.is_continuous
    added = np.minimum(np.maximum(trusted - sums.row_count, 0) / (trusted - n_fitted), 1)
    return added, np.minimum(added * n_fitted, sums.line_weight)

"""How well a mixture's mean and its 90% interval predict the rows of its sample."""

from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from .._families.base import Noise
from .._mixture.predictive import noise_quantiles, predictive_mean
from .._search.candidates import Candidate
from .._utils.typing import Array

_LEVELS = np.array([[0.05], [0.95]])
_NODES = (np.arange(30) + 0.5) / 30  # equally likely values of the noise; both levels are nodes
_MARGIN = 0.05  # of the loss without any columns, as in R²
_MISSES, _MORE_MISSES = 0.1, 0.1  # the share of rows outside the interval, and its margin
_MOST_LEVERAGE = 0.9  # a line with a term for every row leaves none to judge it

# The squared error of the mean, the pinball loss of the interval's ends, and the share outside it.
Losses: TypeAlias = dict[str, float]


class Yardstick:
    """The losses of one least-squares line, and the margins by which others are clearly worse."""

    def __init__(self, fitted: Candidate) -> None:
        """Rows that `fitted` takes for junk do not count."""
        sample = self.sample = fitted.sample
        self.y, weight = _completed_targets(fitted), sample.weight
        if fitted.mixture.outlier_share and fitted.mixture.family.is_additive:  # not extra zeros
            weight = weight * fitted.expectation.membership.sum(axis=0)
        line = sample.design.terms.times(sample.design.terms.least_squares(weight[None], self.y))[0]
        self.weight = weight / weight.sum()
        # The mean leverage, as in generalised cross-validation. Under each row's own, one far row
        # could make the line so poor that any fit would pass.
        leverage = min(self.weight @ sample.prior.leverage, _MOST_LEVERAGE)
        self.of_line = self._normal_losses((self.y - line) / (1 - leverage))
        self.of_mean = self._normal_losses(self.y - self.weight @ self.y)
        self.margins = {name: _MARGIN * loss for name, loss in self.of_mean.items()}
        self.margins["misses"] = _MORE_MISSES

    def are_no_worse(self, losses: Losses, *others: Losses) -> bool:
        """Whether each loss is within its margin of the line's, or of one of the others."""
        worst = {name: max(each[name] for each in (self.of_line, *others)) for name in losses}
        return all(losses[name] <= worst[name] + self.margins[name] for name in losses)

    def squared_error(self, fitted: Candidate) -> float:
        scaling = self.sample.scaling
        mean = predictive_mean(scaling.to_model(fitted.mixture), self.sample.block)
        return float(self.weight @ (self.y - (mean - scaling.y_center) / scaling.y_scale) ** 2)

    def unexplained(self, squared_error: float) -> float:
        """1 - R²."""
        return squared_error / (self.of_mean["squared_error"] + 1e-300)

    def losses(self, fitted: Candidate) -> Losses:
        excess, rounding = self.y - _interval(fitted), self.sample.exact_noise
        is_missed = (excess[0] < -rounding) | (excess[1] > rounding)
        error, misses = self.squared_error(fitted), self.weight @ is_missed
        return {"squared_error": error, "pinball": self._pinball(excess), "misses": misses}

    def _pinball(self, excess: Array) -> float:
        return float(np.maximum(_LEVELS * excess, (_LEVELS - 1) * excess).sum(axis=0) @ self.weight)

    def _normal_losses(self, residuals: Array) -> Losses:
        """With a normal interval, which is credited with the coverage that it claims."""
        variance = self.weight @ residuals**2
        excess = residuals - ndtri(_LEVELS) * np.sqrt(variance)
        return {"squared_error": variance, "pinball": self._pinball(excess), "misses": _MISSES}


def _completed_targets(fitted: Candidate) -> Array:
    """A row's own bound is no value to predict, so the target that is expected beyond it stands in.

    That is the device of Buckley and James (1979). Like a prediction, it keeps to the limits.
    """
    sample, y = fitted.sample, fitted.sample.design.observed.target.y
    if sample.structure.censoring_column is None:
        return y
    excess = fitted.prediction.lines + fitted.residuals - y  # 0 for an exact target
    return (y + (fitted.expectation.membership * excess).sum(axis=0)).clip(*_limits(fitted))


def _limits(fitted: Candidate) -> Array:
    scaling = fitted.sample.scaling
    return (np.array(scaling.structure.limits) - scaling.y_center) / scaling.y_scale


def _interval(fitted: Candidate) -> Array:
    """(2, n) from a few values for each class, which is far faster than `predictive_quantiles`.

    It leaves out the error of the lines, since these are the rows that they were fitted to.
    """
    scaling, block, prediction = fitted.sample.scaling, fitted.sample.block, fitted.prediction
    family, prior = prediction.family, scaling.to_model(fitted.mixture).prior(block)
    assert isinstance(family, Noise)
    # Random effects make the noise as much more normal as they have of its variance.
    noise, effects = prediction.row_scale * family.std, prediction.effects_std
    width, own_nodes = np.hypot(noise, effects), noise_quantiles(family, _NODES) / family.std
    values = prediction.lines + (
        np.multiply.outer(own_nodes, noise * (noise / width))
        + np.multiply.outer(ndtri(_NODES), effects * (effects / width))
    )
    values = values.reshape(-1, len(block.y))
    order, masses = values.argsort(axis=0), np.tile(prior / len(_NODES), (len(_NODES), 1))
    below = np.take_along_axis(masses, order, axis=0).cumsum(axis=0)
    places = np.take_along_axis(order, (below < _LEVELS[:, None]).sum(axis=1), axis=0)
    return np.take_along_axis(values, places, axis=0).clip(*_limits(fitted))

"""What a variance function must say. It multiplies a row's scale by factor(v), for v = coef @ z."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..prior import NOISE_PRECISION, LeveragePrior
from ..terms import Terms

MAX_LOG_FACTOR = 5.0  # beyond it, rows that lie exactly on a line would get a noise of 0


class VarianceFunction(ABC):
    has_constant = True  # if not, the scales are its constant
    surcharge = 0  # the parameters that it counts for, beyond its coefficients

    @abstractmethod
    def factor(self, v: Array) -> Array: ...

    @abstractmethod
    def log_slope(self, v: Array) -> Array:
        """The derivative of the factor's logarithm."""

    @abstractmethod
    def start(self, terms: Terms, excess: Array) -> Array | None:
        """First coefficients, from how much larger than usual each residual is; None to decline."""

    def least_scale(self, scale: Array, coef: Array) -> Any:
        return 0.0

    def excess_variance(self, v: Array) -> Array:
        """How far the squared factor exceeds 1, if it is not centred on a typical row."""
        return 0 * v

    def prior_cost(self, coef: Array, prior: LeveragePrior) -> tuple[float, Array]:
        """And its gradient. At the imaginary rows, the log factor is normal about its mean."""
        v, shares = prior.terms.times(coef), prior.weight / len(prior.weight)
        log_factor = np.log(self.factor(v))
        excess = log_factor - shares.dot(log_factor)
        pull = NOISE_PRECISION * prior.imaginary_weight * excess
        gradient = prior.terms.transpose_times((pull - shares * pull.sum()) * self.log_slope(v))
        return float(pull.dot(excess)) / 2, gradient

    def prior_curvature(self, coef: Array, prior: LeveragePrior) -> Array:
        slope = self.log_slope(prior.terms.times(coef))
        return prior.terms.gram(NOISE_PRECISION * prior.imaginary_weight * slope**2)

"""A mixture, and how good it is on some rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .em import penalize, sums_of
from .mixture import Mixture
from .price import price
from .stage import Stage
from .sums import Sums


class Solution(NamedTuple):
    mixture: Mixture
    stage: Stage
    sums: Sums  # of the last pass
    objective: float  # the log-likelihood, less the cost of the priors
    history: Sequence[float] = ()  # the objective, by iteration
    converged: bool = False
    gain_left: float = np.inf  # that is expected of going on
    is_stuck: bool = False  # the gradient promises that gain, and no step delivers it

    @property
    def penalized(self) -> float:
        """The log-likelihood less the price. Higher is better; on the whole table, BIC is lower."""
        return self.sums.log_likelihood - price(self.stage, self.mixture)

    @property
    def sizes(self) -> Array:
        """The rows that support each line. Bounds do not, once its noise is at its floor."""
        has_shrunk = self.mixture.scale <= self.mixture.floor * (1 + 1e-9)
        return self.sums.row_count - has_shrunk * self.sums.bound_count

    def after(self, earlier: "Solution") -> "Solution":
        """With a history that goes on from the earlier one's."""
        return self._replace(history=[*earlier.history, *self.history])


def evaluate(stage: Stage, mixture: Mixture, **options: bool) -> Solution:
    """By one pass, with the `options` of `block_sums`."""
    sums = sums_of(mixture, stage, **options)
    return Solution(mixture, stage, sums, penalize(sums, mixture, stage))

"""The scale w of each class's random effects, from the sums of `RandomEffects`.

Only the ratios of the scales are parameters, since the root can take any common factor.
"""

import numpy as np

from ..._utils.typing import Array
from ..effects import scale_gradient
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums
from .base import FEW_ROWS, Part


class EffectsScale(Part):
    name = "effects_scale"
    is_of_noise = True
    longest_step = 0.5

    def is_in(self, mixture: Mixture) -> bool:
        return mixture.has_separate_effects

    def values(self, mixture: Mixture) -> Array:
        assert mixture.effects is not None
        return mixture.effects.class_scale

    def with_values(self, mixture: Mixture, values: Array) -> Mixture:
        assert mixture.effects is not None
        return mixture._replace(effects=mixture.effects._replace(scale=values))

    def count(self, mixture: Mixture, stage: Stage) -> int:
        return len(mixture.coef) - 1

    def gradient(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        assert mixture.effects is not None
        scatter, information = sums.moments["scatter"], sums.moments["information"]
        return scale_gradient(mixture.effects.root, self.values(mixture), scatter, information)

    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        """By the bound that the root has."""
        return 1 / (2 * _along_covariance(sums, mixture, "information") + FEW_ROWS)

    def em_step(self, sums: Sums, mixture: Mixture, stage: Stage, after: Mixture) -> Mixture:
        """Each is stretched as the root is, less the stretch of all, which the root has taken."""
        scale = self.values(mixture)
        seen, expected = (_along_covariance(sums, mixture, n) for n in ("scatter", "information"))
        of_all = (np.sum(scale**2 * seen, axis=-1, keepdims=True) + 1e-300) / (
            np.sum(scale**2 * expected, axis=-1, keepdims=True) + 1e-300
        )
        stretch = np.sqrt((seen / of_all + FEW_ROWS) / (expected + FEW_ROWS))
        return self.with_values(after, scale * stretch)


def _along_covariance(sums: Sums, mixture: Mixture, name: str) -> Array:
    """(K,) the trace of that sum times D."""
    assert mixture.effects is not None
    root = mixture.effects.root
    return np.einsum("...kab,...ab->...k", sums.moments[name], root @ root).clip(0)

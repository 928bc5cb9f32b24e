"""What a part of a mixture must say."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..design import Design
from ..expectation import Expectation
from ..mixture import Mixture
from ..stage import Stage
from ..sums import Sums

FEW_ROWS = 0.05  # of curvature, which keep steps finite where a class has seen nothing
LOG_LIMIT = 200.0


class Part(ABC):
    """If it has an EM step, then `em_step`, `add_sums`, `pack` and `unpack` get populations too."""

    name: str  # of its field in a mixture, its slots in a layout, and its entries in the sums
    has_em_step = True  # if not, only quasi-Newton steps move it
    is_of_noise = False  # it is chosen on a sample, where it must pay in full
    longest_step = np.inf  # of a quasi-Newton step

    def is_in(self, mixture: Mixture) -> bool:
        return getattr(mixture, self.name) is not None

    def values(self, mixture: Mixture) -> Any:
        return getattr(mixture, self.name)

    def with_values(self, mixture: Mixture, values: Any) -> Mixture:
        return mixture._replace(**{self.name: values})

    def pack(self, mixture: Mixture) -> Array:
        """Its coordinates: its values, on the scale on which they are varied."""
        return self.values(mixture)

    def unpack(self, mixture: Mixture, coordinates: Array) -> Mixture:
        return self.with_values(mixture, coordinates)

    def slots(self, mixture: Mixture, stage: Stage) -> Array:
        """The place of each coordinate among its free parameters. Tied ones have the same."""
        coordinates = self.pack(mixture)
        return np.arange(coordinates.size).reshape(coordinates.shape)

    def count(self, mixture: Mixture, stage: Stage) -> int:
        """Of its parameters, as R's flexmix counts them."""
        return self.pack(mixture).size

    def bounds(self, mixture: Mixture, stage: Stage) -> tuple[Any, Any]:
        """Of its coordinates."""
        return -np.inf, np.inf

    def feasible(self, mixture: Mixture, stage: Stage) -> Mixture:
        return mixture

    def add_sums(  # noqa: B027
        self, sums: Sums, expectation: Expectation, design: Design, with_curvature: bool
    ) -> None:
        """Enter whatever else it needs of these rows."""

    def penalize(self, sums: Sums, mixture: Mixture, stage: Stage) -> Any:
        """What its prior costs. It may add imaginary rows to the sums, so call it once."""
        return 0.0

    def gradient(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        """Of the log-likelihood less that cost, by its coordinates."""
        return sums.moments[self.name]

    def pull(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array | None:
        """What a penalty adds to the gradient, if that is the gradient of no function."""
        return None

    @abstractmethod
    def inverse_curvature(self, sums: Sums, mixture: Mixture, stage: Stage) -> Array:
        """By its free parameters, if the classes were known: a matrix, or its diagonal."""

    def em_step(self, sums: Sums, mixture: Mixture, stage: Stage, after: Mixture) -> Mixture:
        """`after` has the steps of the parts before this one. The sums are at `mixture`."""
        return after


def shortened(step: Array, longest: float) -> Array:
    """So that no class's row is longer. A search cannot afford to check its Newton steps."""
    squares = np.einsum("...p,...p->...", step, step).max(axis=-1, initial=longest**2)
    return step * (longest / np.sqrt(squares))[..., None, None]

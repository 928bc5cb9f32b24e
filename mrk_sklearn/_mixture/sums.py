"""All that an update needs of the rows, as sums that add up across blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._utils.typing import Array


@dataclass(kw_only=True)
class Sums:
    """Those of a population have a leading axis of mixtures, unless they are the same for all."""

    total_weight: float
    class_weight: Array  # of the units in each class
    line_weight: Array  # (K,) of the rows on each line, outliers aside
    log_likelihood: Any = 0.0
    row_count: Any = 0.0  # (K,) those rows whatever their weights, less those that effects absorb
    bound_count: Any = 0.0  # (K,) the part of `row_count` whose targets are only a bound
    excess_variance: float = 0.0  # see `VarianceFunction`
    prior_squares: Any = 0.0  # (K,) of the residuals of the prior's imaginary rows
    # By the name of a part, which says what they hold. Not every pass has curvature.
    moments: dict[str, Array] = field(default_factory=dict)
    curvature: dict[str, Any] = field(default_factory=dict)

    def __add__(self, other: "Sums") -> "Sums":
        return combine(sum, [self, other])

    def __mul__(self, factor: float) -> "Sums":
        return combine(lambda only: factor * only[0], [self])


def combine(function: Callable[[list[Any]], Any], several: Sequence[Sums]) -> Sums:
    """The function of the list of their values, for each entry that the first has."""

    def combined(values: list[Any]) -> Any:
        if isinstance(values[0], dict):
            return {key: combined([each[key] for each in values]) for key in values[0]}
        return function(values)

    return Sums(**combined([vars(sums) for sums in several]))

"""A mixture's parameters, in working coordinates. `model.py` has them in the user's units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._families.base import Family
from .._utils.typing import Array
from .effects import Effects


class Mixture(NamedTuple):
    """In a population, each field that EM moves has a leading axis, which runs over mixtures."""

    family: Family
    coef: Array  # (K, p); an intercept is one of the p terms
    scale: Array  # (K,)
    floor: Array  # (K,) the least that each scale may be
    shares: Array  # (K,), or (K + 1,) with a last class whose targets are always 0
    gate: Array | None = None  # logit coefficients, a row for each share; None for constant shares
    ridged: Array | None = None  # a mask of the gate's slopes that carry its ridge; None for all
    outlier_share: Any = 0.0
    variance: Mapping[str, Array] = {}  # (p,) for each of the `VARIANCE_FUNCTIONS` in use
    effects: Effects | None = None
    support: Array | None = None  # (K, p) the terms that each line uses; None for all

    @property
    def unit(self) -> Array:
        """(K,) the unit in which a change of each line is measured."""
        return self.scale if self.family.is_additive else np.ones(self.coef.shape[:-1])

    @property
    def terms_in_use(self) -> Array:
        """(K, p) the `support`, or all True where there is none."""
        return np.ones(self.coef.shape, dtype=bool) if self.support is None else self.support

    @property
    def is_population(self) -> bool:
        return self.coef.ndim > 2

    @property
    def noise_parts(self) -> list[str]:
        """What the noise has beyond a scale."""
        return [*self.family.shape, *sorted(self.variance)]

    @property
    def has_random_slopes(self) -> bool:
        return self.effects is not None and bool(self.effects.slopes)

    @property
    def has_separate_effects(self) -> bool:
        return self.effects is not None and self.effects.scale is not None

    @property
    def needs_quadrature(self) -> bool:
        return self.effects is not None and bool(self.outlier_share or not self.family.is_normal)

    @property
    def is_normal(self) -> bool:
        return self.family.is_normal and not self.variance and self.effects is None

    def select(self, classes: Array) -> "Mixture":
        """The lines that a mask or a list of positions picks. A zero class stays."""
        lines = np.arange(len(self.coef))[classes]
        kept = np.append(lines, np.arange(len(self.coef), len(self.shares)))
        return self._replace(
            coef=self.coef[lines],
            scale=self.scale[lines],
            floor=self.floor[lines],
            shares=self.shares[kept] / self.shares[kept].sum(),
            gate=None if self.gate is None else self.gate[kept],
            effects=self.effects and self.effects.select(lines),
            support=None if self.support is None else self.support[lines],
        )

    def reduced_to(self, classes: Array) -> "Mixture":
        """As `select`, but a class that is left alone needs no gate."""
        rest = self.select(classes)
        return rest._replace(gate=None) if len(rest.shares) == 1 else rest

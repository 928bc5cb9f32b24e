"""What a mixture expects of some rows, and how well each row then fits each class."""

from typing import Any, NamedTuple

import numpy as np

from .._families.base import Family, Target
from .._rows.groups import sum_by_unit, unit_weights
from .._utils.typing import Array
from .gate import Prior

MAX_LOG_SPREAD = 5.0  # beyond it, rows that lie exactly on a line would get a noise of 0


class Observed(NamedTuple):
    target: Target
    weight: Array  # how much each row counts in all
    group_starts: Array | None = None
    log_background: Array | None = None
    weighs_groups: bool = False  # a weight repeats a whole group, and not a row inside its group

    @property
    def unit_weight(self) -> Array:
        return unit_weights(self.weight, self.group_starts, self.weighs_groups)

    @property
    def repeats(self) -> Array:
        """How many times each row counts inside its unit."""
        if self.group_starts is None:
            return np.ones(len(self.weight))
        return np.sign(self.weight) if self.weighs_groups else self.weight

    @property
    def extra_repeats(self) -> Array:
        """(units,) how many more times than once a typical row of each unit counts."""
        repeats, starts = self.repeats, self.group_starts
        typical = sum_by_unit(repeats**2, starts) / np.maximum(sum_by_unit(repeats, starts), 1e-300)
        return (typical - 1).clip(0)


class RowEffects(NamedTuple):
    """A group's effects are root @ u, for a standard normal u. They move its rows by `terms`."""

    terms: Array  # (q, n)
    root: Array  # (q, q), or (K, q, q) with one for each line


class Prediction(NamedTuple):
    """What a mixture expects of some rows before it sees their targets."""

    family: Family
    lines: Array  # (K, n)
    scale: Array  # (K,)
    prior: Prior
    outlier_share: float = 0.0
    spread: Array | None = None  # (n,)
    waist: Array | None = None  # (n,)
    effects: RowEffects | None = None

    @property
    def row_scale(self) -> Array:
        """(K, 1) or (K, n)."""
        factor: Any = 1.0
        if self.spread is not None:
            factor = np.exp(self.spread.clip(-MAX_LOG_SPREAD, MAX_LOG_SPREAD))
        if self.waist is not None:
            factor = factor * np.sqrt(1 + self.waist.clip(-1e100, 1e100) ** 2)
        return self.scale[:, None] * factor

    @property
    def effects_std(self) -> Any:
        """(n,) the standard deviation by which random effects move each row; without any, 0."""
        if self.effects is None:
            return 0.0
        return np.abs(np.hypot.reduce(self.effects.root @ self.effects.terms))

    def widths(self, trials: Any = 1.0) -> Array:
        """(K, n) or (K, 1) the noise about each line, with the random effects."""
        own = self.family.width(self.lines, self.row_scale, trials)
        return own if self.effects is None else np.hypot(own, self.effects_std)

    def by_spreads(self, by_log_scale: Array) -> dict[str, Array]:
        """From derivatives by the log scale of each row, those by its `spread` and `waist`."""
        slopes = {}
        if self.spread is not None:
            slopes["spread"] = by_log_scale * (np.abs(self.spread) < MAX_LOG_SPREAD)
        if self.waist is not None:
            slopes["waist"] = by_log_scale * (self.waist / (1 + self.waist**2))
        return slopes


class EffectsFit(NamedTuple):
    """What each unit says of its random effects, given its class. See `effects.root_gradient`."""

    mean: Array  # (q, K, units); it is D @ score, but that product loses digits under little noise
    score: Array  # likewise
    information: Array  # (q, q, K, units)
    covariance: Array  # likewise; of the effects given the rows, by the family's curvature


class LineFit(NamedTuple):
    """How each line fits each row, or each unit."""

    log_likelihood: Array  # (K, n) or (K, units)
    inlier: Array | None  # (K, n) the chance that the row is no outlier
    derivatives: Any  # of the family's density at each row, given that it is none
    effects: EffectsFit | None = None


def fit_rows(
    family: Family,
    observed: Observed,
    lines: Array,
    scale: Array,
    outlier_share: Any,
    with_derivatives: bool = True,
) -> LineFit:
    """Being an outlier is a matter of the row: every class is mixed with the background."""
    arguments = observed.target, lines, scale
    derivatives = family.derivatives(*arguments) if with_derivatives else None
    log_density = derivatives.log_density if derivatives else family.log_density(*arguments)
    if observed.log_background is None:
        return LineFit(log_density, None, derivatives)
    log_inlier = log_density + np.log1p(-outlier_share)
    log_outlier = observed.log_background + np.log(outlier_share)
    gap = np.maximum(-np.abs(log_inlier - log_outlier), -700.0)
    log_density = np.maximum(log_inlier, log_outlier) + np.log1p(np.exp(gap))
    log_share = log_inlier - log_density
    return LineFit(log_density, np.exp(np.maximum(log_share, -50)) * (log_share > -50), derivatives)

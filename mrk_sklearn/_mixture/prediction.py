"""What a mixture expects of some rows, and how well each row then fits each class."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx

from .._families.base import Family, Target
from .._families.censored import Censored
from .._rows.groups import sum_by_unit, unit_weights
from .._rows.table import UNKNOWN, Block, column_of, with_column
from .._utils.typing import Array
from .background import AnyBackground
from .effects import Effects
from .kernels import to_posterior
from .known import known_by_unit
from .variance import VARIANCE_FUNCTIONS


class Observed(NamedTuple):
    target: Target
    weight: Array  # how much each row counts in all
    unit_weight: Array  # how much each unit does
    repeats: Array  # how many times each row counts inside its unit
    group_starts: Array | None
    log_background: Array | None
    known: Array | None  # (units,) the class of each, or `UNKNOWN`; None if none is known

    @property
    def is_plain(self) -> bool:
        return self.group_starts is None and self.log_background is None

    def weight_known_as(self, classes: Sequence[int]) -> Array:
        """(classes, units) a unit's weight where it is known to be of that class, and else 0."""
        known = np.full(len(self.unit_weight), UNKNOWN) if self.known is None else self.known
        return np.equal.outer(classes, known) * self.unit_weight

    @property
    def extra_repeats(self) -> Array:
        """(units,) how many more times than once a typical row of each unit counts."""
        repeats, starts = self.repeats, self.group_starts
        typical = sum_by_unit(repeats**2, starts) / np.maximum(sum_by_unit(repeats, starts), 1e-300)
        return (typical - 1).clip(0)


def trials_of(block: Block, column: int | None) -> Any:
    return 1.0 if column is None else column_of(block.X, column)


def sides_of(family: Family, block: Block) -> Array:
    """(n,) 1 or -1 for a target that is a bound, and otherwise 0; see `Censored`."""
    if not isinstance(family, Censored):
        return np.zeros(len(block.y))
    side = family.prepare(block.y, 1.0)
    if family.column is None:
        return side
    code = np.sign(column_of(block.X, family.column))  # a row of weight 0 may hold anything
    return np.where(code == 0, side, code)


def without_censoring_codes(family: Family, block: Block) -> Block:
    """For a question of X alone. Whether a target is a bound stands in X, but is a part of y."""
    if not isinstance(family, Censored) or family.column is None:
        return block
    return block._replace(X=with_column(block.X, family.column, 0.0))


def observe(
    block: Block,
    family: Family,
    background: AnyBackground | None,
    trials_column: int | None,
    weighs_groups: bool,
) -> Observed:
    """With `weighs_groups` a weight repeats a whole group, and not a row inside its group."""
    y, weight, trials = block.y, block.weight, trials_of(block, trials_column)
    if not (family.is_additive or weight.all()):  # a dropped row may hold anything
        y, trials = y * (weight > 0), trials * (weight > 0)
    repeats = np.ones(len(y))
    if block.group_starts is not None:
        repeats = np.sign(weight) if weighs_groups else weight
    prepared = (
        sides_of(family, block) if isinstance(family, Censored) else family.prepare(y, trials)
    )
    return Observed(
        target=Target(y, trials, prepared),
        weight=weight,
        unit_weight=unit_weights(weight, block.group_starts, weighs_groups),
        repeats=repeats,
        group_starts=block.group_starts,
        log_background=None if background is None else background.log_likelihood(y, prepared),
        known=known_by_unit(block),
    )


def prior_of_logits(logits: Array) -> tuple[Array, Array]:
    """The probabilities of the classes, and in place of the `logits` their logarithms."""
    prior = logits.copy()
    logits -= to_posterior(prior)[..., None, :]
    return prior, logits


class Prediction(NamedTuple):
    """What a mixture expects of some rows before it sees their targets."""

    family: Family
    lines: Array  # (K, n)
    scale: Array  # (K,)
    prior: Array  # P(class | X), as (classes, units), or as (classes, 1) for constant shares
    log_prior: Array
    outlier_share: Any
    variance: dict[str, Array]  # (n,) the argument of each variance function
    effects: Effects | None  # a group's are its class's root @ u, for a standard normal u
    effect_terms: Any  # (q, n) by which they move its rows

    @property
    def unit(self) -> Array:
        """(K, 1) as `Mixture.unit`."""
        return self.scale[..., None] if self.family.is_additive else np.ones((1, 1))

    @property
    def row_scale(self) -> Array:
        """(K, 1) or (K, n)."""
        scale = self.scale[..., None]
        for name, v in self.variance.items():
            scale = scale * VARIANCE_FUNCTIONS[name].factor(v)
        return scale

    @property
    def row_outlier_share(self) -> Array:
        """In a shape that broadcasts against the lines."""
        return np.asarray(self.outlier_share)[..., None, None]

    @property
    def effects_std(self) -> Any:
        """(K, n) or (1, n) the standard deviation by which random effects move each row; or 0."""
        if self.effects is None:
            return 0.0
        return np.abs(np.hypot.reduce(self.effects.roots @ self.effect_terms, axis=-2))

    def widths(self, trials: Any = 1.0) -> Array:
        """(K, n) or (K, 1) the noise about each line, with the random effects."""
        own = self.family.width(self.lines, self.row_scale, trials)
        return own if self.effects is None else np.hypot(own, self.effects_std)

    def residuals(self, target: Target) -> Array:
        """(K, n) on the scale of the lines. That of a bound is the mean of a normal tail beyond it.

        So a bound that a line lies far beyond is explained, with a residual of 0.
        """
        residuals = self.family.linearize(target) - self.lines
        if not (is_bound := self.family.is_bound(target)).any():
            return residuals
        side, widths = target.prepared, self.widths()
        hazard = np.sqrt(2 / np.pi) / erfcx(side * residuals / widths / np.sqrt(2))
        return np.where(is_bound, side * widths * hazard, residuals)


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

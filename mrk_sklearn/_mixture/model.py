"""A fitted mixture in the user's units, and what it says of a block of the user's rows."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._families.base import Family
from .._families.censored import Censored
from .._rows.groups import mean_by_unit, spread_to_rows, unit_weights
from .._rows.table import UNKNOWN, Block
from .._utils.typing import Array, Matrix
from .background import AnyBackground, Background, ExtraZeros
from .effects import Effects, effect_terms, intercept_nodes
from .expectation import Expectation, expect
from .kernels import nearest_class
from .prediction import Observed, Prediction, observe, prior_of_logits, sides_of, trials_of

OUTLIER = -1


class Model(NamedTuple):
    """Its fields mean what those of `Mixture` do."""

    family: Family
    coef: Array  # (K, d)
    intercept: Array  # (K,)
    scale: Array  # (K,)
    shares: Array
    gate_coef: Array | None = None
    gate_intercept: Array | None = None
    outlier_share: float = 0.0
    background: AnyBackground | None = None
    variance: Mapping[str, Array] = {}  # each (d + 1,), with the intercept last
    effects: Effects | None = None
    trials_column: int | None = None
    ridged: Array | None = None  # (d,)
    weighs_groups: bool = False
    support: Array | None = None  # (K, d)
    custom_gate: Callable[[Matrix], Array] | None = None  # X to probabilities (classes, n)

    @property
    def has_gate(self) -> bool:
        return self.gate_coef is not None or self.custom_gate is not None

    @property
    def levels(self) -> Array:
        """(K, 1) or (1, 1) a random intercept's standard deviation, where every column is 0."""
        return np.zeros((1, 1)) if self.effects is None else np.abs(self.effects.stds[:, :1])

    def unit_weights(self, block: Block) -> Array:
        return unit_weights(block.weight, block.group_starts, self.weighs_groups)

    def lines(self, block: Block) -> Array:
        """(K, n)."""
        return np.add(self.coef @ block.X.T, self.intercept[:, None], order="C")

    def means(self, lines: Array, trials: Any) -> Array:
        """The expected targets at those values of the lines, over all groups and extra zeros."""
        nodes = intercept_nodes(0.0 if self.family.is_additive else self.levels)
        means: Any = sum(share * self.family.mean(lines + at, trials) for at, share in nodes)
        return (
            (1 - self.outlier_share) * means if isinstance(self.background, ExtraZeros) else means
        )

    def by_class(self, block: Block) -> Array:
        """(classes, n) each class's prediction."""
        means = self.means(self.lines(block), trials_of(block, self.trials_column))
        return means if len(means) == len(self.shares) else np.vstack([means, 0 * block.y])

    def unit_prior(self, block: Block) -> tuple[Array, Array]:
        """As `Design.prior`. A group is gated by its mean row."""
        if not self.has_gate:
            return self.shares[:, None], np.log(self.shares)[:, None]
        X = mean_by_unit(block.X, block.weight, block.group_starts)
        if self.custom_gate is not None:
            probability = self.custom_gate(X)
            return probability, np.log(probability)
        assert self.gate_coef is not None
        assert self.gate_intercept is not None
        logits = np.add(self.gate_coef @ X.T, self.gate_intercept[:, None], order="C")
        _, log_prior = prior_of_logits(logits)
        return np.exp(log_prior), log_prior  # so that no small probability is rounded to 0

    def prior(self, block: Block) -> Array:
        """(classes, n) P(class | X)."""
        (prior, _), n_rows = self.unit_prior(block), len(block.y)
        if not self.has_gate:
            return np.repeat(prior, n_rows, axis=1)
        return spread_to_rows(prior, block.group_starts, n_rows)

    def prediction(self, block: Block) -> Prediction:
        prior, log_prior = self.unit_prior(block)
        return Prediction(
            family=self.family,
            lines=self.lines(block),
            scale=self.scale,
            prior=prior,
            log_prior=log_prior,
            outlier_share=self.outlier_share,
            variance={name: block.X @ own[:-1] + own[-1] for name, own in self.variance.items()},
            effects=self.effects,
            effect_terms=self.effects and effect_terms(block.X, self.effects.slopes),
        )

    def observe(self, block: Block) -> Observed:
        return observe(block, self.family, self.background, self.trials_column, self.weighs_groups)

    def expect(self, block: Block) -> Expectation:
        return expect(self.prediction(block), self.observe(block))

    def posterior(self, block: Block) -> Array:
        """(classes, n) P(class | X, y)."""
        return spread_to_rows(self.expect(block).posterior, block.group_starts, len(block.y))

    def outlier_probability(self, block: Block) -> Array:
        if self.background is None:
            return np.zeros(len(block.y))
        return np.clip(1 - self.expect(block).membership.sum(axis=0), 0.0, 1.0)

    def label(self, block: Block, nearest: bool) -> Array:
        """Each row's class. A group has no nearest hyperplane, so it takes its likeliest class."""
        if nearest and block.group_starts is None:
            labels = np.empty(len(block.y), dtype=np.intp)
            nearest_class(block.y - self.lines(block), labels)
            if isinstance(self.family, Censored):  # nor has a target that is only a bound
                side = sides_of(self.family, block)
                labels = np.where(side == 0, labels, self.posterior(block).argmax(axis=0))
        else:
            labels = self.posterior(block).argmax(axis=0)
        if isinstance(self.background, Background):
            labels[self.outlier_probability(block) > 0.5] = OUTLIER
        return np.where(block.known == UNKNOWN, labels, block.known.astype(labels.dtype))

    def label_every_row(self, block: Block, nearest: bool) -> Array:
        """As `label`, but a unit of weight 0 is labelled as a new one, by its valid targets."""
        is_dropped = self.unit_weights(block) == 0
        if not is_dropped.any():
            return self.label(block, nearest)
        faults = self.family.faults(block.y, trials_of(block, self.trials_column))
        is_possible = ~np.any([np.zeros(len(block.y), dtype=bool), *faults.values()], axis=0)
        is_restored = spread_to_rows(is_dropped, block.group_starts, len(block.y)) & is_possible
        return self.label(block.with_values(sample_weight=block.weight + is_restored), nearest)

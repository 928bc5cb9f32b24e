"""A fitted mixture in the user's units, and what it says of a block of the user's rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._rows.groups import mean_by_unit, spread_to_rows
from .._rows.table import Block
from .._typing import Array, Matrix
from .background import Background
from .expectation import Expectation, weigh_classes
from .gate import log_softmax
from .kernels import nearest_class

OUTLIER = -1


class Model(NamedTuple):
    coef: Array  # (K, d)
    intercept: Array  # (K,)
    noise_std: Array  # (K,)
    shares: Array  # (K,)
    gate_coef: Array | None = None  # (K, d)
    gate_intercept: Array | None = None  # (K,)
    outlier_share: float = 0.0
    background: Background | None = None
    custom_gate: Callable[[Matrix], Array] | None = None  # X to probabilities (K, n)

    @property
    def has_gate(self) -> bool:
        return self.gate_coef is not None or self.custom_gate is not None

    def by_class(self, block: Block) -> Array:
        """(K, n) each class's prediction."""
        return np.add(self.coef @ block.X.T, self.intercept[:, None], order="C")

    def residuals(self, block: Block) -> Array:
        return block.y - self.by_class(block)

    def log_prior(self, block: Block) -> Array:
        """(K,) for constant shares, or else (K, units). A group is gated by its mean row."""
        if not self.has_gate:
            return np.log(self.shares)
        X = mean_by_unit(block.X, block.weight, block.group_starts)
        if self.custom_gate is not None:
            return np.log(self.custom_gate(X))
        assert self.gate_coef is not None
        assert self.gate_intercept is not None
        return log_softmax(self.gate_coef @ X.T + self.gate_intercept[:, None])

    def prior(self, block: Block) -> Array:
        """(K, n) P(class | X)."""
        prior, n_rows = np.exp(self.log_prior(block)), len(block.y)
        if prior.ndim == 1:
            return np.repeat(prior[:, None], n_rows, axis=1)
        return spread_to_rows(prior, block.group_starts, n_rows)

    def expect(self, block: Block) -> Expectation:
        return weigh_classes(
            self.residuals(block),
            self.noise_std,
            self.log_prior(block),
            block.weight,
            block.group_starts,
            self.outlier_share,
            None if self.background is None else self.background.log_density(block.y),
        )

    def posterior(self, block: Block) -> Array:
        """(K, n) P(class | X, y)."""
        return spread_to_rows(self.expect(block).posterior, block.group_starts, len(block.y))

    def outlier_probability(self, block: Block) -> Array:
        if self.background is None:
            return np.zeros(len(block.y))
        return np.clip(1 - self.expect(block).membership.sum(axis=0), 0.0, 1.0)

    def label(self, block: Block, nearest: bool) -> Array:
        """Each row's class. A group has no nearest hyperplane, so it takes its likeliest class."""
        if nearest and block.group_starts is None:
            labels = np.empty(len(block.y), dtype=np.intp)
            nearest_class(self.residuals(block), labels)
        else:
            labels = self.posterior(block).argmax(axis=0)
        if self.background is not None:
            labels[self.outlier_probability(block) > 0.5] = OUTLIER
        return labels

    def reorder(self, order: Array) -> "Model":
        return self._replace(
            coef=self.coef[order],
            intercept=self.intercept[order],
            noise_std=self.noise_std[order],
            shares=self.shares[order],
            gate_coef=None if self.gate_coef is None else self.gate_coef[order],
            gate_intercept=None if self.gate_intercept is None else self.gate_intercept[order],
        )

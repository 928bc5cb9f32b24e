"""The parameters of mixtures of one form, as one array."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._utils.typing import Array
from ..records import Mixture


def form_of(mixture: Mixture) -> Hashable:
    """Mixtures can be stepped together if all or none have a gate, and they share their noise.

    Their random effects must be on the same columns.
    """
    noise = tuple(mixture.family.shape.items()), id(mixture.spread), id(mixture.waist)
    return mixture.gate is None, mixture.effects and mixture.effects.slopes, *noise


class Population(NamedTuple):
    """A class's entry in `values` is: coefficients, log scale, outliers' log odds, root, gate.

    Constant shares are a gate with a constant alone. A class of zeros uses only its gate.
    """

    like: Mixture  # gives the family and the parts of the noise, which no step changes
    values: Array  # (classes, mixtures, entries)

    @classmethod
    def of(cls, mixtures: Sequence[Mixture]) -> "Population":
        like = mixtures[0]
        n_gate_terms = 1 if like.gate is None else like.gate.shape[1]
        n_entries = _gate_start(like) + n_gate_terms
        population = cls(like, np.zeros((len(like.shares), len(mixtures), n_entries)))
        population.coef[:] = np.array([mixture.coef for mixture in mixtures]).swapaxes(0, 1)
        population.log_scale[:] = np.log([mixture.scale for mixture in mixtures]).T
        if like.outlier_share:
            population.outlier_log_odds[:] = logit([mixture.outlier_share for mixture in mixtures])
        if like.effects is not None:
            population.set_root(np.array([each.effects.root for each in mixtures if each.effects]))
        if like.gate is None:
            population.gate[:, :, 0] = np.log([mixture.shares for mixture in mixtures]).T
        else:
            population.gate[:] = np.array([mixture.gate for mixture in mixtures]).swapaxes(0, 1)
        return population

    @property
    def coef(self) -> Array:
        n_lines, n_terms = self.like.coef.shape
        return self.values[:n_lines, :, :n_terms]

    @property
    def log_scale(self) -> Array:
        n_lines, n_terms = self.like.coef.shape
        return self.values[:n_lines, :, n_terms]

    @property
    def outlier_log_odds(self) -> Array:
        """The same for every line of a mixture."""
        n_lines, n_terms = self.like.coef.shape
        return self.values[:n_lines, :, n_terms + 1]

    @property
    def root(self) -> Array:
        """(lines, mixtures, q, q) of the random effects; likewise."""
        assert self.like.effects is not None
        return self._root_entries.reshape(*self.log_scale.shape, *self.like.effects.root.shape)

    def set_root(self, root: Array) -> None:
        self._root_entries[:] = root.reshape(len(root), -1)

    @property
    def _root_entries(self) -> Array:
        n_lines, n_terms = self.like.coef.shape
        return self.values[:n_lines, :, n_terms + 2 : _gate_start(self.like)]

    @property
    def gate(self) -> Array:
        return self.values[:, :, _gate_start(self.like) :]

    def with_values(self, values: Array) -> "Population":
        return Population(self.like, values)

    def mixtures(self, shares: Array, floor: float) -> list[Mixture]:
        """`shares` is (classes, mixtures)."""
        like, floors = self.like, np.full(len(self.coef), floor)
        coef, gate = self.coef.swapaxes(0, 1).copy(), self.gate.swapaxes(0, 1).copy()
        scale, shares = np.maximum(np.exp(self.log_scale.T), floor).copy(), shares.T.copy()
        outlier_share = (expit(self.outlier_log_odds[0]) * bool(like.outlier_share)).tolist()
        return [
            Mixture(
                like.family,
                coef[member],
                scale[member],
                floors,
                shares[member],
                None if like.gate is None else gate[member],
                outlier_share[member],
                like.spread,
                like.waist,
                like.effects and like.effects._replace(root=self.root[0, member].copy()),
            )
            for member in range(len(coef))
        ]


def _gate_start(like: Mixture) -> int:
    return like.coef.shape[1] + 2 + (like.effects.root.size if like.effects else 0)

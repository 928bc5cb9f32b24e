"""The mixtures that a search compares, and what can be told from each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._mixture.expectation import Expectation, expect
from .._mixture.records import Design, Mixture
from .._typing import Array
from .sample import Sample

_FIRST_OUTLIER_SHARE = 0.1
CRISP, FAIRLY_CRISP = 0.2, 0.33  # of `Candidate.blur`
_UNEXPLAINED = 6.0  # standard deviations
_THIN_MARGIN, _HANDFUL_MARGIN = 2.5, 8  # rows beyond the p through which any line can pass


@dataclass
class Candidate:
    sample: Sample
    mixture: Mixture
    score: float = -np.inf  # a log-likelihood, per weight of a typical row

    @cached_property
    def expectation(self) -> Expectation:
        return expect(self.sample.design, self.mixture)

    @cached_property
    def sizes(self) -> Array:
        """How many distinct rows support each class."""
        return self.expectation.membership.sum(axis=1)

    @property
    def is_thin(self) -> Array:
        """Which classes have too few rows to tell their noise."""
        return self.sizes < self.mixture.coef.shape[1] + _THIN_MARGIN

    @property
    def has_a_handful(self) -> bool:
        """Whether some class is so small that its rows may have lined up by chance."""
        return bool(self.sizes.min() < self.mixture.coef.shape[1] + _HANDFUL_MARGIN)

    @cached_property
    def usefulness(self) -> Array:
        """For each class, roughly the log-likelihood that is lost without it."""
        posterior, shares = self.expectation.posterior, self.mixture.shares[:, None]
        losses = np.log(np.maximum(1 - shares, 1e-15) / np.maximum(1 - posterior, 1e-15))
        return losses @ self.sample.design.unit_weight

    @cached_property
    def gaps(self) -> Array:
        """(K, K) the typical distance between two classes' lines; infinite on the diagonal."""
        residuals = self.expectation.residuals
        gaps = np.array([np.abs(residuals - own).mean(axis=1) for own in residuals])
        np.fill_diagonal(gaps, np.inf)
        return gaps

    @property
    def is_exact(self) -> bool:
        """Whether every row lies on a line, so that nothing can fit better."""
        on_floor = self.mixture.noise_std <= self.sample.exact_noise
        return bool(on_floor.all()) and self.mixture.outlier_share < 1e-6

    @cached_property
    def overlap(self) -> float:
        """The worst ratio of a class's noise to its distance from the next class."""
        gaps = self.gaps.min(axis=1)
        return float((self.mixture.noise_std / gaps).max()) if gaps.all() else np.inf

    @cached_property
    def blur(self) -> float:
        """The overlap; or infinity, if a class has too few rows to judge or a row fits no class.

        It is large at a poor local optimum, which has a duplicate or a class over two true ones.
        """
        if (self.sizes < 2.5 * self.mixture.coef.shape[1] + 8).any():
            return np.inf
        distances = np.abs(self.expectation.residuals) / self.mixture.noise_std[:, None]
        if not self.mixture.outlier_share and distances.min(axis=0).max() > _UNEXPLAINED:
            return np.inf
        return self.overlap

    @property
    def is_convincing(self) -> bool:
        return self.blur < CRISP


def mixture_around(design: Design, lines: Array, min_noise: float | Array) -> Mixture:
    """Equal shares, and as noise the spread of the rows about their nearest line."""
    by_line = np.abs(design.residuals(lines))
    distances = by_line.min(axis=0)
    if design.log_background is None:
        spread, outlier_share = np.sqrt(distances**2 @ design.weight / design.total_weight), 0.0
    else:
        # A majority that is already fitted sets the median, which must not starve a minority.
        own = [distances[row == distances] for row in by_line]
        closest = [np.quantile(near, 0.25) if len(near) else 0.0 for near in own]
        spread = 1.5 * np.maximum(np.median(distances), closest)
        outlier_share = _FIRST_OUTLIER_SHARE
    ones = np.ones(len(lines))
    noise_std = np.maximum(spread * ones, min_noise)
    return Mixture(lines, noise_std, ones / len(lines), None, outlier_share)

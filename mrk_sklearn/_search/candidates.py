"""The mixtures that a search compares, and what can be told from each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._mixture.expectation import Expectation, Prediction, expect
from .._mixture.gate import constant_gate
from .._mixture.optimize import SMALL_CLASS_MARGIN
from .._mixture.records import Mixture
from .._utils.typing import Array
from .sample import Equations, Sample

_FIRST_OUTLIER_SHARE = 0.1
CLEAR_OVERLAP = 0.2  # of `Candidate.blur`
_UNEXPLAINED = 6.0  # standard deviations
BEYOND_TAILS = 100.0  # likewise
HANDFUL_MARGIN = 8  # rows beyond the p through which any line can pass
SAME_MERIT = 0.3
PILE = 3  # times as many rows as any other value of y has
_COLLAPSE = 0.2  # of the broadest class's noise


@dataclass
class Candidate:
    sample: Sample
    mixture: Mixture
    objective: float = -np.inf
    n_agreeing: int = 1  # the starts that led to it

    @cached_property
    def prediction(self) -> Prediction:
        return self.sample.design.prediction(self.mixture)

    @cached_property
    def expectation(self) -> Expectation:
        return expect(self.prediction, self.sample.design.observed)

    @cached_property
    def sizes(self) -> Array:
        """How many distinct rows support each class."""
        return self.expectation.membership.sum(axis=1)

    @property
    def n_own_terms(self) -> int:
        shared = self.sample.scaling.shared
        return self.mixture.coef.shape[1] - (0 if shared is None else int(shared.sum()))

    @property
    def is_small(self) -> Array:
        """Which classes have too few rows to tell their noise."""
        return self.sizes < self.n_own_terms + SMALL_CLASS_MARGIN

    @cached_property
    def sits_on_ties(self) -> bool:
        """Whether a class has shrunk onto one value of a y that is heaped at many."""
        is_narrow = self.widths < _COLLAPSE * self.widths.max()
        if self.sample.floor <= self.sample.exact_noise or not is_narrow.any():
            return False
        places, weight = self.sample.value_places, self.sample.block.weight
        heaps = np.bincount(places, weight)
        is_ordinary = heaps < PILE * np.sort(heaps)[-1 - len(is_narrow) :][0]
        for own in self.expectation.membership[is_narrow] * weight:
            if (np.bincount(places, own)[is_ordinary] > own.sum() / 2).any():
                return self.mixture.family.is_continuous
        return False

    @cached_property
    def residuals(self) -> Array:
        """(K, n) on the scale of the lines."""
        return (
            self.mixture.family.linearize(self.sample.design.observed.target)
            - self.prediction.lines
        )

    @cached_property
    def row_widths(self) -> Array:
        """The noise of the residuals, as (K, n) or (K, 1)."""
        return self.prediction.widths(self.sample.design.observed.target.trials)

    @cached_property
    def widths(self) -> Array:
        """(K,) the typical noise of each class."""
        if self.row_widths.shape[1] == 1:
            return self.row_widths[:, 0]
        membership = self.expectation.membership + 1e-12
        return np.exp((membership * np.log(self.row_widths)).sum(axis=1) / membership.sum(axis=1))

    @cached_property
    def distances(self) -> Array:
        """(K, n) in units of the noise."""
        return np.abs(self.residuals) / self.row_widths

    @cached_property
    def usefulness(self) -> Array:
        """For each line, roughly the log-likelihood that is lost without it."""
        posterior, prior = self.expectation.posterior, self.prediction.prior.probability
        losses = np.log(np.maximum(1 - prior, 1e-15) / np.maximum(1 - posterior, 1e-15))
        return losses[: len(self.mixture.coef)] @ self.sample.design.unit_weight

    @cached_property
    def gaps(self) -> Array:
        """(K, K) the typical distance between two classes' lines; infinite on the diagonal."""
        lines = self.prediction.lines
        gaps = np.array([np.abs(lines - own).mean(axis=1) for own in lines])
        np.fill_diagonal(gaps, np.inf)
        return gaps

    @property
    def is_exact(self) -> bool:
        """Whether every row lies on a line, so that nothing can fit better."""
        mixture = self.mixture
        most = self.sample.exact_noise * (1 + 1e-9)  # a scale that came back from its logarithm
        on_floor = mixture.family.is_continuous and (mixture.scale <= most).all()
        return bool(on_floor) and mixture.outlier_share < 1e-6

    @cached_property
    def overlap(self) -> float:
        """The worst ratio of a class's noise to its distance from the next class."""
        # A line that runs off in one category is not thereby far from the others.
        lines = self.prediction.lines[:, :: 1 + len(self.sample.block.y) // 200]
        usual = np.median(np.abs(lines[:, None] - lines), axis=2) + np.diag(self.widths * np.inf)
        gaps = np.minimum(self.gaps, 2 * usual).min(axis=1)
        return float((self.widths / gaps).max()) if gaps.all() else np.inf

    @cached_property
    def blur(self) -> float:
        """The overlap; or infinity, if a class has too few rows to judge or a row fits no class.

        It is large at a poor local optimum, which has a duplicate or a class over two true ones.
        """
        mixture = self.mixture
        if (self.sizes < 2.5 * mixture.coef.shape[1] + 8).any():
            return np.inf
        nearest = self.distances.min(axis=0)
        if "heavy_tails" in mixture.family.shape:
            is_unexplained = is_beyond_tails(nearest)
        else:
            is_unexplained = nearest.max() > _UNEXPLAINED
        if is_unexplained and not mixture.outlier_share:
            return np.inf
        return self.overlap

    @property
    def is_well_separated(self) -> bool:
        return self.blur < CLEAR_OVERLAP


def is_beyond_tails(distances: Array) -> bool:
    """Whether more rows lie very far than even Cauchy noise would put there."""
    return bool(np.mean(distances > BEYOND_TAILS) > 0.01)


def mixture_around(sample: Sample, rows: Equations, lines: Array) -> Mixture:
    """Equal shares, and as noise the spread of the rows about their nearest line."""
    family, shared, ones = sample.scaling.family, sample.scaling.shared, np.ones(len(lines))
    by_line = np.abs(rows.residuals(lines))
    distances, outlier_share = by_line.min(axis=0), 0.0
    if not family.is_continuous:
        scale = family.first_scale * ones
    elif not rows.has_outliers:
        scale = np.sqrt(distances**2 @ rows.weight / rows.weight.sum()) * ones
    else:
        # A majority that is already fitted sets the median, which must not starve a minority.
        own = [distances[row == distances] for row in by_line]
        closest = [np.quantile(near, 0.25) if len(near) else 0.0 for near in own]
        scale, outlier_share = 1.5 * np.maximum(np.median(distances), closest), _FIRST_OUTLIER_SHARE
    shares = ones / len(lines)
    if sample.structure.zero_class:
        zeros = float(np.clip(np.mean(sample.block.y == 0) / 2, 0.01, 0.5))
        shares = np.append(shares * (1 - zeros), zeros)
    if shared is not None:
        lines = np.where(shared, lines.mean(axis=0), lines)
    floor = sample.floor * ones
    return Mixture(family, lines, np.maximum(scale, floor), floor, shares, None, outlier_share)


def with_gate(sample: Sample, mixture: Mixture) -> Mixture:
    """The same mixture, with a gate that is free to move."""
    if mixture.gate is not None or len(mixture.shares) == 1:
        return mixture
    return mixture._replace(gate=constant_gate(mixture.shares, sample.scaling.gate.n_terms))


def with_noise_of(model: Mixture, mixture: Mixture) -> Mixture:
    """A new mixture, given the parts of the noise that a fitted one has."""
    if not model.noise_parts:
        return mixture
    scale = np.maximum(np.minimum(mixture.scale, 2 * model.scale.max()), mixture.floor)
    parts = {name: getattr(model, name) for name in ("family", "spread", "waist", "level")}
    return mixture._replace(scale=scale, **parts)

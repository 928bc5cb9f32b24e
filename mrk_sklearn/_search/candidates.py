"""The mixtures that a search compares, and what can be told from each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._mixture.class_size import is_small, is_well_filled, luck_in_choice
from .._mixture.effects import LEAST_NOISE
from .._mixture.expectation import Expectation, expect
from .._mixture.mixture import Mixture
from .._mixture.prediction import Prediction
from .._utils.typing import Array
from .sample import Sample

CLEAR_OVERLAP = 0.2  # see `Candidate.overlap`
BROAD_RATIO = 1.8  # a class is broad if it has so many times the noise of the narrowest
_NEAR_FLOOR = 2.0  # noise under so many times its floor counts as on it
_UNEXPLAINED = 6.0  # standard deviations
BEYOND_TAILS = 100.0  # likewise
POINT_MASS_RATIO = 3  # a value of y is a point mass if it has so many times the rows of any other
_COLLAPSE = 0.2  # of the broadest class's noise
_LOG_PEAK = -np.log(2 * np.pi) / 2  # of normal noise that is one rounding step wide
_LEAST_PROBABILITY = 1e-9  # that a difference of distribution functions can give


@dataclass
class Candidate:
    """A mixture as the sample sees it."""

    sample: Sample
    mixture: Mixture
    objective: float = -np.inf  # see `objective.py`
    log_likelihood: float = np.nan  # on the stage where it was scored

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

    @cached_property
    def own_terms(self) -> Any:
        return self.sample.own_terms(self.mixture)

    @property
    def rows_per_draw(self) -> float:
        """Under random effects a whole group is one draw from its class, and otherwise each row."""
        observed = self.sample.design.observed
        return len(observed.weight) / len(observed.unit_weight) if self.mixture.effects else 1

    @property
    def is_small(self) -> Array:
        """Which classes have too few rows to tell their noise."""
        return is_small(self.sizes, self.own_terms)

    @cached_property
    def sits_on_ties(self) -> bool:
        """Whether a class has shrunk onto one value of a y that is heaped at many."""
        is_narrow = self.widths < _COLLAPSE * self.widths.max()
        if self.sample.floor <= self.sample.exact_noise or not is_narrow.any():
            return False
        places, weight = self.sample.value_places, self.sample.weight
        heaps = np.bincount(places, weight)
        is_ordinary = heaps < POINT_MASS_RATIO * np.sort(heaps)[-1 - len(is_narrow) :][0]
        for own in self.expectation.responsibility[is_narrow]:
            if (np.bincount(places, own)[is_ordinary] > own.sum() / 2).any():
                return self.mixture.family.is_continuous
        return False

    @cached_property
    def rounding_gain(self) -> float:
        """The log-likelihood, for each row, that narrow classes owe to the rounding of y.

        A rounded target stands for an interval. A narrow class whose line meets it has a density
        there, times the step, far above that interval's probability.
        """
        mixture, step = self.mixture, self.sample.rounding_step
        is_broad = mixture.is_normal and mixture.scale.min() > step
        if not step or is_broad or mixture.effects:
            return 0.0
        family, weight = mixture.family, self.sample.weight
        target = self.sample.design.observed.target
        lines, scale = self.prediction.lines, self.prediction.row_scale
        log_claim = family.log_density(target, lines, scale) + np.log(step)
        is_read = np.broadcast_to(~family.is_bound(target), weight.shape)
        # Skew shrinks one half of the noise, which can be narrower than a step in a broad class.
        shrinkage = 1 - abs(family.shape.get("skew", 0.0))
        is_peaked = log_claim > _LOG_PEAK + np.log(shrinkage)
        is_narrow = (is_peaked & is_read).any(axis=1)
        if not is_narrow.any():
            return 0.0
        below, above = (
            family.cdf(target.y + end, lines[is_narrow], scale[is_narrow], 1.0)
            for end in (-step / 2, step / 2)
        )
        is_counted = is_read & (above - below > _LEAST_PROBABILITY)
        excess = log_claim[is_narrow] - np.log(np.maximum(above - below, _LEAST_PROBABILITY))
        gains = self.expectation.membership[is_narrow] * np.where(is_counted, excess, 0.0)
        return max(float(gains.sum(axis=0) @ weight / weight.sum()), 0.0)

    def unearned_gain(self, sizes: Array, broadest: float, n_rows: float) -> float:
        """On that many rows, the log-likelihood that it owes to luck and to rounding."""
        if not self.mixture.family.is_continuous:
            return 0.0
        by_luck = luck_in_choice(sizes, self.widths, self.own_terms, broadest)
        # Exact lines owe their whole density to either cause, so those do not add up.
        by_rounding = self.rounding_gain * n_rows
        return max(by_luck, by_rounding) if self.is_exact else by_luck + by_rounding

    @cached_property
    def repeats_gain(self) -> float:
        """The log-likelihood, for each row, that narrow classes owe to rows that weights repeat.

        Random effects can lay a group's line through such a row, whose repeats then fit exactly.
        """
        mixture, observed = self.mixture, self.sample.design.observed
        if mixture.effects is None or not np.ptp(mixture.scale) or not observed.extra_repeats.any():
            return 0.0
        roots, fit = mixture.effects.roots, self.expectation.fit
        assert fit.effects is not None
        absorbed = np.einsum("abkg,kab->kg", fit.effects.information, roots @ roots)
        repeats = (self.expectation.posterior[: len(absorbed)] * absorbed) @ observed.extra_repeats
        return float(
            repeats @ np.log(mixture.scale.max() / mixture.scale) / self.sample.block.weight.sum()
        )

    @cached_property
    def residuals(self) -> Array:
        return self.prediction.residuals(self.sample.design.observed.target)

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

    @property
    def has_broad_class(self) -> bool:
        return bool(self.widths.max() > BROAD_RATIO * self.widths.min())

    @cached_property
    def distances(self) -> Array:
        """(K, n) in units of the noise."""
        return np.abs(self.residuals) / self.row_widths

    @cached_property
    def usefulness(self) -> Array:
        """For each line, roughly the log-likelihood that is lost without it."""
        posterior, prior = self.expectation.posterior, self.prediction.prior
        losses = np.log(np.maximum(1 - prior, 1e-15) / np.maximum(1 - posterior, 1e-15))
        return losses[: len(self.mixture.coef)] @ self.sample.design.observed.unit_weight

    @cached_property
    def least_useful(self) -> int:
        return int(np.where(self.is_small, -np.inf, self.usefulness).argmin())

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
        on_floor = mixture.family.is_additive and (mixture.scale <= most).all()
        excuses_rows = mixture.outlier_share >= 1e-6 or "heavy_tails" in mixture.family.shape
        return bool(on_floor) and not excuses_rows

    @property
    def is_exact_in_groups(self) -> bool:
        """Whether a class's rows lie on their groups' own lines, so its noise is only a floor."""
        effects = self.mixture.effects
        if effects is None:
            return False
        floor = LEAST_NOISE * effects.size
        return bool(self.mixture.scale.min() < _NEAR_FLOOR * floor)

    @cached_property
    def overlap(self) -> float:
        """The worst ratio of a class's noise to its distance from the next class."""
        # A line that runs off in one category is not thereby far from the others.
        lines, target = self.prediction.lines, self.sample.design.observed.target
        if (is_bound := self.mixture.family.is_bound(target)).any():  # nor one beyond the bounds
            is_beyond = target.prepared * (lines - target.y) > 0
            lines = np.where(is_bound & is_beyond, target.y, lines)
        lines = lines[:, :: 1 + len(self.sample.block.y) // 200]
        usual = np.median(np.abs(lines[:, None] - lines), axis=2) + np.diag(self.widths * np.inf)
        gaps = np.minimum(self.gaps, 2 * usual).min(axis=1)
        return float((self.widths / gaps).max()) if gaps.all() else np.inf

    @cached_property
    def is_well_separated(self) -> bool:
        """Whether the classes hardly overlap, have rows enough to judge, and leave no row out.

        A poor local optimum is not: it has a duplicate, or one class over two true ones.
        """
        mixture = self.mixture
        if not is_well_filled(self.sizes, self.own_terms + self.sample.n_shared_terms).all():
            return False
        nearest = self.distances.min(axis=0)
        if "heavy_tails" in mixture.family.shape:
            is_unexplained = is_beyond_tails(nearest)
        else:
            is_unexplained = nearest.max() > _UNEXPLAINED
        if is_unexplained and not mixture.outlier_share:
            return False
        return self.overlap < CLEAR_OVERLAP


def is_beyond_tails(distances: Array) -> bool:
    """Whether more rows lie very far than even Cauchy noise would put there."""
    return bool(np.mean(distances > BEYOND_TAILS) > 0.01)

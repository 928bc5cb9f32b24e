"""What a search is given: some rows in memory."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._kaczmarz.system import System, make_system
from .._kaczmarz.walk import Walk
from .._mixture.design import Design
from .._mixture.known import fewest_classes
from .._mixture.prior import LeveragePrior
from .._mixture.ridge import EffectiveTerms, effective_terms
from .._mixture.stage import Stage
from .._mixture.subset import Subset
from .._rows.groups import spread_to_rows
from .._rows.table import UNKNOWN, Block
from .._utils.typing import Array, Matrix
from .dummies import Dummies, find_dummies

_MAX_SCANNED = 200
_SHORTEST_ROW = 1e-6  # the least squared norm that a step divides by, in standardised columns


@dataclass(eq=False)
class Equations:
    """Rows as Kaczmarz steps see them, which know nothing of groups, gates or families."""

    Z: Matrix
    y: Array
    weight: Array
    has_outliers: bool

    def residuals(self, lines: Array) -> Array:
        return self.y - lines @ self.Z.T

    def spread(self, residuals: Array) -> float:
        """Their root mean square; among outliers, what their median says of it."""
        if self.has_outliers:
            return 1.5 * float(np.median(np.abs(residuals)))
        return self.root_mean_square(residuals)

    def root_mean_square(self, residuals: Array) -> float:
        return math.sqrt(residuals**2 @ self.weight / self.weight.sum())

    def take(self, mask: Array) -> "Equations":
        if mask.all():
            return self
        rows = np.flatnonzero(mask)
        return Equations(self.Z[rows], self.y[rows], self.weight[rows], self.has_outliers)

    @cached_property
    def _weighted_system(self) -> tuple[System, Array]:
        Z, y, weight = self.Z, self.y, self.weight
        repeats = weight / weight.min()
        counts = repeats.round()
        is_whole = np.abs(repeats - counts).max() < 1e-9
        if is_whole and 1 < counts.mean() < 2:  # even draws are far faster
            places = np.repeat(np.arange(len(y)), counts.astype(int))
            Z, y, weight = Z[places], y[places], np.ones(len(places))
        system = make_system(Z, y)
        # A full step onto a very short row would magnify its noise without bound.
        norms = system.squared_norms
        typical = np.partition(norms, len(norms) // 2)[len(norms) // 2]
        np.maximum(norms, max(0.2 * typical, _SHORTEST_ROW), out=norms, where=norms > 0)
        return system, weight

    def walk(self, sampling: str, rng: np.random.Generator) -> Walk:
        system, weight = self._weighted_system
        return Walk(system, sampling, weight, rng)


def equations_of(design: Design, y: Array) -> Equations:
    observed = design.observed
    y = y if design.offset is None else y - design.offset
    return Equations(design.terms.by_row, y, observed.weight, observed.log_background is not None)


@dataclass(eq=False, kw_only=True)
class Sample(Stage):
    """The smallest stage, from whose rows starts and mutations are made."""

    block: Block
    design: Design
    floor: float  # of a class's scale
    exact_noise: float  # noise this small is the rounding of floating-point numbers
    rounding_step: float  # of the targets, or of their heaps; 0 if they were not rounded
    named_classes: list[int]  # by the table's known rows

    def __post_init__(self) -> None:
        """The prior holds no lines under a ridge or a selection, or where no rows are to spare."""
        super().__post_init__()
        self.prior: LeveragePrior = LeveragePrior(
            terms=self.design.terms,
            weight=self.weight,
            is_known=self.block.known != UNKNOWN,
            observation_weight=self.scaling.observation_weight,
            family=self.scaling.family,
            basis=self.scaling.basis,
            n_columns=len(self.scaling.lines.center),
        )
        if self.structure.has_chosen_ridge:
            self.effective_terms = self._effective_terms()
        n_spare = self.n_rows - self.scaling.n_terms
        is_free = not (self.structure.alpha or self.structure.selects)
        if self.has_cheap_lines and is_free and n_spare >= 1:
            self.prior.pooled_line, spread = self.pooled_line
            noise = max(spread * math.sqrt(self.n_rows / n_spare), self.floor)
            self.prior.width = noise if self.scaling.family.is_additive else 1.0

    def _effective_terms(self) -> EffectiveTerms:
        family, weight = self.scaling.family, self.weight
        if not family.is_additive:  # a row's information, if a line met its target
            target = self.design.observed.target
            scale = np.array([family.first_scale])
            weight = weight / family.width(family.linearize(target), scale, target.trials) ** 2
        gram = self.design.terms.gram(weight)
        return effective_terms(gram, self.ridge, self.scaling.shared, int(self.n_rows))

    def narrowed(self, subset: Subset) -> "Sample":
        design = subset.of_design(self.design)
        return replace(
            self,
            rows=design,
            design=design,
            scaling=subset.of_scaling(self.scaling),
            count_gate_slopes=lambda: design.gate_terms.n_slopes,
        )

    @property
    def weight(self) -> Array:
        return self.design.observed.weight

    @property
    def fewest_classes(self) -> int:
        return fewest_classes(self.named_classes)

    @cached_property
    def equations(self) -> Equations:
        return equations_of(self.design, self.scaling.family.linearize(self.design.observed.target))

    @cached_property
    def scanned_terms(self) -> tuple[Array, Matrix]:
        """The plain terms in which a missing one is looked for: positions, and z-scores.

        Sparse dummies are not centred. They cost little, so all are scanned.
        """
        if sparse.issparse(self.block.X) and not self.structure.has_many_levels:
            return np.empty(0, dtype=int), np.empty((len(self.weight), 0))
        is_plain = self.scaling.lines.columns & ~self.structure.is_derived
        positions, columns = np.flatnonzero(is_plain), self.scaling.lines.apply(self.block.X)
        if sparse.issparse(columns):
            return positions, columns[:, : len(positions)]
        positions = positions[:_MAX_SCANNED]
        columns = columns[:, : len(positions)]
        return positions, (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-12)

    @cached_property
    def dummies(self) -> list[Dummies]:
        return find_dummies(self.block.X, self.scaling.lines)

    @cached_property
    def has_levels(self) -> bool:
        """Whether some columns look like a factor's: dummies, or contrasts of three values."""
        if self.dummies or sparse.issparse(self.block.X):
            return bool(self.dummies)
        n_steps = np.count_nonzero(np.diff(np.sort(self.block.X, axis=0), axis=0), axis=0)
        return bool((n_steps == 2).any())

    @cached_property
    def copies(self) -> Array:
        """How often each row stands in its group, by its weight and by being written out again."""
        block, repeats = self.block, self.design.observed.repeats
        n_rows, n_units = len(block.y), len(self.design.observed.unit_weight)
        units = spread_to_rows(np.arange(n_units), block.group_starts, n_rows)
        # Equal rows have equal values of a line with irrational slopes, and no others do.
        line = self.design.terms.times(np.sqrt(np.arange(self.design.terms.n_terms) + np.pi))
        keys = np.column_stack([units, self.value_places, line.round(9)])
        kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return np.bincount(kinds, repeats)[kinds]

    @cached_property
    def value_places(self) -> Array:
        """Each row's place among the distinct values of y."""
        return np.unique(self.block.y, return_inverse=True)[1]

    @cached_property
    def pooled_line(self) -> tuple[Array, float]:
        """The least-squares line of the equations, and their spread about it."""
        line = self.design.terms.least_squares(self.weight[None], self.equations.y)
        return line, self.equations.root_mean_square(self.equations.residuals(line)[0])

    @property
    def has_cheap_lines(self) -> bool:
        """Whether EM soon corrects a line that was placed roughly."""
        return self.moves_lines and not self.design.terms.is_wide

    @cached_property
    def start_region(self) -> tuple[Array | float, float]:
        """The centre and the spread of random lines."""
        if self.structure.selects:  # `SparseStarts` centres the rows
            return 0.0, self.equations.spread(self.equations.y - np.median(self.equations.y))
        is_standardised = self.scaling.family.is_additive
        if is_standardised and (self.structure.outliers or not self.has_cheap_lines):
            return 0.0, 1.0
        return self.pooled_line

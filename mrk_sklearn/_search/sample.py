"""What a search is given: some rows in memory, and a way to score a mixture."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._mixture.kernels import gather_class
from .._mixture.optimize import Run
from .._mixture.prior import LeveragePrior
from .._mixture.records import Design, Mixture, Problem
from .._mixture.scaling import Scaling
from .._mixture.structure import Structure
from .._mixture.terms import solve_lines
from .._rows.groups import spread_to_rows
from .._rows.table import Block
from .._utils.typing import Array, Matrix
from .dummies import Dummies, find_dummies

ROUGH_FIT_TOLERANCE = 3.0  # the log-likelihood that a mixture may gain from a precise finish
_SAMPLING_ERROR = 0.6  # of the difference of two optima in the log-likelihood of one row


@dataclass(eq=False)
class Subsample:
    """A part of the table on which mixtures are compared, or all of it."""

    problem: Problem
    n_rows: int
    fraction: float  # of the table's rows
    parameter_penalty: float  # BIC's for one parameter, in the log-likelihood of typical rows
    penalty: Callable[[Mixture], float]  # for all of a mixture's parameters

    def under(self, prior: LeveragePrior) -> Self:
        """A copy, whose maxima are those under that prior."""
        other, constraints = copy(self), self.problem.constraints._replace(prior=prior)
        other.problem = self.problem._replace(constraints=constraints)
        return other

    def penalized_likelihood(self, run: Run) -> float:
        """Higher is better. On the whole table it is what BIC compares."""
        row_unit = self.problem.constraints.row_unit
        return run.sums.log_likelihood / row_unit - self.penalty(run.mixture)

    def likelihood_needed(self, objective: float, mixture: Mixture) -> float:
        """The log-likelihood at which a mixture of this form has that penalised likelihood."""
        return (objective + self.penalty(mixture)) * self.problem.constraints.row_unit

    @property
    def chance_margin(self) -> float:
        """What new terms must gain on these rows beyond their penalty, to be called real.

        On a small part of a table p parameters cost about p, which they often gain by chance. They
        gain p + log n with a chance under n^(-2/3), by the χ² bound of Laurent and Massart (2000).
        """
        return (1 - self.fraction) * math.log(self.n_rows)

    @property
    def tolerance(self) -> float:
        """How far a mixture may trail on these rows, and yet be best on the whole table."""
        return ROUGH_FIT_TOLERANCE + _SAMPLING_ERROR * math.sqrt(self.n_rows * (1 - self.fraction))


class Equations(NamedTuple):
    """Rows as Kaczmarz steps see them, which know nothing of groups, gates or families."""

    Z: Matrix
    y: Array
    weight: Array
    has_outliers: bool

    def residuals(self, lines: Array) -> Array:
        return self.y - lines @ self.Z.T

    def take(self, mask: Array) -> "Equations":
        if mask.all():
            return self
        rows = np.flatnonzero(mask)
        return Equations(self.Z[rows], self.y[rows], self.weight[rows], self.has_outliers)


def equations_of(design: Design, y: Array | None = None) -> Equations:
    target, weight, _, log_background, _ = design.observed
    Z = design.terms.matrix if design.terms.is_wide else np.ascontiguousarray(design.terms.matrix)
    return Equations(Z, target.y if y is None else y, weight, log_background is not None)


@dataclass(eq=False)
class Sample(Subsample):
    """The smallest subsample, from whose rows starts and mutations are made."""

    block: Block
    scaling: Scaling
    structure: Structure
    design: Design
    floor: float  # of a class's scale
    exact_noise: float  # noise this small is the rounding of floating-point numbers
    rounding_step: float  # of the targets, or of their heaps; 0 if they were not rounded
    count_parameters: Callable[[Mixture], int]

    @cached_property
    def n_own_terms(self) -> int:
        """The coefficients of a line that it shares with no other."""
        shared = self.scaling.shared
        return self.design.terms.n_terms - (0 if shared is None else int(shared.sum()))

    @cached_property
    def equations(self) -> Equations:
        design = self.design
        y = self.scaling.family.linearize(design.observed.target)
        return equations_of(design, y if design.offset is None else y - design.offset)

    @cached_property
    def dummies(self) -> list[Dummies]:
        return find_dummies(self.block.X, self.scaling.lines)

    @cached_property
    def copies(self) -> Array:
        """How often each row stands in its group, by its weight and by being written out again."""
        block, repeats = self.block, self.design.observed.repeats
        n_rows, n_units = len(block.y), len(self.design.unit_weight)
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
        _, y, weight, _ = self.equations
        line = self.least_squares(weight[None], y)
        variance = self.equations.residuals(line)[0] ** 2 @ weight / self.design.total_weight
        return line, math.sqrt(variance)

    @cached_property
    def prior(self) -> LeveragePrior:
        """It holds no lines that a ridge holds, or that the pooled line has no rows to judge."""
        design, scaling = self.design, self.scaling
        n_spare = self.n_rows - design.terms.n_terms
        if not self.has_cheap_lines or self.structure.alpha or n_spare < 1:
            return LeveragePrior(design, scaling)
        line, spread = self.pooled_line
        noise = max(spread * math.sqrt(self.n_rows / n_spare), self.floor)
        return LeveragePrior(design, scaling, line, noise if scaling.family.is_additive else 1.0)

    @property
    def has_cheap_lines(self) -> bool:
        """Whether EM soon corrects a line that was placed roughly."""
        return self.problem.constraints.move_lines and not self.design.terms.is_wide

    @cached_property
    def start_region(self) -> tuple[Array | float, float]:
        """The centre and the spread of random lines."""
        is_standardised = self.scaling.family.is_additive
        if is_standardised and (self.structure.outliers or not self.has_cheap_lines):
            return 0.0, 1.0
        return self.pooled_line

    def least_squares(self, weights: Array, y: Array) -> Array:
        """A line for each row of `weights`."""
        terms, total_weight = self.design.terms, self.design.total_weight
        grams, moments = terms.grams(weights, gather_class), terms.transpose_times(weights * y)
        return solve_lines(grams, None, moments, None, np.ones(len(weights)), total_weight)

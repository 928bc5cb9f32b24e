"""What a search is given: some rows in memory, and a way to score a mixture."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._mixture.kernels import gather_class
from .._mixture.optimize import Run
from .._mixture.records import Design, Mixture, Problem
from .._mixture.scaling import Scaling
from .._mixture.structure import Structure
from .._mixture.terms import solve_lines
from .._rows.table import Block
from .._utils.typing import Array, Matrix


class Subsample(NamedTuple):
    """A part of the table on which mixtures are compared, or all of it."""

    problem: Problem
    fraction: float  # of the table's rows
    parameter_penalty: float  # of a parameter, in the log-likelihood of typical rows
    penalty: Callable[[Mixture], float]  # for all of a mixture's parameters

    def penalized_likelihood(self, run: Run) -> float:
        """Higher is better. On the whole table it is what BIC compares."""
        return run.sums.log_likelihood / self.problem.constraints.row_unit - self.penalty(
            run.mixture
        )

    def likelihood_needed(self, objective: float, mixture: Mixture) -> float:
        """The log-likelihood at which a mixture of this form has that merit."""
        return (objective + self.penalty(mixture)) * self.problem.constraints.row_unit


def slack_on(subsample: Subsample, n_rows: float) -> float:
    """How far a mixture may trail on a rung of so many rows, and yet be best on the whole table.

    Freeing the noise makes up a little, and chance in the draw of the rows the rest.
    """
    return 3.0 + float(np.sqrt(n_rows * (1 - subsample.fraction))) / 4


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
    target, weight, _, log_background = design.observed
    Z = design.terms.matrix if design.terms.is_wide else np.ascontiguousarray(design.terms.matrix)
    return Equations(Z, target.y if y is None else y, weight, log_background is not None)


@dataclass
class Sample:
    block: Block
    scaling: Scaling
    structure: Structure
    design: Design
    subsample: Subsample  # these rows
    floor: float  # of a class's scale
    exact_noise: float  # noise this small is the rounding of floating-point numbers

    def with_design(self, design: Design, **constraints: Any) -> "Sample":
        """The same rows as a rival model sees them, with any of the `Constraints` changed."""
        problem = Problem(design, self.subsample.problem.constraints._replace(**constraints))
        return replace(self, design=design, subsample=self.subsample._replace(problem=problem))

    @cached_property
    def equations(self) -> Equations:
        design = self.design
        y = self.scaling.family.linearize(design.observed.target)
        return equations_of(design, y if design.offset is None else y - design.offset)

    @cached_property
    def value_places(self) -> Array:
        """Each row's place among the distinct values of y."""
        return np.unique(self.block.y, return_inverse=True)[1]

    @cached_property
    def pooled_line(self) -> tuple[Array, float]:
        """The least-squares line of the equations, and their spread about it."""
        _, y, weight, _ = self.equations
        terms = self.design.terms
        total = self.design.total_weight
        grams, slope = (
            terms.grams(weight[None], gather_class),
            terms.transpose_times((weight * y)[None]),
        )
        line = solve_lines(grams, None, slope, None, np.ones(1), total)
        return line, float(np.sqrt(self.equations.residuals(line)[0] ** 2 @ weight / total))

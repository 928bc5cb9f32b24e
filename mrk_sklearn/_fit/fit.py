"""A fit with one number of classes, and what is known of it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._mixture.criteria import Likelihood, measure_likelihood
from .._mixture.known import with_named_in_place
from .._mixture.line_errors import LineErrors, line_errors
from .._mixture.model import Model
from .._mixture.price import charge_for_selection, count_parameters, on_table
from .._mixture.solution import Solution, evaluate
from .._rows.table import Block, Table
from .._search.candidates import Candidate
from .._search.evolution import Tally
from .._search.sample import Sample
from .._utils.typing import Array
from .stages import Stages


class Finalists(NamedTuple):
    """The mixtures that go on from a search."""

    elite: list[Candidate]  # for the larger subsamples, in turn
    direct: list[Candidate]  # for the whole table alone: a subsample might lose a rare class
    tally: Tally = Tally()


@dataclass(eq=False)
class Fit:
    stages: Stages
    sample: Sample  # that of the stages, or one with the rows of a rare class too
    solution: Solution
    found: Finalists
    objection: str | None = None  # to choosing its number of classes; see `eligibility.py`
    given_order: Array | None = None

    @cached_property
    def order(self) -> Array:
        """Of the solution's classes in all else: by falling share, but for the named ones."""
        if self.given_order is not None:
            return self.given_order
        by_share = np.argsort(-self.solution.mixture.shares[: self.n_classes], kind="stable")
        return with_named_in_place(by_share, self.sample.named_classes)

    def numbered_like(self, reference: Model, table: Table) -> "Fit":
        """So that each class shares the most of those rows with its namesake. Named ones stay."""
        overlap = table.total(partial(_overlap, reference, self.model))
        free = np.setdiff1d(range(self.n_classes), self.sample.named_classes)
        _, matches = linear_sum_assignment(overlap[np.ix_(free, free)], maximize=True)
        order = self.order.copy()
        order[free] = order[free[matches]]
        return replace(self, given_order=order)

    @property
    def n_classes(self) -> int:
        """With a line: a class of zeros is not counted."""
        return len(self.solution.mixture.coef)

    @property
    def is_on_all_rows(self) -> bool:
        return self.solution.stage is self.stages.whole

    @cached_property
    def fitted(self) -> Candidate:
        """In working coordinates."""
        mixture = self.solution.mixture.select(self.order)
        effects = mixture.effects and mixture.effects.normalized()
        return Candidate(self.sample, mixture._replace(effects=effects), 0.0)

    @cached_property
    def model(self) -> Model:
        """In the user's units."""
        return self.sample.scaling.to_model(self.fitted.mixture)

    @property
    def sizes(self) -> Array:
        """How many distinct rows of the table support each line."""
        return self.solution.sizes[self.order] / self.solution.stage.fraction

    @property
    def history(self) -> Array:
        return self.solution.stage.scaling.row_unit * np.array(self.solution.history)

    @property
    def log_likelihood(self) -> float:
        """At the last pass."""
        return float(self.solution.stage.scaling.row_unit * self.solution.sums.log_likelihood)

    @cached_property
    def n_parameters(self) -> int:
        return count_parameters(self.solution.stage, self.solution.mixture)

    @cached_property
    def likelihood(self) -> Likelihood:
        """On all the rows, by a pass of its own."""
        return measure_likelihood(self.stages.table, self.model)

    def criterion(self, name: str | None = None) -> float:
        """By default, the one that chooses the number of classes. Lower is better."""
        return self.plain_criterion(name or self.stages.settings.criterion) + self.charge

    def plain_criterion(self, name: str) -> float:
        """As it is published, with no `charge`."""
        return self.likelihood.criterion(name, self.n_parameters)

    @cached_property
    def charge(self) -> float:
        """What every `criterion` adds for the terms that were selected."""
        stage = self.solution.stage
        return on_table(stage, charge_for_selection(stage, self.solution.mixture))

    def line_errors(self) -> LineErrors:
        """From the sample's sums, unless rows were added to it."""
        stage = self.sample if self.stages.has_random_sample else self.stages.whole
        # Skew and light tails would overstate the information of a few rows, so they are left out.
        tails = {name: v for name, v in self.model.family.shape.items() if name == "heavy_tails"}
        mixture = self.fitted.mixture._replace(family=stage.structure.family_with(tails))
        sums = evaluate(stage, mixture, with_curvature=True).sums
        return line_errors(stage, mixture, sums, self.stages.data_summary.y_range)


def _overlap(reference: Model, model: Model, block: Block) -> Array:
    return np.multiply(reference.posterior(block), block.weight) @ model.posterior(block).T

"""The local optimiser of the search: EM for a whole population, or else for one at a time."""

from collections import defaultdict

import numpy as np

from .._mixture.optimize import Stop, optimize
from .._mixture.population.parameters import form_of
from .._mixture.population.squarem import STEPS_PER_CYCLE, Steps, improve_population
from .._mixture.records import Mixture
from .candidates import Candidate
from .objective import least_rows, scored, scored_run
from .sample import Sample, Subsample

_MAX_PRODUCTS = 4_000_000  # of pairs of terms over all the rows, which a population keeps
_SINGLE_RESOLUTION = 1e-4  # the least noise that single precision resolves, beside the largest y
_SINGLE_RANGE = 1e9  # of weights and targets, so that weighted squares neither overflow nor vanish
# About seconds: for a pass of its own, for a class and a row, and for a class's p**3.
_CALL_COST = 2e-4
_ROW_COST, _PRODUCT_COST, _DENSITY_COST = 2.5e-9, 2e-11, 5e-8
_SOLVE_COST = 2e-10
_QUADRATURE_COST = 20  # times that of a density


class Improver:
    """For mixtures that the `sample` describes, on the rows of the `subsample`."""

    def __init__(self, sample: Sample, subsample: Subsample, tol: float, max_iter: int) -> None:
        self.sample, self.subsample, self.tol, self.max_iter = sample, subsample, tol, max_iter
        terms, problem = sample.design.terms, subsample.problem
        n_terms = max(terms.n_terms, sample.scaling.gate.n_terms)
        self.steps_together = (
            problem.constraints.move_lines
            and not (terms.is_wide or problem.is_costly)
            and subsample.n_rows * n_terms**2 / 2 <= _MAX_PRODUCTS
        )
        self.least_single_scale = _least_single_scale(sample)

    def is_single(self, mixture: Mixture) -> bool:
        """Whether the compiled steps in single precision serve."""
        return mixture.is_normal and mixture.scale.min() > self.least_single_scale

    def step_cost(self, mixture: Mixture) -> float:
        """Of one EM step on the sample; see `budget.py`."""
        Z, n_lines = self.sample.equations.Z, len(mixture.coef)
        n_rows, n_terms = Z.shape[0], Z.size / Z.shape[0]  # of a sparse row, those that it stores
        by_row = (_ROW_COST + _PRODUCT_COST * n_terms**2) * (1 if mixture.gate is None else 2)
        if not self.steps_together:
            return _CALL_COST + 4 * by_row * n_lines * n_rows
        if not self.is_single(mixture):
            by_row = (2 * by_row + _DENSITY_COST) * (
                _QUADRATURE_COST if mixture.needs_quadrature else 1
            )
        return n_lines * (n_rows * by_row + _SOLVE_COST * n_terms**3)

    def improve(
        self, candidates: list[Candidate], max_cycles: int, must_reach: float
    ) -> list[Candidate]:
        if not self.steps_together:
            return [self._alone(each.mixture, max_cycles, must_reach) for each in candidates]
        populations = defaultdict(list)
        for mixture in (candidate.mixture for candidate in candidates):
            populations[form_of(mixture), self.is_single(mixture)].append(mixture)
        improved: list[Candidate] = []
        too_narrow: list[Candidate] = []
        for (_, is_single), mixtures in populations.items():
            for candidate in self._together(mixtures, max_cycles, must_reach, is_single):
                has_left_single = is_single and not self.is_single(candidate.mixture)
                (too_narrow if has_left_single else improved).append(candidate)
        return improved + (self.improve(too_narrow, max_cycles, must_reach) if too_narrow else [])

    def _together(
        self, mixtures: list[Mixture], max_cycles: int, must_reach: float, is_single: bool
    ) -> list[Candidate]:
        sample, subsample = self.sample, self.subsample
        steps = Steps(
            max_cycles=min(max_cycles, self.max_iter),
            tol=self.tol * subsample.problem.constraints.row_unit,
            must_reach=subsample.likelihood_needed(must_reach, mixtures[0]),
            floor=sample.floor,
            single_floor=self.least_single_scale / 2 if is_single else None,
            least_rows=least_rows(sample),
        )
        improved = improve_population(subsample.problem, mixtures, steps)
        return [scored(sample, subsample, *member) for member in zip(*improved, strict=True)]

    def _alone(self, mixture: Mixture, max_cycles: int, must_reach: float) -> Candidate:
        subsample = self.subsample
        stop = Stop(
            max_iter=min(STEPS_PER_CYCLE * max_cycles, self.max_iter),
            tol=self.tol / subsample.n_rows,
            must_reach=subsample.likelihood_needed(must_reach, mixture),
        )
        run = optimize(subsample.problem, mixture, stop, shrink_variances=True)
        return scored_run(self.sample, subsample, run)


def _least_single_scale(sample: Sample) -> float:
    """The least noise for which single precision serves; infinite if it never does."""
    observed, row_unit = sample.design.observed, sample.problem.constraints.row_unit
    largest = max(float(np.abs(observed.target.y).max()), 1.0)
    is_plain = observed.group_starts is None and observed.log_background is None
    is_in_range = max(largest, row_unit, 1 / row_unit) < _SINGLE_RANGE
    return _SINGLE_RESOLUTION * largest if is_plain and is_in_range else np.inf

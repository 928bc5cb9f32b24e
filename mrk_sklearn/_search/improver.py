"""The local optimiser of the search: EM for a whole population, or else for one at a time."""

from collections import defaultdict
from math import ceil

import numpy as np

from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop, maximize
from .._mixture.population import STEPS_PER_CYCLE, form_of, improve_population
from .._mixture.price import ROUGH_FIT_TOLERANCE
from .._mixture.stage import Stage
from .candidates import Candidate
from .objective import scored, scored_member
from .picker import Picked, Picker
from .sample import Sample

_MAX_PRODUCTS = 4_000_000  # of pairs of terms over all the rows, which a population keeps
_SINGLE_RESOLUTION = 1e-4  # the least noise that single precision resolves, beside the largest y
_SINGLE_RANGE = 1e9  # of the targets, so that their squares do not overflow
# About seconds: for a pass of its own, for a class and a row, and for a class's p**3.
_CALL_COST = 2e-4
_ROW_COST, _PRODUCT_COST, _DENSITY_COST = 2.5e-9, 2e-11, 5e-8
_SOLVE_COST = 2e-10
_QUADRATURE_COST = 20  # times that of a density
_SELECTION_COST, _SCORE_COST = 5e-5, 1e-11  # for a mixture, and for a class and a cell
_STEPS_BETWEEN_SELECTIONS, _CYCLES_PER_SELECTION = 8, 3
_SHORTLISTED = 15


class Improver:
    """For mixtures that the `sample` describes, on the rows of the `stage`."""

    def __init__(self, sample: Sample, stage: Stage, least_gain: float, max_iter: int) -> None:
        self.sample, self.stage, self.max_iter = sample, stage, max_iter
        self.tol = least_gain / stage.n_rows
        n_terms = max(sample.scaling.n_terms, sample.scaling.gate.n_terms)
        has_room = stage.n_rows * n_terms**2 / 2 <= _MAX_PRODUCTS
        is_alike = not sample.structure.selects  # sparse mixtures each have their own terms
        is_dense = not sample.scaling.lines.keep_sparse
        self.steps_together = (
            sample.has_cheap_lines and is_alike and is_dense and has_room and not stage.is_costly
        )
        self.least_single_scale = _least_single_scale(sample)

    def is_single(self, mixture: Mixture) -> bool:
        """Whether the compiled steps in single precision serve."""
        return mixture.is_normal and min(mixture.scale.tolist()) > self.least_single_scale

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
        sample, stage = self.sample, self.stage
        if not self.steps_together:
            stop = Stop(min(STEPS_PER_CYCLE * max_cycles, self.max_iter), self.tol, must_reach)
            return [
                scored(sample, maximize(stage.rough, each.mixture, stop)) for each in candidates
            ]
        stop = Stop(min(max_cycles, self.max_iter), self.tol, must_reach)
        populations = defaultdict(list)
        for mixture in (candidate.mixture for candidate in candidates):
            populations[form_of(mixture), self.is_single(mixture)].append(mixture)
        improved: list[Candidate] = []
        too_narrow: list[Candidate] = []
        for (_, is_single), mixtures in populations.items():
            single_floor = self.least_single_scale / 2 if is_single else None
            results = improve_population(stage, mixtures, stop, sample.floor, single_floor)
            for mixture, penalized, sizes in results:
                candidate = scored_member(sample, stage, mixture, penalized, sizes)
                has_left_single = is_single and not self.is_single(candidate.mixture)
                (too_narrow if has_left_single else improved).append(candidate)
        return improved + (self.improve(too_narrow, max_cycles, must_reach) if too_narrow else [])


class SelectingImprover(Improver):
    """Among all the terms of a sample, from which each cycle selects anew."""

    def __init__(self, sample: Sample, stage: Stage, least_gain: float, max_iter: int) -> None:
        super().__init__(sample, stage, least_gain, max_iter)
        stop = Stop(min(_STEPS_BETWEEN_SELECTIONS, max_iter), self.tol)
        self.picker = Picker(sample, lambda own: sample.narrowed(own).rough, stop, _SHORTLISTED)

    def step_cost(self, mixture: Mixture) -> float:
        return _SELECTION_COST + _SCORE_COST * len(mixture.coef) * self.sample.equations.Z.size

    def improve(
        self, candidates: list[Candidate], max_cycles: int, must_reach: float
    ) -> list[Candidate]:
        n_rounds = ceil(max_cycles / _CYCLES_PER_SELECTION)
        return [self._scored(self.picker.settled(each.mixture, n_rounds)) for each in candidates]

    def polish(self, best: Candidate) -> Candidate:
        polished = self._scored(self.picker.polished(best.mixture))
        return polished if polished.objective > best.objective + ROUGH_FIT_TOLERANCE / 10 else best

    def _scored(self, picked: Picked) -> Candidate:
        sizes = picked.solution.sizes
        return scored_member(self.sample, self.stage, picked.mixture, picked.penalized, sizes)


def _least_single_scale(sample: Sample) -> float:
    """The least noise for which single precision serves; infinite if it never does."""
    observed = sample.design.observed
    largest = max(float(np.abs(observed.target.y).max()), 1.0)
    return _SINGLE_RESOLUTION * largest if observed.is_plain and largest < _SINGLE_RANGE else np.inf

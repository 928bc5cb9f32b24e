"""Choosing the terms of each line and of the gate, for classes that are about right already.

One pass scores every term on its own. The lines' terms and the most promising others then get Gram
matrices, from which each line selects stepwise. So no matrix has all the terms of a wide table.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._mixture.class_size import is_small
from .._mixture.design import Design
from .._mixture.em import sums_of
from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop, maximize
from .._mixture.price import charge_for_picks, parameter_price
from .._mixture.scaling import KEPT
from .._mixture.solution import Solution
from .._mixture.stage import Stage
from .._mixture.subset import Subset, with_support
from .._utils.typing import Array
from .edits import with_gate
from .sample import Sample
from .stepwise import Line, select_stepwise

_MOST_ROUNDS = 25
_NEAR = 4.0  # a set whose worth is within this factor of its price is tried in full
_NO_ROOM = 1e6  # the price of each term for which a class has no rows
_GATE_TRIALS = 2
_FEW_STEPS, _TOLERANCE = 10, 0.02  # the latter of log-likelihood


class Picked(NamedTuple):
    mixture: Mixture  # on all the terms
    solution: Solution  # on those that it uses

    @property
    def penalized(self) -> float:
        return self.solution.penalized


class Picker(NamedTuple):
    stage: Stage
    narrowed: Callable[[Subset], Stage]  # the same rows
    stop: Stop
    n_shortlisted: int = 100  # terms for each line, beyond those in use

    def settled(self, start: Mixture, n_rounds: int = _MOST_ROUNDS) -> Picked:
        """Terms are selected and the mixture is fitted, in turns while that gains."""
        start = with_support(start, self.stage.scaling)
        return self._settled_from(
            self._fitted(_with_lines(start, self._lines(start))), n_rounds - 1
        )

    def polished(self, start: Mixture, gate: str | None = None) -> Picked:
        """The nearest misses are then tried by a fit each, and so are the terms of any `gate`.

        Stepwise selection takes the classes for known, so it is slow both to add and to drop.
        """
        best = self.settled(start)
        while True:
            trials = self._with_nearest_misses(best.mixture)
            if gate is not None and len(best.mixture.shares) > 1:
                trials = chain(trials, self._with_other_gates(best, gate))
            better = next((each for each in trials if each.penalized > best.penalized + 1e-3), None)
            if better is None:
                return best
            best = self._settled_from(better, _MOST_ROUNDS)

    def _settled_from(self, best: Picked, n_rounds: int) -> Picked:
        for _ in range(n_rounds):
            start = _with_lines(best.mixture, self._lines(best.mixture))
            is_same = np.array_equal(start.terms_in_use, best.mixture.terms_in_use)
            if is_same and best.solution.converged:
                break
            trial = self._fitted(start)
            if not trial.penalized > best.penalized:
                break
            best = trial
        return best

    def _fitted(self, start: Mixture, new_in_gate: Any = False) -> Picked:
        subset = Subset.used_by(start, self.stage.scaling)
        subset = subset._replace(gate=subset.gate | new_in_gate)
        solution = maximize(self.narrowed(subset), subset.narrow(start), self.stop)
        return Picked(subset.widen(solution.mixture), solution)

    def _lines(self, mixture: Mixture) -> list[Line]:
        """Each line as stepwise selection leaves it. Shared terms keep their coefficients."""
        stage, sets, shared = self.stage, self.stage.scaling.line_sets, self.stage.scaling.shared
        scores = stage.rows.total(partial(_line_scores, mixture))
        is_listed = (
            np.array([self._shortlist(own) for own in _by_term(scores)]) | mixture.terms_in_use
        )
        subset = Subset.used_by(mixture._replace(support=is_listed), stage.scaling)
        free = subset.narrow(mixture._replace(support=None))
        sums = sums_of(free, self.narrowed(subset), with_curvature=True)
        lines = []
        for k, variance in enumerate(mixture.unit**2):
            terms = is_listed[k] if shared is None else is_listed[k] & ~shared
            own = terms[subset.lines]
            line = select_stepwise(
                information=sums.curvature["coef"][k][np.ix_(own, own)] / variance,
                gradient=sums.moments["coef"][k, own] / variance,
                coef=mixture.coef[k, terms],
                support=mixture.terms_in_use[k, terms],
                sets=sets[terms],
                price_of=partial(_price_of_line, stage, mixture.shares[k] * stage.n_rows),
            )
            lines.append(_in_place(line, terms, mixture.coef[k], mixture.terms_in_use[k]))
        return lines

    def _shortlist(self, gains: Array) -> Array:
        """A mask of the sets that promise most beyond their price, from each term's own gain."""
        sets = self.stage.scaling.line_sets
        order = _by_promise(sets, gains - parameter_price(self.stage))
        n_before = np.cumsum(np.append(0, np.bincount(sets[sets != KEPT])[order]))[:-1]
        return np.isin(sets, order[n_before < self.n_shortlisted])

    def _with_nearest_misses(self, mixture: Mixture) -> Iterator[Picked]:
        for k, line in enumerate(self._lines(mixture)):
            for terms, worth, price in line.nearest_misses:
                if price / _NEAR < worth < price * _NEAR:
                    support = mixture.terms_in_use.copy()
                    support[k] = line.support ^ terms
                    yield self._settled_from(self._fitted(mixture._replace(support=support)), 1)

    def _with_other_gates(self, best: Picked, kind: str) -> Iterator[Picked]:
        """With one more of the most promising sets, or with one less."""
        mixture, scaling = best.mixture, self.stage.scaling
        sets, is_used = scaling.gate_sets, Subset.used_by(mixture, scaling).gate
        gains = _by_term(self.stage.rows.total(partial(_gate_scores, mixture))).sum(axis=0)
        order = _by_promise(np.where(is_used, KEPT, sets), gains - parameter_price(self.stage))
        gated = with_gate(self.stage, mixture)
        for name in order[:_GATE_TRIALS]:
            yield self._fitted(gated, new_in_gate=sets == name)
        names = np.unique(sets[is_used & (sets != KEPT)])
        for name in names:
            is_idle = len(names) == 1 and kind == "auto"
            yield self._fitted(
                mixture._replace(gate=None if is_idle else gated.gate * (sets != name))
            )


def reselected(sample: Sample, mixture: Mixture) -> Mixture:
    """For classes that have taken over others' rows. Without `select_features`, it is the same."""
    if not sample.structure.selects:
        return mixture
    stop = Stop(_FEW_STEPS, _TOLERANCE / sample.n_rows)
    return Picker(sample, sample.narrowed, stop).settled(mixture).mixture


def _with_lines(mixture: Mixture, lines: list[Line]) -> Mixture:
    """Under a link the top of a parabola may be far off, so there the coefficients stay."""
    support, coef = np.array([each.support for each in lines]), mixture.coef
    if mixture.family.is_additive:
        coef = np.array([each.coef for each in lines])
    return mixture._replace(support=support, coef=coef * support)


def _in_place(line: Line, terms: Array, coef: Array, support: Array) -> Line:
    """A line on some `terms`, put in its place in that `coef` and `support`."""

    def placed(values: Array, others: Array) -> Array:
        others = others.copy()
        others[terms] = values
        return others

    nothing = np.zeros(len(terms), dtype=bool)
    misses = [each._replace(terms=placed(each.terms, nothing)) for each in line.nearest_misses]
    return Line(placed(line.support, support), placed(line.coef, coef), misses)


def _price_of_line(stage: Stage, n_rows: float, n_picks: Any, n_terms: Any) -> Any:
    lacks_room = is_small(n_rows, n_terms) & (n_picks > 0)
    by_term = parameter_price(stage) + _NO_ROOM * lacks_room
    return n_terms * by_term + charge_for_picks(stage, n_picks, n_terms, n_rows)


def _by_promise(sets: Array, surplus: Array) -> Array:
    """The sets that may be picked, by the falling sum of their terms' surplus."""
    names, places = np.unique(sets[sets != KEPT], return_inverse=True)
    return names[np.argsort(-np.bincount(places, surplus[sets != KEPT]), kind="stable")]


def _line_scores(mixture: Mixture, design: Design) -> Array:
    expectation = design.expect(mixture, with_derivatives=True)
    derivatives, weight = expectation.fit.derivatives, expectation.responsibility
    return design.terms.score_sums(weight * derivatives.by_line, weight * derivatives.curvature)


def _gate_scores(mixture: Mixture, design: Design) -> Array:
    expectation, weight = design.expect(mixture), design.observed.unit_weight
    prior = expectation.prediction.prior
    surprise = expectation.posterior - prior
    return design.gate_terms.score_sums(weight * surprise, weight * surprise**2)


def _by_term(score_sums: Array) -> Array:
    """(classes, terms) what each term would gain alone: half its score statistic."""
    gradient, information = score_sums
    return gradient**2 / (2 * information + 1e-100)

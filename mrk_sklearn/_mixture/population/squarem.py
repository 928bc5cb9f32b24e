"""EM for a population, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array
from ..optimize import GAINS_LEFT
from ..records import Mixture, Problem
from .maximization import maximize_population, shares_of
from .parameters import Population
from .sums import population_sums

STEPS_PER_CYCLE = 3
# The cap on a leap's length grows after a leap that it held back, and falls after one that failed.
_FIRST_CAP, _LEAST_CAP = 4.0, 2.0
_CAP_GROWTH, _CAP_DECAY = 2.0, 0.25


class Steps(NamedTuple):
    """How a population is improved."""

    max_cycles: int
    tol: float  # a mixture rests once a cycle changes its log-likelihood by less ...
    must_reach: float  # ... or once this one is out of its reach
    floor: float  # of the scales
    single_floor: float | None  # given this further floor, the steps are in single precision
    least_rows: float  # see `maximize_population`


class Improved(NamedTuple):
    mixtures: list[Mixture]
    log_likelihood: Array  # (mixtures,)
    sizes: Array  # (mixtures, lines) the rows that support each line


class _Point(NamedTuple):
    """A population's parameters, and what one pass says of them. Mixtures run along axis 1."""

    values: Array
    following: Array  # the values after an EM step
    objective: Array  # the log-likelihood, less the ridges
    log_likelihood: Array
    shares: Array
    sizes: Array


def improve_population(problem: Problem, mixtures: Sequence[Mixture], steps: Steps) -> Improved:
    """The mixtures must be of one form; see `form_of`.

    A cycle takes two EM steps, with first difference r and second difference v. It then leaps to
    start + 2 a r + a**2 v, with the length a = |r| / |v|, and keeps the leap if that is better.
    """
    population = Population.of(mixtures)

    def em_step(values: Array) -> _Point:
        return _em_step(problem, population.with_values(values), steps)

    with np.errstate(all="ignore"):  # a leap may land anywhere, and is then refused
        reached = em_step(population.values)
        active = np.arange(len(mixtures))
        cap = np.full(len(mixtures), _FIRST_CAP)
        for cycle in range(steps.max_cycles):
            start = reached.following[:, active] if cycle else population.values
            first = em_step(start).following if cycle else reached.following
            plain = em_step(first)
            change, bend = first - start, plain.following - 2 * first + start
            length = np.sqrt(_squared_norms(change) / (_squared_norms(bend) + 1e-300))
            length = np.clip(length, 1.0, cap[active])[:, None]
            leap = em_step(start + 2 * length * change + length**2 * bend)

            is_better = leap.objective[0] > plain.objective[0]
            growth = np.where(length[:, 0] == cap[active], _CAP_GROWTH, 1.0)
            factor = np.where(is_better, growth, _CAP_DECAY)
            cap[active] = np.maximum(cap[active] * factor, _LEAST_CAP)
            before = reached.objective[0, active]
            is_kept = np.isfinite(plain.objective[0])
            if "light_tails" in population.like.family.shape:
                # Their density drops so steeply that even a plain step can lower the objective.
                is_kept &= np.maximum(plain.objective[0], leap.objective[0]) >= before
            for field, of_plain, of_leap in zip(reached, plain, leap, strict=True):
                of_plain[:, is_better] = of_leap[:, is_better]
                field[:, active[is_kept]] = of_plain[:, is_kept]
            gain = np.abs(reached.objective[0, active] - before)
            has_hope = reached.log_likelihood[0, active] + GAINS_LEFT * gain > steps.must_reach
            active = active[has_hope & (gain > steps.tol)]
            if not len(active):
                break
    improved = population.with_values(reached.values).mixtures(reached.shares, steps.floor)
    return Improved(improved, reached.log_likelihood[0], reached.sizes.T)


def _em_step(problem: Problem, population: Population, steps: Steps) -> _Point:
    like, constraints = population.like, problem.constraints
    population = population.with_values(population.values.copy())
    log_floor = np.log(max(steps.floor, steps.single_floor or 0.0))
    np.maximum(population.log_scale, log_floor, out=population.log_scale)
    sums = problem.rows.total(partial(population_sums, population, steps.single_floor is not None))
    after = maximize_population(population, sums, constraints, steps.least_rows)
    np.maximum(after.log_scale, log_floor, out=after.log_scale)

    objective = sums.log_likelihood.copy()
    if like.gate is not None:
        objective -= (population.gate**2 @ like.gate_ridge(constraints.row_unit)).sum(axis=0) / 2
    if constraints.ridge is not None:
        precision = np.exp(-2 * population.log_scale * like.family.is_additive)
        squares = (population.coef @ constraints.ridge * population.coef).sum(axis=2)
        objective -= (precision * squares).sum(axis=0) / 2
    return _Point(
        population.values,
        after.values,
        objective,
        sums.log_likelihood,
        shares_of(sums),
        sums.row_count,
    )


def _squared_norms(values: Array) -> Array:
    return np.einsum("kme,kme->m", values, values)

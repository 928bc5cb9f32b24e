"""Where a gate divides the levels of a factor between the classes.

A gate is sharp there, so no step of EM takes a level across, and each division is an optimum of its
own. As in a regression tree, the levels are ranked by their effect on y, and only cuts in that
order are tried (Breiman, Friedman, Olshen and Stone, 1984).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._mixture.mixture import Mixture
from .._mixture.parts import feasible
from .._utils.typing import Array
from .candidates import Candidate
from .dummies import Dummies
from .edits import editable, mixture_around
from .known import in_known_order
from .sample import Sample

_STEEP = 3.0  # log odds between two neighbouring levels
_MOST_CUTS, _CUT_SHARPNESS = 20, 6.0
_SOFTENING = 0.25  # of the whole gate, so that other rows can follow a level


def _gated_factors(sample: Sample) -> list[Dummies]:
    """Those that can be divided in more than one way."""
    in_gate = sample.scaling.gate.columns
    return [each for each in sample.dummies if each.n_levels > 2 and in_gate[each.columns].all()]


def cut_starts(fitted: Candidate, rng: np.random.Generator) -> list[Mixture]:
    """In each, two classes start again from the pooled line, on the two sides of one cut."""
    sample, n_lines = fitted.sample, len(fitted.mixture.coef)
    if fitted.mixture.gate is None or n_lines == 1 or not sample.has_cheap_lines:
        return []
    cuts = [(each, rank) for each in _gated_factors(sample) for rank in range(1, each.n_levels)]
    pooled, starts = mixture_around(sample, sample.equations, sample.pooled_line[0]), []
    for i in rng.permutation(len(cuts))[:_MOST_CUTS]:
        (factor, rank), pair = cuts[i], rng.choice(n_lines, 2, replace=False)
        is_above = _effects_on_y(sample, factor).argsort().argsort() >= rank
        sides = _CUT_SHARPNESS * np.array([is_above, ~is_above])
        start = editable(fitted.mixture)
        assert start.gate is not None
        start.coef[pair], start.scale[pair] = pooled.coef, pooled.scale
        start.gate[pair] = start.gate[pair].mean(axis=0) + _gate_lines(sample, factor, sides)
        starts.append(in_known_order(sample, feasible(start, sample)))
    return starts


def moved_boundaries(fitted: Candidate, most: int) -> list[Mixture]:
    """In each, one level takes the odds of its neighbour across a steep boundary."""
    sample, gate = fitted.sample, fitted.mixture.gate
    if gate is None or not sample.has_cheap_lines:
        return []
    moves = []
    for factor in _gated_factors(sample):
        log_odds = factor.effects_of(sample.scaling.gate.to_user(gate)[0])
        n_rows = np.bincount(factor.levels, minlength=factor.n_levels)
        ranked = np.argsort(_effects_on_y(sample, factor))
        ranked = ranked[n_rows[ranked] > 0]
        for level, neighbour in [*pairwise(ranked), *pairwise(ranked[::-1])]:
            shift = log_odds[:, neighbour] - log_odds[:, level]
            if (steepness := np.ptp(shift)) > _STEEP:
                moves.append(_Move(steepness, factor, level, shift))
    moves.sort(key=lambda move: -move.steepness)
    return [_moved(fitted, move) for move in moves[:most]]


class _Move(NamedTuple):
    steepness: float
    factor: Dummies
    level: int
    shift: Array  # (classes,) of its log odds


def _moved(fitted: Candidate, move: _Move) -> Mixture:
    shifts = np.outer(move.shift, np.arange(move.factor.n_levels) == move.level)
    gate = fitted.mixture.gate + _gate_lines(fitted.sample, move.factor, shifts)
    return fitted.mixture._replace(gate=_SOFTENING * gate)


def _effects_on_y(sample: Sample, factor: Dummies) -> Array:
    """(levels,) in the pooled line, since a class's own says nothing of the levels it lacks."""
    return factor.effects_of(sample.scaling.to_user(sample.pooled_line[0])[0])[0]


def _gate_lines(sample: Sample, factor: Dummies, by_level: Array) -> Array:
    return sample.scaling.gate.from_user(*factor.line_of(by_level))

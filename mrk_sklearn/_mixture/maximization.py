"""The M step: better lines, scales and shares from the sums of a pass.

It is exact for normal classes with constant shares, and one Newton step otherwise. It leaves alone
the other parts of the noise, which `quasi_newton.py` moves.
"""

import math
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .gate import gate_damping
from .layout import MIN_SHARE, OUTLIER_SHARE_BOUNDS, line_slots
from .records import Mixture, Rules
from .sums import Sums
from .terms import multiply, solve, solve_lines


class Update(NamedTuple):
    mixture: Mixture
    squares: Array  # that its lines leave
    by_line: list[float]  # roughly the log-likelihood that moving each line and its scale gains
    size: float  # the same for the whole step; 0 only at a fixed point


def maximize(sums: Sums, mixture: Mixture, rules: Rules, guarded: bool = False) -> Update:
    """A few numbers per class are handled as Python floats, which on small tables is far faster."""
    coef, squares, gate = mixture.coef, sums.squares, mixture.gate
    precision, moved = mixture.unit**-2.0, np.zeros(len(coef))
    if rules.move_lines:
        ridge = sums.ridge(rules)
        slope = sums.moments if ridge is None else sums.moments - coef @ ridge
        slots = None if rules.shared is None else line_slots(coef.shape, rules.shared)
        change = solve_lines(sums.grams, ridge, slope, slots, precision, sums.total_weight)
        moved = np.add.reduce(change * multiply(sums.grams, change), axis=1)
        gain = 2 * np.add.reduce(change * sums.moments, axis=1) - moved
        # A difference this small is rounding. The next pass measures what is really left.
        coef, squares = coef + change, np.maximum(squares - gain, 1e-12 * np.abs(squares))

    rows, scale = sums.row_mass.tolist(), mixture.scale
    if mixture.family.is_continuous:
        variances = _variances(squares.tolist(), rows, coef.shape[1], rules, guarded)
        scale = np.maximum([math.sqrt(variance) for variance in variances], mixture.floor)
    parts = zip((moved * precision).tolist(), rows, (scale / mixture.scale).tolist(), strict=True)
    by_line = [line / 2 + count * math.log(ratio) ** 2 for line, count, ratio in parts]

    masses = sums.class_mass.tolist()
    shares = [max(mass / sum(masses), MIN_SHARE) for mass in masses]
    if gate is None:
        size = sum(masses) * _divergence(shares, mixture.shares.tolist())
    else:
        ridge = mixture.gate_ridge(rules.row_unit)
        slope = (sums.gate_gradient - gate * ridge).ravel()
        step = solve(sums.gate_curvature, slope, gate_damping(gate, ridge, rules.row_unit))
        gate, size = gate + step.reshape(gate.shape), float(step @ slope) / 2
    junk = before = mixture.outlier_share
    if before:
        least, most = OUTLIER_SHARE_BOUNDS
        junk = min(max(1 - sum(rows) / sums.total_weight, least), most)
        size += sums.total_weight * _divergence([junk, 1 - junk], [before, 1 - before])
    after = Mixture(
        mixture.family, coef, scale, mixture.floor, np.array(shares), gate, junk, *mixture[7:]
    )
    return Update(after, squares, by_line, size + sum(by_line))


def _divergence(new: list[float], old: list[float]) -> float:
    return sum((a - b) * math.log(a / b) for a, b in zip(new, old, strict=True)) / 2


def _variances(
    squares: list[float], rows: list[float], n_terms: int, rules: Rules, guarded: bool
) -> list[float]:
    """Each class's variance: by maximum likelihood, or if `guarded`, shrunk toward the pooled one.

    A class can always pass exactly through p rows, and the likelihood then has no bound. The guard
    leaves those p rows uncounted and counts one pooled row, so that such a class cannot win.
    """
    unit = rules.row_unit
    if guarded:
        rows = [max(count - n_terms * unit, 0.0) for count in rows]
    pooled = sum(squares) / max(sum(rows), unit if guarded else MIN_SHARE * unit)
    if rules.tied:
        return [pooled] * len(rows)
    classes = zip(squares, rows, strict=True)
    if guarded:
        return [(square + unit * pooled) / (count + unit) for square, count in classes]
    return [square / count if count > MIN_SHARE * unit else pooled for square, count in classes]


def guard_pull(sums: Sums, mixture: Mixture, rules: Rules) -> list[float]:
    """What the guard adds to the derivative by each log scale: it has the same fixed point."""
    unit, rows = rules.row_unit, sums.row_mass.tolist()
    uncounted = [min(count, mixture.coef.shape[1] * unit) for count in rows]
    if rules.tied:
        return uncounted
    pooled = abs(sum(sums.squares.tolist())) / max(sum(rows) - sum(uncounted), unit)
    classes = zip(uncounted, mixture.scale.tolist(), strict=True)
    return [count + unit * (min(pooled / scale / scale, 1e4) - 1) for count, scale in classes]

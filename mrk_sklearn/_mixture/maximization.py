"""The M step: better lines, scales, shares and random effects from the sums of a pass.

It is exact for normal classes with constant shares, and one Newton step otherwise. It leaves alone
the other parts of the noise, which `quasi_newton.py` moves.
"""

import math
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .effects import root_gradient, updated_root
from .gate import gate_damping
from .layout import MIN_SHARE, OUTLIER_SHARE_BOUNDS, line_slots
from .records import Constraints, Mixture
from .sums import Sums
from .terms import multiply, solve, solve_lines


class Update(NamedTuple):
    mixture: Mixture
    squares: Array  # that its lines leave
    by_line: list[float]  # roughly the log-likelihood that moving each line and its scale gains
    size: float  # the same for the whole step; 0 only at a fixed point


def maximize(
    sums: Sums, mixture: Mixture, constraints: Constraints, shrink_variances: bool = False
) -> Update:
    """A few numbers per class are handled as Python floats, which on small tables is far faster."""
    coef, squares, gate, effects = mixture.coef, sums.squares, mixture.gate, mixture.effects
    precision, moved = mixture.unit**-2.0, np.zeros(len(coef))
    if constraints.move_lines:
        ridge = sums.ridge(constraints)
        slope = sums.moments if ridge is None else sums.moments - coef @ ridge
        slots = None if constraints.shared is None else line_slots(coef.shape, constraints.shared)
        change = solve_lines(sums.grams, ridge, slope, slots, precision, sums.total_weight)
        moved = np.add.reduce(change * multiply(sums.grams, change), axis=1)
        gain = 2 * np.add.reduce(change * sums.moments, axis=1) - moved
        own_gain = gain - np.clip(gain, 0, sums.prior_squares)  # the least that real rows gain
        coef = coef + change
        if effects is None:  # or else much of the gain is theirs
            # A difference this small is rounding. The next pass measures what is really left.
            squares = np.maximum(squares - own_gain, 1e-12 * np.abs(squares))

    rows, scale = sums.line_weight.tolist(), mixture.scale
    if mixture.family.is_additive:
        variances = _variances(squares.tolist(), rows, coef.shape[1], constraints, shrink_variances)
        scale = np.maximum([math.sqrt(variance) for variance in variances], mixture.floor)
    parts = zip((moved * precision).tolist(), rows, (scale / mixture.scale).tolist(), strict=True)
    by_line = [line / 2 + count * math.log(ratio) ** 2 for line, count, ratio in parts]

    class_weights = sums.class_weight.tolist()
    shares = [
        max(responsibility / sum(class_weights), MIN_SHARE) for responsibility in class_weights
    ]
    if gate is None:
        size = sum(class_weights) * _divergence(shares, mixture.shares.tolist())
    else:
        ridge = mixture.gate_ridge(constraints.row_unit)
        slope = (sums.gate_gradient - gate * ridge).ravel()
        step = solve(sums.gate_curvature, slope, gate_damping(gate, ridge, constraints.row_unit))
        gate, size = gate + step.reshape(gate.shape), float(step @ slope) / 2
    outlier_share = before = mixture.outlier_share
    if before:
        least, most = OUTLIER_SHARE_BOUNDS
        outlier_share = min(max(1 - sum(rows) / sums.total_weight, least), most)
        size += sums.total_weight * _divergence(
            [outlier_share, 1 - outlier_share], [before, 1 - before]
        )
    if effects is not None:
        moments = sums.effects_scatter, sums.effects_information
        root = updated_root(effects.root, *moments)
        step = (root - effects.root)[np.triu_indices(len(root))]
        size += abs(float(step @ root_gradient(effects.root, *moments))) / 2
        effects = effects._replace(root=root)
    after = Mixture(
        mixture.family,
        coef,
        scale,
        mixture.floor,
        np.array(shares),
        gate,
        outlier_share,
        mixture.spread,
        mixture.waist,
        effects,
        mixture.ridged,
    )
    return Update(after, squares, by_line, size + sum(by_line))


def _divergence(new: list[float], old: list[float]) -> float:
    return sum((a - b) * math.log(a / b) for a, b in zip(new, old, strict=True)) / 2


def _variances(
    squares: list[float],
    rows: list[float],
    n_terms: int,
    constraints: Constraints,
    shrink_variances: bool,
) -> list[float]:
    """Each class's variance: by maximum likelihood, or shrunk toward the pooled one.

    A class can always pass exactly through p rows, and the likelihood then has no bound. Shrinking
    leaves those p rows uncounted and counts one pooled row, so that such a class cannot win.
    """
    unit = constraints.row_unit
    if shrink_variances:
        rows = [max(count - n_terms * unit, 0.0) for count in rows]
    pooled = sum(squares) / max(sum(rows), unit if shrink_variances else MIN_SHARE * unit)
    if constraints.tied:
        return [pooled] * len(rows)
    classes = zip(squares, rows, strict=True)
    if shrink_variances:
        return [(square + unit * pooled) / (count + unit) for square, count in classes]
    return [square / count if count > MIN_SHARE * unit else pooled for square, count in classes]


def shrinkage_gradient(sums: Sums, mixture: Mixture, constraints: Constraints) -> list[float]:
    """What shrinking adds to the derivative by each log scale, for the same fixed point."""
    unit, rows = constraints.row_unit, sums.line_weight.tolist()
    uncounted = [min(count, mixture.coef.shape[1] * unit) for count in rows]
    if constraints.tied:
        return uncounted
    pooled = abs(sum(sums.squares.tolist())) / max(sum(rows) - sum(uncounted), unit)
    classes = zip(uncounted, mixture.scale.tolist(), strict=True)
    return [count + unit * (min(pooled / scale / scale, 1e4) - 1) for count, scale in classes]

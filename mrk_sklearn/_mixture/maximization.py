"""The M step: better parameters from the sums of a pass."""

import math

import numpy as np

from .._typing import Array
from .gate import newton_step
from .kernels import solve_damped
from .records import Mixture, Rules
from .sums import Sums

MIN_SHARE = 1e-15  # an emptied class keeps a finite logarithm
OUTLIER_SHARE_BOUNDS = (1e-9, 0.5)


def maximize(sums: Sums, mixture: Mixture, rules: Rules) -> tuple[Mixture, Array]:
    """The next mixture, and the squares that its lines leave."""
    coef, squares, gate = mixture.coef, sums.squares, mixture.gate
    if rules.move_lines:
        coef, squares = _fit_lines(sums, coef, rules)
    if gate is not None:
        gate = newton_step(gate, sums.gate_gradient, sums.gate_curvature, rules.row_unit)
    return complete_mixture(coef, gate, squares, sums, mixture, rules), squares


def _fit_lines(sums: Sums, coef: Array, rules: Rules) -> tuple[Array, Array]:
    """Weighted least squares for the change of each line.

    Damping the change, not the line, makes singular classes solvable and biases nothing: a line
    just stays put in the directions of which its rows say nothing.
    """
    if rules.ridge is None:
        matrices, change = sums.grams.copy(), sums.moments.copy()
    else:
        matrices, change = sums.grams + rules.ridge, sums.moments - coef @ rules.ridge
    solve_damped(matrices, change, 1e-16 * sums.total_weight)
    slope = 2 * sums.moments - (sums.grams @ change[:, :, None])[:, :, 0]
    gain = np.add.reduce(change * slope, axis=1)
    # A difference this small is rounding. The next pass measures what is really left.
    return coef + change, np.maximum(sums.squares - gain, 1e-12 * sums.squares)


def complete_mixture(
    coef: Array, gate: Array | None, squares: Array, sums: Sums, before: Mixture, rules: Rules
) -> Mixture:
    """Add the noise levels and shares that go with new lines.

    A few numbers per class are handled as Python floats: on small tables NumPy's overhead here
    would be a third of the whole step.
    """
    masses, rows = sums.class_mass.tolist(), sums.row_mass.tolist()
    total_mass, outlier_share = sum(masses), before.outlier_share
    shares = np.array([max(mass / total_mass, MIN_SHARE) for mass in masses])
    if outlier_share:
        least, most = OUTLIER_SHARE_BOUNDS
        outlier_share = min(max(1 - sum(rows) / sums.total_weight, least), most)
    variances = _variances(squares.tolist(), rows, coef.shape[1], rules)
    noise_std = np.maximum([math.sqrt(variance) for variance in variances], rules.min_noise)
    return Mixture(coef, noise_std, shares, gate, outlier_share)


def _variances(squares: list[float], rows: list[float], n_terms: int, rules: Rules) -> list[float]:
    """Each class's variance: by maximum likelihood, or shrunk toward the pooled one.

    A class can always pass exactly through p rows, and the likelihood then has no bound. Shrinking
    leaves those p rows uncounted and counts one pooled row, so that such a class cannot win.
    """
    unit = rules.row_unit
    if rules.shrink_noise:
        rows = [max(count - n_terms * unit, 0.0) for count in rows]
    pooled = sum(squares) / max(sum(rows), unit if rules.shrink_noise else MIN_SHARE * unit)
    if rules.tied:
        return [pooled] * len(rows)
    classes = zip(squares, rows, strict=True)
    if rules.shrink_noise:
        return [(square + unit * pooled) / (count + unit) for square, count in classes]
    return [square / count if count > MIN_SHARE * unit else pooled for square, count in classes]

"""The M step: better parameters from the sums of a pass."""

import numpy as np

from .._typing import Array
from .gate import newton_step
from .records import Mixture, Rules
from .sums import Sums

MIN_SHARE = 1e-15  # an emptied class keeps a finite logarithm
OUTLIER_SHARE_BOUNDS = (1e-9, 0.5)
_DAMPING = 1e-11
_SHRINKAGE_ROWS = 1.0


def maximize(sums: Sums, mixture: Mixture, rules: Rules) -> tuple[Mixture, Sums]:
    """The next mixture, and the sums with the squares that its lines leave."""
    if sums.grams is not None:
        change, squares = _fit_lines(sums, mixture.coef, rules)
        mixture, sums = mixture._replace(coef=mixture.coef + change), sums._replace(squares=squares)
    if mixture.gate is not None:
        gate = newton_step(mixture.gate, sums.gate_gradient, sums.gate_curvature, rules.row_unit)
        mixture = mixture._replace(gate=gate)
    return fit_noise_and_shares(sums, mixture, rules), sums


def _fit_lines(sums: Sums, coef: Array, rules: Rules) -> tuple[Array, Array]:
    """Weighted least squares for the change of each line.

    Damping the change, not the line, makes singular classes solvable and biases nothing: a line
    just stays put in the directions of which its rows say nothing.
    """
    n_classes, n_terms = coef.shape
    matrices, slopes = sums.grams.copy(), sums.moments
    if rules.ridge is not None:
        matrices += rules.ridge
        slopes = slopes - coef @ rules.ridge
    diagonals = matrices.reshape(n_classes, -1)[:, :: n_terms + 1]
    diagonals += _DAMPING * diagonals + 1e-16 * sums.total_weight
    change = np.linalg.solve(matrices, slopes[:, :, None])
    gain = (change * (2 * sums.moments[:, :, None] - sums.grams @ change)).sum(axis=(1, 2))
    # A difference this small is rounding. The next pass measures what is really left.
    return change[:, :, 0], np.maximum(sums.squares - gain, 1e-12 * sums.squares)


def fit_noise_and_shares(sums: Sums, mixture: Mixture, rules: Rules) -> Mixture:
    shares = np.maximum(sums.class_mass / sums.class_mass.sum(), MIN_SHARE)
    outlier_share = mixture.outlier_share
    if outlier_share:
        outlier_share = np.clip(1 - sums.row_mass.sum() / sums.total_weight, *OUTLIER_SHARE_BOUNDS)
    noise_std = np.maximum(np.sqrt(_variance(sums, mixture, rules)), rules.min_noise)
    return Mixture(mixture.coef, noise_std, shares, mixture.gate, outlier_share)


def _variance(sums: Sums, mixture: Mixture, rules: Rules) -> Array:
    """Each class's variance, pulled toward the pooled one by some imaginary rows.

    A class can always pass exactly through p rows, and the likelihood then has no bound. While
    starts are compared, those p rows are not counted and one pooled row is, so such a class cannot
    win. Otherwise the pull is so slight that it only gives an empty class a variance.
    """
    rows, pull = sums.row_mass, MIN_SHARE * rules.row_unit
    if rules.shrink_noise:
        rows = np.maximum(rows - mixture.coef.shape[1] * rules.row_unit, 0.0)
        pull = _SHRINKAGE_ROWS * rules.row_unit
    pooled = sums.squares.sum() / max(rows.sum(), pull)
    if rules.tied:
        return np.full(len(rows), pooled)
    if rules.shrink_noise:
        return (sums.squares + pull * pooled) / (rows + pull)
    return np.where(rows > pull, sums.squares / np.maximum(rows, pull), pooled)

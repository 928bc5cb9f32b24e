"""A weak prior that speaks only where a few rows would otherwise decide alone.

A row's leverage h is its part in its own fitted value: 1 / m in a level of m rows, and about p / n
in an ordinary row. Each row counts for 2 h³ of an imaginary one: a quarter in a level of two rows,
and next to nothing elsewhere. At the imaginary rows

- each line is parallel to the pooled one, to within the noise about that line, or 1 under a link;
- neither a waist nor any one column of a spread changes the noise by more than about 1.4 times.

So an ordinary table keeps its maximum likelihood fit, a level of two rows cannot have a noise of 0,
and a coefficient of which a class's rows say nothing is the pooled one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .kernels import gather_class
from .records import Design, Mixture
from .scaling import Scaling
from .sums import Sums
from .terms import invert, outline

NOISE_PRECISION = 8.0  # of the logarithm of the noise


class _Pull(NamedTuple):
    """In the log-likelihood of rows of typical weight."""

    cost: float
    gradient: Array  # of minus the cost
    curvature: Array | None


class LeveragePrior:
    """From the rows of a sample."""

    def __init__(
        self,
        design: Design,
        scaling: Scaling,
        pooled_line: Array | None = None,
        width: float = np.inf,
    ) -> None:
        """A line may stray from the `pooled_line` by about `width`. Without one, lines are free."""
        self.terms, self.scaling = design.terms, scaling
        self.row_unit = design.observed.weight.mean()
        self.weight = design.observed.weight / self.row_unit
        self.pooled_line, self.width = pooled_line, width

    @cached_property
    def leverage(self) -> Array:
        """(n,) h. Wide terms are taken to be orthogonal."""
        gram = outline(self.terms.grams(self.weight[None], gather_class))[0]
        return np.minimum(self.weight * self.terms.quadratic(invert(gram, 1e-9)), 1.0)

    @cached_property
    def _imaginary_weight(self) -> Array:
        """No row counts for more than a typical one. Merged counts are many, and count for one."""
        most = 1.0 if self.scaling.family.is_continuous else 1 / max(self.row_unit, 1.0)
        return 2 * np.minimum(self.weight, most) * self.leverage**3

    @cached_property
    def _line_precision(self) -> Array:
        """A steady gap from the pooled line is free."""
        centered = self.terms.matrix - self.weight @ self.terms.matrix / len(self.weight)
        return (centered.T * self._imaginary_weight) @ centered / self.width**2

    @cached_property
    def _huber_threshold(self) -> float:
        """The sum of squared gaps at which a line's cost turns from quadratic to linear.

        It is that of a gap of one `width` at each imaginary row, plus 1. Under a log link the cost
        stays quadratic, since the mean is exponential in the gap.
        """
        if self.scaling.family.has_log_link:
            return np.inf
        return 1 + float(self._imaginary_weight.sum())

    @cached_property
    def _spread_precision(self) -> Array:
        """Column by column, so that a rare level need not undo what others say of its rows.

        It is (p, p), or a diagonal for wide terms.
        """
        basis, weight = self.scaling.basis, NOISE_PRECISION * self._imaginary_weight
        Z = self.terms.matrix
        by_column = weight @ (Z.power(2) if basis is None else (Z @ basis.to_terms.T) ** 2)
        by_column[len(self.scaling.lines.center) :] = 0.0  # the constant
        return by_column if basis is None else (basis.to_columns.T * by_column) @ basis.to_columns

    def added_to(self, sums: Sums, mixture: Mixture, row_unit: float) -> tuple[Sums, float]:
        """The sums with the derivatives of the imaginary rows, and what those rows cost."""
        cost, pulls = 0.0, []
        if self.pooled_line is not None and len(mixture.coef) > 1:
            sums, cost = self._hold_lines(sums, mixture, row_unit)
        if mixture.spread is not None:
            pulls.append(self._pull_on_spread(mixture.spread))
        if mixture.waist is not None:
            pulls.append(self._pull_on_waist(mixture.waist, sums.spread_curvature is not None))
        if not pulls:
            return sums, cost
        costs, gradients, curvatures = zip(*pulls, strict=True)
        by_shape, curvature = np.zeros(len(mixture.family.shape)), sums.spread_curvature
        gradient = sums.noise_gradient + row_unit * np.concatenate([by_shape, *gradients])
        if curvature is not None:
            curvature = curvature + row_unit * np.array(curvatures)
        sums = sums._replace(noise_gradient=gradient, spread_curvature=curvature)
        return sums, cost + row_unit * sum(costs)

    def _hold_lines(self, sums: Sums, mixture: Mixture, row_unit: float) -> tuple[Sums, float]:
        """The cost is a pseudo-Huber loss, so that a line's own rows can outweigh it."""
        gaps = self.pooled_line - mixture.coef
        pull = gaps.dot(self._line_precision)
        squares = np.abs(np.add.reduce(pull * gaps, axis=1))  # rounding can put 0 below 0
        root = np.sqrt(1 + squares / self._huber_threshold)  # the Huber weight is 1 / root
        variance = row_unit * mixture.unit**2 / root
        grams = sums.grams
        if grams is not None:
            grams = grams + variance[:, None, None] * self._line_precision
        moments = sums.moments + variance[:, None] * pull
        sums = sums._replace(moments=moments, grams=grams, prior_squares=variance * squares)
        costs = squares / (1 + root)  # threshold * (root - 1), in a form that an infinite one suits
        return sums, row_unit * sum(costs.tolist())

    def _pull_on_spread(self, spread: Array) -> _Pull:
        precision = self._spread_precision
        gradient = -(precision * spread if self.terms.is_wide else precision.dot(spread))
        return _Pull(-float(gradient.dot(spread)) / 2, gradient, precision)

    def _pull_on_waist(self, waist: Array, with_curvature: bool) -> _Pull:
        """Toward the mean over the rows of log hypot(1, w)."""
        values, n_rows = self.terms.times(waist), len(self.weight)
        log_factor, slope = np.log(np.hypot(1, values)), values / (1 + values**2)
        excess = log_factor - self.weight.dot(log_factor) / n_rows
        precision = NOISE_PRECISION * self._imaginary_weight
        by_log_factor = self.weight * (precision.dot(excess) / n_rows) - precision * excess
        curvature = None
        if with_curvature:
            curvature = outline(self.terms.grams(precision * slope[None] ** 2, gather_class))[0]
        gradient = self.terms.transpose_times(by_log_factor * slope)
        return _Pull(float(precision.dot(excess**2)) / 2, gradient, curvature)

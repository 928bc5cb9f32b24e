"""A weak prior that speaks only where a few rows would otherwise decide alone.

A row's leverage h is its part in its own fitted value: 1 / m in a level of m rows, and about p / n
in an ordinary row. Each row gets h² of an imaginary row, at which

- the noise is that of a typical row, to within a factor of about 1.4, and
- each line is parallel to the pooled one, to within several times the noise about that line.

So an ordinary table keeps its maximum likelihood fit, a level of two rows cannot have a noise of 0,
and a coefficient of which a class's rows say nothing is the pooled one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .kernels import gather_class
from .prediction import spread_factor, spread_slopes
from .terms import Terms, invert, outline

NOISE_PRECISION = 8.0  # of the logarithm of the noise
LINE_WIDTH = 10.0  # times the spread about the pooled line
LINK_WIDTH = 1.0  # on the scale of a link, where a line that strays is exponentiated


class Pull(NamedTuple):
    """A penalty, minus its gradient, and its curvature."""

    penalty: float
    gradient: Array
    curvature: Array | None


class LeveragePrior:
    """From the rows of a sample. Its pulls are in the log-likelihood of rows of typical weight."""

    def __init__(
        self, terms: Terms, weight: Array, pooled_line: Array | None = None, width: float = np.inf
    ) -> None:
        """A line may stray from the `pooled_line` by about `width`. Without one, lines are free."""
        self.terms, self.weight = terms, weight / weight.mean()
        self.pooled_line, self.width = pooled_line, width

    @cached_property
    def leverage(self) -> Array:
        """(n,) h. Wide terms are taken to be orthogonal."""
        gram = outline(self.terms.grams(self.weight[None], gather_class))[0]
        return np.minimum(self.weight * self.terms.quadratic(invert(gram, 1e-9)), 1.0)

    @cached_property
    def imaginary_weight(self) -> Array:
        return self.weight * self.leverage**2

    @cached_property
    def _line_precision(self) -> Array:
        """A steady gap from the pooled line is free."""
        centered = self.terms.matrix - self.weight @ self.terms.matrix / len(self.weight)
        return (centered.T * self.imaginary_weight) @ centered / self.width**2

    def on_lines(self, coef: Array) -> Pull:
        """The gradient is (K, p), and the curvature (p, p)."""
        gap = self.pooled_line - coef
        gradient = gap @ self._line_precision
        return Pull(float(np.vdot(gradient, gap)) / 2, gradient, self._line_precision)

    def on_noise(self, spread: Array | None, waist: Array | None, with_curvature: bool) -> Pull:
        """The gradient and the curvature have a row for each of the two that is given."""
        by_row = [None if coef is None else self.terms.times(coef) for coef in (spread, waist)]
        log_factor = np.log(spread_factor(*by_row))
        excess = log_factor - self.weight @ log_factor / len(self.weight)
        precision = NOISE_PRECISION * self.imaginary_weight
        by_log_factor = self.weight * (precision @ excess) / len(self.weight) - precision * excess
        slopes = np.array(list(spread_slopes(*by_row).values()))
        curvature = None
        if with_curvature:
            curvature = outline(self.terms.grams(precision * slopes**2, gather_class))
        gradient = self.terms.transpose_times(by_log_factor * slopes)
        return Pull(float(precision @ excess**2) / 2, gradient, curvature)

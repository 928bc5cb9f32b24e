"""A weak prior that speaks only where a few rows would otherwise decide alone.

A row's leverage h is its part in its own fitted value: 1 / m in a level of m rows, and about p / n
in an ordinary row. Each row counts for 2 h³ of an imaginary one: a quarter in a level of two rows,
and next to nothing elsewhere. At the imaginary rows

- each line is parallel to the pooled one, to within the noise about that line, or 1 under a link;
- no variance function changes the noise by more than about 1.4 times.

So an ordinary table keeps its maximum likelihood fit, a level of two rows cannot have a noise of 0,
and a coefficient of which a class's rows say nothing is the pooled one.

The fit cannot hand a row of known class to a line that suits it. So such a row's prior on the lines
is faint: it settles only what no real row does, and known classes are separate regressions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._families.base import Family
from .._rows.matrices import weighted_products
from .._utils.typing import Array
from .curvature import invert
from .terms import Basis, Terms, make_terms

NOISE_PRECISION = 8.0  # of the logarithm of the noise
_FAINT = 1e-6


@dataclass(eq=False, kw_only=True)
class LeveragePrior:
    """From the rows of a sample."""

    terms: Terms
    weight: Array  # with a mean of 1
    is_known: Array  # whether each row's class is
    observation_weight: float
    family: Family
    basis: Basis | None
    n_columns: int  # before any constant
    pooled_line: Array | None = None  # without one, lines are free
    width: float = np.inf  # by about which a line may stray from it

    @cached_property
    def leverage(self) -> Array:
        """(n,) h."""
        inverse = invert(self.terms.gram(self.weight), 1e-9)
        return np.minimum(self.weight * self.terms.quadratic(inverse), 1.0)

    @cached_property
    def imaginary_weight(self) -> Array:
        """No row counts for more than a typical one. Merged counts are many, and count for one."""
        most = 1.0 if self.family.is_continuous else self.observation_weight
        return 2 * np.minimum(self.weight, most) * self.leverage**3

    @cached_property
    def weight_on_lines(self) -> Array:
        return self.imaginary_weight * np.where(self.is_known, _FAINT, 1.0)

    @cached_property
    def line_precision(self) -> Array:
        """A steady gap from the pooled line is free."""
        center = self.weight @ self.terms.matrix / len(self.weight)
        return self.terms.scatter(self.weight_on_lines, center) / self.width**2

    @cached_property
    def huber_threshold(self) -> float:
        """The sum of squared gaps at which a line's cost turns from quadratic to linear.

        It is that of a gap of one `width` at each imaginary row, plus 1. Under a log link the cost
        stays quadratic, since the mean is exponential in the gap.
        """
        return np.inf if self.family.has_log_link else 1 + float(self.weight_on_lines.sum())

    @cached_property
    def column_precision(self) -> Array:
        """Of each column's own part in the log noise: (p, p), or a diagonal with no basis."""
        Z, basis = self.terms.matrix, self.basis
        columns = Z if basis is None else make_terms(Z, basis.to_terms.T, is_wide=False).matrix
        by_column = NOISE_PRECISION * self.imaginary_weight @ columns**2
        by_column[self.n_columns :] = 0.0
        if basis is None:
            return by_column
        return weighted_products(basis.to_columns, by_column, basis.to_columns)

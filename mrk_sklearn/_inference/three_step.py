"""Each class's mean of a column that the model did not see, corrected for misclassification.

This is the method of Bolck, Croon and Hagenaars (2004), with proportional assignment (Vermunt,
2010). Let p be a unit's posterior, and z its value. If z depends on X and y only through the class,
then E[z | X, y] = p'm for the classes' means m. So, with the units' weights w,

    m = A⁻¹ Σ w p z,   where A = Σ w p p' is the table of assigned against true classes.

Its variance has two independent parts: the scatter of z about p'm, and the error of the fitted
parameters, which moves p.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from .._mixture.curvature import invert
from .._mixture.information import posterior_derivatives
from .._mixture.layout import Layout
from .._mixture.model import Model
from .._rows.groups import mean_by_unit, sum_by_unit
from .._rows.sampling import effective_rows
from .._rows.table import Block, LocalTable, column_of, starts_of_runs
from .._utils.typing import Array, Matrix
from .uncertainty import Interval, Uncertainty, WaldTest, wald_test

_ROUNDING = 1e-10  # of a column's range, or of its variance
_UNITS_FOR_MEAN, _UNITS_FOR_ERROR = 0.5, 1.5  # one and two, as sums of posteriors fall short


class OutsideColumn(NamedTuple):
    values: Matrix  # (n, 1) of a number, or (n, levels) of a factor's indicators; 0 if missing
    is_present: Array  # (n,)
    is_factor: bool


class ClassMeans(NamedTuple):
    interval: Interval  # (classes, terms)
    test: WaldTest  # that all the classes have the same means
    is_out_of_range: bool  # some mean lay far beyond all the values, before it was moved to them


class _Units(NamedTuple):
    """Those that have a value in one column."""

    values: Matrix  # (units, terms), moved and scaled to lie from 0 to 1
    posterior: Array  # (classes, units)
    weight: Array
    repeats: Array  # how many independent units each stands for


class ThreeStep:
    """It keeps each unit's posterior in memory, in the order in which the table is read."""

    def __init__(self, uncertainty: Uncertainty) -> None:
        self.precision, self.z_score = uncertainty.precision, -ndtri(uncertainty.tail)
        table = self.table = self.precision.rows.table
        by_block = table.collect(partial(_weigh_units, uncertainty.model))
        self.posterior, self.unit_weight, self.row_weight = (
            np.concatenate(parts, axis=-1) for parts in zip(*by_block, strict=True)
        )
        self.order, self.group_starts = np.arange(table.shape[0]), None
        if isinstance(table, LocalTable) and table.order is not None:
            assert table.group_codes is not None
            self.order = table.order
            self.group_starts = starts_of_runs(table.group_codes[table.order])
        self._table_errors: dict[bytes, Array] = {}  # by which units have a value

    @property
    def reliability(self) -> float:
        """The least part of a difference between classes that their posteriors show, from 0 to 1.

        It is the least eigenvalue of the matrix of P(assigned | class). Unlike the relative
        entropy, it is low if any two classes overlap, however small they are.
        """
        weighted = self.posterior * self.unit_weight
        root = np.sqrt(weighted.sum(axis=1) + 1e-300)
        return float(np.linalg.eigvalsh(weighted @ self.posterior.T / np.outer(root, root))[0])

    def class_means(self, column: OutsideColumn) -> ClassMeans:
        """A group's value is the mean of its rows that have one."""
        values = column.values[self.order]
        row_weight = self.row_weight * column.is_present[self.order]
        has_value = sum_by_unit(row_weight, self.group_starts) > 0
        low, span, is_share = 0.0, 1.0, True
        if not column.is_factor and has_value.any():
            distinct = np.unique(values[row_weight > 0])
            low, span, is_share = distinct[0], np.ptp(distinct), len(distinct) <= 2
            values = (values.clip(low, low + span) - low) / (span or 1.0)
        weight = self.unit_weight[has_value]
        units = _Units(
            values=mean_by_unit(values, row_weight, self.group_starts)[np.flatnonzero(has_value)],
            posterior=self.posterior[:, has_value],
            weight=weight,
            repeats=np.ones(len(weight)) if self.precision.sandwich else weight,
        )
        regression = _Regression(units, self._errors_of_table(has_value))
        interval = _interval(regression, is_share, column.is_factor, self.z_score)
        excess = np.abs(regression.means - regression.means.clip(0, 1))
        return ClassMeans(
            interval=Interval(
                estimate=low + span * interval.estimate,
                error=span * interval.error,
                low=low + span * interval.low,
                high=low + span * interval.high,
            ),
            test=regression.test_of_shares() if is_share else regression.test_of_means(),
            is_out_of_range=bool((excess > 2 * (interval.high - interval.low)).any()),
        )

    def _errors_of_table(self, has_value: Array) -> Array:
        """(classes, classes, r) Σ w p dp' over those units, for r independent errors of the fit."""
        if (key := has_value.tobytes()) not in self._table_errors:
            weight, layout = self.unit_weight * has_value, self.precision.layout
            derivatives = self.table.total(partial(_derivatives, layout, weight, self.group_starts))
            self._table_errors[key] = self.precision.identified_roots(derivatives)
        return self._table_errors[key]


def _weigh_units(model: Model, block: Block) -> tuple[Array, Array, Array]:
    return model.expect(block).posterior, model.unit_weights(block), block.weight


def _derivatives(layout: Layout, weight: Array, group_starts: Array | None, block: Block) -> Array:
    design = layout.stage.scaling.design(block)
    first = block.first_row if group_starts is None else group_starts.searchsorted(block.first_row)
    own = weight[first : first + len(design.observed.unit_weight)]
    return posterior_derivatives(layout, design, own)


class _Regression:
    """Of a column's terms on the posteriors, by least squares."""

    def __init__(self, units: _Units, table_errors: Array) -> None:
        self.units, self.table_errors = units, table_errors
        weighted, total = units.posterior * units.weight, units.weight.sum()
        self.inverse = invert(weighted @ units.posterior.T, _ROUNDING**2 * (total or 1.0))
        self.influence = self.inverse @ weighted  # (classes, units): BCH's weights
        self.means = self.influence @ units.values
        # How many units of certain class would tell each mean as well.
        n_units = effective_rows(total, units.weight**2 @ (1 / units.repeats)) if total else 0.0
        self.sizes = n_units / (total or 1.0) / self.inverse.diagonal()
        self.is_testable = self.sizes >= _UNITS_FOR_ERROR

    def scatter(self, term: int) -> Array:
        """(classes, units) rows whose products are the means' covariances, by the HC2 sandwich."""
        units = self.units
        residuals = column_of(units.values, term) - self.means[:, term] @ units.posterior
        leverage = (self.influence * units.posterior).sum(axis=0) / np.maximum(units.repeats, 1)
        variance = (residuals**2 + _ROUNDING**2) / np.maximum(1 - leverage, _ROUNDING)
        return self.influence * np.sqrt(variance / units.repeats)

    def errors(self) -> Array:
        """(classes, terms)."""
        errors = np.empty(self.means.shape)
        for term, means in enumerate(self.means.T):
            of_fit = self.inverse @ (means @ self.table_errors)
            errors[:, term] = np.linalg.norm(np.hstack([self.scatter(term), of_fit]), axis=1)
        return errors

    @property
    def gaps(self) -> Array:
        """(contrasts, classes). Where the means are equal, no error of the fit moves them."""
        return np.diff(np.eye(len(self.means))[self.is_testable], axis=0)

    def test_of_means(self) -> WaldTest:
        """As in Welch's test, each class may have its own variance."""
        return wald_test(self.gaps @ self.means[:, 0], self.gaps @ self.scatter(0))

    def test_of_shares(self) -> WaldTest:
        """Equal shares have equal variances. For certain classes, this is Pearson's χ²."""
        if not len(self.gaps):
            return wald_test(self.gaps, self.gaps)
        values, weight = sparse.csr_array(self.units.values), self.units.weight
        weight = weight / weight.sum()
        pooled = weight @ values
        covariance = (values.T @ (values * weight[:, None])).toarray() - np.outer(pooled, pooled)
        variances, axes = np.linalg.eigh(covariance)
        varies = variances > _ROUNDING
        whitened = self.means @ axes[:, varies] / np.sqrt(variances[varies])
        roots = self.influence / np.sqrt(self.units.repeats)
        return wald_test(self.gaps @ whitened, self.gaps @ roots)


def _interval(regression: _Regression, is_share: bool, is_factor: bool, z: float) -> Interval:
    """The correction can overshoot, so all is held to the range of the values.

    A share has Wilson's interval, which does not vanish where a class has none of a level.
    """
    sizes = regression.sizes[:, None]
    estimate = np.where(sizes < _UNITS_FOR_MEAN, np.nan, regression.means.clip(0, 1))
    if is_factor:
        estimate /= estimate.sum(axis=1, keepdims=True)
    error = np.where(sizes < _UNITS_FOR_ERROR, np.nan, regression.errors())
    pull = is_share * z**2 / np.maximum(sizes, _UNITS_FOR_ERROR)
    center = (estimate + pull / 2) / (1 + pull)
    reach = np.hypot(z * error, pull / 2) / (1 + pull)
    return Interval(estimate, error, (center - reach).clip(0, 1), (center + reach).clip(0, 1))

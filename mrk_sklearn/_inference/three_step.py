"""Each class's mean of a column that the model did not see, corrected for misclassification.

This is the method of Bolck, Croon and Hagenaars (2004), with proportional assignment (Vermunt,
2010). Let p be a unit's posterior, and z its value. If z depends on X and y only through the class,
then E[z | X, y] = p'm for the classes' means m. So, with the units' weights w,

    m = A⁻¹ Σ w p z,   where A = Σ w p p' is the table of assigned against true classes.

Where values are missing, a class's mean is that of z, with 0 in the gaps, over that of having a
value. So one class may have more gaps than another. The variance has two independent parts: the
scatter of the values, and the error of the fitted parameters, which moves p.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from .._mixture.class_size import is_empty, is_nearly_empty
from .._mixture.curvature import invert
from .._mixture.design import Design
from .._mixture.mixture import Mixture
from .._mixture.scaling import Scaling
from .._rows.groups import mean_by_unit, sum_by_unit, unit_weights
from .._rows.sampling import effective_rows
from .._rows.table import Block, LocalTable, column_of, starts_of_runs
from .._utils.typing import Array, Matrix
from .errors import Precision
from .uncertainty import Interval, Uncertainty, WaldTest, wald_test

_ROUNDING = 1e-10  # of a column's range, or of its variance
_STEP = 0.05  # standard errors; shorter steps would show the error of quadrature


class OutsideColumn(NamedTuple):
    values: Matrix  # (n, 1) of a number, or (n, levels) of a factor's indicators; 0 if missing
    is_present: Array  # (n,)
    is_factor: bool


class ClassMeans(NamedTuple):
    interval: Interval  # (classes, terms)
    test: WaldTest  # that all the classes have the same means
    is_out_of_range: bool  # some mean lay far beyond all the values, before it was moved to them


class ThreeStep:
    """It keeps each unit's posterior in memory, in the order in which the table is read."""

    def __init__(self, uncertainty: Uncertainty) -> None:
        precision, self.z_score = uncertainty.precision, -ndtri(uncertainty.tail)
        table, self.n_classes = precision.rows.table, len(uncertainty.model.shares)
        self.order, self.group_starts = np.arange(table.shape[0]), None
        if isinstance(table, LocalTable) and table.group_codes is not None:
            self.order = np.asarray(table.order)
            self.group_starts = starts_of_runs(table.group_codes[self.order])
        by_block = table.collect(partial(_read, precision.scaling, precision.mixture))
        posterior, self.row_weight = map(np.hstack, zip(*by_block, strict=True))
        weighs_groups = uncertainty.model.weighs_groups
        weight = unit_weights(self.row_weight, self.group_starts, weighs_groups)

        # How many independent units each stands for: its weight, or in a survey one.
        self.repeats = np.where(precision.sandwich | (weight == 0), 1.0, weight)
        n_units = effective_rows(weight.sum(), weight**2 @ (1 / self.repeats))
        self.weight = weight / weight.sum()
        self.is_filled = ~is_empty(n_units * posterior @ self.weight)
        self.posterior = posterior * self.is_filled[:, None]
        self.table = (self.posterior * self.weight) @ self.posterior.T  # A
        self.inverse = invert(self.table, _ROUNDING**2)
        self.table_errors = _errors_of_table(precision) * self.is_filled[:, None, None]
        self.influence = self.inverse @ (self.posterior * self.weight)  # BCH's weights
        # How many units of certain class would tell each class's mean as well.
        self.sizes = n_units / self.inverse.diagonal()

    @property
    def reliability(self) -> float:
        """The least part of a difference between classes that their posteriors show, from 0 to 1.

        It is the least eigenvalue of the matrix of P(assigned | class). Unlike the relative
        entropy, it is low if any two classes overlap, however small they are.
        """
        classes = np.flatnonzero(self.is_filled[: self.n_classes])
        table = self.table[np.ix_(classes, classes)]
        root = np.sqrt(table.sum(axis=1))
        return float(np.linalg.eigvalsh(table / np.outer(root, root)).min(initial=1.0))

    def class_means(self, column: OutsideColumn) -> ClassMeans:
        """A group's value is the mean of its rows that have one."""
        values = column.values[self.order]
        row_weight = self.row_weight * column.is_present[self.order]
        low, span, is_share = 0.0, 1.0, True
        if not column.is_factor and row_weight.any():  # numbers are moved to lie from 0 to 1
            distinct = np.unique(values[row_weight > 0])
            low, span, is_share = distinct[0], np.ptp(distinct), len(distinct) <= 2
            values = (values.clip(low, low + span) - low) / (span or 1.0)
        has_value = sum_by_unit(row_weight, self.group_starts) > 0
        estimate = _Estimate(self, mean_by_unit(values, row_weight, self.group_starts), has_value)
        interval = estimate.interval(is_share, column.is_factor)
        excess = np.abs(estimate.means - estimate.means.clip(0, 1))
        return ClassMeans(
            interval=Interval(
                estimate=low + span * interval.estimate,
                error=span * interval.error,
                low=low + span * interval.low,
                high=low + span * interval.high,
            ),
            test=estimate.test_of_shares() if is_share else estimate.test_of_means(),
            is_out_of_range=bool((excess > 2 * (interval.high - interval.low)).any()),
        )


def _posterior(design: Design, mixture: Mixture) -> Array:
    """(classes, units). Rows that are junk are a further, last class."""
    expectation = design.expect(mixture)
    has_junk = mixture.family.is_additive and mixture.outlier_share
    if not has_junk or design.observed.group_starts is not None:
        return expectation.posterior
    return np.vstack([expectation.membership, 1 - expectation.membership.sum(axis=0)])


def _read(scaling: Scaling, mixture: Mixture, block: Block) -> tuple[Array, Array]:
    return _posterior(scaling.design(block), mixture), block.weight


def _errors_of_table(precision: Precision) -> Array:
    """(classes, classes, r) the mean of p dp', for r independent errors of the fit."""
    layout, (lower, upper, _) = precision.layout, precision.layout.box
    estimate = layout.pack(precision.mixture)
    pairs = [
        [layout.unpack((estimate + h * error).clip(lower, upper)) for h in (_STEP, -_STEP)]
        for error in precision.independent_errors
    ]
    changes, weight = precision.rows.total(partial(_changes_of_table, precision.mixture, pairs))
    return changes / weight / (2 * _STEP)


class _Changes(NamedTuple):
    of_table: Array
    weight: float


def _changes_of_table(mixture: Mixture, pairs: list[list[Mixture]], design: Design) -> _Changes:
    weighted = _posterior(design, mixture) * design.observed.unit_weight
    changes = np.empty((len(weighted), len(weighted), len(pairs)))
    for j, (above, below) in enumerate(pairs):
        changes[:, :, j] = weighted @ (_posterior(design, above) - _posterior(design, below)).T
    return _Changes(changes, design.observed.unit_weight.sum())


class _Estimate:
    """Of the classes' means of one column. Its (units, terms) values lie from 0 to 1."""

    def __init__(self, step: ThreeStep, values: Matrix, has_value: Array) -> None:
        self.step, self.values, self.has_value = step, values, has_value
        influence, classes = step.influence * has_value, slice(step.n_classes)
        self.totals, self.presence = influence @ values, influence.sum(axis=1)
        self.by_presence = 1 / self.presence[classes, None].clip(_ROUNDING)
        self.means = self.totals[classes] * self.by_presence
        # Rows whose products are the covariances of the means, for values with a variance of 1.
        self.roots = influence[classes] * self.by_presence / np.sqrt(step.repeats)
        by_weights = 1 / ((self.roots**2).sum(axis=1) + _ROUNDING**2)
        self.sizes = np.minimum(by_weights, (step.sizes * self.presence)[classes])
        self.has_error = ~is_nearly_empty(self.sizes, n_terms=0)
        self.gaps = np.diff(np.eye(step.n_classes)[self.has_error], axis=0)

    def _linearized(self, term: int) -> tuple[Array, Array]:
        """The two parts of the errors, each as rows whose products are covariances.

        Class k's mean errs as its coefficient does, where z less that mean is regressed on p.
        """
        step, means, classes = self.step, self.means[:, [term]], slice(self.step.n_classes)
        coefficients = self.totals[:, term] - means * self.presence  # a row for each regression
        residuals = (column_of(self.values, term) - means) * self.has_value
        residuals -= coefficients @ step.posterior
        residuals[residuals == 0] = _ROUNDING  # or classes of equal values would have no test
        own = step.influence[classes] * self.by_presence
        leverage = (own * step.posterior[classes]).sum(axis=0) * self.has_value
        spare = (1 - leverage / np.maximum(step.repeats, 1)).clip(_ROUNDING)  # as in HC2
        of_fit = np.einsum("kj,kl,jlr->kr", step.inverse[classes], coefficients, step.table_errors)
        return own * residuals / np.sqrt(spare * step.repeats), of_fit * self.by_presence

    def interval(self, is_share: bool, is_factor: bool) -> Interval:
        """The correction can overshoot, so all is held to the range of the values.

        A share has Wilson's interval, which does not vanish where a class has none of a level.
        """
        estimate = np.where(is_empty(self.sizes)[:, None], np.nan, self.means.clip(0, 1))
        if is_factor:
            estimate /= estimate.sum(axis=1, keepdims=True)
        error, z = np.full(estimate.shape, np.nan), self.step.z_score
        for term in range(self.values.shape[1]):
            roots = np.hstack(self._linearized(term))
            error[self.has_error, term] = np.linalg.norm(roots[self.has_error], axis=1)
        pull = is_share * z**2 / self.sizes[:, None].clip(1)
        center = (estimate + pull / 2) / (1 + pull)
        reach = np.hypot(z * error, pull / 2) / (1 + pull)
        return Interval(estimate, error, (center - reach).clip(0, 1), (center + reach).clip(0, 1))

    def test_of_means(self) -> WaldTest:
        """As in Welch's test, each class has its own variance. No error of the fit parts equals."""
        of_scatter, _ = self._linearized(0)
        return wald_test(self.gaps @ self.means[:, 0], self.gaps @ of_scatter)

    def test_of_shares(self) -> WaldTest:
        """Equal shares have equal variances. For certain classes, this is Pearson's χ²."""
        values, weight = sparse.csr_array(self.values), self.step.weight * self.has_value
        weight = weight / (weight.sum() or 1.0)
        pooled = weight @ values
        covariance = (values.T @ (values * weight[:, None])).toarray() - np.outer(pooled, pooled)
        variances, axes = np.linalg.eigh(covariance)
        varies = variances > _ROUNDING
        whitened = self.means @ axes[:, varies] / np.sqrt(variances[varies])
        return wald_test(self.gaps @ whitened, self.gaps @ self.roots)

"""What a model estimates, in the user's units, and how sure each estimate is."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, expit, logit, ndtri

from .._mixture.design import Design
from .._mixture.mixture import Mixture
from .._mixture.model import Model
from .._mixture.optimize import Stop
from .._mixture.separation import release_gate
from .._mixture.structure import Structure
from .._mixture.variance import VARIANCE_FUNCTIONS
from .._rows.table import Block, Table
from .._utils.typing import Array
from .errors import Precision, is_orthogonal, units_of

_STEP = 1e-5
_RELEASE = Stop(max_iter=1000, tol=1e-7)


class Interval(NamedTuple):
    """Arrays of one shape. Where the rows do not identify an estimate, the rest are NaN."""

    estimate: Array
    error: Array
    low: Array
    high: Array


class WaldTest(NamedTuple):
    statistic: float
    df: int
    p_value: float


def wald_test(estimates: Array, roots: Array) -> WaldTest:
    """e' inv(cov e) e, where the `roots` are rows whose products are covariances.

    The `estimates` may have several columns, which are independent and share that covariance.
    """
    if not estimates.size:
        return WaldTest(np.nan, 0, np.nan)
    whitened, _, rank, _ = np.linalg.lstsq(roots, estimates, rcond=None)
    statistic, df = float(np.vdot(whitened, whitened)), int(rank) * estimates[0].size
    return WaldTest(statistic, df, chdtrc(df, statistic))


def noise_unit(model: Model, block: Block) -> float:
    """The standard deviation of the noise over these rows, for a scale of 1."""
    if not model.family.is_additive:
        return 1.0
    factor = model._replace(scale=np.ones(1)).prediction(block).row_scale[0] * np.ones(len(block.y))
    typical = np.sqrt(np.average(factor**2, weights=block.weight))
    return float(model.family.width(factor, typical, 1.0))


class _GateSums(NamedTuple):
    n_units: float
    by_gate: Array  # (classes, classes, g) the derivatives of the sums of the prior
    prior_squares: Array
    features: Array  # (g, g) Gram matrix


class Uncertainty:
    """By the information or the sandwich, or by the bootstrap's `refits` where there are any."""

    def __init__(
        self,
        table: Table,
        model: Model,
        structure: Structure,
        confidence: float,
        sandwich: bool,
        refits: Iterable[Model] | None,
    ) -> None:
        self.model, self.structure, self.tail = model, structure, (1 - confidence) / 2
        self.precision = Precision(table, model, structure, sandwich)
        self.refits = None if refits is None else list(refits)

    @property
    def support(self) -> Array:
        """(K, terms) whether each line has a fitted coefficient for each term."""
        return self.structure.support_of(self.model.support, len(self.model.coef))

    @cached_property
    def _term_functionals(self) -> tuple[Array, Array]:
        return self.precision.term_functionals()

    @cached_property
    def _term_draws(self) -> Array:
        """(refits, K, terms)."""
        assert self.refits is not None
        return np.array([self._terms(refit) for refit in self.refits])

    def terms(self) -> Interval:
        """(K, terms), with an intercept first."""
        functionals, units = self._term_functionals
        errors = self._errors(functionals) * units
        if self.refits is not None:
            errors[~self.precision.is_identified(functionals)] = np.nan
        return self._interval(self._terms, errors)

    def contrasts(self, of_classes: Array, places: Array) -> tuple[Array, Array]:
        """Estimates, and rows whose products are their covariances.

        Each row of `of_classes` weighs the classes, for each of the terms at those `places`. These
        sums are combined into as many as the rows identify: beside an empty cell, no product of two
        factors may be known alone, though some of their differences are.
        """
        functionals, units = self._term_functionals
        own = np.tensordot(of_classes, functionals[:, places], 1).reshape(-1, functionals.shape[-1])
        weights = self.precision.identified_combinations(own)

        def sums(terms: Array) -> Array:
            return (of_classes @ (terms / units)[:, places]).ravel()

        if self.refits is None:
            weights = self.precision.curved_combinations(weights @ own) @ weights
            roots = self.precision.roots(weights @ own)
        else:
            draws = weights @ np.column_stack([sums(terms) for terms in self._term_draws])
            roots = (draws - draws.mean(axis=1, keepdims=True)) / np.sqrt(len(self.refits) - 1)
        is_known = ~np.isnan(roots).any(axis=1)
        return (weights @ sums(self._terms(self.model)))[is_known], roots[is_known]

    def line_errors(self, X: Array) -> Array:
        """(K, n) of each line at those rows. A term that the rows do not identify may cancel."""
        functionals, units = self._term_functionals
        terms = X[:, self.structure.line_columns]
        terms = np.column_stack([np.ones(len(X)), terms]) if self.structure.fit_intercept else terms
        if self.refits is not None:
            return np.std(self._term_draws @ terms.T, axis=0, ddof=1)
        return self._errors((terms * units) @ functionals)

    def _terms(self, model: Model) -> Array:
        slopes = model.coef[:, self.structure.line_columns]
        return (
            np.column_stack([model.intercept, slopes]) if self.structure.fit_intercept else slopes
        )

    def _interval(self, measure: Callable[[Model], Array], error: Array) -> Interval:
        estimate = measure(self.model)
        if self.refits is None:
            reach = -ndtri(self.tail) * error
            return Interval(estimate, error, estimate - reach, estimate + reach)
        draws = np.array([measure(refit) for refit in self.refits]) + 0 * error
        peak = np.abs(draws).max(axis=0) + 1e-300
        error = (draws / peak).std(axis=0, ddof=1) * peak
        return Interval(estimate, error, *np.quantile(draws, [self.tail, 1 - self.tail], axis=0))

    def _errors(self, functionals: Array) -> Array:
        if self.refits is not None:  # `_interval` then keeps only the NaNs that are set in these
            return np.ones(functionals.shape[:-1])
        return np.linalg.norm(self.precision.roots(functionals), axis=-1)

    def shares(self) -> Interval:
        """With a gate, a share is the mean of its prior, which varies with the units drawn too."""
        layout, shares = self.precision.layout, self.model.shares
        functionals, variance = np.zeros((len(shares), layout.size)), np.zeros(len(shares))
        if len(shares) == 1:
            return Interval(shares, variance, shares, shares)
        if self.model.gate_coef is None:
            functionals[:, layout.slots["shares"]] = np.diag(shares) - np.outer(shares, shares)
        else:
            sums = self._gate_sums
            functionals[:, layout.slots["gate"]] = sums.by_gate / sums.n_units
            variance = (sums.prior_squares / sums.n_units - shares**2).clip(0) * self._unit_share
        error = np.sqrt(self._errors(functionals) ** 2 + variance)
        odds = self._interval(
            lambda model: logit(model.shares.clip(max=1 - 1e-15)),
            error / (shares * (1 - shares) + 1e-300),
        )
        return Interval(
            shares, odds.error * shares * (1 - shares), expit(odds.low), expit(odds.high)
        )

    @property
    def _unit_share(self) -> float:
        """One over the number of units, which for survey weights is their effective number."""
        n_units = self._gate_sums.n_units
        if not self.precision.sandwich:
            return 1 / (n_units * self.precision.scaling.row_unit)
        return self.precision.rows.total(_squared_weight) / n_units**2

    def noise(self, reported: Array) -> Interval:
        """For the `reported` standard deviations of the noise, or dispersions of counts."""
        power = 1 if self.model.family.is_additive else 2

        def log_noise(model: Model) -> Array:
            return power * (np.log(model.scale) + np.log(noise_unit(model, self.precision.sample)))

        logs = self._interval_by_differences(log_noise, {"scale", "shape", *VARIANCE_FUNCTIONS})
        low, high = (
            reported * np.exp((end - logs.estimate).clip(max=300)) for end in (logs.low, logs.high)
        )
        return Interval(reported, reported * logs.error, low, high)

    def effects(self) -> Interval:
        """(K, effects) their standard deviations.

        They may well be 0, so the interval is symmetric but for that bound, and not on a log scale.
        """

        def stds(model: Model) -> Array:
            assert model.effects is not None
            return model.effects.stds * np.ones((len(model.coef), 1))

        interval = self._interval_by_differences(stds, {"effects", "effects_scale"})
        return interval._replace(low=interval.low.clip(0))

    def _interval_by_differences(
        self, measure: Callable[[Model], Array], parts: set[str]
    ) -> Interval:
        """The delta method, for a measure of those parts alone. Held ones give it no error."""
        layout, to_model = self.precision.layout, self.precision.scaling.to_model
        estimate = layout.pack(layout.like)
        functionals = np.zeros((*measure(self.model).shape, layout.size))
        for name in layout.slots.keys() & parts:
            for slot in np.unique(layout.slots[name]):
                step = _STEP * (np.arange(layout.size) == slot)
                up, down = (measure(to_model(layout.unpack(estimate + h))) for h in (step, -step))
                functionals[..., slot] = (up - down) / (2 * _STEP)
        error = self._errors(functionals)
        return self._interval(measure, np.where(error == 0, np.nan, error))

    def gate(self) -> tuple[Interval, Array]:
        """(classes - 1, terms) log odds against class 0, and which have no finite maximum."""
        precision, sums = self.precision, self._gate_sums
        spread, axes = np.linalg.eigh(sums.features)
        is_constant = sums.features.diagonal() <= 1e-24 * sums.n_units
        functionals = precision.functionals("gate", precision.scaling.gate, is_constant)
        own = functionals[0][:, precision.layout.slots["gate"][0]]
        is_seen = is_orthogonal(own, axes[:, spread <= 1e-12 * spread.max()], 1e-6)
        error = self._errors(functionals[1:] - functionals[0]) * units_of(precision.scaling.gate)
        is_separated = np.zeros(error.shape, dtype=bool)
        for direction in self._separating_directions():
            moves = (direction[1:] - direction[0]) @ own.T
            is_separated |= np.abs(moves) > 1e-6 * np.linalg.norm(own, axis=1)
        error[is_separated | ~is_seen | (error == 0)] = np.nan  # 0: the odds of an empty class
        return self._interval(self._log_odds, error), is_separated

    @property
    def has_gate_ridge(self) -> bool:
        return self.model.ridged is not None and bool(self.model.ridged.any())

    def _separating_directions(self) -> list[Array]:
        precision, mixture = self.precision, self.precision.mixture
        if not self.has_gate_ridge:
            return []
        stage = precision.stage.changed(moves_lines=self.structure.finish == "likelihood")
        start = mixture._replace(floor=mixture.scale)  # so that no class can collapse
        _, directions = release_gate(stage, start, _RELEASE)
        return directions

    def _log_odds(self, model: Model) -> Array:
        assert model.gate_coef is not None
        assert model.gate_intercept is not None
        terms = np.column_stack(
            [model.gate_intercept, model.gate_coef[:, self.structure.gate_columns]]
        )
        return terms[1:] - terms[0]

    @cached_property
    def _gate_sums(self) -> _GateSums:
        return self.precision.rows.total(partial(_gate_sums, self.precision.mixture))


def _squared_weight(design: Design) -> float:
    return float(design.observed.unit_weight @ design.observed.unit_weight)


def _gate_sums(mixture: Mixture, design: Design) -> _GateSums:
    features, weight = design.gate_terms.matrix, design.observed.unit_weight
    prior, _ = design.prior(mixture)
    by_gate = [
        (weight * own * (np.eye(len(prior))[:, [k]] - prior)) @ features
        for k, own in enumerate(prior)
    ]
    gram = design.gate_terms.gram(weight)
    return _GateSums(weight.sum(), np.array(by_gate), prior**2 @ weight, gram)

"""The one pass over rows: all that an update needs, as sums that add up across blocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array
from .effect_sums import absorbed_grams, effect_sums
from .expectation import Expectation, expect
from .gate import gate_curvature
from .kernels import gather_class, weigh_normal_classes
from .prediction import RowEffects
from .records import Constraints, Design, Mixture
from .terms import Terms, outline


class Sums(NamedTuple):
    """Derivatives by a line or its scale come times `Mixture.unit` squared.

    Under normal noise they are then the sums of least squares, whose names they bear.
    """

    log_likelihood: float
    total_weight: float
    class_weight: Array  # units in each class
    line_weight: Array  # (K,) rows on each line, outliers aside
    row_count: Array  # (K,) the same, whatever their weights, less those that effects absorb
    squares: Array  # (K,) of the residuals
    moments: Array  # (K, p) Z' W r: with the residual, each step corrects the last one's rounding
    gate_gradient: Any = None
    noise_gradient: Any = None  # by the shape, the spread and the waist, in a row
    bound_count: Any = 0.0  # (K,) the part of `row_count` whose targets are only a bound
    waist_squares: float = 0.0  # the weighted sum of each row's waist, squared
    effects_scatter: Any = None  # (q, q), as is the next; see `effects.root_gradient`
    effects_information: Any = None
    prior_squares: Any = 0.0  # (K,) of the prior's imaginary rows, which `squares` leaves out
    # Only from a pass for curvature:
    grams: Any = None  # (K, p, p) Z' W Z
    gate_curvature: Any = None
    noise_curvature: Any = None  # of each log scale and shape parameter
    spread_curvature: Any = None  # the outline of a Gram matrix for the spread, and the waist

    def ridge(self, constraints: Constraints) -> Any:
        """The penalty on the lines, against the noise of a typical row and not that at a waist."""
        if constraints.ridge is None:
            return None
        return constraints.ridge / (1 + self.waist_squares / self.total_weight)

    def with_curvature_of(self, other: "Sums") -> "Sums":
        return Sums(*self[:-4], *other[-4:])


def block_sums(
    mixture: Mixture, for_curvature: bool, design: Design, with_gate_gradient: bool = False
) -> Sums:
    """With `with_gate_gradient`, a mixture of constant shares gets the gradient of a gate too."""
    observed = design.observed
    is_plain = mixture.is_normal and observed.group_starts is observed.log_background is None
    sums, unit_responsibility, prior = (_fused if is_plain else _general)(
        mixture, for_curvature, design
    )
    if mixture.gate is None and not with_gate_gradient:
        return sums
    terms, weight = design.gate_terms, design.unit_weight
    curvature = None
    if for_curvature and mixture.gate is not None:
        curvature = gate_curvature(grams_of(terms), prior, weight)
    gradient = terms.transpose_times(unit_responsibility - prior * weight)
    return sums._replace(gate_gradient=gradient, gate_curvature=curvature)


def grams_of(terms: Terms) -> Callable[[Array], Array]:
    return lambda weights: outline(terms.grams(weights, gather_class))


def _fused(mixture: Mixture, for_curvature: bool, design: Design) -> tuple[Sums, Array, Array]:
    """`_general` for plain normal classes, with the work on each row in one compiled kernel."""
    y, weight = design.observed.target.y, design.observed.weight
    residuals, prior = design.lines(mixture.coef), design.prior(mixture)
    responsibility = np.empty(residuals.shape)
    scratch = np.empty((2, len(y)))
    totals = np.empty((3, len(residuals)))
    responsibility[:] = prior.log
    peaks = weigh_normal_classes(
        y, weight, mixture.scale, residuals, responsibility, scratch, totals
    )
    log_likelihood = peaks + float(weight.dot(np.log(scratch[1]))) + design.log_jacobian
    moments = design.terms.transpose_times(residuals)
    grams = design.terms.grams(responsibility, gather_class) if for_curvature else None
    rows, count, squares = totals[0], totals[1], totals[2]
    sums = Sums(
        log_likelihood, design.total_weight, rows, rows, count, squares, moments, grams=grams
    )
    return sums, responsibility, prior.probability


def _general(mixture: Mixture, for_curvature: bool, design: Design) -> tuple[Sums, Array, Array]:
    prediction, weight, terms = design.prediction(mixture), design.observed.weight, design.terms
    expectation = expect(prediction, design.observed, with_derivatives=True)
    _, by_line, curvature, by_log_scale, by_shape = expectation.fit.derivatives
    responsibility = expectation.membership * weight
    unit_responsibility = expectation.posterior * design.unit_weight
    line_weight, variance = responsibility.sum(axis=1), mixture.unit**2
    squares, by_spreads = line_weight, []
    if by_log_scale is not None:
        stretch = responsibility * by_log_scale
        squares = variance * (line_weight + stretch.sum(axis=1))
        by_spreads = list(prediction.by_spreads(stretch.sum(axis=0)).values())

    noise_gradient: list[Any] = [
        [np.vdot(responsibility, slope) for slope in by_shape],
        *map(terms.transpose_times, by_spreads),
    ]
    is_bound = (weight > 0) & mixture.family.is_bound(design.observed.target)
    sums = Sums(
        design.unit_weight @ expectation.by_unit + design.log_jacobian,
        design.total_weight,
        unit_responsibility.sum(axis=1),
        line_weight,
        expectation.membership @ (weight > 0),
        squares,
        terms.transpose_times(responsibility * by_line) * variance[:, None],
        noise_gradient=np.concatenate(noise_gradient),
        bound_count=expectation.membership @ is_bound,
        waist_squares=0.0 if prediction.waist is None else weight @ prediction.waist**2,
    )
    if for_curvature:
        # Where a family gives no curvature, the squares of its derivatives stand in.
        jitter = 0 * responsibility if by_log_scale is None else responsibility * by_log_scale**2
        own = [np.vdot(responsibility, slope**2) for slope in by_shape]
        chain = np.array(list(prediction.by_spreads(np.ones(len(weight))).values()))
        sums = sums._replace(
            grams=terms.grams(responsibility * curvature * variance[:, None], gather_class),
            noise_curvature=np.concatenate([jitter.sum(axis=1), own]),
            spread_curvature=grams_of(terms)(2 * responsibility.sum(axis=0) * chain**2)
            if by_spreads
            else None,
        )
    if prediction.effects is not None:
        sums = _with_effects(sums, prediction.effects, expectation, variance, design)
    return sums, unit_responsibility, prediction.prior.probability


def _with_effects(
    sums: Sums, effects: RowEffects, expectation: Expectation, variance: Array, design: Design
) -> Sums:
    """Sparse terms keep the curvature that known effects would give, which only shortens steps."""
    fit, posterior, grams = expectation.fit, expectation.posterior[: len(variance)], sums.grams
    scatter, information, absorbed_rows = effect_sums(effects, fit, posterior, design.unit_weight)
    if grams is not None and not design.terms.is_wide:
        responsibility = posterior * design.unit_weight * variance[:, None]
        grams -= absorbed_grams(design.terms.matrix, effects, fit, responsibility, design.observed)
    return sums._replace(
        row_count=sums.row_count - absorbed_rows,
        effects_scatter=scatter.sum(axis=0),
        effects_information=information.sum(axis=0),
        grams=grams,
    )

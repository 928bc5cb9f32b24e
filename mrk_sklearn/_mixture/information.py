"""The observed information of the whole mixture, by Louis's identity.

It is the information that known classes would give, less the variance of the score that comes from
not knowing them.

A row's log-density depends on the parameters through a few channels: its line, its scale, and so
on. Families give first derivatives, and the second come from differences along each channel. Random
effects tie a group's rows together, so with them the differences are along each parameter.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._rows.groups import spread_to_rows, sum_rows_by_unit
from .._rows.matrices import placed_in_columns, scaled_rows, side_by_side, weighted_products
from .._rows.table import column_of
from .._utils.typing import Array, Matrix
from .design import Design
from .effects import root_gradient, scale_gradient, symmetric_basis
from .expectation import fit_units
from .layout import Layout
from .parts.gate import gate_curvature
from .prediction import LineFit, Observed, Prediction
from .terms import Terms
from .variance import VARIANCE_FUNCTIONS

_STEP = 1e-4
_INTEGRAL_STEP = 0.02  # longer, so that the error of quadrature does not show
_LINEAR_FIELDS = ("coef", *VARIANCE_FUNCTIONS)  # which have a coefficient for each term

Channel = tuple[str, int]  # a field of the mixture, and for the shape the place in it


class Information(NamedTuple):
    observed: Array
    scatter: Array  # of the units' scores, with weights read as those of a survey
    n_units: int


def observed_information(layout: Layout, design: Design) -> Information:
    mixture, observed, slots = layout.like, design.observed, layout.slots
    expectation, unit_weight = design.expect(mixture), observed.unit_weight
    prediction = expectation.prediction
    features = Terms(np.ones((len(unit_weight), 1))) if mixture.gate is None else design.gate_terms
    gate = slots["shares" if mixture.gate is None else "gate"].ravel()
    prior = np.broadcast_to(prediction.prior, expectation.posterior.shape)
    information = np.zeros((layout.size,) * 2)
    mean_score: Matrix = 0  # (units, parameters)
    if len(prior) > 1:
        information[np.ix_(gate, gate)] = gate_curvature(features, prior, unit_weight)

    def subtract_spread(k: int, posterior: Array, own: Array, own_score: Matrix) -> None:
        nonlocal mean_score
        surprise = np.eye(len(prior))[k][:, None] - prior
        score = side_by_side([own_score, *(scaled_rows(features.matrix, s) for s in surprise)])
        moved = np.r_[own, gate]
        root = scaled_rows(score, np.sqrt(posterior))  # so that no vanishing row overflows
        information[np.ix_(moved, moved)] -= weighted_products(root, unit_weight, root)
        mean_score += placed_in_columns(scaled_rows(score, posterior), moved, layout.size)

    lines = _Lines(prediction, observed, design.terms.matrix, expectation.posterior)
    curvatures = (
        lines.curvatures_by_row() if mixture.effects is None else lines.curvatures_by_unit()
    )
    for k, (curvature, score) in enumerate(zip(curvatures, lines.scores(), strict=True)):
        own = [_slots_of(layout, channel, k) for channel in lines.terms]
        own += [slots["effects"]] if "effects" in slots else []
        own += [slots["effects_scale"][[k]]] if "effects_scale" in slots else []
        places = np.concatenate(own)
        information[np.ix_(places, places)] += (curvature + curvature.T) / 2
        subtract_spread(k, expectation.posterior[k], places, score)
    if len(prior) > len(mixture.coef):
        subtract_spread(-1, expectation.posterior[-1], gate[:0], mean_score[:, :0])
    return Information(
        observed=information + weighted_products(mean_score, unit_weight, mean_score),
        scatter=weighted_products(mean_score, unit_weight**2, mean_score),
        n_units=int(np.count_nonzero(unit_weight)),
    )


def _slots_of(layout: Layout, channel: Channel, k: int) -> Array:
    name, place = channel
    if name in ("coef", "scale", "shape"):
        return np.atleast_1d(layout.slots[name][place if name == "shape" else k])
    return layout.slots[name]


class _Lines:
    """The derivatives of each line's log-likelihood, by the parameters that it depends on.

    Those are the `terms` of each channel, the entries of the effects' root, and any scale of those.
    """

    def __init__(self, prediction: Prediction, observed: Observed, Z: Matrix, posterior: Array):
        # About the residuals, or a step could be lost in rounding.
        if prediction.family.is_additive:
            prediction = prediction._replace(lines=prediction.lines - observed.target.y)
            observed = observed._replace(target=observed.target._replace(y=0 * observed.target.y))
        self.prediction, self.observed = prediction, observed
        self.responsibility = posterior[: len(prediction.lines)] * observed.unit_weight
        self.by_row = spread_to_rows(self.responsibility, observed.group_starts, Z.shape[0])
        self.by_row = self.by_row * observed.repeats
        self.fit = fit_units(prediction, observed, with_derivatives=True)
        self.terms = {
            channel: Z if channel[0] in _LINEAR_FIELDS else np.ones((Z.shape[0], 1))
            for channel in _slopes(prediction, self.fit)
        }

    def scores(self) -> Iterator[Matrix]:
        """For each line, (units, parameters)."""
        return self._scores(self.prediction, self.fit)

    def _scores(self, prediction: Prediction, fit: LineFit) -> Iterator[Matrix]:
        slopes, repeats = _slopes(prediction, fit), self.observed.repeats
        for k, is_counted in enumerate(self.by_row > 0):
            by_row = [
                scaled_rows(terms, np.where(is_counted, slopes[channel][k] * repeats, 0.0))
                for channel, terms in self.terms.items()
            ]
            scores = sum_rows_by_unit(side_by_side(by_row), self.observed.group_starts)
            if prediction.effects is not None and fit.effects is not None:
                score, information = fit.effects.score[:, k].T, fit.effects.information[:, :, k].T
                scatter = score[:, :, None] * score[:, None]
                root, scale = prediction.effects.root, prediction.effects.scale
                by_effects = [root_gradient(root, scatter, information)]
                if scale is not None:
                    by_scale = scale_gradient(root, scale[k], scatter, information)
                    by_effects = [scale[k] ** 2 * by_effects[0], by_scale[:, None]]
                scores = side_by_side([scores, *by_effects])
            yield scores

    def curvatures_by_row(self) -> Iterator[Array]:
        """For each line, minus the second derivatives, summed over its rows."""
        prediction, bends = self.prediction, {}
        line_unit = prediction.row_scale if prediction.family.is_additive else 1.0
        for channel in self.terms:
            step = _STEP * line_unit if channel[0] == "coef" else _STEP
            ends = (_nudged(prediction, channel, h) for h in (step, -step))
            up, down = (_slopes(end, fit_units(end, self.observed, True)) for end in ends)
            for other in self.terms:
                bend = np.where(self.by_row > 0, (down[other] - up[other]) / (2 * step), 0.0)
                bends[channel, other] = self.by_row * bend
        terms = self.terms.items()
        for k in range(len(self.by_row)):
            yield np.block(
                [[weighted_products(A, bends[a, b][k], B) for b, B in terms] for a, A in terms]
            )

    def curvatures_by_unit(self) -> Iterator[Array]:
        """The same with random effects."""
        columns = []
        for step, *ends in self._nudges():
            up, down = (self._gradients(end) for end in ends)
            columns.append((down - up) / (2 * step))
        yield from np.stack(columns, axis=-1)

    def _nudges(self) -> Iterator[tuple[Any, Prediction, Prediction]]:
        """For each parameter a step, and the predictions that far above and below."""
        prediction, effects = self.prediction, self.prediction.effects
        unit = prediction.unit
        for channel, terms in self.terms.items():
            step: Any = _INTEGRAL_STEP * unit if channel[0] == "coef" else _INTEGRAL_STEP
            for j in range(terms.shape[1]):
                term = column_of(terms, j) if channel[0] in _LINEAR_FIELDS else 1.0
                yield (
                    step,
                    _nudged(prediction, channel, step * term),
                    _nudged(prediction, channel, -step * term),
                )
        assert effects is not None
        step = _INTEGRAL_STEP * unit.min()
        for change in step * symmetric_basis(len(effects.root)):
            up, down = (effects._replace(root=effects.root + h) for h in (change, -change))
            yield step, prediction._replace(effects=up), prediction._replace(effects=down)
        if effects.scale is not None:
            # It moves a class's effects by no more than that part of their size, or of its noise.
            step = _INTEGRAL_STEP * np.minimum(
                np.hypot(effects.scale[:, None], unit / (effects.size + 1e-300)), 1.0
            )
            up, down = (effects._replace(scale=effects.scale + h[:, 0]) for h in (step, -step))
            yield step, prediction._replace(effects=up), prediction._replace(effects=down)

    def _gradients(self, prediction: Prediction) -> Array:
        """(K, parameters), with each unit's responsibilities held."""
        scores = self._scores(prediction, fit_units(prediction, self.observed, True))
        return np.array(
            [weight @ own for own, weight in zip(scores, self.responsibility, strict=True)]
        )


def _slopes(prediction: Prediction, fit: LineFit) -> dict[Channel, Array]:
    inlier, derivatives = fit.inlier, fit.derivatives
    slopes = {("coef", 0): derivatives.by_line}
    slopes |= {("shape", j): slope for j, slope in enumerate(derivatives.by_shape)}
    if derivatives.by_log_scale is not None:
        slopes["scale", 0] = derivatives.by_log_scale
    for name, v in prediction.variance.items():
        slopes[name, 0] = derivatives.by_log_scale * VARIANCE_FUNCTIONS[name].log_slope(v)
    if inlier is None or not prediction.outlier_share:
        return slopes
    slopes = {channel: slope * inlier for channel, slope in slopes.items()}
    return slopes | {("outlier_share", 0): 1 - inlier - prediction.outlier_share}


def _nudged(prediction: Prediction, channel: Channel, step: Any) -> Prediction:
    name, place = channel
    if name == "shape":
        key, value = list(prediction.family.shape.items())[place]
        return prediction._replace(
            family=prediction.family.with_shape(prediction.family.shape | {key: value + step})
        )
    if name == "scale":
        return prediction._replace(scale=prediction.scale * np.exp(step))
    if name == "outlier_share":
        odds = prediction.outlier_share / (1 - prediction.outlier_share) * np.exp(step)
        return prediction._replace(outlier_share=odds / (1 + odds))
    if name == "coef":
        return prediction._replace(lines=prediction.lines + step)
    variance = prediction.variance | {name: prediction.variance[name] + step}
    return prediction._replace(variance=variance)

"""The observed information of the whole mixture, by Louis's identity.

It is the information that known classes would give, less the variance of the score that comes from
not knowing them.

A row's log-density depends on the parameters through a few channels: its line, its scale, and so
on. Families give first derivatives, and the second come from differences along each channel. Random
effects tie a group's rows together, so with them the differences are along each parameter.
"""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array
from .design import Design
from .effects import root_gradient, symmetric_basis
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
    mixture, unit_weight = layout.like, design.observed.unit_weight
    classes = _Classes(layout, design)
    information = np.zeros((layout.size,) * 2)
    if len(classes.prior) > 1:
        of_gate = gate_curvature(Terms(classes.features), classes.prior, unit_weight)
        information[np.ix_(classes.gate, classes.gate)] = of_gate
    lines = classes.lines
    curvatures = (
        lines.curvatures_by_row() if mixture.effects is None else lines.curvatures_by_unit()
    )
    for k, curvature in enumerate(curvatures):
        places = classes.places_of_line(k)
        information[np.ix_(places, places)] += (curvature + curvature.T) / 2

    mean_score = np.zeros((layout.size, len(unit_weight)))
    for posterior, (places, score) in zip(classes.posterior, classes.scores(), strict=True):
        score = score * np.sqrt(posterior)
        information[np.ix_(places, places)] -= (score * unit_weight) @ score.T
        mean_score[places] += score * np.sqrt(posterior)
    weighted = mean_score * unit_weight
    n_units = int(np.count_nonzero(unit_weight))
    return Information(information + weighted @ mean_score.T, weighted @ weighted.T, n_units)


def posterior_derivatives(layout: Layout, design: Design, weight: Array) -> Array:
    """(classes, classes, parameters) Σ w p dp', over units with that weight w and a posterior p.

    With a unit's score s[l] in each class, dp[k] = Σ (δ[k, l] - p[k]) p[l] s[l].
    """
    classes = _Classes(layout, design)
    posterior, n_classes = classes.posterior, len(classes.posterior)
    derivatives = np.zeros((n_classes, n_classes, layout.size))
    for own, (places, score) in enumerate(classes.scores()):
        by_score = (np.eye(n_classes)[:, [own]] - posterior) * posterior[own]
        derivatives[:, :, places] += (weight * posterior[:, None] * by_score) @ score.T
    return derivatives


class _Classes:
    """What each unit would say of the parameters if its class were known."""

    def __init__(self, layout: Layout, design: Design) -> None:
        expectation, has_gate = design.expect(layout.like), layout.like.gate is not None
        self.layout, self.posterior = layout, expectation.posterior
        self.prior = np.broadcast_to(expectation.prediction.prior, self.posterior.shape)
        self.gate = layout.slots["gate" if has_gate else "shares"].ravel()
        self.features = design.gate_terms.matrix if has_gate else np.ones((self.prior.shape[1], 1))
        Z = design.terms.matrix.T
        self.lines = _Lines(expectation.prediction, design.observed, Z, self.posterior)

    def places_of_line(self, k: int) -> Array:
        own = [_slots_of(self.layout, channel, k) for channel in self.lines.terms]
        return np.concatenate([*own, self.layout.slots.get("effects", self.gate[:0])])

    def scores(self) -> Iterator[tuple[Array, Array]]:
        """For each class, the places of the parameters that it involves, and (those, units)."""
        for k, of_line in zip_longest(range(len(self.prior)), self.lines.scores()):
            surprise = np.eye(len(self.prior))[k][:, None] - self.prior
            of_gate = (surprise[:, None] * self.features.T).reshape(len(self.gate), -1)
            if of_line is None:  # the class of zeros
                yield self.gate, of_gate
            else:
                yield np.r_[self.places_of_line(k), self.gate], np.vstack([of_line, of_gate])


def _slots_of(layout: Layout, channel: Channel, k: int) -> Array:
    name, place = channel
    if name in ("coef", "scale", "shape"):
        return np.atleast_1d(layout.slots[name][place if name == "shape" else k])
    return layout.slots[name]


class _Lines:
    """The derivatives of each line's log-likelihood, by the parameters that it depends on.

    Those are the `terms` of each channel, and then the entries of the effects' root.
    """

    def __init__(self, prediction: Prediction, observed: Observed, Z: Array, posterior: Array):
        # About the residuals, or a step could be lost in rounding.
        if prediction.family.is_additive:
            prediction = prediction._replace(lines=prediction.lines - observed.target.y)
            observed = observed._replace(target=observed.target._replace(y=0 * observed.target.y))
        self.prediction, self.observed = prediction, observed
        self.responsibility = posterior[: len(prediction.lines)] * observed.unit_weight
        self.by_row = spread_to_rows(self.responsibility, observed.group_starts, Z.shape[1])
        self.by_row = self.by_row * observed.repeats
        self.fit = fit_units(prediction, observed, with_derivatives=True)
        self.terms = {
            channel: Z if channel[0] in _LINEAR_FIELDS else np.ones((1, Z.shape[1]))
            for channel in _slopes(prediction, self.fit)
        }

    def scores(self) -> Iterator[Array]:
        """For each line, (parameters, units)."""
        return self._scores(self.prediction, self.fit)

    def _scores(self, prediction: Prediction, fit: LineFit) -> Iterator[Array]:
        slopes, repeats = _slopes(prediction, fit), self.observed.repeats
        for k, is_counted in enumerate(self.by_row > 0):
            by_row = [
                terms * np.where(is_counted, slopes[channel][k] * repeats, 0.0)
                for channel, terms in self.terms.items()
            ]
            scores = sum_by_unit(np.vstack(by_row), self.observed.group_starts)
            if prediction.effects is not None and fit.effects is not None:
                score, information = fit.effects.score[:, k].T, fit.effects.information[:, :, k].T
                scatter = score[:, :, None] * score[:, None]
                by_root = root_gradient(prediction.effects.root, scatter, information)
                scores = np.vstack([scores, by_root.T])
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
            yield np.block([[(A * bends[a, b][k]) @ B.T for b, B in terms] for a, A in terms])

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
            for term in terms if channel[0] in _LINEAR_FIELDS else [1.0]:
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

    def _gradients(self, prediction: Prediction) -> Array:
        """(K, parameters), with each unit's responsibilities held."""
        scores = self._scores(prediction, fit_units(prediction, self.observed, True))
        return np.array(
            [own @ weight for own, weight in zip(scores, self.responsibility, strict=True)]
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

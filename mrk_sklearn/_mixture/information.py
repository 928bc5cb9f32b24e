"""The observed information of the whole mixture, by Louis's identity.

It is the information that known classes would give, less the variance of the score that comes from
not knowing them. A group's unknown level counts as one more class for each of its nodes.

A row's log-density depends on the parameters through a few channels: its line, its scale, and so
on. Families give first derivatives, and the second come from differences along each channel.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._rows.groups import spread_to_rows, sum_by_unit
from .._utils.typing import Array
from .expectation import Observed, Prediction, expect, fit_rows
from .gate import gate_curvature
from .layout import Layout
from .records import Design

_STEP = 1e-4

Channel = tuple[str, int]  # a field of the mixture, and for the shape the place in it


class Information(NamedTuple):
    observed: Array
    scatter: Array  # of the units' scores, with weights read as those of a survey
    n_units: int


def observed_information(layout: Layout, design: Design) -> Information:
    mixture, observed, slots = layout.like, design.observed, layout.slots
    prediction = design.prediction(mixture)
    starts = observed.group_starts
    n_rows = len(observed.weight)
    expectation, unit_weight = expect(prediction, observed), design.unit_weight
    features = np.ones((len(unit_weight), 1)) if mixture.gate is None else design.gate_terms.matrix
    gate = slots["shares" if mixture.gate is None else "gate"].ravel()
    prior = np.broadcast_to(prediction.prior.probability, expectation.posterior.shape)
    information = np.zeros((layout.size,) * 2)
    mean_score = np.zeros((layout.size, len(unit_weight)))
    if len(prior) > 1:
        information[np.ix_(gate, gate)] = gate_curvature(
            lambda weights: np.array([(features.T * w) @ features for w in weights]),
            prior,
            unit_weight,
        )

    def subtract_spread(k: int, posterior: Array, own: Array, own_score: Array) -> None:
        surprise = np.eye(len(prior))[k][:, None] - prior
        score = np.vstack([own_score, (surprise[:, None] * features.T).reshape(len(gate), -1)])
        moved, score = np.r_[own, gate], score * np.sqrt(posterior)
        information[np.ix_(moved, moved)] -= (score * unit_weight) @ score.T
        mean_score[moved] += score * np.sqrt(posterior)

    nodes, Z = expectation.nodes, design.terms.matrix.T
    for node in range(1 if nodes is None else len(nodes.at)):
        shift = 0.0 if nodes is None else spread_to_rows(nodes.at[node], starts, n_rows)
        slopes, bends = _derivatives(prediction._replace(lines=prediction.lines + shift), observed)
        terms = {
            c: Z if c[0] in ("coef", "spread", "waist") else np.ones((1, n_rows)) for c in slopes
        }
        for k, posterior in enumerate(expectation.posterior[: len(mixture.coef)]):
            posterior = posterior * (1.0 if nodes is None else expectation.node_posterior[node, k])
            responsibility = spread_to_rows(posterior, starts, n_rows) * observed.weight
            places = {channel: _slots_of(layout, channel, k) for channel in slopes}
            for a, b in product(slopes, repeat=2):
                bend = np.where(responsibility > 0, bends[a][b][k] + bends[b][a][k], 0.0) / 2
                information[np.ix_(places[a], places[b])] -= (
                    terms[a] * (responsibility * bend)
                ) @ terms[b].T
            score = np.vstack(
                [terms[c] * np.where(responsibility > 0, slopes[c][k], 0.0) for c in slopes]
            )
            if starts is not None:
                score = sum_by_unit(score * observed.weight, starts)
            own = np.concatenate(list(places.values()))
            if nodes is not None:
                square, level = (nodes.at[node, k] / mixture.level) ** 2, slots["level"]
                information[level, level] += 2 * (unit_weight * posterior) @ square
                own, score = np.r_[own, level], np.vstack([score, square - 1])
            subtract_spread(k, posterior, own, score)
    if len(prior) > len(mixture.coef):
        subtract_spread(-1, expectation.posterior[-1], gate[:0], mean_score[:0])
    weighted = mean_score * unit_weight
    n_units = int(np.count_nonzero(unit_weight))
    return Information(information + weighted @ mean_score.T, weighted @ weighted.T, n_units)


def _slots_of(layout: Layout, channel: Channel, k: int) -> Array:
    name, place = channel
    if name in ("coef", "scale", "shape"):
        return np.atleast_1d(layout.slots[name][place if name == "shape" else k])
    return layout.slots[name]


def _derivatives(prediction: Prediction, observed: Observed) -> tuple[dict, dict]:
    """(K, n) first derivatives by each channel, and second ones by each pair."""
    line_step: Any = _STEP
    if prediction.family.is_additive:  # about the residuals, or a step could be lost in rounding
        line_step = _STEP * prediction.row_scale
        prediction = prediction._replace(lines=prediction.lines - observed.target.y)
        observed = observed._replace(target=observed.target._replace(y=0 * observed.target.y))
    slopes, bends = _slopes(prediction, observed), {}
    for channel in slopes:
        step = line_step if channel[0] == "coef" else _STEP
        up, down = (_slopes(_nudged(prediction, channel, h), observed) for h in (step, -step))
        bends[channel] = {other: (up[other] - down[other]) / (2 * step) for other in slopes}
    return slopes, bends


def _slopes(prediction: Prediction, observed: Observed) -> dict[Channel, Array]:
    _, inlier, (_, by_line, _, by_log_scale, by_shape) = fit_rows(prediction, observed)
    slopes = {("coef", 0): by_line, **{("shape", j): slope for j, slope in enumerate(by_shape)}}
    if by_log_scale is not None:
        by_field = {"scale": by_log_scale, **prediction.by_spreads(by_log_scale)}
        slopes |= {(name, 0): slope for name, slope in by_field.items()}
    if inlier is None:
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
    field = "lines" if name == "coef" else name
    return prediction._replace(**{field: getattr(prediction, field) + step})

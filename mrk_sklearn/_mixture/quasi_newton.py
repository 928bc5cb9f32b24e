"""Limited-memory BFGS, with the curvature that known classes would give as its first guess.

That guess alone makes a step of EM. The memory adds what not knowing the classes takes away, which
is why EM is slow where they overlap.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array
from .effects import root_curvature, root_gradient
from .gate import gate_damping
from .kernels import bfgs_direction, mask_outward
from .layout import Layout
from .maximization import shrinkage_gradient
from .quadrature import QUADRATURE_ERROR
from .records import Constraints, Mixture
from .sums import Sums
from .terms import assemble, invert, outline, plus_ridge

_PAIRS = 15
_ROUND = 20  # steps, after which the first guess is renewed
_BACKTRACKS = 8
_ROUNDING = 1e-12  # of the log-likelihood, for each row
_LINE_ROUNDING = 1e-15  # of a line's value, in working units
_LEAST_KEPT = 0.01  # of the information, by not knowing the classes
_PRIOR_ROWS = 0.05  # keep steps finite in directions of which a class has seen nothing
_LONGEST = {"scale": 1.0, "shares": 2.0, "outlier_share": 2.0, "shape": 0.3}


class Point(NamedTuple):
    mixture: Mixture
    sums: Sums
    objective: float  # the log-likelihood, less the penalties of the gate and the prior


class Step(NamedTuple):
    point: Point
    best: Mixture  # that of the point, or one that is known to be better
    expected_gain: float  # of going on
    is_stuck: bool = False  # the gradient promises that gain, and no step delivers it


class Memory:
    """The latest steps, and how the gradient fell along each."""

    def __init__(self, size: int) -> None:
        self.steps, self.falls = np.empty((2 * _PAIRS, size + 2)), np.empty((2 * _PAIRS, size))
        self.count, self.boost = 0, 1.0

    def add(self, step: Array, fall: Array) -> None:
        """Near a saddle the gradient does not fall, and the steps grow instead."""
        if not step.dot(fall) > 0:
            self.boost *= 2.5
            return
        if self.count == 2 * _PAIRS:
            self.steps[:_PAIRS], self.falls[:_PAIRS] = self.steps[_PAIRS:], self.falls[_PAIRS:]
            self.count = _PAIRS
        self.steps[self.count, :-2], self.falls[self.count] = step, fall
        self.count, self.boost = self.count + 1, 1.0


def quasi_newton_steps(
    evaluate: Callable[[Mixture], Point],
    point: Point,
    constraints: Constraints,
    shrink_variances: bool,
    memory: Memory | None,
    information: Callable[[Layout], Array] | None = None,
) -> Generator[Step, None, tuple[Point, Memory | None]]:
    """One round from a `point` that has curvature. It returns the point that it reached.

    Given the observed `information`, the first guess is Newton's, and is trusted at once.
    """
    layout = Layout(point.mixture, constraints)
    guess, memory = _first_guess(layout, point, constraints), memory or Memory(layout.size)
    if information is not None:
        guess = guess[0], _newton_guess(guess[1], information(layout))
    box = np.array([layout.lower, layout.upper, np.full(layout.size, np.inf)])
    lower, upper, longest = box
    for name in _LONGEST.keys() & layout.slots.keys():
        longest[layout.slots[name]] = _LONGEST[name]
    x, gain, (rest, direction) = layout.start, np.inf, np.empty((2, layout.size))
    gradient, penalty_gradient = _gradients(layout, point, constraints, shrink_variances)
    for _ in range(_ROUND):
        mask_outward(x, box, gradient, gradient, rest)
        count = memory.count
        bfgs_direction(memory.steps[:count], memory.falls[:count], *guess, rest, direction)
        length = 1 / max(1 / memory.boost, mask_outward(x, box, gradient, direction, direction))
        slope = float(gradient.dot(direction))
        if gain < np.inf:
            yield Step(point, point.mixture, max(slope / 2, 0.0 if information else gain))
        for _ in range(_BACKTRACKS):
            moved = np.minimum(np.maximum(x + length * direction, lower), upper)
            trial, step = evaluate(layout.unpack(moved)), moved - x
            new_gradient, new_penalty_gradient = _gradients(
                layout, trial, constraints, shrink_variances
            )
            gain = trial.objective - point.objective
            gain += (
                0.0
                if penalty_gradient is None
                else float((penalty_gradient + new_penalty_gradient).dot(step)) / 2
            )
            if gain >= 0 or length * slope < _ROUNDING * point.sums.total_weight:
                break
            length *= max(0.1, 0.5 * slope * length / (slope * length - gain))
        if not gain > 0:
            if not count:  # not even a short step uphill helps
                promised = slope / 2 if slope / 2 > _resolution(point) else 0.0
                yield Step(point, point.mixture, promised, is_stuck=True)
            return point, None
        mask_outward(x, box, gradient, gradient - new_gradient, rest)
        memory.add(step, rest)
        x, point, gradient, penalty_gradient = moved, trial, new_gradient, new_penalty_gradient
    return point, memory


def _resolution(point: Point) -> float:
    """A gain below this cannot be told from the error with which the log-likelihood is computed."""
    mixture, sums, _ = point
    error = _ROUNDING * sums.total_weight + _LINE_ROUNDING * float(
        sums.line_weight @ mixture.unit**-1
    )
    if mixture.needs_quadrature:
        error += QUADRATURE_ERROR * sums.class_weight.sum()
    return error


def _gradients(
    layout: Layout, point: Point, constraints: Constraints, shrink_variances: bool
) -> tuple[Array, Any]:
    """The gradient with the terms of the ridge and the shrinkage, and those terms alone, if any.

    Neither is the gradient of a function, as the ridge is in the units of least squares.
    """
    (mixture, sums, _), slots = point, layout.slots
    precision = mixture.unit**-2.0
    penalty_gradient: Any = None
    parts: list[Any] = []
    if constraints.move_lines:
        parts.append((sums.moments.T * precision).ravel("F"))
    if "scale" in slots:
        parts.append(sums.squares * precision - sums.line_weight)
    if mixture.gate is None:
        parts.append(sums.class_weight - mixture.shares * sum(sums.class_weight.tolist()))
    else:
        parts.append(
            (sums.gate_gradient - mixture.gate * mixture.gate_ridge(constraints.row_unit)).ravel()
        )
    if mixture.outlier_share:
        parts.append([(1 - mixture.outlier_share) * sums.total_weight - sums.line_weight.sum()])
    if sums.noise_gradient is not None:
        parts.append(sums.noise_gradient)
    if mixture.effects is not None:
        moments = sums.effects_scatter, sums.effects_information
        parts.append(root_gradient(mixture.effects.root, *moments))
    if shrink_variances and mixture.family.is_additive:
        penalty_gradient = np.bincount(
            slots["scale"], shrinkage_gradient(sums, mixture, constraints), layout.size
        )
    if constraints.ridge is not None:
        ridge = ((mixture.coef @ sums.ridge(constraints)).T * precision).ravel("F")
        penalty_gradient = (0.0 if penalty_gradient is None else penalty_gradient) - np.bincount(
            slots["coef"].ravel(), ridge, layout.size
        )
    gradient = layout.add_up(parts)
    return gradient if penalty_gradient is None else gradient + penalty_gradient, penalty_gradient


def _first_guess(layout: Layout, point: Point, constraints: Constraints) -> tuple[Array, Array]:
    """The inverse of the curvature, taken field by field, in the form of `bfgs_direction`."""
    (mixture, sums, _), slots = point, layout.slots
    prior, blocks = _PRIOR_ROWS * constraints.row_unit, {}
    diagonal = np.full(layout.size, prior)
    if constraints.move_lines:
        lines = plus_ridge(outline(sums.grams), sums.ridge(constraints))
        precision = mixture.unit**-2.0
        of_row = (
            np.hypot(mixture.unit, mixture.effects.size) ** -2.0 if mixture.effects else precision
        )
        damping = assemble(np.full(mixture.coef.shape, prior), slots["coef"], of_row)
        blocks["coef"] = invert(assemble(lines, slots["coef"], precision), damping)
    if mixture.gate is None:
        diagonal[slots["shares"]] += np.maximum(
            sums.class_weight, mixture.shares * sums.class_weight.sum()
        )
    else:
        damping = gate_damping(
            mixture.gate, mixture.gate_ridge(constraints.row_unit), constraints.row_unit
        )
        blocks["gate"] = invert(sums.gate_curvature, damping)
    if mixture.outlier_share:
        share = mixture.outlier_share
        diagonal[slots["outlier_share"]] += sums.total_weight * share * (1 - share)
    n_lines = len(mixture.coef)
    if "scale" in slots:
        is_fixed = mixture.family.is_additive
        own = 2 * sums.line_weight if is_fixed else sums.noise_curvature[:n_lines] + 20 * prior
        np.add.at(diagonal, slots["scale"], own)
    if "shape" in slots:
        diagonal[slots["shape"]] += sums.noise_curvature[n_lines:]
    if mixture.effects is not None:
        damping = prior / (mixture.effects.size**2 + mixture.unit.max() ** 2)
        blocks["effects"] = invert(root_curvature(sums.effects_information), damping)
    for place, name in enumerate([name for name in slots if name in ("spread", "waist")]):
        blocks[name] = invert(sums.spread_curvature[place], 20 * prior)
    is_wide = any(block.ndim == 1 for block in blocks.values())
    diagonal = 1 / diagonal
    matrix = np.empty((0, 0)) if is_wide else np.diag(diagonal)
    for name, block in blocks.items():
        first = slots[name].min()
        span = slice(first, first + len(block))
        if is_wide:
            diagonal[span] = block if block.ndim == 1 else block.diagonal()
        else:
            matrix[span, span] = block
    return diagonal, matrix


def _newton_guess(known: Array, information: Array) -> Array:
    """The inverse of the information, but never far longer a step than `known` classes give."""
    size, axes = np.linalg.eigh(known / np.sqrt(np.outer(known.diagonal(), known.diagonal())))
    root = np.sqrt(known.diagonal())[:, None] * axes * np.sqrt(size.clip(0))
    kept, axes = np.linalg.eigh(root.T @ information @ root)
    return (root @ axes / np.abs(kept).clip(_LEAST_KEPT)) @ (root @ axes).T

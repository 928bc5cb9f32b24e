"""Limited-memory BFGS, with the curvature that known classes would give as its first guess.

That guess alone makes a step of EM. The memory adds what not knowing the classes takes away, which
is why EM is slow where they overlap.
"""

from collections.abc import Callable, Generator

import numpy as np

from .._utils.typing import Array
from .grid import QUADRATURE_ERROR
from .kernels import bfgs_direction, mask_outward
from .layout import Layout
from .mixture import Mixture
from .solution import Solution

_PAIRS = 15
_ROUND = 20  # steps, after which the first guess is renewed
_BACKTRACKS = 8
_ROUNDING = 1e-12  # of the log-likelihood, for each row
_LINE_ROUNDING = 1e-15  # of a line's value, in working units
_LEAST_KEPT = 0.01  # of the information, by not knowing the classes


class Memory:
    """The latest steps, and how the gradient fell along each."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.count, self.boost = 0, 1.0

    def make_room(self, size: int) -> None:
        if not self.count:
            self.steps, self.falls = np.empty((2 * _PAIRS, size + 2)), np.empty((2 * _PAIRS, size))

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
    evaluate: Callable[[Mixture], Solution],
    point: Solution,
    memory: Memory,
    information: Callable[[Layout], Array] | None = None,
) -> Generator[Solution, None, Solution]:
    """One round from a `point` that has curvature. It returns the point that it reached.

    Given the observed `information`, the first guess is Newton's, and is trusted at once.
    """
    layout = Layout(point.mixture, point.stage)
    memory.make_room(layout.size)
    diagonal, matrix = _first_guess(layout, point)
    if information is not None:
        matrix = _newton_guess(matrix, information(layout))
    box, x, gain = layout.box, layout.pack(point.mixture), np.inf
    lower, upper, _ = box
    rest, direction = np.empty((2, layout.size))
    gradient, pull = _gradient(layout, point)
    for _ in range(_ROUND):
        mask_outward(x, box, gradient, gradient, rest)
        steps, falls = memory.steps[: memory.count], memory.falls[: memory.count]
        bfgs_direction(steps, falls, diagonal, matrix, rest, direction)
        length = 1 / max(1 / memory.boost, mask_outward(x, box, gradient, direction, direction))
        slope = float(gradient.dot(direction))
        if gain < np.inf:
            yield point._replace(gain_left=max(slope / 2, 0.0 if information else gain))
        for _ in range(_BACKTRACKS):
            moved = np.minimum(np.maximum(x + length * direction, lower), upper)
            trial, step = evaluate(layout.unpack(moved)), moved - x
            new_gradient, new_pull = _gradient(layout, trial)
            # A pull is no gradient, so what it gains is its work along the step.
            gain = trial.objective - point.objective + float((pull + new_pull).dot(step)) / 2
            if gain >= 0 or length * slope < _ROUNDING * point.sums.total_weight:
                break
            length *= max(0.1, 0.5 * slope * length / (slope * length - gain))
        if not gain > 0:
            if not memory.count:  # not even a short step uphill helps
                promised = slope / 2 if slope / 2 > _resolution(point) else 0.0
                yield point._replace(gain_left=promised, is_stuck=True)
            memory.forget()
            return point
        mask_outward(x, box, gradient, gradient - new_gradient, rest)
        memory.add(step, rest)
        x, point, gradient, pull = moved, trial, new_gradient, new_pull
    return point


def _resolution(point: Solution) -> float:
    """A gain below this cannot be told from the error with which the log-likelihood is computed."""
    sums, mixture = point.sums, point.mixture
    error = _ROUNDING * sums.total_weight + _LINE_ROUNDING * (sums.line_weight / mixture.unit).sum()
    return error + mixture.needs_quadrature * QUADRATURE_ERROR * sums.class_weight.sum()


def _gradient(layout: Layout, point: Solution) -> tuple[Array, Array]:
    """With the parts' pulls, and those alone."""
    at, pull = (point.sums, point.mixture, point.stage), np.zeros(layout.size)
    for part in layout.parts:
        if (own := part.pull(*at)) is not None:
            pull += np.bincount(layout.slots[part.name].ravel(), own.ravel(), layout.size)
    return layout.add_up(part.gradient(*at) for part in layout.parts) + pull, pull


def _first_guess(layout: Layout, point: Solution) -> tuple[Array, Array]:
    """The inverse of the curvature, taken part by part, in the form of `bfgs_direction`."""
    at = point.sums, point.mixture, point.stage
    blocks = [part.inverse_curvature(*at) for part in layout.parts]
    diagonal = np.concatenate([each if each.ndim == 1 else each.diagonal() for each in blocks])
    if point.stage.scaling.is_wide:
        return diagonal, np.empty((0, 0))
    matrix, first = np.diag(diagonal), 0
    for block in blocks:
        if block.ndim == 2:
            matrix[first : first + len(block), first : first + len(block)] = block
        first += len(block)
    return diagonal, matrix


def _newton_guess(known: Array, information: Array) -> Array:
    """The inverse of the information, but never far longer a step than `known` classes give."""
    size, axes = np.linalg.eigh(known / np.sqrt(np.outer(known.diagonal(), known.diagonal())))
    root = np.sqrt(known.diagonal())[:, None] * axes * np.sqrt(size.clip(0))
    kept, axes = np.linalg.eigh(root.T @ information @ root)
    return (root @ axes / np.abs(kept).clip(_LEAST_KEPT)) @ (root @ axes).T

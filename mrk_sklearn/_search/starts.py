"""Where a start's lines come from. This is all that tells the two estimators' searches apart."""

from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from .._kaczmarz.algorithm import Pace
from .._kaczmarz.system import make_system
from .._kaczmarz.walk import Walk
from .._utils.typing import Array
from .sample import Equations


class Attempt(NamedTuple):
    turn: int  # the styles of start take turns
    steps_per_unknown: float

    @property
    def is_short(self) -> bool:
        """Short starts are there for variety, which small tables need more than depth."""
        return self.steps_per_unknown < 100


class Starts(Protocol):
    def propose(
        self, rows: Equations, n_lines: int, attempt: Attempt, rng: np.random.Generator
    ) -> tuple[Array, int]:
        """Lines (n_lines, p) for these rows, and the number of rows visited to find them."""


class _Schedule(NamedTuple):
    """Values at some points of a run, between which they change linearly."""

    progress: tuple[float, ...]
    swaps: tuple[float, ...]  # as parts of the first swap probability
    step_lengths: tuple[float, ...]

    def pace(self, swap_probability: float, begin: float, end: float, n_steps: int) -> Pace:
        swaps = swap_probability * np.interp([begin, end], self.progress, self.swaps)
        lengths = np.interp([begin, end], self.progress, self.step_lengths)
        swap_slope = (swaps[1] - swaps[0]) / n_steps
        length_slope = (lengths[1] - lengths[0]) / n_steps
        return Pace(swaps[0], swap_slope, lengths[0], length_slope)


# Swaps act like heat. Above a probability of about 1 / K the iterates never part, and far below it
# they freeze where they happen to be. With few rows per unknown a run must linger near that point.
_LINGER = _Schedule((0.0, 0.85, 1.0), (1.0, 0.6, 0.0), (1.0, 1.0, 0.6))
# Overshooting is heat of another kind, and frees some problems that swaps alone do not.
_OVERSHOOT = _Schedule((0.0, 0.85, 1.0), (1.0, 0.7, 0.0), (1.4, 1.4, 0.6))
_BOTH = _Schedule((0.0, 0.85, 1.0), (1.0, 0.7, 0.0), (1.2, 1.2, 0.6))
# With noise or many classes, full steps never settle.
_COOL = _Schedule((0.0, 1.0), (1.0, 0.0), (1.0, 0.3))
_CAREFUL = _Schedule((0.0, 1.0), (1.0, 0.0), (0.7, 0.2))
_FEW_ROWS = 5  # per unknown
_ROBUST_STAGES = 6
_ROBUST_QUANTILE = 0.6


class KaczmarzStarts(NamedTuple):
    """Multi-Randomized Kaczmarz from random iterates, as swaps die out and the steps shorten."""

    swap_probability: float | None  # None: vary it by start
    sampling: str

    def propose(
        self, rows: Equations, n_lines: int, attempt: Attempt, rng: np.random.Generator
    ) -> tuple[Array, int]:
        lingering = _LINGER, min(0.55, 1.4 / n_lines)
        styles = (_COOL, 0.2), lingering, (_CAREFUL, 0.1), lingering
        if len(rows.y) < _FEW_ROWS * n_lines * rows.Z.shape[1]:
            overshooting = _OVERSHOOT, 0.52 / n_lines
            styles = lingering, overshooting, (_BOTH, 0.9 / n_lines), overshooting
        schedule, swap_probability = styles[attempt.turn % len(styles)]
        if self.swap_probability is not None:
            swap_probability = self.swap_probability

        walk, x = make_walk(rows, self.sampling, rng), random_lines(rows, n_lines, rng)
        n_steps = int(attempt.steps_per_unknown * x.size)
        # A rule that reads many rows for each step takes fewer steps.
        n_steps = max(n_steps // max(1, walk.rows_per_step // 8), min(n_steps, 30 * x.size))
        edges = schedule.progress
        if rows.has_outliers:  # the cap follows the residuals down
            edges = tuple(np.union1d(edges, np.linspace(0, 1, _ROBUST_STAGES + 1)))
        for begin, end in pairwise(edges):
            size = max(1, round(n_steps * (end - begin)))
            pace = schedule.pace(swap_probability, begin, end, size)
            walk.run(x, size, pace._replace(max_residual=_residual_cap(rows, x)))
        return x, n_steps * max(1, walk.rows_per_step)


class RandomStarts:
    """The classical starts of EM: random lines, random partitions, lines through random rows."""

    def propose(
        self, rows: Equations, n_lines: int, attempt: Attempt, rng: np.random.Generator
    ) -> tuple[Array, int]:
        n_rows, n_terms = rows.Z.shape
        style = attempt.turn % 3
        if style == 0 or not isinstance(rows.Z, np.ndarray):
            return random_lines(rows, n_lines, rng), 0
        size = n_terms + n_terms // 4 if style == 1 else max(n_terms, n_rows // n_lines)
        subsets = np.resize(rng.permutation(n_rows), (n_lines, size))
        Z = rows.Z[subsets]
        grams = Z.swapaxes(1, 2) @ Z + 1e-3 * np.eye(n_terms)
        lines = np.linalg.solve(grams, Z.swapaxes(1, 2) @ rows.y[subsets][:, :, None])
        return lines[:, :, 0], n_lines * size


def random_lines(rows: Equations, n_lines: int, rng: np.random.Generator) -> Array:
    """Lines whose predictions have about the spread of the standardised y."""
    n_terms = rows.Z.shape[1]
    return rng.standard_normal((n_lines, n_terms)) / np.sqrt(n_terms)


def make_walk(rows: Equations, sampling: str, rng: np.random.Generator) -> Walk:
    Z, y, weight, _ = rows
    repeats = weight / weight.min()
    if 1 < repeats.mean() < 2 and (repeats == repeats.round()).all():  # even draws are far faster
        places = np.repeat(np.arange(len(y)), repeats.astype(int))
        Z, y, weight = Z[places], y[places], np.ones(len(places))
    system = make_system(Z, y)
    # A full step onto a very short row would magnify its noise without bound.
    norms = system.squared_norms
    typical = np.partition(norms, len(norms) // 2)[len(norms) // 2]
    np.maximum(norms, 0.2 * typical, out=norms, where=norms > 0)
    return Walk(system, sampling, weight, rng)


def _residual_cap(rows: Equations, x: Array) -> float:
    """How hard a row may pull on the iterates: without limit, unless outliers are expected."""
    if not rows.has_outliers:
        return np.inf
    return float(np.quantile(np.abs(rows.residuals(x)).min(axis=0), _ROBUST_QUANTILE))

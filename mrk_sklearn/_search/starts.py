"""Where new lines come from. This is all that tells the two estimators' searches apart."""

from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from .._kaczmarz.algorithm import Pace
from .._kaczmarz.sparse import Dual
from .._kaczmarz.walk import Walk
from .._utils.typing import Array
from .sample import Equations


class Starts(Protocol):
    def propose(
        self, rows: Equations, lines: Array, run_length: float, rng: np.random.Generator
    ) -> Array:
        """Lines for these rows, from random `lines`, in about `run_length` steps an unknown."""


class EstimatorStarts(Starts, Protocol):
    def propose_sparse(
        self, rows: Equations, lines: Array, is_kept: Array, rng: np.random.Generator
    ) -> Array:
        """Sparse lines for dense, centred rows. A term that `is_kept` is never set to 0."""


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


# Swaps act like the temperature of simulated annealing. Above a probability of about 1 / K the
# iterates never part, and far below it they freeze where they happen to be. With few rows for each
# unknown a run must linger near that point.
_LINGER = _Schedule((0.0, 0.85, 1.0), (1.0, 0.6, 0.0), (1.0, 1.0, 0.6))
# Steps that overshoot free some problems that swaps alone do not.
_OVERSHOOT = _Schedule((0.0, 0.85, 1.0), (1.0, 0.7, 0.0), (1.4, 1.4, 0.6))
# With noise or many classes, full steps never settle.
_COOL = _Schedule((0.0, 1.0), (1.0, 0.0), (0.8, 0.2))
# Sparse iterates forget, so they never freeze, and take shorter steps.
_SPARSE = _Schedule((0.0, 0.85, 1.0), (1.0, 0.6, 0.0), (0.55, 0.55, 0.55))
_SPARSE_STEPS = 50  # for each row
_SPARSE_SWAPS = 0.85  # over the number of lines
_THRESHOLD = 0.1  # of the spread of y
_LEAK = 0.9  # over the number of rows
_FEW_ROWS = 5  # for each unknown
_ROBUST_STAGES = 6
_ROBUST_QUANTILE = 0.6


class KaczmarzStarts(NamedTuple):
    """Multi-Randomized Kaczmarz, as swaps die out and the steps shorten."""

    swap_probability: float | None  # None: the one that suits each run's schedule
    sampling: str

    def propose(
        self, rows: Equations, lines: Array, run_length: float, rng: np.random.Generator
    ) -> Array:
        if rng.random() < 0.5:
            schedule, swap_probability = _LINGER, min(0.55, 1.4 / len(lines))
        elif len(rows.y) < _FEW_ROWS * lines.size:
            schedule, swap_probability = _OVERSHOOT, 0.52 / len(lines)
        else:
            schedule, swap_probability = _COOL, 0.15
        walk = rows.walk(self.sampling, rng)
        n_steps = _shortened(run_length, walk) * lines.size
        return self._run(walk, rows, lines, n_steps, schedule, swap_probability)

    def propose_sparse(
        self, rows: Equations, lines: Array, is_kept: Array, rng: np.random.Generator
    ) -> Array:
        walk, n_rows = rows.walk(self.sampling, rng), len(rows.y)
        dual = Dual(lines.copy(), _THRESHOLD * rows.spread(rows.y) * ~is_kept, _LEAK / n_rows)
        n_steps = _shortened(_SPARSE_STEPS, walk) * n_rows
        return self._run(walk, rows, lines, n_steps, _SPARSE, _SPARSE_SWAPS / len(lines), dual)

    def _run(
        self,
        walk: Walk,
        rows: Equations,
        lines: Array,
        n_steps: float,
        schedule: _Schedule,
        swap_probability: float,
        dual: Dual | None = None,
    ) -> Array:
        """The user's swap probability takes the place of the one that suits the `schedule`."""
        if self.swap_probability is not None:
            swap_probability = self.swap_probability
        x, edges = lines.copy(), schedule.progress
        if rows.has_outliers:  # the cap follows the residuals down
            edges = tuple(np.union1d(edges, np.linspace(0, 1, _ROBUST_STAGES + 1)))
        for begin, end in pairwise(edges):
            n_now = max(1, round(n_steps * (end - begin)))
            pace = schedule.pace(swap_probability, begin, end, n_now)
            walk.run(x, n_now, pace._replace(max_residual=_residual_cap(rows, x)), dual=dual)
        return x


def _shortened(run_length: float, walk: Walk) -> float:
    """A rule that reads many rows for each step takes fewer steps."""
    return max(run_length / max(1, walk.rows_per_step // 8), min(run_length, 30))


class RandomStarts:
    """The classical starts of EM: random lines, lines through random rows, random partitions."""

    def propose(
        self, rows: Equations, lines: Array, run_length: float, rng: np.random.Generator
    ) -> Array:
        (n_rows, n_terms), n_lines = rows.Z.shape, len(lines)
        size = (0, n_terms + n_terms // 4, max(n_terms, n_rows // n_lines))[rng.integers(3)]
        if not size or not isinstance(rows.Z, np.ndarray):
            return lines
        subsets = np.resize(rng.permutation(n_rows), (n_lines, size))
        Z = rows.Z[subsets]
        grams = Z.swapaxes(1, 2) @ Z + 1e-3 * np.eye(n_terms)
        return np.linalg.solve(grams, Z.swapaxes(1, 2) @ rows.y[subsets][:, :, None])[:, :, 0]

    def propose_sparse(
        self, rows: Equations, lines: Array, is_kept: Array, rng: np.random.Generator
    ) -> Array:
        return lines


def _residual_cap(rows: Equations, x: Array) -> float:
    """How hard a row may pull on the iterates: without limit, unless outliers are expected."""
    if not rows.has_outliers:
        return np.inf
    return float(np.quantile(np.abs(rows.residuals(x)).min(axis=0), _ROBUST_QUANTILE))

"""Where a start's lines come from. This is all that tells the two estimators' searches apart."""

from typing import NamedTuple, Protocol

import numpy as np

from .._kaczmarz.algorithm import Pace
from .._kaczmarz.system import make_system
from .._kaczmarz.walk import Walk
from .._mixture.records import Design
from .._typing import Array


class Attempt(NamedTuple):
    index: int  # picks among the styles of start
    steps_per_unknown: float

    @property
    def is_short(self) -> bool:
        """Short starts are there for variety, which small tables need more than depth."""
        return self.steps_per_unknown < 100


class Starts(Protocol):
    def propose(
        self, design: Design, n_lines: int, attempt: Attempt, rng: np.random.Generator
    ) -> tuple[Array, int]:
        """Lines (n_lines, p) for these rows, and the number of rows visited to find them."""


class _Schedule(NamedTuple):
    swap_probability: float
    first_length: float
    last_length: float


# Few rows per unknown want many swaps and full steps; noise and many classes want few and short.
_SCHEDULES = (_Schedule(0.2, 1.0, 0.3), _Schedule(0.4, 1.0, 0.7), _Schedule(0.1, 0.7, 0.2))
_ROBUST_STAGES = 6
_ROBUST_QUANTILE = 0.6


class KaczmarzStarts(NamedTuple):
    """Multi-Randomized Kaczmarz from random iterates, as swaps die out and the steps shorten."""

    swap_probability: float | None  # None: vary it by start
    sampling: str

    def propose(
        self, design: Design, n_lines: int, attempt: Attempt, rng: np.random.Generator
    ) -> tuple[Array, int]:
        swap, first_length, last_length = _SCHEDULES[attempt.index % len(_SCHEDULES)]
        if self.swap_probability is not None:
            swap = self.swap_probability
        walk = make_walk(design, self.sampling, rng)
        x = random_lines(design, n_lines, rng)
        n_steps = int(attempt.steps_per_unknown * x.size)
        n_steps = max(n_steps // max(1, walk.rows_per_step // 8), min(n_steps, 30 * x.size))
        n_stages = 1 if design.log_background is None else _ROBUST_STAGES
        shortening = last_length - first_length
        for stage in range(n_stages):
            done = stage / n_stages
            pace = Pace(
                swap * (1 - done),
                -swap / n_steps,
                first_length + shortening * done,
                shortening / n_steps,
                residual_cap(design, x),
            )
            walk.run(x, -(-n_steps // n_stages), pace)
        return x, n_steps * max(1, walk.rows_per_step)


class RandomStarts:
    """The classical starts of EM: random lines, random partitions, lines through random rows."""

    def propose(
        self, design: Design, n_lines: int, attempt: Attempt, rng: np.random.Generator
    ) -> tuple[Array, int]:
        n_rows, n_terms = design.Z.shape
        style = attempt.index % 3
        if style == 0 or design.is_sparse:
            return random_lines(design, n_lines, rng), 0
        size = n_terms + n_terms // 4 if style == 1 else max(n_terms, n_rows // n_lines)
        subsets = np.resize(rng.permutation(n_rows), (n_lines, size))
        Z = design.Z[subsets]
        grams = Z.swapaxes(1, 2) @ Z + 1e-3 * np.eye(n_terms)
        lines = np.linalg.solve(grams, Z.swapaxes(1, 2) @ design.y[subsets][:, :, None])
        return lines[:, :, 0], n_lines * size


def random_lines(design: Design, n_lines: int, rng: np.random.Generator) -> Array:
    """Lines whose predictions have about the spread of the standardised y."""
    n_terms = design.Z.shape[1]
    return rng.standard_normal((n_lines, n_terms)) / np.sqrt(n_terms)


def make_walk(design: Design, sampling: str, rng: np.random.Generator) -> Walk:
    system = make_system(design.Z, design.y)
    # A full step onto a very short row would magnify its noise without bound.
    norms = system.squared_norms
    typical = np.partition(norms, len(norms) // 2)[len(norms) // 2]
    np.maximum(norms, 0.2 * typical, out=norms, where=norms > 0)
    return Walk(system, sampling, design.weight, rng)


def residual_cap(design: Design, x: Array) -> float:
    """How hard a row may pull on the iterates: without limit, unless outliers are expected."""
    if design.log_background is None:
        return np.inf
    return float(np.quantile(np.abs(design.residuals(x)).min(axis=0), _ROBUST_QUANTILE))

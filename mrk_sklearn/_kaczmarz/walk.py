"""Feeds the kernel its random draws, in chunks short enough for Ctrl-C to be heard."""

import numpy as np

from .._utils.progress import Report, stay_silent
from .._utils.typing import Array
from .algorithm import Draws, Pace, take_steps
from .marks import Marks, blank_marks
from .rules import RULES, Adaptive, MaxDistance
from .sparse import Dual
from .system import System

_MAX_CHUNK_STEPS = 2**14
_MAX_CHUNK_FLOPS = 2**26


class RowDistribution:
    """Draws rows with probability proportional to `weight`; uniformly without one."""

    def __init__(self, n_rows: int, weight: Array | None = None) -> None:
        self.n_rows = n_rows
        self.cumulative: Array | None = None
        if weight is not None and weight.min() < weight.max():
            cumulative = np.cumsum(weight / weight.max())
            self.cumulative = cumulative / cumulative[-1]

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        if self.cumulative is None:
            return rng.integers(self.n_rows, size=shape)
        return self.cumulative.searchsorted(rng.random(shape), side="right")


class Walk:
    """A system, a row rule and a source of randomness: all that a run needs but its iterates."""

    def __init__(
        self, system: System, sampling: str, weight: Array | None, rng: np.random.Generator
    ) -> None:
        if sampling == "row_norm":
            weight = system.squared_norms * (1.0 if weight is None else weight)
        self.system = system
        self.rule = RULES[sampling]
        self.distribution = RowDistribution(len(system.b), weight)
        self.rng = rng

    @property
    def rows_per_step(self) -> int:
        """How many rows the rule may look at before each step."""
        return len(self.system.b) if isinstance(self.rule, MaxDistance) else self.rule.n_candidates

    def draw(self, n_steps: int) -> Draws:
        candidates = self.distribution.draw(self.rng, (n_steps, self.rule.n_candidates))
        return Draws(candidates, self.rng.random(n_steps))

    def run(
        self,
        x: Array,
        n_steps: int,
        pace: Pace,
        marks: Marks | None = None,
        path: Array | None = None,
        report: Report = stay_silent,
        dual: Dual | None = None,
    ) -> None:
        """Move the iterates `x` in place. With a `dual`, they are kept sparse."""
        if marks is None and isinstance(self.rule, Adaptive):
            marks = blank_marks(len(self.system.b), len(x))
        M = self.system.M
        row_length = M.shape[1] if isinstance(M, np.ndarray) else 1 + len(M[0]) // len(M[2])
        step_flops = max(1, self.rows_per_step * len(x) * row_length)
        chunk = min(_MAX_CHUNK_STEPS, 1 + _MAX_CHUNK_FLOPS // step_flops)
        scratch = np.empty(len(x))
        for done in range(0, n_steps, chunk):
            size = min(chunk, n_steps - done)
            pace_now = pace._replace(
                swap_probability=pace.swap_probability + done * pace.swap_slope,
                step_length=pace.step_length + done * pace.length_slope,
            )
            path_now = None if path is None else path[done : done + size]
            draws = self.draw(size)
            take_steps(self.system, x, self.rule, draws, pace_now, scratch, dual, marks, path_now)
            report("steps", size)

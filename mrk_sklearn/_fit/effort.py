"""How long a search goes on.

Work is counted by a cost model and never by the clock, so that a seed gives the same model on any
machine. Its unit is about a second on the machine of the benchmarks.
"""

from .._mixture.records import Design
from .starts import Attempt

_BUDGET = {"quick": 0.1, "auto": 1.5, "thorough": 8.0}
_CHEAP = 0.15
_MAX_STARTS = 40

# Kaczmarz steps per unknown, by start. Easy data stops early, so the long runs come late.
_LENGTHS = (200, 2, 1000, 30, 4000)
_THOROUGH_LENGTHS = (200, 4000, 20_000)
_FIXED_LENGTHS = (4000, 200, 2, 1000, 30)


class Effort:
    def __init__(self, n_init: int | str, design: Design, n_classes: int) -> None:
        self.n_init, self.spent = n_init, 0.0
        n_rows, n_terms = design.Z.shape
        self.row_length = design.Z.size / n_rows
        self.n_unknowns = n_classes * n_terms
        self.is_sparse = design.is_sparse
        if design.is_sparse:
            self.pass_cost = 1e-3 + 1e-7 * design.Z.size
        else:
            per_row = 15 * n_classes + n_terms * (n_classes * 1.5 + 0.15 * n_terms)
            self.pass_cost = 1e-4 + 1e-5 * n_classes + 1e-9 * n_rows * per_row
        self.budget = float("inf")
        if isinstance(n_init, str):
            self.budget = _BUDGET[n_init] * max(1.0, 60 * self.pass_cost)

    def step_cost(self, n_lines: int) -> float:
        return 1e-9 * (
            60 + 6 * n_lines + self.row_length * (n_lines + 1) * (0.7 + 5 * self.is_sparse)
        )

    def charge_steps(self, n_steps: int, n_lines: int) -> None:
        self.spent += 2e-4 + n_steps * self.step_cost(n_lines)

    def charge_passes(self, n_passes: int) -> None:
        self.spent += (n_passes + 2) * self.pass_cost

    @property
    def is_spent(self) -> bool:
        return self.spent >= self.budget

    def attempt(self, index: int) -> Attempt:
        lengths = {"quick": _LENGTHS, "auto": _LENGTHS, "thorough": _THOROUGH_LENGTHS}.get(
            str(self.n_init), _FIXED_LENGTHS
        )
        affordable = max(200, min(self.budget, 8.0) / 3 / (self.n_unknowns * self.step_cost(2)))
        return Attempt(index, min(lengths[index % len(lengths)], affordable))

    def is_enough(self, n_starts: int, n_agreeing: int, is_convincing: bool) -> bool:
        if not isinstance(self.n_init, str):
            return n_starts >= self.n_init
        if is_convincing and (n_agreeing >= 2 or self.spent > _CHEAP):
            return True
        if self.n_init == "thorough":
            return self.is_spent
        return self.is_spent or n_starts >= _MAX_STARTS or (n_agreeing >= 3 and self.spent > _CHEAP)

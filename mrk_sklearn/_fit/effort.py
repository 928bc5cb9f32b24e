"""How long a search goes on.

Work is counted by a cost model and never by the clock, so that a seed gives the same model however
fast the machine is. A unit of work takes up to a second on the machine of the benchmarks.
"""

from typing import NamedTuple

from .._mixture.records import Design
from .candidates import CRISP, FAIRLY_CRISP
from .starts import Attempt


class _Plan(NamedTuple):
    budget: float
    max_starts: float
    lengths: tuple[int, ...]  # Kaczmarz steps per unknown, start by start, in a cycle


_PLANS = {
    # Easy data stops after a start or two, so the long runs come late.
    "auto": _Plan(1.5, 50, (200, 2, 1000, 30, 3000)),
    "thorough": _Plan(8.5, float("inf"), (200, 3000, 2, 10_000, 30, 30_000, 30_000)),
    "quick": _Plan(0.1, 6, (200, 2)),  # for numbers of classes that are unlikely to be chosen
}
_FIXED_LENGTHS = (4000, 200, 2, 1000, 30)
_MIN_PASSES = 60  # a budget grows with the table, to pay for at least these
_CHEAP = 0.12  # so little work that more starts are worth it even when the first ones agree
_BEYOND_DOUBT = 0.1  # of blur: above it, a real table can have a likelier optimum that looks worse


class Effort:
    def __init__(self, n_init: int | str, design: Design, n_classes: int) -> None:
        n_rows, n_terms = design.Z.shape
        self.n_init, self.n_classes, self.n_terms, self.spent = n_init, n_classes, n_terms, 0.0
        if design.is_sparse:
            self.row_cost, self.pass_cost = 6e-9 * design.Z.size / n_rows, 1e-7 * design.Z.size
        else:
            per_row = 15 * n_classes + n_terms * (1.5 * n_classes + 0.15 * n_terms)
            self.row_cost, self.pass_cost = 0.7e-9 * n_terms, 1e-9 * n_rows * per_row
        self.pass_cost += 1e-4 + 1e-5 * n_classes
        if isinstance(n_init, str):
            plan = _PLANS[n_init]
            self.plan = plan._replace(budget=plan.budget * max(1, _MIN_PASSES * self.pass_cost))
        else:
            self.plan = _Plan(float("inf"), n_init, _FIXED_LENGTHS)

    def step_cost(self, n_lines: int) -> float:
        return 6e-8 + 6e-9 * n_lines + self.row_cost * (n_lines + 1)

    def charge_steps(self, n_steps: int, n_lines: int) -> None:
        self.spent += 2e-4 + n_steps * self.step_cost(n_lines)

    def charge_passes(self, n_passes: int) -> None:
        self.spent += (n_passes + 2) * self.pass_cost

    @property
    def is_spent(self) -> bool:
        return self.spent >= self.plan.budget

    def attempt(self, index: int) -> Attempt:
        """No one run may take more than a third of the budget."""
        length = self.plan.lengths[index % len(self.plan.lengths)]
        unit_cost = self.n_classes * self.n_terms * self.step_cost(self.n_classes)
        affordable = min(self.plan.budget, 30.0) / 3 / unit_cost
        return Attempt(index, min(length, max(affordable, 200)))

    def is_enough(self, n_starts: int, n_agreeing: int, blur: float) -> bool:
        """`n_agreeing` starts have reached the best mixture so far, which has this `blur`."""
        if self.is_spent or n_starts >= self.plan.max_starts:
            return True
        if not isinstance(self.n_init, str):
            return False
        is_cheap = self.spent < _CHEAP
        if blur < _BEYOND_DOUBT and n_agreeing >= 2:
            return True
        if blur < CRISP and self.spent > _CHEAP / 4:
            return True
        if self.n_init == "thorough":
            return False
        if blur < FAIRLY_CRISP and n_agreeing >= 6:
            return True
        return n_agreeing >= 3 and not is_cheap


def gated_iterations(design: Design, n_classes: int) -> int:
    """How many EM iterations with a gate the search for gated mixtures can afford."""
    n_units, n_features = design.gate_features.shape
    n_pairs = n_classes * (n_classes - 1) / 2
    gate_cost = n_pairs * (3e-5 + 1e-9 * n_units * n_features * (3 + 0.15 * n_features))
    return int(_CHEAP / (2 * Effort("auto", design, n_classes).pass_cost + gate_cost))

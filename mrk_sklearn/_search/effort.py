"""How long a search goes on.

Work is counted by a cost model and never by the clock, so that a seed gives the same model however
fast the machine is. A unit of work takes up to a second on the machine of the benchmarks.
"""

from math import inf
from typing import NamedTuple

from .._mixture.records import Mixture
from .candidates import CLEAR_OVERLAP
from .sample import Sample
from .starts import Attempt


class _Plan(NamedTuple):
    budget: float
    max_starts: float
    patience: float  # climbs without progress, for each class beyond the first
    lengths: tuple[int, ...]  # Kaczmarz steps per unknown, start by start, in a cycle


_PLANS = {
    # Easy data stops after a start or two, so the long runs come late.
    "auto": _Plan(1.5, inf, 30, (200, 2, 1000, 30, 3000)),
    "thorough": _Plan(8.5, inf, 150, (200, 3000, 2, 10_000, 30, 30_000, 30_000)),
    "quick": _Plan(0.1, 3, inf, (200, 2)),  # a first look
    "glance": _Plan(0.05, 3, inf, (200,)),  # for a number of classes that is unlikely to be chosen
    "choice": _Plan(0.5, inf, 7, (200, 2, 1000, 30, 3000)),  # for one that may be
    "brief": _Plan(0.07, 8, inf, (200, 2, 30)),  # for the many fits of a test
}
_FIXED_LENGTHS = (4000, 200, 2, 1000, 30)
_PLENTY = 10  # rows for each unknown, above which long runs gain nothing
_FEW_TERMS = 4  # likewise
_PLENTY_BUDGET = 0.4
_MIN_PASSES = 60  # a budget grows with the table, to pay for at least these
_CHEAP = 0.03  # so little work that more starts are worth it even when the first ones agree
_BEYOND_DOUBT = 0.1  # of blur: above it, a real table can have a likelier optimum that looks worse


class Effort:
    def __init__(self, sample: Sample, n_classes: int) -> None:
        Z = sample.equations.Z
        self.n_rows, self.n_terms = Z.shape
        self.n_classes, self.spent, self.n_idle = n_classes, 0.0, 0
        self.has_plenty = (
            self.n_rows > _PLENTY * n_classes * self.n_terms or self.n_terms <= _FEW_TERMS
        )
        # The finish goes on searching on larger samples. Groups and counts have many more optima.
        has_groups, is_partial = (
            sample.block.group_starts is not None,
            sample.subsample.fraction < 1,
        )
        has_counts = not sample.scaling.family.is_continuous
        self.stamina = 1 if is_partial else (1 + has_groups) * (1 + has_counts)
        self.persistence = (0.5 if is_partial else self.stamina) * max(n_classes - 1, 2)
        if sample.design.terms.is_wide:
            self.row_cost, self.pass_cost = 6e-9 * Z.size / self.n_rows, 1e-7 * Z.size
        else:
            per_row = n_classes * (6 + 0.8 * self.n_terms + 0.01 * self.n_terms**2)
            self.row_cost, self.pass_cost = 0.7e-9 * self.n_terms, 1e-9 * self.n_rows * per_row
        self.pass_cost += 1e-4 + 1e-5 * n_classes

    def aim(self, n_init: int | str) -> None:
        self.n_init = n_init
        if isinstance(n_init, str):
            plan = _PLANS[n_init]
            budget = plan.budget * max(1, _MIN_PASSES * self.pass_cost)
            if self.has_plenty and n_init == "auto" and self.n_classes < 6:
                budget *= _PLENTY_BUDGET * self.stamina
            self.plan = plan._replace(budget=budget)
        else:
            self.plan = _Plan(inf, n_init, inf, _FIXED_LENGTHS)

    def step_cost(self, n_lines: int) -> float:
        return 6e-8 + 6e-9 * n_lines + self.row_cost * (n_lines + 1)

    def charge_steps(self, n_steps: int, n_lines: int) -> None:
        self.spent += 2e-4 + n_steps * self.step_cost(n_lines)

    def charge_passes(self, n_passes: int, mixture: Mixture) -> None:
        self.n_idle += 1
        burden = 1 + 0.6 * (mixture.gate is not None) + 1.5 * (not mixture.is_normal)
        self.spent += (n_passes + 2) * self.pass_cost * burden * (5 if mixture.level else 1)

    def note_progress(self) -> None:
        self.n_idle = 0

    @property
    def is_spent(self) -> bool:
        return self.spent >= self.plan.budget

    def attempt(self, index: int) -> Attempt:
        """No one run may take more than a third of the budget."""
        length = self.plan.lengths[index % len(self.plan.lengths)]
        length = min(length, 200) if self.has_plenty and isinstance(self.n_init, str) else length
        unit_cost = self.n_classes * self.n_terms * self.step_cost(self.n_classes)
        affordable = min(self.plan.budget, 30.0) / 3 / unit_cost
        return Attempt(index, min(length, max(affordable, 200)))

    def is_enough(self, n_starts: int, n_agreeing: int, blur: float) -> bool:
        """`n_agreeing` starts have reached the best mixture so far, which has this `blur`."""
        if self.is_spent or n_starts >= self.plan.max_starts:
            return True
        if not isinstance(self.n_init, str):
            return False
        if blur < _BEYOND_DOUBT and n_agreeing >= 2:
            return True
        if blur < CLEAR_OVERLAP and (self.spent > _CHEAP or n_agreeing >= 6):
            return True
        if not self.has_plenty:  # a start seldom succeeds, and failures tell nothing
            return self.n_init != "thorough" and (n_agreeing >= 6 or n_starts >= 50)
        return self.n_idle >= self.plan.patience * self.persistence

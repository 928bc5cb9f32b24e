"""What a fit is asked to do, once the estimator's parameters have been checked."""

from typing import NamedTuple

from .._mixture.model import Model
from .._mixture.optimize import Stop
from .._mixture.structure import Structure
from .._search.budget import Budget
from .._search.noise import EFFECT_MOVES, NOISE_MOVES, Move
from .._search.search import Scope
from .._search.starts import Starts
from .._utils.progress import Report, stay_silent


class Settings(NamedTuple):
    structure: Structure
    starts: Starts
    budget: Budget
    gate: str | None  # "auto" or "logistic"
    flexible: bool
    max_iter: int
    tol: float
    initial: Model | None = None  # a NaN intercept or scale is left to the data
    report: Report = stay_silent
    tries_effects: bool = False  # random effects are chosen by BIC

    @property
    def noise_moves(self) -> list[Move]:
        """The parts of the model that are added and dropped by BIC."""
        return EFFECT_MOVES * self.tries_effects + NOISE_MOVES * self.flexible

    @property
    def stop(self) -> Stop:
        return Stop(self.max_iter, self.tol)

    @property
    def scope(self) -> Scope:
        return Scope(self.starts, self.gate, self.budget, self.max_iter, self.report)

    def with_share(self, share: float) -> "Settings":
        """For a search that gets that share of the budget."""
        return self._replace(budget=self.budget._replace(share=self.budget.share * share))

    def briefly(self) -> "Settings":
        """For a search on a part of the rows, whose chance patterns many generations would fit."""
        return self._replace(budget=self.budget._replace(is_brief=True))

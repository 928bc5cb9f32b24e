"""What a fit is asked to do, once the estimator's parameters have been checked."""

from typing import NamedTuple

from .._mixture.model import Model
from .._mixture.optimize import Stop
from .._mixture.structure import Structure
from .._search.search import Scope
from .._search.starts import Starts
from .._utils.progress import Report, stay_silent


class Settings(NamedTuple):
    structure: Structure
    starts: Starts
    n_init: int | str
    gate: str | None  # "auto" or "logistic"
    flexible: bool
    max_iter: int
    tol: float
    initial: Model | None = None  # a NaN intercept or scale is left to the data
    report: Report = stay_silent

    @property
    def stop(self) -> Stop:
        return Stop(self.max_iter, self.tol)

    @property
    def scope(self) -> Scope:
        return Scope(self.starts, self.gate, self.flexible, self.max_iter, self.report)

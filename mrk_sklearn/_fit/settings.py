"""What a fit is asked to do, once the estimator's parameters have been checked."""

from typing import NamedTuple

from .._mixture.model import Model
from .._progress import Report, stay_silent
from .._typing import Array
from .starts import Starts


class Structure(NamedTuple):
    """Which model is fitted. Estimators store it by field name, so names must not change."""

    line_columns: Array  # (d,) a mask
    gate_columns: Array  # (d,) a mask
    fit_intercept: bool
    outliers: bool
    alpha: float
    tied: bool
    finish: str  # "likelihood", "kaczmarz" or "extended"


class Settings(NamedTuple):
    """How it is fitted."""

    structure: Structure
    starts: Starts
    n_init: int | str
    try_gate: bool
    max_iter: int
    tol: float
    initial: Model | None = None  # a NaN intercept or noise level is left to the data
    report: Report = stay_silent

"""A fit and what is doubtful about it, with the number of classes given or chosen."""

from typing import NamedTuple

import numpy as np

from .._fit.pipeline import Fit, fit_mixture
from .._fit.settings import Settings
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .._utils.typing import Array
from .findings import Context, judge
from .selection import select_classes


class Choice(NamedTuple):
    """How "auto" chooses the number of classes."""

    max_classes: int
    criterion: str


class Verdict(NamedTuple):
    fit: Fit
    candidates: dict[str, Array] | None
    findings: list[str]


def fit_and_judge(
    table: Table,
    data_summary: DataSummary,
    n_classes: int | Choice,
    settings: Settings,
    context: Context,
    rng: np.random.Generator,
) -> Verdict:
    if not isinstance(n_classes, Choice):
        fit = fit_mixture(table, data_summary, n_classes, settings, rng)
        return Verdict(fit, None, judge(fit, settings, context))
    fit, candidates, findings = select_classes(table, data_summary, *n_classes, settings, rng)
    return Verdict(fit, candidates, judge(fit, settings, context, findings))

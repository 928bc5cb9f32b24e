"""A fit and what is doubtful about it, with the number of classes given or chosen."""

from typing import NamedTuple

import numpy as np

from .._fit.pipeline import Fit, fit_mixture
from .._fit.settings import Settings
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .._utils.typing import Array
from .comparison import Context, Rival, Rivals
from .criteria import Likelihood
from .findings import judge
from .selection import select_classes
from .stability import instability


class Choice(NamedTuple):
    """How "auto" chooses the number of classes."""

    max_classes: int
    criterion: str


class Verdict(NamedTuple):
    fit: Fit
    candidates: dict[str, Array] | None
    rivals: list[Rival]
    findings: list[str]
    instability: str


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
        return judge_given(fit, settings, context)
    fit, candidates, rivals, known = select_classes(
        table, data_summary, *n_classes, settings, context, rng
    )
    findings = judge(fit, settings, context, rivals, known)
    return Verdict(fit, candidates, rivals, findings, instability(fit))


def judge_given(fit: Fit, settings: Settings, context: Context) -> Verdict:
    """For a number of classes that the user gave."""
    likelihood = Likelihood(fit.log_likelihood, np.nan, fit.subsamples.data_summary.total_weight)
    bic = likelihood.criterion("bic", fit.n_parameters)
    rivals = Rivals(fit.subsamples, settings, context).against(fit.fitted, bic)
    return Verdict(fit, None, rivals, judge(fit, settings, context, rivals), instability(fit))

"""A fit and what is doubtful about it, with the number of classes given or chosen."""

from typing import NamedTuple

import numpy as np

from .._fit.pipeline import Fit, fit_mixture
from .._fit.settings import Settings
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .comparison import Claim, Context, Rivals
from .criteria import Likelihood
from .findings import Verdict, judge
from .selection import select_classes
from .stability import instability


class Choice(NamedTuple):
    """How "auto" chooses the number of classes."""

    max_classes: int
    criterion: str


def fit_and_judge(
    table: Table,
    data_summary: DataSummary,
    n_classes: int | Choice,
    settings: Settings,
    context: Context,
    rng: np.random.Generator,
) -> Verdict:
    if isinstance(n_classes, Choice):
        chosen = select_classes(table, data_summary, *n_classes, settings, context, rng)
        return judge(chosen, settings, context)
    fit = fit_mixture(table, data_summary, n_classes, settings, rng)
    return judge_given(fit, settings, context)


def judge_given(fit: Fit, settings: Settings, context: Context) -> Verdict:
    """For a number of classes that the user gave."""
    likelihood = Likelihood(fit.log_likelihood, np.nan, fit.subsamples.data_summary.total_weight)
    bic = likelihood.criterion("bic", fit.n_parameters)
    rivals = Rivals(fit.subsamples, settings, context).against(Claim(fit.fitted, bic))
    # A whole search that never changed its first best fit finds it again with other seeds.
    is_settled = fit.found.tally.n_agreeing == fit.found.tally.n_generations
    return judge(Verdict(fit, rivals, "" if is_settled else instability(fit)), settings, context)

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
from .skill import changes_of_form, fit_that_predicts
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
    else:
        fit = fit_mixture(table, data_summary, n_classes, settings, rng)
        chosen = with_rivals(fit, settings, context)
    # The likelihood has decided the classes. The model that is returned must also predict.
    fit = fit_that_predicts(chosen.fit, settings, rng)
    changes = changes_of_form(chosen.fit, fit)
    return judge(chosen._replace(fit=fit, changed_parts=changes), settings, context)


def with_rivals(fit: Fit, settings: Settings, context: Context) -> Verdict:
    """For a number of classes that the user gave. It has yet to be judged."""
    likelihood = Likelihood(fit.log_likelihood, np.nan, fit.subsamples.data_summary.total_weight)
    bic = likelihood.criterion("bic", fit.n_parameters)
    rivals = Rivals(fit.subsamples, settings, context).against(Claim(fit.fitted, bic))
    # A whole search that never changed its first best fit finds it again with other seeds.
    is_settled = fit.found.tally.n_agreeing == fit.found.tally.n_generations
    return Verdict(fit, rivals, "" if is_settled else instability(fit))

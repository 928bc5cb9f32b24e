"""A fit and what is doubtful about it, with the number of classes given or chosen."""

import numpy as np

from .._fit.fit import Fit
from .._fit.pipeline import fit_mixture
from .._fit.selected import fit_selected
from .._fit.stages import Stages
from .._mixture.criteria import Likelihood
from .._rows.sampling import DataSummary
from .._rows.table import Table, dense
from .._search.settings import Settings
from .comparison import Rivals
from .findings import Verdict, judge
from .ridge_choice import choose_alpha
from .selection import select_classes
from .skill import changes_of_form, fit_that_predicts
from .stability import instability


def fit_classes(
    table: Table,
    data_summary: DataSummary,
    n_classes: int | str,
    settings: Settings,
    rng: np.random.Generator,
) -> Verdict:
    """As the likelihood decides them. The verdict has yet to be judged."""
    if settings.picks_alpha and not settings.structure.has_chosen_ridge:
        table = dense(table)

        def fit(settings: Settings) -> Verdict:
            return fit_classes(table, data_summary, n_classes, settings, rng)

        return choose_alpha(fit, table, data_summary, settings, rng)
    if isinstance(n_classes, str):
        return select_classes(table, data_summary, settings, rng)
    if settings.structure.selects:
        stages = Stages(table, data_summary, n_classes, settings, rng)
        return with_rivals(fit_selected(stages, n_classes))
    return with_rivals(fit_mixture(table, data_summary, n_classes, settings, rng))


def conclude(chosen: Verdict, settings: Settings) -> Verdict:
    """The model that is returned must also predict."""
    fit = fit_that_predicts(chosen.fit)
    return judge(chosen._replace(fit=fit, changed_parts=changes_of_form(chosen.fit, fit)), settings)


def with_rivals(fit: Fit) -> Verdict:
    """For a number of classes that the user gave. It has yet to be judged."""
    likelihood = Likelihood(fit.log_likelihood, np.nan, fit.stages.data_summary.total_weight)
    rivals = Rivals(fit.stages).against(fit.fitted, likelihood.criterion("bic", fit.n_parameters))
    # A whole search that never changed its first best fit finds it again with other seeds.
    is_settled = fit.found.tally.n_agreeing == fit.found.tally.n_generations
    return Verdict(fit, rivals, "" if is_settled else instability(fit))

"""Choosing the number of classes."""

from typing import Any

import numpy as np

from .._analysis.criteria import CRITERIA, measure_likelihood
from .._rows.sampling import Census
from .._rows.table import Table
from .._typing import Array
from .pipeline import Fit, fit_mixture
from .settings import Settings

_CANDIDATE_TOL = 1e-6
_PATIENCE = 2  # numbers of classes beyond the best that still get a full search


def select_classes(
    table: Table,
    census: Census,
    max_classes: int,
    criterion: str,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Fit, dict[str, Array]]:
    """Fit 1, 2, ... classes; return the best fit and the columns of the table of candidates."""
    rough = settings._replace(tol=max(settings.tol, _CANDIDATE_TOL), initial=None)
    best = fit_mixture(table, census, 1, rough, rng)
    rows, n_best = [{**_describe(best, table, criterion), "eligible": True}], 1
    for n_classes in range(2, min(max_classes, best.diagnosis.max_classes) + 1):
        is_unlikely = best.diagnosis.is_convincing or n_classes > n_best + _PATIENCE
        n_init = "quick" if is_unlikely and settings.n_init == "auto" else settings.n_init
        fit = fit_mixture(table, census, n_classes, rough._replace(n_init=n_init), rng)
        rows.append(_describe(fit, table, criterion))
        if rows[-1]["eligible"] and rows[-1][criterion] < rows[n_best - 1][criterion]:
            best, n_best = fit, n_classes
    final = settings._replace(initial=best.model, n_init="auto")
    fit = fit_mixture(table, census, n_best, final, rng)._replace(n_starts=best.n_starts)
    return fit, {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _describe(fit: Fit, table: Table, criterion: str) -> dict[str, Any]:
    likelihood, diagnosis = measure_likelihood(table, fit.model), fit.diagnosis
    # A class that passes through its few rows has a likelihood that means nothing. What counts as
    # spare is judged by BIC, which must not overrule AIC.
    is_void = diagnosis.has_thin_class or (diagnosis.has_spare_class and criterion != "aic")
    return {
        "n_classes": len(fit.model.shares),
        "log_likelihood": likelihood.total,
        "n_parameters": fit.n_parameters,
        **{name: likelihood.criterion(name, fit.n_parameters) for name in CRITERIA},
        "eligible": not is_void,
    }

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
    rows, n_best = [_describe(best, table)], 1
    for n_classes in range(2, min(max_classes, best.diagnosis.max_classes) + 1):
        is_unlikely = best.diagnosis.is_convincing or n_classes > n_best + _PATIENCE
        n_init = "quick" if is_unlikely and settings.n_init == "auto" else settings.n_init
        fit = fit_mixture(table, census, n_classes, rough._replace(n_init=n_init), rng)
        rows.append(row := _describe(fit, table))
        lead = rows[n_best - 1][criterion] - row[criterion]
        row["eligible"] = not (fit.diagnosis.has_thin_class or 0 < lead < _unearned_lead(fit, best))
        if row["eligible"] and lead > 0:
            best, n_best = fit, n_classes
    final = settings._replace(initial=best.model, n_init="auto")
    fit = fit_mixture(table, census, n_best, final, rng)._replace(n_starts=best.n_starts)
    return fit, {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _describe(fit: Fit, table: Table) -> dict[str, Any]:
    likelihood = measure_likelihood(table, fit.model)
    return {
        "n_classes": len(fit.model.shares),
        "log_likelihood": likelihood.total,
        "n_parameters": fit.n_parameters,
        **{name: likelihood.criterion(name, fit.n_parameters) for name in CRITERIA},
        "eligible": True,
    }


def _unearned_lead(fit: Fit, rival: Fit) -> float:
    """The part of a lead in the criterion that comes from rows through which any line could pass.

    On a small table, many narrow classes that each run through a few rows would otherwise win.
    """
    broadest = rival.model.noise_std.max()
    own, other = (np.log(broadest / f.model.noise_std).clip(0).sum() for f in (fit, rival))
    return 2 * fit.rank * fit.rules.row_unit * (own - other)

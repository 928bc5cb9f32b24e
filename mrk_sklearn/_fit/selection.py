"""Choosing the number of classes."""

import numpy as np

from .._analysis.criteria import measure_likelihood
from .._rows.sampling import Census
from .._rows.table import Table
from .._typing import Array
from .pipeline import Fit, fit_mixture
from .settings import Settings

_CANDIDATE_TOL = 1e-6
_PATIENCE = 2


def select_classes(
    table: Table,
    census: Census,
    max_classes: int,
    criterion: str,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Fit, dict[str, Array]]:
    """Fit 1, 2, ... classes; return the best fit and the columns of the table of candidates."""
    rough = settings._replace(tol=max(settings.tol, _CANDIDATE_TOL))
    rows: list[dict] = []
    best: tuple[float, Fit] | None = None
    for n_classes in range(1, max_classes + 1):
        if best is not None:
            if n_classes * (best[1].rank + 2) > best[1].n_rows:
                break
            is_past_best = n_classes > len(best[1].model.shares) + _PATIENCE
            if settings.n_init == "auto" and (is_past_best or best[1].is_convincing):
                rough = rough._replace(n_init="quick")
            else:
                rough = rough._replace(n_init=settings.n_init)
        fit = fit_mixture(table, census, n_classes, rough, rng)
        likelihood = measure_likelihood(table, fit.model)
        row = {
            "n_classes": n_classes,
            "log_likelihood": likelihood.total,
            "n_parameters": fit.n_parameters,
            **{
                name: likelihood.criterion(name, fit.n_parameters) for name in ("aic", "bic", "icl")
            },
            # A class that passes through its few rows has a likelihood that means nothing.
            "eligible": n_classes == 1 or not fit.has_thin_class,
        }
        rows.append(row)
        if best is None or (row["eligible"] and row[criterion] < best[0]):
            best = row[criterion], fit
    assert best is not None
    winner = best[1]
    final = settings._replace(initial=winner.model, n_init="auto")
    fit = fit_mixture(table, census, len(winner.model.shares), final, rng)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return fit._replace(n_starts=winner.n_starts), columns

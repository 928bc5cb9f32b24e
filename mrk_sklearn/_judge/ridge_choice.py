"""Choosing alpha, together with the classes. Each decides the other, so they take turns."""

import math
from collections.abc import Callable

import numpy as np

from .._fit.evidence import likeliest_alpha, term_deviations
from .._fit.pipeline import fit_mixture
from .._rows.sampling import DataSummary, draw_rows
from .._rows.table import Table
from .._search.settings import Settings
from .findings import Verdict

_FIRST_ALPHA = 0.1  # for each term: the prior under which they explain about 90% of a class's y
_MOST_FITS = 4
_NEAR = math.log(1.5)


def choose_alpha(
    fit: Callable[[Settings], Verdict],
    table: Table,
    data_summary: DataSummary,
    settings: Settings,
    rng: np.random.Generator,
) -> Verdict:
    """One line gives a first alpha. That is capped, since lines that cancel would hide under it."""
    units = term_deviations(table, draw_rows(table, data_summary, 1, rng))

    def under(alpha: float) -> Settings:
        return settings._replace(
            structure=settings.structure._replace(alpha=alpha, ridge_units=units)
        )

    alpha = _FIRST_ALPHA * max(settings.structure.line_columns.sum(), 1)
    alpha *= min(data_summary.total_weight / data_summary.n_rows, 1.0)
    plain = under(alpha)._replace(gate=None, flexible=False, tries_effects=False, initial=None)
    if not table.named_classes:
        alpha = min(alpha, likeliest_alpha(fit_mixture(table, data_summary, 1, plain, rng)))
    verdicts: list[Verdict] = []
    gaps = []  # between the alpha of each and the one that it asks for
    for _ in range(_MOST_FITS):
        found_before = tuple(each.fit.model for each in verdicts)
        verdicts.append(fit(under(alpha)._replace(found_before=found_before)))
        last, alpha = alpha, likeliest_alpha(verdicts[-1].fit)
        gaps.append(abs(math.log(alpha / last)))
        if gaps[-1] < _NEAR:
            break
    return verdicts[np.argmin(gaps)]  # the turns may go in a circle

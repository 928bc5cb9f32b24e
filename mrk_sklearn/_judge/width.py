"""Whether a fit has too many terms for its rows or its groups."""

import numpy as np

from .._fit.fit import Fit
from .._mixture.class_size import has_few_rows_a_term, is_well_filled
from .._rows.groups import spread_to_rows
from .._rows.table import as_floats
from .._search.candidates import CLEAR_OVERLAP
from .._utils.typing import Array
from .cures import as_arguments


def is_unrestrained(fit: Fit) -> bool:
    """Whether it could take a selection or a ridge, and has neither."""
    structure = fit.sample.structure
    return fit.sample.moves_lines and not (structure.selects or structure.alpha)


def cures_for_width(fit: Fit) -> str:
    cure = f"use model.set_params({as_arguments(fit.stages.settings.changes_to_select)})"
    if fit.model.family.has_dispersion:
        return f"If few columns matter, {cure}"
    return f"If many correlated columns all matter, set alpha='auto'. If few columns do, {cure}"


def too_few_rows_a_term(fit: Fit, is_nearly_empty: Array) -> list[str]:
    """Classes that are nearly empty have a finding of their own."""
    fitted, n_terms = fit.fitted, fit.sample.n_own_terms
    if not is_unrestrained(fit) or is_nearly_empty.all():
        return []
    sizes = fit.sample.n_separate_rows * fit.model.shares[: fit.n_classes]
    size = sizes[~is_nearly_empty].min()
    # Chance cannot have placed lines that are this clear.
    are_apart = fit.n_classes > 1 and fitted.overlap < CLEAR_OVERLAP
    is_clear = fitted.is_exact or (are_apart and is_well_filled(sizes.mean(), n_terms))
    if is_clear and not is_nearly_empty.any():
        return []
    if not has_few_rows_a_term(size, n_terms):
        return []
    who = "The line has" if fit.n_classes == 1 else "A class has about"
    return [
        f"{who} {size:,.0f} rows for {n_terms:,} terms, so chance shapes the fit and can hide "
        f"classes. {cures_for_width(fit)}"
    ]


def too_few_groups_a_term(fit: Fit) -> list[str]:
    """Terms that are constant in each group can fit the groups' own levels, and then hide them.

    Neither a chosen ridge nor a selection sees that, unless the latter has random effects.
    """
    structure, block = fit.sample.structure, fit.sample.block
    is_at_risk = structure.has_chosen_ridge or (structure.selects and not fit.model.effects)
    if not (is_at_risk and fit.stages.table.has_shared_groups):
        return []
    assert block.group_starts is not None
    X = as_floats(block.X[:, np.flatnonzero(structure.line_columns)]).T
    firsts = spread_to_rows(X[:, block.group_starts], block.group_starts, len(block.y))
    is_constant_in_groups, varies = (firsts == X).all(axis=1), np.ptp(X, axis=1) > 0
    n_terms = int(np.sum(is_constant_in_groups & varies))
    n_groups = round(len(block.group_starts) / fit.sample.fraction)
    if not has_few_rows_a_term(n_groups, n_terms):
        return []
    changes = fit.stages.settings.changes_to_select | {"random_effects": "intercept"}
    return [
        f"{n_terms:,} terms are constant inside each of the {n_groups:,} groups, so chance shapes "
        "their slopes, and new groups will be predicted badly. Use "
        f"model.set_params({as_arguments(changes)})"
    ]

"""Lines and coefficients of which only bounds speak, so that they could lie anywhere beyond."""

import numpy as np

from .._fit.fit import Fit
from .._mixture.class_size import is_nearly_empty
from .._rows.coding import Coding
from .._search.settings import Settings
from .._utils.messages import name_some
from .._utils.typing import Matrix
from .cures import as_arguments

_UNSEEN = 1e-9  # of a sum of squares
_MINOR = 1e-3  # of the largest coefficient in a direction


def classes_of_bounds(fit: Fit, settings: Settings) -> list[str]:
    """Those that would be nearly empty without their bounds."""
    if not settings.structure.is_censored:
        return []
    sums, stage, n_terms = fit.solution.sums, fit.solution.stage, fit.fitted.own_terms
    n_rows = sums.row_count[fit.order] / stage.fraction
    n_exact = (sums.row_count - sums.bound_count)[fit.order] / stage.fraction
    is_lost = is_nearly_empty(n_exact, n_terms) & ~is_nearly_empty(n_rows, n_terms)
    if not (classes := np.flatnonzero(is_lost).tolist()):
        return []
    cure = "Add rows whose targets are exact, or check which are marked as bounds."
    if (n_left := fit.n_classes - len(classes)) >= fit.sample.fewest_classes:
        options = as_arguments(settings.as_changes({"n_classes": n_left}))
        cure = f"Read only its share; or lower n_classes: use model.set_params({options})"
    return [
        f"Class {name_some(classes)} has only censored rows, or too few others to place its line. "
        f"Its coefficients, its noise and what it adds to predictions are arbitrary. {cure}"
    ]


def columns_of_bounds(fit: Fit, settings: Settings) -> list[str]:
    """Those in which the lines can change without moving any exact row, as in a rare level."""
    sample, structure = fit.sample, fit.sample.structure
    if not structure.is_censored or structure.alpha or sample.design.terms.is_wide:
        return []
    is_exact = ~sample.scaling.family.is_bound(sample.design.observed.target)
    of_all, of_exact = (sample.design.terms.gram(sample.weight * rows) for rows in (1, is_exact))
    squares, axes = np.linalg.eigh(of_all)
    is_seen = squares > _UNSEEN * squares.max()
    whitened = axes[:, is_seen] / np.sqrt(squares[is_seen])
    shares, turn = np.linalg.eigh(whitened.T @ of_exact @ whitened)
    scaler, directions = sample.scaling.lines, (whitened @ turn[:, shares < _UNSEEN]).T
    sizes = np.abs(sample.scaling.to_user(directions)[0][:, scaler.columns]) / scaler.inverse_scale
    is_moved = (sizes > _MINOR * sizes.max(axis=1, keepdims=True, initial=0.0)).any(axis=0)
    if not (terms := np.flatnonzero(scaler.columns)[is_moved].tolist()):
        return []
    names = _levels_of_bounds(sample.block.X[np.flatnonzero(is_exact)], terms, settings.coding)
    names = names or [settings.coding.term_names[j] for j in terms]
    return [
        f"Only censored rows speak of {name_some(names)}, so the coefficients and the predictions "
        "there can be arbitrary. Merge levels that have no exact target with others, or use "
        "model.set_params(alpha=1.0)"
    ]


def _levels_of_bounds(exact_rows: Matrix, terms: list[int], coding: Coding) -> list[str]:
    """Of the factors with those terms. It may be the reference level, which has no term."""
    names = []
    for j in coding.factors.keys() & coding.columns_of(terms):
        counts = exact_rows[:, coding.terms_of([j])].sum(axis=0)
        counts = [exact_rows.shape[0] - counts.sum(), *counts]
        levels = zip(coding.factors[j].levels, counts, strict=True)
        names += [f"{coding.column_names[j]}[{level}]" for level, count in levels if not count]
    return names

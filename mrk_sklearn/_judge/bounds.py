"""Lines and coefficients of which only bounds speak, so that they could lie anywhere beyond."""

from functools import partial

import numpy as np

from .._families.base import Family
from .._fit.fit import Fit
from .._mixture.class_size import is_nearly_empty
from .._mixture.design import Design
from .._mixture.prediction import sides_of
from .._mixture.stage import Stage
from .._rows.table import Block
from .._search.settings import Settings
from .._utils.messages import name_some
from .._utils.typing import Array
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
    if not _free_terms(sample):  # which spares a pass over the table
        return []
    if not (terms := _free_terms(fit.stages.whole)):  # the sample lacked a level's few exact rows
        return []
    coding = settings.coding
    n_exact, *by_term = fit.stages.table.total(partial(_count_exact_rows, sample.scaling.family))
    names = []
    for j in coding.factors.keys() & coding.columns_of(terms):
        counts = [by_term[term] for term in coding.terms_of([j])]
        levels = zip(coding.factors[j].levels, [n_exact - sum(counts), *counts], strict=True)
        names += [f"{coding.column_names[j]}[{level}]" for level, count in levels if not count]
    names = names or [coding.term_names[term] for term in terms]
    return [
        f"Only censored rows speak of {name_some(names)}, so the coefficients and the predictions "
        "there can be arbitrary. Merge levels that have no exact target with others, or use "
        "model.set_params(alpha=1.0)"
    ]


def _free_terms(stage: Stage) -> list[int]:
    """Those of the directions in which some rows vary, and no exact one does."""
    of_all, of_exact = stage.rows.total(partial(_grams, stage.scaling.family))
    squares, axes = np.linalg.eigh(of_all)
    is_seen = squares > _UNSEEN * squares.max()
    whitened = axes[:, is_seen] / np.sqrt(squares[is_seen])
    # Each eigenvalue is the exact rows' share of the sum of squares in its direction.
    shares, rotation = np.linalg.eigh(whitened.T @ of_exact @ whitened)
    directions = (whitened @ rotation[:, shares < _UNSEEN]).T
    scaler, slopes = stage.scaling.lines, stage.scaling.to_user(directions)[0]
    sizes = np.abs(slopes[:, scaler.columns]) / scaler.inverse_scale  # standardised
    is_moved = (sizes > _MINOR * sizes.max(axis=1, keepdims=True, initial=0.0)).any(axis=0)
    return np.flatnonzero(scaler.columns)[is_moved].tolist()


def _grams(family: Family, design: Design) -> Array:
    """(2, p, p) of all the rows, and of the exact ones."""
    weight, is_exact = design.observed.weight, ~family.is_bound(design.observed.target)
    return design.terms.grams(np.array([weight, weight * is_exact]))


def _count_exact_rows(family: Family, block: Block) -> Array:
    """In all, and then for each term that is a level."""
    is_exact = np.sign(block.weight) * (sides_of(family, block) == 0)
    return np.append(is_exact.sum(), is_exact @ block.X)

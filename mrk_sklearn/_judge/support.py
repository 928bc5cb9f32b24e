"""Whether the rows support a fit's classes, and whether some rows fit none."""

from functools import partial

import numpy as np

from .._fit.fit import Fit
from .._mixture import class_size
from .._mixture.design import Design
from .._mixture.identification import identified_slopes
from .._mixture.mixture import Mixture
from .._mixture.model import Model
from .._mixture.optimize import Stop, maximize
from .._mixture.price import price
from .._mixture.solution import evaluate
from .._mixture.stage import Stage
from .._rows.coding import Coding
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.objective import gain_from_named_shares
from .._search.picker import reselected
from .._search.settings import Settings
from .._utils.messages import name_some
from .._utils.typing import Array
from .cures import as_arguments
from .known import LABEL_EVENLY, stage_for_classes, with_only_classes
from .width import cures_for_width, is_unrestrained

_WILD = 5.0  # times the spread of y
_SMALL_SHARE = 0.1
_MAX_STEPS_WITHOUT_CLASS = 12


def most_classes(fit: Fit) -> int:
    """That the table's rows could identify."""
    n_rows = int(fit.sample.n_separate_rows)
    n_own, n_shared = _typical_terms(fit), fit.sample.n_shared_terms
    return max(
        (n_rows - n_shared) // class_size.rows_for_classes(1, n_own), int(n_rows > n_own + n_shared)
    )


def _typical_terms(fit: Fit) -> int:
    return round(np.mean(fit.fitted.own_terms))


def nearly_empty(fit: Fit) -> Array:
    if fit.model.family.is_continuous:
        return class_size.is_nearly_empty(fit.sizes, fit.fitted.own_terms)
    with_repeats = fit.sample.n_observations * fit.model.shares[: fit.n_classes]
    sizes = np.maximum(fit.sizes, with_repeats)
    return class_size.is_nearly_empty_of_counts(sizes, fit.fitted.own_terms)


def is_identified(fit: Fit) -> bool:
    return fit.n_classes <= most_classes(fit) and not nearly_empty(fit).any()


def is_on_ties(fit: Fit) -> bool:
    return not fit.fitted.is_exact and fit.fitted.sits_on_ties


def unidentified_effects(table: Table, model: Model, coding: Coding) -> list[str]:
    if model.effects is None or not model.effects.slopes:
        return []
    kept = identified_slopes(table, model.effects.slopes, coding)
    if not (lost := [term for term in model.effects.columns if term not in kept]):
        return []
    return [
        f"The groups' rows do not identify a random slope in {name_some(coding.names_of(lost))}: "
        "other variances of the random effects and the noise fit as well as these. Such a column "
        "must vary inside groups, and some groups need more rows than they have effects. Use "
        f"model.set_params(random_effects={coding.keys_of(kept) or 'intercept'!r})"
    ]


def classes_on_ties(fit: Fit, settings: Settings) -> list[str]:
    if not (is_identified(fit) and is_on_ties(fit)):
        return []
    tied = "Set variance='tied', or lower" if fit.model.family.is_additive else "Lower"
    options = settings.as_changes({"n_classes": fit.n_classes - 1})
    cure = f"{tied} n_classes: use model.set_params({as_arguments(options)})"
    if fit.n_classes - 1 in fit.sample.named_classes:
        cure = f"Name fewer classes in known_classes. {cure}"
    return [
        f"Class {fit.fitted.widths.argmin()} has shrunk onto one of the values at which y is "
        f"heaped, and cannot be told from rounding. {cure}"
    ]


def unsupported_classes(fit: Fit, is_chosen: bool) -> list[str]:
    """`is_chosen`: by "auto", which has vetted each class beyond those that were named."""
    n_classes = fit.n_classes
    n_needed = class_size.rows_for_classes(n_classes, _typical_terms(fit))
    if n_classes > most_classes(fit):
        finding = (
            f"Too few rows to identify the model: n_classes={n_classes} needs at least "
            f"{n_needed} distinct rows, and there are "
            f"{fit.stages.n_rows}. Other lines would fit as well as these. Use more rows, fewer "
            "columns or a smaller n_classes."
        )
        is_wide = class_size.has_few_rows_a_term(fit.stages.n_rows, fit.sample.n_own_terms)
        return [
            f"{finding} {cures_for_width(fit)}" if is_wide and is_unrestrained(fit) else finding
        ]
    named = fit.sample.named_classes
    if is_chosen and n_classes - 1 not in named:
        return []
    is_thin, opening = nearly_empty(fit), f"The data does not support n_classes={n_classes}"
    parts = [
        f"class {k} is "
        + ("empty" if class_size.is_empty(size) else f"nearly empty (size {size:.0f})")
        for k, size in enumerate(fit.sizes)
        if is_thin[k]
    ] + _spare_classes(fit, is_thin)
    n_left = max(n_classes - len(parts), 1)
    cure = f"Lower n_classes: use model.set_params(n_classes={n_left})"
    if is_thin[named].any():
        cure = "Label more rows of such a class in known_classes, or none and lower n_classes."
    elif n_left < fit.sample.fewest_classes:
        cure = f"Number the known_classes from 0 with no gaps. {cure}"
    if 0 < len(named) < n_classes:
        cure = f"{LABEL_EVENLY} {cure}"
    if is_thin.any() and fit.model.family.is_additive and not fit.model.outlier_share:
        cure = f"If some targets are junk, fit with outliers=True. {cure}"
    return [f"{opening}: {'; '.join(parts)}. {cure}"] if parts else []


def _spare_classes(fit: Fit, is_thin: Array) -> list[str]:
    """Name the classes that BIC would do without. More rows are read only to confirm that."""
    fitted = fit.fitted
    if fitted.is_well_separated:
        return []
    stages: list[Stage] = [fitted.sample]
    if not fit.stages.is_small:
        larger = fit.stages.larger
        stages += larger[-2:-1] if len(larger) > 1 and larger[-1].is_costly else larger[-1:]
    # Without a small class, its rows would distort all the others.
    is_named = np.isin(np.arange(fit.n_classes), fit.sample.named_classes)
    kept = is_named | ~class_size.is_empty(fit.sizes)
    by_usefulness = np.argsort(fitted.usefulness, kind="stable")
    must_stay = fit.sample.named_classes or by_usefulness[-1:]
    for k in by_usefulness[~np.isin(by_usefulness, must_stay)]:
        if kept[k] and not is_thin[k] and (kept & ~is_thin).sum() > 1:
            if not all(_is_spare(stage, fitted, kept, k) for stage in stages):
                break
            kept[k] = False
    twins = np.where(kept & ~is_thin, fitted.gaps, np.inf).argmin(axis=1)
    return [
        f"class {k} is a duplicate of class {twins[k]}, or adds too little to it"
        for k in np.flatnonzero(~kept & ~is_thin)
    ]


def _is_spare(stage: Stage, fitted: Candidate, kept: Array, k: int) -> bool:
    others = kept & (np.arange(len(kept)) != k)
    full, rest = with_only_classes(fitted, kept), with_only_classes(fitted, others)
    rest = Candidate(rest.sample, reselected(rest.sample, rest.mixture))
    growth, broadest = stage.n_rows / fitted.sample.n_rows, fitted.widths[kept].max()
    of_full, of_rest = (
        each.unearned_gain(growth * each.sizes, broadest, stage.n_rows) for each in (full, rest)
    )
    unearned = max(of_full - of_rest, 0.0)
    # The other classes would take this one's rows, and the known ones would gain by that alone.
    unearned += _gain_from_shares(stage, fitted, kept) - _gain_from_shares(stage, fitted, others)
    reached = evaluate(stage_for_classes(stage, kept), full.mixture).objective
    needed = reached - price(stage, full.mixture) - unearned
    goal = needed + price(stage, rest.mixture)
    stop = Stop(_MAX_STEPS_WITHOUT_CLASS, 1e-7, must_reach=needed, goal=goal)
    return maximize(stage_for_classes(stage, others), rest.mixture, stop).objective >= goal


def _gain_from_shares(stage: Stage, fitted: Candidate, kept: Array) -> float:
    shares = fitted.mixture.shares
    return gain_from_named_shares(stage, shares / (1 - shares[: len(kept)] @ ~kept))


def stray_rows(fit: Fit, settings: Settings) -> list[str]:
    """Rows that no class explains, or that only a class far broader than y itself does."""
    fitted, mixture, stages = fit.fitted, fit.fitted.mixture, fit.stages
    expects_them = mixture.outlier_share or "heavy_tails" in mixture.family.shape
    if expects_them or fitted.is_exact or not mixture.family.is_additive:
        return []
    # Stray rows that distort a fit swell its noise, so a table is read only if that shows.
    responsibility = fitted.expectation.responsibility
    squares = (responsibility * fitted.distances.clip(max=1e50) ** 2).sum(axis=1)
    is_swollen = (squares < 0.75 * responsibility.sum(axis=1)).any()
    rows = (stages.whole if is_swollen else fitted.sample).rows
    cure = "For heavy tails, set noise='flexible'. " * (not settings.flexible)
    cure += "If some targets are junk, use model.set_params(outliers=True)"
    # The largest of n normal values is near √(2 log n).
    limit = np.sqrt(2 * np.log(stages.n_rows)) + 2.5
    if rows.total(partial(_count_strays, mixture, limit)):
        return [
            f"Some rows lie more than {limit:.0f} standard deviations from every class, and may "
            f"have distorted the fit. {cure}"
        ]
    return [
        f"Class {k} has far more noise than y has spread, so it collects extreme rows and "
        f"describes no line. {cure}"
        for k in np.flatnonzero((fitted.widths > _WILD) & (mixture.shares < _SMALL_SHARE))
    ]


def _count_strays(mixture: Mixture, limit: float, design: Design) -> int:
    prediction = design.prediction(mixture)
    residuals = prediction.residuals(design.observed.target)
    is_stray = (np.abs(residuals) > limit * prediction.widths()).all(axis=0)
    return int((is_stray & (design.observed.weight > 0)).sum())

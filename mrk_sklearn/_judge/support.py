"""Whether the rows support a fit's classes, and whether some rows fit none."""

from functools import partial

import numpy as np

from .._fit.pipeline import Fit
from .._fit.settings import Settings
from .._mixture.identification import identified_slopes
from .._mixture.model import Model
from .._mixture.optimize import LEAST_MARGIN, Stop, evaluate, optimize
from .._mixture.records import Design, Mixture
from .._rows.coding import Coding
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.sample import Subsample
from .._utils.messages import name_some
from .._utils.typing import Array
from .comparison import Context
from .cures import as_arguments

_WILD = 5.0  # times the spread of y
_SMALL_SHARE = 0.1
_MAX_STEPS_WITHOUT_CLASS = 12


def most_classes(fit: Fit) -> int:
    """That the table's rows could identify."""
    n_rows, n_own = fit.subsamples.n_rows, fit.fitted.sample.n_own_terms
    n_shared = fit.fitted.mixture.coef.shape[1] - n_own
    if not fit.model.family.is_continuous:  # equal counts are no repeats
        n_rows = max(n_rows, int(fit.subsamples.data_summary.total_weight))
    return max((n_rows - n_shared) // (n_own + 2), int(n_rows > n_own + n_shared))


def nearly_empty(fit: Fit) -> Array:
    if fit.model.family.is_continuous:
        return fit.sizes < fit.fitted.sample.n_own_terms + LEAST_MARGIN
    n_rows = max(fit.subsamples.n_rows, fit.subsamples.data_summary.total_weight)
    repeated = n_rows * fit.model.shares[: len(fit.sizes)]
    return np.maximum(fit.sizes, repeated) < fit.fitted.sample.n_own_terms


def is_identified(fit: Fit) -> bool:
    return len(fit.sizes) <= most_classes(fit) and not nearly_empty(fit).any()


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


def classes_on_ties(fit: Fit, context: Context) -> list[str]:
    if not (is_identified(fit) and is_on_ties(fit)):
        return []
    tied = "Set variance='tied', or lower" if fit.model.family.is_additive else "Lower"
    options = context.as_changes({"n_classes": len(fit.sizes) - 1})
    return [
        f"Class {fit.fitted.widths.argmin()} has shrunk onto one of the values at which y is "
        f"heaped, and cannot be told from rounding. {tied} n_classes: use "
        f"model.set_params({as_arguments(options)})"
    ]


def unsupported_classes(fit: Fit, is_chosen: bool) -> list[str]:
    """`is_chosen`: by "auto", which has vetted each class."""
    n_classes, n_terms = len(fit.sizes), fit.fitted.sample.n_own_terms
    if n_classes > most_classes(fit):
        return [
            f"Too few rows to identify the model: n_classes={n_classes} needs at least "
            f"{n_classes * (n_terms + 2)} distinct rows, and there are {fit.subsamples.n_rows}. "
            "Other lines would fit as well as these. Use more rows, fewer columns or a smaller "
            "n_classes."
        ]
    if is_chosen:
        return []
    is_empty, opening = nearly_empty(fit), f"The data does not support n_classes={n_classes}"
    parts = [
        f"class {k} is " + ("empty" if size < 0.5 else f"nearly empty (size {size:.0f})")
        for k, size in enumerate(fit.sizes)
        if is_empty[k]
    ] + _spare_classes(fit, is_empty)
    cure = f"Lower n_classes: use model.set_params(n_classes={max(n_classes - len(parts), 1)})"
    if is_empty.any() and fit.model.family.is_additive and not fit.model.outlier_share:
        cure = f"If some targets are junk, fit with outliers=True. {cure}"
    return [f"{opening}: {'; '.join(parts)}. {cure}"] if parts else []


def _spare_classes(fit: Fit, is_empty: Array) -> list[str]:
    """Name the classes that BIC would do without. More rows are read only to confirm that."""
    fitted = fit.fitted
    if fitted.is_well_separated:
        return []
    stages: list[Subsample] = [fitted.sample]
    if not fit.subsamples.is_small:
        larger = fit.subsamples.larger
        stages += larger[-2:-1] if len(larger) > 1 and larger[-1].problem.is_costly else larger[-1:]
    kept = fit.sizes >= 0.5  # without a small class, its rows would distort all the others
    for k in np.argsort(fitted.usefulness, kind="stable")[:-1]:
        if kept[k] and not is_empty[k] and (kept & ~is_empty).sum() > 1:
            if not all(_is_spare(subsample, fitted, kept, k) for subsample in stages):
                break
            kept[k] = False
    twins = np.where(kept & ~is_empty, fitted.gaps, np.inf).argmin(axis=1)
    return [
        f"class {k} is a duplicate of class {twins[k]}, or adds too little to it"
        for k in np.flatnonzero(~kept & ~is_empty)
    ]


def _is_spare(subsample: Subsample, fitted: Candidate, kept: Array, k: int) -> bool:
    mixture = fitted.mixture
    full, rest = mixture.select(kept), mixture.reduced_to(kept & (np.arange(len(kept)) != k))
    parameter_penalty = subsample.penalty(full) - subsample.penalty(rest)
    # Any line can pass through p rows, so being narrow on that many earns nothing.
    parameter_penalty += mixture.coef.shape[1] * np.log(mixture.unit[kept].max() / mixture.unit[k])
    gains = [Candidate(fitted.sample, each).rounding_gain for each in (full, rest)]
    parameter_penalty += max(gains[0] - gains[1], 0.0) * subsample.n_rows
    target = (
        evaluate(subsample.problem, full).objective
        - parameter_penalty * subsample.problem.constraints.row_unit
    )
    stop = Stop(_MAX_STEPS_WITHOUT_CLASS, 1e-7, must_reach=target, goal=target)
    return optimize(subsample.problem, rest, stop).history[-1] >= target


def stray_rows(fit: Fit, settings: Settings) -> list[str]:
    """Rows that no class explains, or that only a class far broader than y itself does."""
    fitted, mixture, subsamples = fit.fitted, fit.fitted.mixture, fit.subsamples
    expects_them = mixture.outlier_share or "heavy_tails" in mixture.family.shape
    if expects_them or fitted.is_exact or not mixture.family.is_additive:
        return []
    # Stray rows that distort a fit swell its noise, so a table is read only if that shows.
    responsibility = fitted.expectation.membership * fitted.sample.block.weight
    squares = (responsibility * fitted.distances.clip(max=1e50) ** 2).sum(axis=1)
    is_swollen = (squares < 0.75 * responsibility.sum(axis=1)).any()
    rows = (subsamples.whole if is_swollen else fitted.sample).problem.rows
    cure = "For heavy tails, set noise='flexible'. " * (not settings.flexible)
    cure += "If some targets are junk, use model.set_params(outliers=True)"
    limit = np.sqrt(2 * np.log(subsamples.n_rows)) + 2.5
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
    prediction, ((y, _, side), weight, *_) = design.prediction(mixture), design.observed
    width = prediction.widths()
    excess = y - prediction.lines
    excess = np.abs(excess) if side is None else np.where(side == 0, np.abs(excess), side * excess)
    return int(((excess > limit * width).all(axis=0) & (weight > 0)).sum())

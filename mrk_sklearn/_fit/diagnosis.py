"""What is wrong with a fit, in words that say what to do."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._analysis.criteria import parameter_price
from .._mixture.em import Step, em_steps
from .._mixture.records import Design, Mixture, Rows, Rules
from .._rows.sampling import Census
from .._typing import Array
from .candidates import Candidate

_LOWER = "Lower n_classes, or set it to 'auto'."
_TRY_OUTLIERS = "If some targets are junk, fit with outliers=True."
_SWOLLEN = 1.15  # times the noise in the sample
_WILD = 5.0  # times the spread of y
_SMALL_SHARE = 0.1
_MAX_STEPS_WITHOUT_CLASS = 12

Scope = tuple[Rows, Mixture, Rules]


class Diagnosis(NamedTuple):
    problems: list[str]
    max_classes: int  # that the rows could identify
    has_thin_class: bool
    is_convincing: bool


def diagnose(
    rows: Rows, mixture: Mixture, rules: Rules, explored: Candidate, census: Census
) -> Diagnosis:
    """`explored` is the mixture as it stood on the sample, before it met all the `rows`."""
    sample, n_classes = explored.sample, len(mixture.shares)
    scopes: list[Scope] = [(rows, mixture, rules)]
    if rows is sample.design:
        fitted, n_rows = Candidate(sample, mixture), len(sample.design.y)
    else:
        fitted, n_rows = Candidate(sample, sample.from_frame(mixture)), census.n_rows
        scopes.insert(0, (sample.design, fitted.mixture, sample.rules))
        if sample.design.group_starts is None:
            fitted.sizes = n_rows * mixture.shares

    n_terms = sample.design.Z.shape[1]
    max_classes = max(n_rows // (n_terms + 2), int(n_rows > n_terms))
    if n_classes > max_classes:
        problems = [
            f"Too few rows to identify the model: n_classes={n_classes} needs at least "
            f"{n_classes * (n_terms + 2)} distinct rows, and there are {n_rows}. Other lines would "
            "fit as well as these. Use more rows, fewer columns or a smaller n_classes."
        ]
    else:
        problems = _thin_classes(fitted) + _spare_classes(fitted, scopes)
    if not mixture.outlier_share:
        # Stray rows that distort a fit swell its noise, so a table is read only if that grew.
        before, after = np.sort(explored.mixture.noise_std), np.sort(mixture.noise_std)
        suspects, suspected, _ = scopes[-1 if (after > _SWOLLEN * before).any() else 0]
        problems += _stray_rows(suspects, suspected, n_rows)
    is_convincing = n_classes > 1 and fitted.is_convincing
    return Diagnosis(problems, max_classes, bool(fitted.is_thin.any()), is_convincing)


def _thin_classes(fitted: Candidate) -> list[str]:
    parts = [
        f"class {k} is " + ("empty" if size < 0.5 else f"nearly empty (size {size:.0f})")
        for k, size in enumerate(fitted.sizes)
        if fitted.is_thin[k]
    ]
    cure = _LOWER if fitted.mixture.outlier_share else f"{_LOWER} {_TRY_OUTLIERS}"
    return _unsupported(fitted, parts, cure)


def _spare_classes(fitted: Candidate, scopes: list[Scope]) -> list[str]:
    """Name the classes that BIC would do without. A large table is read only to confirm a doubt."""
    if fitted.is_convincing:
        return []
    kept = ~fitted.is_thin
    for k in np.argsort(fitted.usefulness, kind="stable")[:-1]:
        if kept[k] and kept.sum() > 1:
            if not all(_is_spare(*scope, kept, k) for scope in scopes):
                break
            kept[k] = False
    twins = np.where(kept, fitted.gaps, np.inf).argmin(axis=1)
    parts = [
        f"class {k} is a duplicate of class {twins[k]}, or adds too little to it"
        for k in np.flatnonzero(~kept & ~fitted.is_thin)
    ]
    return _unsupported(fitted, parts, _LOWER)


def _unsupported(fitted: Candidate, parts: list[str], cure: str) -> list[str]:
    opening = f"The data does not support n_classes={len(fitted.sizes)}"
    return [f"{opening}: {'; '.join(parts)}. {cure}"] if parts else []


def _is_spare(rows: Rows, mixture: Mixture, rules: Rules, kept: Array, k: int) -> bool:
    def steps(classes: Array) -> Iterator[tuple[Step, float]]:
        floors = np.broadcast_to(rules.min_noise, classes.shape)[classes]
        return em_steps(rows, mixture.select(classes), rules._replace(min_noise=floors))

    full, _ = next(steps(kept))
    n_terms = mixture.coef.shape[1]
    n_parameters = n_terms + 1 + (1 if mixture.gate is None else mixture.gate.shape[1])
    price = n_parameters * parameter_price(full.sums.total_weight, rules.row_unit)
    # Any line can pass through n_terms rows, so being narrow on that many earns nothing.
    price += n_terms * rules.row_unit * np.log(mixture.noise_std[kept].max() / mixture.noise_std[k])
    target = full.objective - price
    for step, gain in islice(steps(kept & (np.arange(len(kept)) != k)), _MAX_STEPS_WITHOUT_CLASS):
        if step.objective >= target or step.objective + 20 * gain < target:
            break
    return step.objective >= target


def _stray_rows(rows: Rows, mixture: Mixture, n_rows: int) -> list[str]:
    """Rows that no class explains, or that only a class far broader than y itself does."""
    limit = np.sqrt(2 * np.log(n_rows)) + 2.5
    if rows.total(partial(_count_strays, mixture, limit)):
        return [
            f"Some rows lie more than {limit:.0f} standard deviations from every class, and may "
            f"have distorted the fit. {_TRY_OUTLIERS}"
        ]
    return [
        f"Class {k} has far more noise than y has spread, so it collects extreme rows and "
        f"describes no line. {_TRY_OUTLIERS}"
        for k in np.flatnonzero((mixture.noise_std > _WILD) & (mixture.shares < _SMALL_SHARE))
    ]


def _count_strays(mixture: Mixture, limit: float, design: Design) -> int:
    is_far = np.abs(design.residuals(mixture.coef)) > limit * mixture.noise_std[:, None]
    return int((is_far.all(axis=0) & (design.weight > 0)).sum())

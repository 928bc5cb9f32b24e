"""What is wrong with a fit, in words that say what to do."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from .._analysis.criteria import parameter_price
from .._mixture.em import Step, em_steps
from .._mixture.model import Model
from .._mixture.records import Mixture, Rows, Rules
from .._rows.table import Block, Table
from .._typing import Array
from .candidates import Candidate

_TRY_OUTLIERS = "If some targets are junk, fit with outliers=True."
_WILD = 5.0  # times the spread of y
_MAX_STEPS_WITHOUT_CLASS = 12


def too_few_rows(n_rows: int, n_classes: int, n_terms: int) -> list[str]:
    needed = n_classes * (n_terms + 2)
    if n_rows >= needed or (n_classes == 1 and n_rows > n_terms):
        return []
    return [
        f"Too few rows to identify the model: {n_rows} distinct rows for {n_classes} classes, "
        f"which need at least {needed}. Other lines would fit as well as these. Use more rows, "
        "fewer columns or a smaller n_classes."
    ]


def thin_classes(sizes: Array, is_thin: Array, has_background: bool) -> list[str]:
    if not is_thin.any():
        return []
    parts = [
        f"class {k} is empty"
        if sizes[k] < 0.5
        else f"class {k} is nearly empty ({sizes[k]:.0f} rows)"
        for k in np.flatnonzero(is_thin)
    ]
    cure = "" if has_background else f" {_TRY_OUTLIERS}"
    return [
        f"The data does not support {len(sizes)} classes: {', '.join(parts)}. "
        f"Lower n_classes, or set it to 'auto'.{cure}"
    ]


def spare_classes(fitted: Candidate, scopes: list[tuple[Rows, Mixture, Rules]]) -> list[str]:
    """Name the classes that BIC would rather do without.

    `scopes` holds the sample and then any larger table, which is read only to confirm a doubt.
    """
    n_classes = len(fitted.sizes)
    if n_classes == 1 or fitted.is_convincing:
        return []
    kept = ~fitted.is_thin
    spare = []
    for k in np.argsort(fitted.usefulness, kind="stable")[:-1]:
        if not kept[k] or kept.sum() == 1:
            continue
        without = kept & (np.arange(n_classes) != k)
        if not all(_is_spare(*scope, kept, without) for scope in scopes):
            break
        kept = without
        spare.append(k)
    if not spare:
        return []
    parts = []
    for k in sorted(spare):
        twin = np.where(kept, fitted.gaps[k], np.inf).argmin()
        parts.append(f"class {k} is a duplicate of class {twin}, or adds too little to it")
    return [
        f"The data does not support {n_classes} classes: {'; '.join(parts)}. "
        "Lower n_classes, or set it to 'auto'."
    ]


def _is_spare(rows: Rows, mixture: Mixture, rules: Rules, kept: Array, without: Array) -> bool:
    def steps(classes: Array) -> Iterator[tuple[Step, float]]:
        floors = np.broadcast_to(rules.min_noise, classes.shape)[classes]
        return em_steps(rows, mixture.select(classes), rules._replace(min_noise=floors))

    full, _ = next(steps(kept))
    n_parameters = mixture.coef.shape[1] + 2
    target = full.objective - n_parameters * parameter_price(full.sums.total_weight, rules.row_unit)
    for step, gain in islice(steps(without), _MAX_STEPS_WITHOUT_CLASS):
        if step.objective >= target or step.objective + 20 * gain < target:
            break
    return step.objective >= target


def stray_rows(table: Table, model: Model, n_rows: int, y_scale: float) -> list[str]:
    """Rows that no class explains, or that only a class far broader than y itself does."""
    if model.background is not None:
        return []
    limit = np.sqrt(2 * np.log(n_rows)) + 2.5
    n_stray = table.total(partial(_count_strays, model, limit))
    if n_stray:
        return [
            f"Some rows lie more than {limit:.0f} standard deviations from every "
            f"class, and may have distorted the fit. {_TRY_OUTLIERS}"
        ]
    if model.noise_std.max() > _WILD * y_scale:
        return [
            f"Class {model.noise_std.argmax()} has far more noise than y has spread, so it "
            f"collects extreme rows and describes no line. {_TRY_OUTLIERS}"
        ]
    return []


def _count_strays(model: Model, limit: float, block: Block) -> int:
    is_far = np.abs(model.residuals(block)) > limit * model.noise_std[:, None]
    return int((is_far.all(axis=0) & (block.weight > 0)).sum())

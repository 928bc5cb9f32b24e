"""Options that some path cannot serve. They are refused here, never ignored."""

from typing import Any

import numpy as np

from .._fit.stages import dense_if_needed, require_room
from .._fit.stream import MAX_STREAM_COLUMNS, rows_to_keep
from .._fitted.state import load_structure
from .._mixture.known import fewest_classes
from .._mixture.structure import Structure
from .._rows.coding import Coding, Factor
from .._rows.groups import sum_by_unit
from .._rows.sampling import DataSummary
from .._rows.table import Block, LocalTable, Table, dense
from .arguments import is_one_of
from .roles import OUTSIDE_THE_LINES


def has_custom_gate(estimator: Any) -> bool:
    return estimator.gate is not None and not isinstance(estimator.gate, str)


def limit_of_classes(estimator: Any) -> tuple[str, int]:
    """The parameter that says how many classes a fit may have, and its value."""
    parameter = "max_classes" if estimator.n_classes == "auto" else "n_classes"
    return parameter, int(getattr(estimator, parameter))


def check_shape(estimator: Any, table: Table) -> None:
    """Before any value is read. Whether the rows can serve that many classes is not yet known."""
    (parameter, n_classes), n_rows = limit_of_classes(estimator), table.shape[0]
    require_room(table, min(n_classes, n_rows), n_rows, parameter, estimator.select_features)


def check_fit(
    estimator: Any, table: Table, data_summary: DataSummary, structure: Structure
) -> None:
    n_classes = estimator.n_classes
    if n_classes == "auto":
        n_classes = fewest_classes(table.named_classes)
    if n_classes > data_summary.n_with_repeats:
        raise ValueError(
            f"n_classes={n_classes} is more than the number of rows of positive weight "
            f"(n_samples={data_summary.n_rows}). Lower n_classes, or pass more rows."
        )
    table = dense(table) if estimator.alpha == "auto" else dense_if_needed(table, structure)
    selects, has_many_levels = structure.selects, structure.has_many_levels
    require_room(table, int(n_classes), table.shape[0], "n_classes", selects, has_many_levels)
    _check_terms(structure)
    _check_effects(estimator, table, structure)
    if isinstance(table, LocalTable):
        if table.group_codes is not None and n_classes > table.group_codes.max() + 1:
            raise ValueError(
                f"n_classes={n_classes} is more than the {table.group_codes.max() + 1} groups in "
                "group_ids. Lower n_classes, or pass more groups."
            )
    elif has_custom_gate(estimator):
        raise ValueError(
            "A classifier as gate needs X in memory. On Dask, use gate='auto' or None."
        )
    if structure.finish != "likelihood":
        for is_used, what in [
            (table.has_groups, "group_ids"),
            (table.named_classes, "known_classes"),
            (estimator.alpha != 0, "alpha"),
            (structure.selects, "select_features"),
            (estimator.noise == "flexible", "noise='flexible'"),
            (structure.has_limits, "censored_at"),
            (structure.censoring_column is not None, "censoring_feature"),
            (structure.shared_columns.any(), "shared_features"),
            (not isinstance(table, LocalTable), "Dask data"),
        ]:
            if is_used:
                raise ValueError(
                    f"refine={estimator.refine!r} cannot serve {what}. Use refine='auto'."
                )


def _check_terms(structure: Structure) -> None:
    if not (structure.fit_intercept or structure.line_columns.any()):
        raise ValueError(
            "gate_features takes every column, which leaves the regressions empty. Name fewer, or "
            "set fit_intercept=True."
        )
    if not (structure.fit_intercept or (structure.line_columns & ~structure.shared_columns).any()):
        raise ValueError(
            "shared_features takes every column, which leaves the classes no line of their own. "
            "Name fewer, or set fit_intercept=True."
        )


def _check_effects(estimator: Any, table: Table, structure: Structure) -> None:
    if structure.separates_effects and not table.has_groups:
        raise ValueError(
            "effects_variance='separate' needs group_ids, which say whose rows belong together. "
            "Pass them to fit, or set effects_variance='auto'."
        )
    if structure.effect_columns is None:
        return
    if not table.has_groups:
        raise ValueError(
            "random_effects needs group_ids, which say whose rows belong together. Pass them to "
            "fit, or set random_effects='auto'."
        )
    if structure.plain_family().is_continuous and not table.total(_count_further_rows):
        raise ValueError(
            "random_effects cannot be told from the noise, since every group has one row. Pass "
            "group_ids that several rows share, or set random_effects=None."
        )
    if not structure.line_columns[list(structure.effect_columns)].all():
        raise ValueError(
            "A random slope needs its column in the regressions, so it cannot be one of "
            f"{OUTSIDE_THE_LINES}. For two roles, add a copy of it to X."
        )
    for is_used, what in [
        (structure.family != "gaussian", f"family={structure.family!r}"),
        (structure.outliers, "outliers=True"),
        (structure.has_limits, "censored_at"),
        (structure.censoring_column is not None, "censoring_feature"),
        (getattr(estimator, "noise", None) == "flexible", "noise='flexible'"),
    ]:
        if is_used and structure.effect_columns:
            raise ValueError(
                f"Random slopes need plain Gaussian noise, and cannot serve {what}. Use "
                "random_effects='intercept'."
            )


def _count_further_rows(block: Block) -> int:
    """Beyond the first of each group."""
    sizes = sum_by_unit(np.sign(block.weight), block.group_starts)
    return int((sizes - 1).clip(0).sum())


def check_warm_start(estimator: Any, before: Coding, now: Coding) -> None:
    n_classes = len(estimator.coef_)
    if estimator.n_classes not in ("auto", n_classes) or before.n_columns != now.n_columns:
        raise ValueError(
            f"warm_start=True continues a fit with {n_classes} classes and {before.n_columns} "
            f"columns, but there are now {estimator.n_classes} and {now.n_columns}. "
            "Set warm_start=False."
        )


def check_same_levels(before: dict[int, Factor], now: dict[int, Factor]) -> None:
    """As in the fit `before`, which a warm start continues."""
    if before.keys() != now.keys() or any(before[j].levels != now[j].levels for j in now):
        raise ValueError(
            "warm_start=True continues a fit with other factors, or other levels of them, than X "
            "has. Set warm_start=False."
        )


def check_random_starts(estimator: Any) -> None:
    """For a fit that chooses its terms."""
    if not isinstance(estimator.init, str):
        raise ValueError(
            "init needs a coefficient for each term, but the fit chooses the terms: the knots of "
            "any curve, and whatever 'auto' adds. Use init='random'; or warm_start=True, to go on "
            "from a fit."
        )


def check_new_stream(estimator: Any) -> None:
    choices = {"n_classes": "a number", "curves": "the columns", "interactions": "the pairs"}
    for name, what in choices.items():
        if is_one_of(getattr(estimator, name), ["auto"]):
            raise ValueError(
                f"partial_fit cannot serve {name}='auto' from the start. Give {what}, or call fit "
                "on the first rows."
            )


def check_stream(estimator: Any, table: Table, structure: Structure) -> None:
    _check_terms(structure)
    is_fitted = hasattr(estimator, "coef_")
    for is_refused, what, cure in [
        (not isinstance(table, LocalTable), "Dask data", "Use fit, or pass computed partitions."),
        (has_custom_gate(estimator), "a classifier as gate", "Use gate='auto' or None."),
        (structure.selects, "select_features", "Use fit."),
        (estimator.alpha == "auto", "alpha='auto'", "Use fit, or give alpha a number."),
        (structure.has_effects, "random_effects", "Use fit, with group_ids."),
        (structure.separates_effects, "effects_variance='separate'", "Use fit, with group_ids."),
        (structure.finish != "likelihood", "this value of refine", "Use refine='auto'."),
        (table.shape[1] > MAX_STREAM_COLUMNS, f"over {MAX_STREAM_COLUMNS} columns", "Use fit."),
    ]:
        if is_refused:
            raise ValueError(f"partial_fit cannot serve {what}. {cure}")
    if not is_fitted:
        n_classes = int(estimator.n_classes)
        table = dense(table) if structure.has_many_levels else table  # as its rows are kept
        require_room(table, n_classes, rows_to_keep(n_classes, table.shape[1]), "n_classes")
        return
    is_same_model = (
        estimator.n_classes in ("auto", estimator.n_classes_)
        and estimator.gate_classifier_ is None
        and (estimator.gate is not None or estimator.gate_coef_ is None)
        and load_structure(estimator).equals(structure)
        and (
            estimator.gate != "logistic"
            or estimator.gate_coef_ is not None
            or estimator.n_classes_ == 1
        )
        and (estimator.noise != "gaussian" or not estimator.noise_parts_)
    )
    if not is_same_model:
        raise ValueError(
            "partial_fit cannot continue: n_classes or another parameter of the model has changed "
            "since it was fitted. Set it back, or start again with a clone."
        )
    if estimator._stream is None:
        raise ValueError("partial_fit cannot continue a fit with group_ids. Use fit.")


def check_outside(structure: Structure) -> None:
    if structure.finish != "likelihood":
        raise ValueError("outside needs a maximum of the likelihood. Fit with refine='auto'.")


def check_summary(structure: Structure, method: str) -> None:
    if method != "bootstrap" and structure.finish != "likelihood":
        raise ValueError(
            f"method={method!r} holds only at a maximum of the likelihood. Fit with "
            "refine='auto', or pass method='bootstrap'."
        )

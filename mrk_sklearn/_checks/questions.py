"""Whether a question about a fitted model comes with ids, weights and labels that suit it."""

from typing import Any

from .._fitted.state import load_model, look_like_its_rows
from .._rows.sampling import summarize_data
from .._rows.table import Table
from .weights import doubt_of_frequencies


def doubts_of_arguments(estimator: Any, table: Table, method: str = "information") -> list[str]:
    """For a criterion, or for errors by that `method`."""
    findings = forgotten_ids(estimator, table, is_clustered=method != "information")
    findings += forgotten_weights(estimator, table)
    findings += forgotten_labels(estimator, table)
    if table.is_weighted and method != "sandwich":  # which ignores the scale of the weights
        rows = summarize_data(table)
        if not look_like_its_rows(estimator, rows):  # of which the fit has warned
            findings += doubt_of_frequencies(table, rows)
    return findings


def forgotten_ids(estimator: Any, table: Table, is_clustered: bool = False) -> list[str]:
    """Here or in the fit. One plain line needs none, but for an answer that `is_clustered`."""
    model, had_groups = load_model(estimator), estimator._fit_arguments["has_groups"]
    has_classes = len(model.shares) > 1
    if had_groups and not table.has_groups and (has_classes or model.effects or is_clustered):
        return [
            "The model was fitted with group_ids, and none are passed here, so each row counts as "
            "a group of its own. Errors, tests and criteria are then not those of the fit. Pass "
            "the group_ids; for rows that are all from different groups, range(len(y))."
        ]
    if had_groups is False and table.has_shared_groups and has_classes:  # an old model has None
        return [
            "The model was fitted without group_ids, so it is not the best fit under those that "
            "are passed here. Pass them to fit too, or leave them out."
        ]
    return []


def forgotten_weights(estimator: Any, table: Table) -> list[str]:
    """Only for as many rows as the fit had, since other rows may well have none."""
    if table.is_weighted or estimator._fit_arguments["n_weighted"] != table.n_rows_passed:
        return []
    return [
        "The model was fitted to as many rows with a sample_weight, and none is passed here. "
        "Errors, tests and criteria are then not those of the fit. Pass the sample_weight; for "
        "rows that count once each, sample_weight=1."
    ]


def forgotten_labels(estimator: Any, table: Table) -> list[str]:
    """Here, for as many rows as the fit had, or in the fit."""
    if estimator._known is None:
        if not (table.named_classes and estimator.n_classes_ > 1):
            return []
        return [
            "The model was fitted without known_classes, so its classes need not have the numbers "
            "that are passed here. Pass them to fit too, or leave them out."
        ]
    if "known_classes" in table.values or estimator._known["n_rows"] != table.shape[0]:
        return []
    return [
        "The model was fitted with known_classes, but these are not the rows of the fit in their "
        "order, so no row counts as known. Errors, tests and criteria are then not those of the "
        "fit. Pass the rows as they were, or their known_classes: for new rows, -1 for each."
    ]

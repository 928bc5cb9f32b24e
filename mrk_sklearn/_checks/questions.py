"""Whether a question about a fitted model comes with ids and weights that suit it."""

from typing import Any

from .._fitted.state import load_model, look_like_its_rows
from .._rows.sampling import summarize_data
from .._rows.table import Table
from .weights import doubt_of_frequencies

_CLUSTERED = "sandwich", "bootstrap"  # they depend on the groups under any model
_SCALE_FREE = "sandwich", "likelihood"  # they do not ask whether weights are counts


def doubts_of_arguments(estimator: Any, table: Table, question: str) -> list[str]:
    """Those that change the answer: the "likelihood", a "criterion", or errors by some method."""
    model, fitted, findings = load_model(estimator), estimator._fit_arguments, []
    has_classes = len(model.shares) > 1
    if fitted["has_groups"] and not table.has_groups:
        if has_classes or model.effects or question in _CLUSTERED:
            findings.append(
                "The model was fitted with group_ids, and none are passed here, so each row counts "
                "as a group of its own. Errors, tests and criteria are then not those of the fit. "
                "Pass the group_ids; for rows that are all from different groups, range(len(y))."
            )
    elif fitted["has_groups"] is False and table.has_shared_groups and has_classes:
        findings.append(
            "The model was fitted without group_ids, so it is not the best fit under those that "
            "are passed here. Pass them to fit too, or leave them out."
        )
    # Other rows may well have no weights.
    if fitted["n_weighted"] == table.shape[0] and not table.is_weighted:
        findings.append(
            "The model was fitted to as many rows with a sample_weight, and none is passed here. "
            "Errors, tests and criteria are then not those of the fit. Pass the sample_weight; for "
            "rows that count once each, sample_weight=1."
        )
    if question not in _SCALE_FREE and table.is_weighted:
        rows = summarize_data(table)
        if not look_like_its_rows(estimator, rows):  # of which the fit has warned
            findings += doubt_of_frequencies(table, rows)
    return findings

"""The report's tables by term: the gate's log odds, and the tests of differences."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._estimators.summary import formula_intercepts, interval_table, term_labels, without_terms
from .._fit.stages import MAX_SPARSE_GRAM_COLUMNS
from .._inference.uncertainty import Uncertainty
from .._rows.coding import Coding
from .._utils.messages import name_some, unused_name
from .._utils.typing import Array


def gate_table(uncertainty: Uncertainty, coding: Coding) -> tuple[pd.DataFrame | None, list[str]]:
    if uncertainty.model.gate_coef is None:
        return None, []
    log_odds, is_separated = uncertainty.gate()
    terms = term_labels(coding, uncertainty.structure.gate_columns, True)
    table = interval_table(log_odds, range(1, len(is_separated) + 1), terms)
    with np.errstate(over="ignore"):
        table["odds_ratio"] = np.exp(table["estimate"])
    spare = formula_intercepts(uncertainty, coding)
    is_shown = np.array([term not in spare for term in terms])
    findings = [
        _separation(k + 1, [terms[j] for j in np.flatnonzero(own & is_shown)], own[is_shown].all())
        for k, own in enumerate(is_separated)
        if own.any()
    ]
    if not findings and uncertainty.has_gate_ridge:
        findings.append(
            "The gate's slopes carry a ridge, which pulls their log odds toward 0. Fit the model "
            f"again until it converges, with at most {MAX_SPARSE_GRAM_COLUMNS} sparse gate columns."
        )
    is_unknown = np.isnan(log_odds.error) & ~is_separated & is_shown
    if unknown := table.index[is_unknown.ravel()].tolist():
        findings.append(
            f"These rows do not identify the gate's (class, term) pairs {name_some(unknown)}, "
            "whose errors are NaN. Leave out of gate_features any columns that are collinear, or "
            "have the same mean in every group; or lower n_classes."
        )
    return without_terms(table, spare), findings


def _separation(k: int, terms: list[Any], is_complete: bool) -> str:
    where = f"class {k} fully from class 0. Its log odds"
    if not is_complete:
        where = f"class {k} from class 0 in some of the rows. Its log odds for {name_some(terms)}"
    return (
        f"X separates {where} are finite only because of the gate's penalty, and have no error "
        "bars: read their signs, not their sizes."
    )


def differences_table(uncertainty: Uncertainty, coding: Coding) -> pd.DataFrame:
    """For each column that is not shared, the test that its terms are the same in all classes."""
    structure, (roots, units) = uncertainty.structure, uncertainty.term_roots
    estimates = uncertainty.terms().estimate / units
    has_intercept, in_lines = structure.fit_intercept, np.flatnonzero(structure.line_columns)
    spare = formula_intercepts(uncertainty, coding) if has_intercept else []
    columns = coding.columns_of(in_lines[~structure.shared_columns[in_lines]])
    columns = [j for j in columns if coding.column_names[j] not in spare]
    names = [coding.column_names[j] for j in columns]
    places = [has_intercept + in_lines.searchsorted(coding.terms_of([j])) for j in columns]
    if has_intercept:
        names.insert(0, unused_name("intercept", names))
        places.insert(0, np.array([0]))
    tests = [_wald_test(estimates[:, own], roots[:, own]) for own in places]
    index = pd.Index(names, name="term", tupleize_cols=False)
    return pd.DataFrame(tests, index, columns=["statistic", "df", "p_value"])


def _wald_test(estimates: Array, roots: Array) -> tuple[float, int, float]:
    """g' inv(cov g) g, for the gaps g in each term between the classes that identify it.

    `estimates` is (K, terms), and `roots` (K, terms, m) has rows whose products are covariances.
    """
    gaps, gap_roots = [], []
    for estimate, root in zip(estimates.T, roots.swapaxes(0, 1), strict=True):
        is_known = ~np.isnan(root).any(axis=1)
        gaps.extend(np.diff(estimate[is_known]))
        gap_roots.extend(np.diff(root[is_known], axis=0))
    if not gaps:
        return np.nan, 0, np.nan
    whitened, _, rank, _ = np.linalg.lstsq(np.array(gap_roots), gaps, rcond=None)
    statistic = float(whitened @ whitened)
    return statistic, int(rank), chdtrc(rank, statistic)

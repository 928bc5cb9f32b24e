"""The report's tables by term: the gate's log odds, and the tests of several terms at once."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.summary import formula_intercepts, interval_table, term_labels, without_terms
from .._inference.uncertainty import Uncertainty, WaldTest, wald_test
from .._rows.coding import Coding
from .._rows.table import MAX_EXPANDED_COLUMNS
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
            f"again until it converges, with at most {MAX_EXPANDED_COLUMNS} sparse gate columns."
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
    """The test that some terms are the same in all classes, unless they are shared.

    They are those of a column with any curve in it, or those of an interaction.
    """
    structure = uncertainty.structure
    spare = formula_intercepts(uncertainty, coding) if structure.fit_intercept else []
    is_own = uncertainty.support.any(axis=0) & ~structure.shared_columns
    terms = {
        coding.column_names[j]: coding.terms_of([j]) + coding.derived_in([j])
        for j in coding.columns_of(np.flatnonzero(is_own))
        if coding.column_names[j] not in spare
    }
    products = [each for each in coding.derived if len(each.columns) == 2]
    terms |= {each.name: each.terms for each in products if is_own[each.terms].any()}
    places = {name: _places(uncertainty, own) for name, own in terms.items()}
    if structure.fit_intercept:
        places = {unused_name("intercept", places): np.array([0])} | places
    gaps = np.diff(np.eye(len(uncertainty.model.coef)), axis=0)
    return tests_by_term(
        {name: wald_test(*uncertainty.contrasts(gaps, own)) for name, own in places.items()}
    )


def tests_by_term(tests: dict[Any, WaldTest]) -> pd.DataFrame:
    index = pd.Index(list(tests), name="term", tupleize_cols=False)
    return pd.DataFrame(list(tests.values()), index, columns=WaldTest._fields)


def joint_tests_table(uncertainty: Uncertainty, coding: Coding) -> pd.DataFrame | None:
    """In each class, the test that all the terms of a curve or an interaction are 0."""
    testable = [  # one level makes no products
        (k, each)
        for (k, is_used), each in product(enumerate(uncertainty.support), coding.derived)
        if is_used[each.terms].any()
    ]
    if not testable:
        return None
    alone, tests = np.eye(len(uncertainty.model.coef)), {}
    for k, derived in testable:
        places = _places(uncertainty, derived.terms)
        tests[k, derived.name] = wald_test(*uncertainty.contrasts(alone[[k]], places))
    index = pd.MultiIndex.from_tuples(tests, names=["class", "term"])
    return pd.DataFrame(tests.values(), index, columns=WaldTest._fields)


def _places(uncertainty: Uncertainty, terms: list[int]) -> Array:
    """Among the estimates of a line, which begin with any intercept."""
    structure = uncertainty.structure
    return structure.fit_intercept + np.flatnonzero(
        np.isin(np.flatnonzero(structure.line_columns), terms)
    )

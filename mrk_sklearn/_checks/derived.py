"""The parameters `curves` and `interactions`, as the derived terms of a coding."""

from collections.abc import Collection
from typing import Any

import numpy as np

from .._mixture.structure import Structure
from .._rows.coding import Coding
from .._rows.curves import FEWEST_KNOTS, Curve
from .._rows.sampling import DataSummary, all_rows, draw_rows
from .._rows.table import Block, Table
from .._utils.seeds import private_rng
from .arguments import is_integer, is_one_of, refuse
from .roles import OUTSIDE_THE_LINES, column_positions
from .values import check_values

_MOST_ROWS = 20_000  # that place the first knots
_FIRST_SIZE = 2  # of a named curve, until a fit shows a better one


def curve_columns(estimator: Any, coding: Coding) -> list[int]:
    """Those that are named."""
    value = estimator.curves
    if is_one_of(value, ["auto", None]):
        return []
    if not (isinstance(value, Collection) or is_integer(value)):
        refuse("curves", "a list of the names or positions of columns", value, ["auto", None])
    return sorted(column_positions("curves", value, coding))


def interacting_pairs(estimator: Any, coding: Coding) -> list[tuple[int, int]]:
    """Those that are named, each once, with its columns in the order given."""
    value = estimator.interactions
    if is_one_of(value, ["auto", None]):
        return []
    if not (_is_list(value) and all(_is_list(pair) and len(pair) == 2 for pair in value)):
        wanted = "a list of pairs of columns, such as [('dose', 'site')]"
        refuse("interactions", wanted, value, ["auto", None])
    pairs: dict[frozenset[int], tuple[int, int]] = {}
    for pair in value:
        columns = column_positions("interactions", pair, coding)
        if len(columns) != 2:
            raise ValueError(
                f"interactions pairs the column {coding.column_names[columns[0]]!r} with itself. "
                "For a bend in one column, name it in curves."
            )
        pairs.setdefault(frozenset(columns), (columns[0], columns[1]))
    return sorted(pairs.values())


def _is_list(value: Any) -> bool:
    return isinstance(value, Collection) and np.iterable(value) and not isinstance(value, str)


def named_terms(estimator: Any, table: Table, data_summary: DataSummary) -> Coding:
    """The estimator's coding with the curves and interactions that it names, for these rows."""
    coding = estimator._coding()
    columns, pairs = curve_columns(estimator, coding), interacting_pairs(estimator, coding)
    _check_dense(estimator, table, {"curves": columns, "interactions": pairs})
    if not (columns or pairs):
        return coding
    structure = estimator._structure_asked()
    _check_in_lines(structure, coding, [*columns, *(j for pair in pairs for j in pair)])
    if data_summary.n_rows <= _MOST_ROWS:
        rows = all_rows(table)
    else:
        rows = draw_rows(table, data_summary, _MOST_ROWS, private_rng())
    curves = [_first_curve(coding, j, rows, structure.fit_intercept) for j in columns]
    interactions = [
        coding.interaction_of(pair, rows, structure.absorbs_origins(coding, pair)) for pair in pairs
    ]
    return coding.with_derived(curves, interactions)


def kept_terms(estimator: Any, table: Table, earlier: Coding) -> Coding:
    """Its coding with the `earlier` fit's terms, under parameters that may have changed since."""
    check_same_derived(estimator, earlier, "warm_start=True", "Set warm_start=False.")
    coding, structure = estimator._coding(), estimator._structure_asked()
    _check_dense(estimator, table, {"curves": earlier.curves, "interactions": earlier.interactions})
    _check_in_lines(structure, coding, [j for each in earlier.derived for j in each.columns])
    curves = [each._replace(passes_origin=not structure.fit_intercept) for each in earlier.curves]
    interactions = []
    for each in earlier.interactions:
        left, right = np.where(structure.absorbs_origins(coding, each.columns), each.origins, 0.0)
        interactions.append(each._replace(origins=(float(left), float(right))))
    return coding.with_derived(curves, interactions)


def _check_dense(estimator: Any, table: Table, in_use: dict[str, Collection[Any]]) -> None:
    for name, entries in in_use.items():
        is_sparse = table.is_sparse and not estimator._coding().factors  # as the user passed it
        if is_sparse and (entries or is_one_of(getattr(estimator, name), ["auto"])):
            raise ValueError(
                f"{name} would make a sparse X dense. Pass X.toarray() if it fits in memory, or "
                f"set {name}=None."
            )


def _check_in_lines(structure: Structure, coding: Coding, columns: list[int]) -> None:
    for j in columns:
        name, terms = coding.column_names[j], coding.terms_of([j])
        if not structure.line_columns[terms].all():
            raise ValueError(
                f"A curve or an interaction needs its columns in the regressions, and {name!r} is "
                f"one of {OUTSIDE_THE_LINES}. For two roles, add a copy of it to X."
            )


def _first_curve(coding: Coding, column: int, rows: Block, has_intercept: bool) -> Curve:
    name = coding.column_names[column]
    if column in coding.factors:
        raise ValueError(
            f"curves holds the factor {name!r}, whose levels have a coefficient each already. "
            "Leave it out; or if its levels are amounts, convert them to numbers."
        )
    if not (curves := coding.possible_curves(column, rows, has_intercept)):
        raise ValueError(
            f"curves holds {name!r}, which has under {FEWEST_KNOTS} different values, as a "
            "yes/no column does. A line fits those exactly. Leave it out, or pass more rows."
        )
    return curves[:_FIRST_SIZE][-1]


def check_products(table: Table, coding: Coding) -> None:
    """Refuse those that overflow. The `table` has the plain terms, which have been checked."""
    if coding.interactions:
        check_values(coding.extend(table), coding.term_names)


def check_same_derived(estimator: Any, before: Coding, action: str, cure: str) -> None:
    """The parameters must name the curves and interactions of the fit that is continued."""
    named = {
        "curves": curve_columns(estimator, before),
        "interactions": interacting_pairs(estimator, before),
    }
    fitted = {
        "curves": [curve.column for curve in before.curves],
        "interactions": [each.columns for each in before.interactions],
    }
    for name in named:
        if named[name] != fitted[name] and not is_one_of(getattr(estimator, name), ["auto"]):
            raise ValueError(f"{action} cannot continue a fit that had other {name}. {cure}")

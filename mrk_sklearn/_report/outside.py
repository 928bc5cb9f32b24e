"""The report's tables of columns that the model did not see."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks.outside import Outside
from .._estimators.summary import interval_table
from .._inference.three_step import ThreeStep
from .._inference.uncertainty import Interval, Uncertainty
from .._utils.messages import name_some
from .terms import tests_by_term

_LEAST_RELIABILITY = 0.45  # below it, intervals can cover too seldom: `benchmarks/membership.py`


class OutsideTables(NamedTuple):
    means: pd.DataFrame | None = None
    differences: pd.DataFrame | None = None
    doubts: tuple[str, ...] = ()  # of which the report warns
    notes: tuple[str, ...] = ()


def describe_outside(uncertainty: Uncertainty, outside: Outside) -> OutsideTables:
    three_step, names = ThreeStep(uncertainty), outside.coding.column_names
    results = dict(zip(names, map(three_step.class_means, outside.columns()), strict=True))
    by_field = zip(*(result.interval for result in results.values()), strict=True)
    interval = Interval(*map(np.hstack, by_field))
    means = interval_table(interval, range(len(interval.estimate)), outside.term_names)
    doubts, notes = [], []
    if (reliability := three_step.reliability) < _LEAST_RELIABILITY:
        doubts.append(
            "The classes overlap too much to be compared in the outside columns: their posteriors "
            f"show only {max(reliability, 0):.0%} of a difference between them, so the corrected "
            "means can be far off, with intervals that do not show it. Fit fewer classes, or give "
            "the model more that tells them apart: columns, group_ids or known_classes."
        )
    elif overshot := [name for name, result in results.items() if result.is_out_of_range]:
        doubts.append(
            f"The corrected means of {name_some(overshot)} lay far beyond all their values, and "
            "were moved to the nearest. Such a column goes with X or y inside the classes, which "
            "the correction does not allow. Put it in X, or in gate_features."
        )
    if unknown := [name for name, each in results.items() if np.isnan(each.interval.error).any()]:
        notes.append(
            f"In the outside columns {name_some(unknown)}, some class has too few values that are "
            "clearly its own. It has no error there, and is left out of the test."
        )
    differences = tests_by_term({name: result.test for name, result in results.items()})
    return OutsideTables(means, differences, tuple(doubts), tuple(notes))

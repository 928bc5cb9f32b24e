"""The report's tables of random effects, and what it says of those at a bound."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._estimators.summary import interval_table
from .._inference.uncertainty import Uncertainty
from .._judge.support import unidentified_effects
from .._mixture.effects import LEAST_SCALE, Effects
from .._rows.coding import Coding
from .._rows.table import Table
from .._utils.messages import name_some, unused_name

_VANISHED = 1e-9  # of the largest standard deviation; a fit sets those that vanish to 0


class EffectsTables(NamedTuple):
    of_first_class: pd.DataFrame | None = None  # with their correlations, which all classes share
    by_class: pd.DataFrame | None = None
    findings: tuple[str, ...] = ()


def describe_effects(table: Table, uncertainty: Uncertainty, coding: Coding) -> EffectsTables:
    """With no numbers if the rows do not identify them."""
    if (effects := uncertainty.model.effects) is None:
        return EffectsTables()
    slopes = [coding.term_names[j] for j in effects.columns]
    terms, stds = [unused_name("intercept", slopes), *slopes], uncertainty.effects()
    by_class = interval_table(stds, range(len(stds.estimate)), terms).drop(columns=["z", "p_value"])
    by_class = by_class.rename(columns={"estimate": "std"})
    first = _correlations(effects, terms).join(by_class.loc[0].drop(columns="std"))
    first.insert(0, "std", stds.estimate[0])
    if unidentified_effects(table, uncertainty.model, coding):  # of which the fit has warned
        return EffectsTables(first * np.nan, by_class * np.nan)
    findings = *_effects_at_bound(effects, first), *_classes_without_effects(effects)
    return EffectsTables(first, by_class, findings)


def _correlations(effects: Effects, terms: list[Any]) -> pd.DataFrame:
    root = effects.to_user(effects.root)
    std = np.abs(np.hypot.reduce(root, axis=1))
    directions = root / np.where(std > 0, std, np.nan)[:, None]
    table = pd.DataFrame(directions @ directions.T, terms, [f"corr {term}" for term in terms])
    return table.rename_axis("term")


def _classes_without_effects(effects: Effects) -> list[str]:
    if not (classes := np.flatnonzero(effects.class_scale <= LEAST_SCALE).tolist()):
        return []
    return [
        f"The random effects of class {name_some(classes)} have a variance of 0: its groups differ "
        f"no more than the noise explains. They are kept at {LEAST_SCALE:g} of the largest, so "
        "that random_effects_scale_ is finite."
    ]


def _effects_at_bound(effects: Effects, table: pd.DataFrame) -> list[str]:
    sizes = np.abs(np.linalg.eigvalsh(effects.root))
    rank, terms = np.count_nonzero(sizes > _VANISHED * sizes.max()), table.index.tolist()
    if rank == len(terms):
        return []
    if rank == 0:
        return [
            "The random effects have a variance of 0: the groups of a class differ no more than "
            "the noise explains. random_effects=None fits as well."
        ]
    if len(terms) == 2 and np.isnan(table.iloc[0, 2]):
        what = "vary in only one of the two"
    elif len(terms) == 2:
        what = f"have a correlation of {table.iloc[0, 2]:+.0f}, so either tells the other"
    else:
        what = f"vary in only {rank} of their {len(terms)} directions, so some tell the others"
    return [
        f"The random effects of {name_some(terms)} {what}. That is a true maximum, and common "
        "where groups are few or differ little. Fewer random slopes may fit about as well."
    ]

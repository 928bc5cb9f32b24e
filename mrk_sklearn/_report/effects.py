"""The report's table of random effects, and what it says of those at a bound."""

from typing import Any

import numpy as np
import pandas as pd

from .._judge.support import unidentified_effects
from .._mixture.effects import Effects
from .._mixture.model import Model
from .._rows.coding import Coding
from .._rows.table import Table
from .._utils.messages import name_some, unused_name

_VANISHED = 1e-9  # of the largest standard deviation; a fit sets those that vanish to 0


def describe_effects(
    table: Table, model: Model, coding: Coding
) -> tuple[pd.DataFrame | None, list[str]]:
    """Their table, with no numbers if the rows do not identify them, and any finding."""
    if model.effects is None:
        return None, []
    described = _effects_table(model.effects, coding.term_names)
    if unidentified_effects(table, model, coding):  # of which the fit has warned
        return described * np.nan, []
    return described, _effects_at_bound(model.effects, described)


def _effects_table(effects: Effects, names: list[Any]) -> pd.DataFrame:
    """Each one's standard deviation, and its correlation with each."""
    slopes, root = [names[j] for j in effects.columns], effects.to_user(effects.root)
    terms = [unused_name("intercept", slopes), *slopes]
    std = np.abs(np.hypot.reduce(root, axis=1))
    directions = root / np.where(std > 0, std, np.nan)[:, None]
    table = pd.DataFrame(directions @ directions.T, terms, [f"corr {term}" for term in terms])
    table.insert(0, "std", std)
    return table.rename_axis("term")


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

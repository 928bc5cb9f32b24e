"""The report's table of random effects, and what it says of those at a bound."""

from typing import Any

import numpy as np
import pandas as pd

from .._mixture.effects import Effects
from .._utils.messages import name_some, unused_name

_VANISHED = 1e-9  # of the largest standard deviation; a fit sets those that vanish to 0


def effects_table(effects: Effects, names: list[Any]) -> pd.DataFrame:
    """Each one's standard deviation, and its correlation with each."""
    slopes, root = [names[j] for j in effects.columns], effects.to_user(effects.root)
    terms = [unused_name("intercept", slopes), *slopes]
    std = np.abs(np.hypot.reduce(root, axis=1))
    directions = root / np.where(std > 0, std, np.nan)[:, None]
    table = pd.DataFrame(directions @ directions.T, terms, [f"corr {term}" for term in terms])
    table.insert(0, "std", std)
    return table.rename_axis("term")


def effects_at_bound(effects: Effects, table: pd.DataFrame) -> list[str]:
    sizes = np.abs(np.linalg.eigvalsh(effects.root))
    rank, terms = np.count_nonzero(sizes > _VANISHED * sizes.max()), table.index.tolist()
    if rank == len(terms):
        return []
    if rank == 0:
        return [
            "The random effects have a variance of 0: the groups of a class differ no more than "
            "the noise explains. random_effects=None fits as well."
        ]
    if len(terms) == 2:
        what = f"have a correlation of {table.iloc[0, 2]:+.0f}, so either tells the other"
    else:
        what = f"vary in only {rank} of their {len(terms)} directions, so some tell the others"
    return [
        f"The random effects of {name_some(terms)} {what}. That is a true maximum, and common "
        "where groups are few or differ little. Fewer random slopes may fit about as well."
    ]

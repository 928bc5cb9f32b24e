"""Each mutation and rule of the search, left out in turn. It stays only if a column is worse."""

import argparse
import time
import warnings
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator
from mrk_sklearn._search.mutations import MUTATIONS

from .geometry import finds_lines_in_clutter, finds_walls
from .harness import in_processes, show
from .problems import Recipe, equal
from .real import CLOSE, shortfall
from .recovery import RECIPES
from .tables import BEST_KNOWN, TUNED

# What to put in place of which names of `mrk_sklearn`.
RULES: dict[str, dict[str, Any]] = {
    "nothing": {},
    **{
        mutation.__name__: {"_search.mutations.MUTATIONS": MUTATIONS | {mutation: 0.0}}
        for mutation in MUTATIONS
    },
    "lines by consensus": {"_search.mutations.MAX_CONSENSUS_TERMS": 0},
    "levels on their own rows": {"_search.sample.find_dummies": lambda X, lines: []},
    "hotter starts on few rows": {"_search.starts._FEW_ROWS": 0},
    "longer runs": {"_search.budget._RUN_GROWTH": 1},
    "generations on more rows": {"_fit.further._LEAST_SEARCHED": 1},
    "further samples": {"_search.budget._MOST_SAMPLES": 1},
    "cuts between levels": {"_search.boundaries._MOST_CUTS": 0},
    "moved boundaries": {"_search.search._MOST_NEIGHBOURS": 0},
}
FRONTIER = Recipe(150, 50, equal(2), 0), Recipe(162, 30, equal(3), 0)


def recovers(recipe: Recipe, seed: int) -> bool:
    task = recipe.make(seed)
    model = Estimator(len(task.coef), fit_intercept=False, random_state=seed)
    return task.is_recovered(model.fit(task.X, task.y).coef_)


def agrees(name: str, n_classes: int, seed: int) -> bool:
    return shortfall(name, n_classes, seed, "auto" if seed % 2 else None) < CLOSE


TRIALS = {
    "recovery": [(recovers, recipe, seed) for recipe in RECIPES for seed in range(20)],
    "frontier": [(recovers, recipe, seed) for recipe in FRONTIER for seed in range(15)],
    "real": [(agrees, *case, seed) for case in BEST_KNOWN if case[0] in TUNED for seed in range(6)],
    "plane": [(find, seed) for find in (finds_walls, finds_lines_in_clutter) for seed in range(15)],
}


def without(rule: str, trial: Any, *arguments: Any) -> tuple[bool, float]:
    warnings.simplefilter("ignore", UserWarning)
    with ExitStack() as patches:
        for name, value in RULES[rule].items():
            patches.enter_context(patch(f"mrk_sklearn.{name}", value))
        start = time.process_time()
        return trial(*arguments), time.process_time() - start


def measure(rule: str) -> dict:
    row = {"without": rule}
    for name, trials in TRIALS.items():
        successes, seconds = np.sum(in_processes(without, [(rule, *t) for t in trials]), axis=0)
        row[f"{name}, of {len(trials)}"] = f"{successes:.0f} in {seconds:.0f} s"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=list(RULES))
    measure("nothing")  # compiles, and loads the tables
    show("Successes, and processor time", list(map(measure, parser.parse_args().rules)))


if __name__ == "__main__":
    main()

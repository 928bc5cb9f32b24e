"""Each rule of the search, switched off in turn. A rule stays only if some column is worse."""

import argparse
import time
import warnings
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator

from .geometry import finds_lines_in_clutter, finds_walls
from .harness import in_processes, show
from .problems import Recipe, equal
from .real import CLOSE, shortfall
from .recovery import RECIPES
from .tables import BEST_KNOWN, TUNED

# What to put in place of which names of `mrk_sklearn`.
RULES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "repairs": {"_search.search.Search.repair": lambda self, candidate, attempt: candidate},
    "variations on the sample": {"_search.search._VARIATIONS": 0},
    "variations on larger rungs": {"_fit.heat._WANDER_BUDGET": 0},
    "the race": {"_fit.race._MAX_RACERS": (1, 1, 1), "_fit.race._MAX_FINALISTS": 1},
    "lost categories": {"_fit.race.revived": lambda candidate: candidate.mixture},
    "lines by consensus": {"_search.search.MAX_CONSENSUS_TERMS": 0},
    "starts of unequal noise": {"_search.search._NARROWEST": 1.5},
    "freeing broad classes": {"_search.moves._BROAD": np.inf},
    "short repairs": {"_search.search._MAX_REPAIR_LENGTH": 10**9},
    "hotter starts on few rows": {"_search.starts._FEW_ROWS": 0},
    "short starts on many rows": {"_search.effort._PLENTY": np.inf, "_search.effort._FEW_TERMS": 0},
    "more starts while cheap": {"_search.effort._CHEAP": 0},
    "stopping when beyond doubt": {"_search.effort._BEYOND_DOUBT": 0},
    "a budget that grows": {"_search.effort._MIN_PASSES": 0},
    "giving up hopeless climbs": {"_mixture.climb._HOPE": 1e30},
}
FRONTIER = Recipe(150, 50, equal(2), 0), Recipe(162, 30, equal(3), 0)


def recovers(recipe: Recipe, seed: int) -> bool:
    task = recipe.make(seed)
    model = Estimator(len(task.coef), fit_intercept=False, random_state=seed)
    return task.is_recovered(model.fit(task.X, task.y).coef_)


def agrees(name: str, n_classes: int, seed: int) -> bool:
    return shortfall(name, n_classes, seed, None) < CLOSE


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

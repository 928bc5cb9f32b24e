"""How often the default estimator recovers hard problems, beside EM given the same time."""

import argparse
import warnings
from typing import Any

import numpy as np

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor

from .harness import show, timed
from .problems import Problem, Recipe, equal, real_table
from .r_peers import fit_in_r, has_r

RECIPES = (
    Recipe(200, 50, equal(2), 0),
    Recipe(225, 30, equal(3), 0),
    Recipe(400, 20, equal(5), 0),
    Recipe(300, 30, equal(3), 0.05),
    Recipe(640, 10, equal(8), 0),
    Recipe(3600, 10, equal(12), 0.02),
    Recipe(300, 20, (0.7, 0.2, 0.1), 0.01),
    Recipe(2000, 20, (0.63, 0.2, 0.1, 0.05, 0.02), 0.01),
    Recipe(5000, 10, (0.99, 0.01), 0.1),
    Recipe(2000, 10, (0.5, 0.3, 0.2), 1),
)
BEST_KNOWN = {"iris": -71.71, "whiteside": -51.16, "ethanol": 122.04}


def attempt(Estimator: Any, tasks: list[Problem], **options: Any) -> tuple[int, list[float]]:
    """How many tasks were recovered, and the seconds of each fit."""
    warnings.simplefilter("ignore", UserWarning)
    n_recovered, seconds = 0, []
    for seed, task in enumerate(tasks):
        model = Estimator(len(task.coef), fit_intercept=False, random_state=seed, **options)
        seconds.append(timed(model.fit, task.X, task.y)[0])
        n_recovered += task.is_recovered(model.coef_)
    return n_recovered, seconds


def em_given(mean_seconds: float, tasks: list[Problem]) -> tuple[int, float]:
    """EM with as many generations as it takes to use that time, or to recover every task."""
    n_init = 1
    while True:
        n_recovered, seconds = attempt(LatentClassEMRegressor, tasks, n_init=n_init)
        spent = np.mean(seconds)
        if spent >= mean_seconds or n_recovered == len(tasks):
            return n_recovered, spent
        n_init = int(np.ceil(1.1 * n_init * mean_seconds / spent))


def synthetic(make: Any, seeds: range) -> list[dict]:
    rows = []
    for recipe in RECIPES:
        tasks = [make(recipe, seed) for seed in seeds]
        n_recovered, seconds = attempt(LatentClassKaczmarzRegressor, tasks)
        rows.append(
            (str(recipe), n_recovered, np.mean(seconds), *em_given(np.mean(seconds), tasks))
        )
    totals = np.sum([row[1:] for row in rows], axis=0) / [1, len(rows), 1, len(rows)]
    columns = "problem", "MRK", "seconds", "EM", "EM seconds"
    return [dict(zip(columns, row, strict=True)) for row in [*rows, ("all", *totals)]]


def real(seeds: range) -> list[dict]:
    rows = []
    for name, best in BEST_KNOWN.items():
        X, y, n_classes, _ = real_table(name)
        row: dict = {"table, best known": f"{name}, {best:.2f}"}
        for label, Estimator in (
            ("MRK", LatentClassKaczmarzRegressor),
            ("EM", LatentClassEMRegressor),
        ):
            models = [Estimator(n_classes, gate=None, random_state=s).fit(X, y) for s in seeds]
            row[label] = sum(model.log_likelihood(X, y) > best - 0.3 for model in models)
        if has_r():
            fits = [fit_in_r("flexmix", X, y, n_classes, starts=6, seed=s) for s in seeds]
            row["flexmix, best of 6"] = sum(bool(f and f.log_likelihood > best - 0.3) for f in fits)
        rows.append(row)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    first = parser.parse_args().first_seed
    seeds = range(first, first + 20)
    warnings.simplefilter("ignore", UserWarning)
    attempt(LatentClassKaczmarzRegressor, [RECIPES[0].make(0)])  # compiles
    show("Standard normal columns, of 20", synthetic(Recipe.make, seeds))
    show("Correlated, heavy-tailed columns in mixed units", synthetic(Recipe.make_awkward, seeds))
    show("Real tables: seeds of 20 within 0.3 of the best known likelihood", real(seeds))


if __name__ == "__main__":
    main()

"""Recovery against the swap probability: where it matters, and where it does not."""

import warnings
from collections import Counter
from typing import Any

import numpy as np
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from mrk_sklearn import (
    LatentClassEMRegressor,
    LatentClassKaczmarzRegressor,
    log_likelihood_scorer,
    multi_kaczmarz,
)
from mrk_sklearn.datasets import make_latent_class_regression

from .harness import in_processes, show
from .problems import Recipe, equal
from .tables import load
from .wide import Shape, sparse_lines

SWAPS = 0.0, 0.1, 0.3, 0.5, 0.9
N_SEEDS = 20


def estimator(swap: Any, n_classes: int, seed: int, **options: Any) -> Any:
    warnings.simplefilter("ignore", UserWarning)
    if swap == "EM":
        return LatentClassEMRegressor(n_classes, random_state=seed, **options)
    return LatentClassKaczmarzRegressor(
        n_classes, swap_probability=swap, random_state=seed, **options
    )


def plain_run(recipe: Recipe, swap: float, seed: int) -> bool:
    """`multi_kaczmarz` from random iterates. A last run without swaps lets them settle."""
    task = recipe.make(seed)
    x = np.random.default_rng(seed).standard_normal(task.coef.shape)
    for probability in (swap, 0.0):
        options = {"swap_probability": probability, "random_state": seed}
        x = multi_kaczmarz(task.X, task.y, x, n_steps=100_000, **options).iterates
    return task.is_recovered(x)


def whole_search(recipe: Recipe, swap: Any, seed: int) -> bool:
    task = recipe.make(seed)
    model = estimator(swap, len(task.coef), seed, fit_intercept=False)
    return task.is_recovered(model.fit(task.X, task.y).coef_)


def sparse_search(shape: Shape, swap: Any, seed: int) -> bool:
    task = sparse_lines(shape, seed)
    model = estimator(swap, shape.n_classes, seed, select_features=True)
    return task.is_recovered(model.fit(task.X, task.y).coef_)


def count(trial: Any, problem: Any, swaps: tuple) -> dict:
    cases = [(problem, swap, seed) for swap in swaps for seed in range(N_SEEDS)]
    counts = np.reshape(in_processes(trial, cases), (len(swaps), -1)).sum(axis=1)
    return {"problem": str(problem), **dict(zip(map(str, swaps), counts.tolist(), strict=True))}


def guides_choice(table: int, seed: int) -> float:
    """That of the grid search in the guide, whose own table is number 0."""
    X, y = make_latent_class_regression(190, 50, noise=0, random_state=table)
    model = estimator("auto", 2, seed, fit_intercept=False)
    grid = {"swap_probability": [0.0, 0.3]}
    search = GridSearchCV(model, grid, scoring=log_likelihood_scorer, refit=False)
    return search.fit(X, y).best_params_["swap_probability"]


def held_out_score(name: str, swap: Any) -> float:
    folds = KFold(shuffle=True, random_state=0)
    return cross_val_score(estimator(swap, 2, seed=0), *load(name), cv=folds).mean()


def main() -> None:
    plenty, few = Recipe(2000, 10, equal(2), 0), Recipe(200, 50, equal(2), 0)
    fewer, three = Recipe(150, 50, equal(2), 0), Recipe(180, 30, equal(3), 0)
    rows = [count(plain_run, recipe, SWAPS) for recipe in (plenty, few, fewer, three)]
    show(f"multi_kaczmarz: recovered of {N_SEEDS}", rows)
    choices = (*SWAPS, "auto", "EM")
    rows = [count(whole_search, recipe, choices) for recipe in (plenty, few, fewer, three)]
    rows.append(count(sparse_search, Shape(80, 200, 5, 2), choices))
    show(f"The estimators: recovered of {N_SEEDS}", rows)
    rows = []
    for name in "SLID", "Computers", "gapminder", "ames":
        scores = in_processes(held_out_score, [(name, swap) for swap in choices])
        rows.append({"table": name, "least": f"{min(scores):.4f}", "most": f"{max(scores):.4f}"})
    show("Held-out score of two classes, over those choices", rows)
    seeds = range(100, 100 + N_SEEDS // 2)
    cases = {"the guide's": [(0, s) for s in seeds], "another each time": [(s, s) for s in seeds]}
    rows = [{"table": name, **Counter(in_processes(guides_choice, cases[name]))} for name in cases]
    show("The choice of the guide's grid search", rows)


if __name__ == "__main__":
    main()

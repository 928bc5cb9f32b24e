"""Each row rule, and each finish, against uniform sampling: in steps and in time."""

import warnings

import numpy as np

from mrk_sklearn import LatentClassKaczmarzRegressor, multi_kaczmarz

from .harness import show, timed
from .problems import Problem, Recipe, equal
from .recovery import RECIPES, attempt

RULES = ("uniform", "row_norm", "max_distance", "motzkin", "selectable_set", "adaptive")
CASES = {  # a problem, and the error that counts as arrival
    "exact": (Recipe(2000, 20, equal(2), 0), 1e-10),
    "noisy": (Recipe(2000, 20, equal(2), 0.05), 0.15),
    "imbalanced": (Recipe(2000, 20, (0.95, 0.05), 0), 1e-10),
}
N_SEEDS = 15


def arrival(task: Problem, rule: str, goal: float, seed: int) -> tuple[float, float]:
    """Steps and seconds until the error is under the goal; infinite if it never is."""
    x0 = np.random.default_rng(seed).standard_normal(task.coef.shape)
    options = {"sampling": rule, "random_state": seed}
    limit = 5000 if rule == "max_distance" else 150_000
    path = multi_kaczmarz(task.X, task.y, x0, n_steps=limit, return_path=True, **options).path
    errors = [
        np.linalg.norm(path - coef, axis=2).max(axis=1) for coef in (task.coef, task.coef[::-1])
    ]
    arrived = np.flatnonzero(np.minimum(*errors) < goal)
    if not len(arrived):
        return np.inf, np.inf
    n_steps = int(arrived[0])
    runs = [timed(multi_kaczmarz, task.X, task.y, x0, n_steps=n_steps, **options) for _ in range(3)]
    return n_steps, min(seconds for seconds, _ in runs)


def plain_runs(rule: str) -> dict:
    row = {"rule": rule}
    for name, (recipe, goal) in CASES.items():
        results = [arrival(recipe.make(seed), rule, goal, seed) for seed in range(N_SEEDS)]
        steps, seconds = np.median(results, axis=0)
        row[name] = f"{steps:,.0f} steps, {1e3 * seconds:.2f} ms" if steps < np.inf else "never"
    return row


def in_the_estimator(rule: str) -> dict:
    tasks = [recipe.make(seed) for recipe in RECIPES for seed in range(2000, 2020)]
    attempt(LatentClassKaczmarzRegressor, tasks[:1], sampling=rule)  # compiles
    n_recovered, seconds = attempt(LatentClassKaczmarzRegressor, tasks, sampling=rule)
    return {"rule": rule, f"recovered of {len(tasks)}": n_recovered, "seconds": np.mean(seconds)}


def finishes(name: str, recipe: Recipe) -> list[dict]:
    """Errors as multiples of that of least squares on the true labels, unless the data is exact."""
    results: dict[str, list] = {}
    for seed in range(N_SEEDS):
        task = recipe.make(seed)
        unit = task.error(task.oracle_coef()) if recipe.noise else 1.0
        x0 = np.random.default_rng(seed).standard_normal(task.coef.shape)
        for refine in (None, "extended"):
            options = {"n_steps": 50_000, "refine": refine, "random_state": seed}
            seconds, result = timed(multi_kaczmarz, task.X, task.y, x0, **options)
            label = f"multi_kaczmarz, refine={refine}"
            results.setdefault(label, []).append((task.error(result.iterates) / unit, seconds))
        for refine in (None, "extended", "auto"):
            model = LatentClassKaczmarzRegressor(
                refine=refine, fit_intercept=False, random_state=seed
            )
            seconds = timed(model.fit, task.X, task.y)[0]
            label = f"estimator, refine={refine}"
            results.setdefault(label, []).append((task.error(model.coef_) / unit, seconds))
    medians = {label: np.median(runs, axis=0) for label, runs in results.items()}
    return [{"data": name, "finish": k, "error": e, "ms": 1e3 * s} for k, (e, s) in medians.items()]


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    show("multi_kaczmarz until it arrives: medians", [plain_runs(rule) for rule in RULES])
    show("The estimator on the recovery problems", [in_the_estimator(rule) for rule in RULES])
    recipes = {"exact": CASES["exact"][0], "noisy": CASES["noisy"][0]}
    recipes["imbalanced, noisy"] = Recipe(2000, 20, (0.9, 0.1), 0.05)
    show("Finishes: medians", [row for case in recipes.items() for row in finishes(*case)])


if __name__ == "__main__":
    main()

"""Simulations of what the analyst's tools promise."""

import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment

from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator

from .harness import show
from .problems import Recipe, equal

LINES = np.array([[1.0, 2.0], [-1.0, -1.0]])


def two_lines(rng: np.random.Generator, n_rows: int, noise: float, gated: bool) -> tuple:
    x = rng.standard_normal(n_rows)
    labels = (rng.logistic(size=n_rows) < 1.5 * gated * x - 0.4).astype(int)
    return x[:, None], LINES[labels, 0] + LINES[labels, 1] * x + rng.normal(0, noise, n_rows)


def coverage(noise: float, gated: bool, method: str, n_tables: int) -> dict:
    covered, inside = [], []
    for seed in range(n_tables):
        rng = np.random.default_rng(seed)
        X, y = two_lines(rng, 400, noise, gated)
        model = Estimator(random_state=seed).fit(X, y)
        table = model.summary(X, y, method=method)
        low, estimate, high = (
            table[c].to_numpy().reshape(2, 2) for c in ("ci_low", "estimate", "ci_high")
        )
        truth = LINES[linear_sum_assignment(np.linalg.norm(estimate[:, None] - LINES, axis=2))[1]]
        covered.append((low <= truth) & (truth <= high))
        new_X, new_y = two_lines(rng, 400, noise, gated)
        low, high = model.predict_quantiles(new_X, [0.05, 0.95]).T
        inside.append((low <= new_y) & (new_y <= high))
    return {
        "noise": noise,
        "gate": gated,
        "method": method,
        "tables": n_tables,
        "95% intervals cover, %": 100 * np.mean(covered),
        "90% predictions cover, %": 100 * np.mean(inside),
    }


def choice_of_classes(noise: float) -> dict:
    row: dict = {"noise": noise}
    for n_classes in range(1, 7):
        tasks = [Recipe(100 * n_classes, 4, equal(n_classes), noise).make(s) for s in range(10)]
        chosen = [Estimator("auto", random_state=0).fit(t.X, t.y).n_classes_ for t in tasks]
        row[f"K = {n_classes}"] = chosen.count(n_classes)
    rngs = map(np.random.default_rng, range(int(100 * noise), int(100 * noise) + 10))
    tables = [rng.standard_normal((200, 3)) for rng in rngs]
    chosen = [Estimator("auto", random_state=0).fit(t[:, 1:], t[:, 0]).n_classes_ for t in tables]
    return {**row, "pure noise": chosen.count(1)}


def junk(reach: float) -> dict:
    ratios = []
    for seed in range(40):
        task = Recipe(1000, 5, (0.5, 0.3, 0.2), 0.1).make(seed)
        y = np.append(np.random.default_rng(seed).uniform(-reach, reach, 150), task.y[150:])
        clean = Estimator(3, random_state=seed).fit(task.X, task.y)
        robust = Estimator(3, outliers=True, random_state=seed).fit(task.X, y)
        ratios.append(task.error(robust.coef_) / task.error(clean.coef_))
    return {"junk within ±": reach, "median error ratio": np.median(ratios), "worst": max(ratios)}


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    cases = [(noise, False, "information", 500) for noise in (0.1, 1.0, 1.5)]
    cases += [(1.0, True, "information", 500), (1.0, False, "bootstrap", 200)]
    show("Coverage on 400 rows of two lines", [coverage(*case) for case in cases])
    show("n_classes='auto': right, of 10", [choice_of_classes(noise) for noise in (0, 0.1)])
    show("15% junk targets against the clean fit", [junk(reach) for reach in (5, 50, 5000)])


if __name__ == "__main__":
    main()

"""The estimator against its baselines, as the problem gets harder and on real tables."""

import warnings
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import logsumexp
from sklearn.model_selection import StratifiedKFold

from mrk_sklearn.metrics import class_accuracy

from .harness import COLORS, save, show
from .methods import Fitted, available_methods
from .problems import Problem, Recipe, equal, real_table

N_SEEDS = 8
SWEEPS = {
    "noise": {noise: Recipe(600, 10, equal(3), noise) for noise in (0.01, 0.1, 0.5, 1.5)},
    "minority share": {s: Recipe(1000, 10, (1 - s, s), 0.1) for s in (0.5, 0.2, 0.05, 0.02)},
    "classes": {k: Recipe(80 * k, 10, equal(k), 0.05) for k in (2, 4, 8, 12)},
    "rows per unknown": {r: Recipe(int(60 * r), 20, equal(3), 0.01) for r in (2, 3, 5, 10)},
}
MEASURES = {  # how each is averaged over seeds, and the scale of its axis
    "recovered": ("mean", "linear"),
    "coefficient error": ("median", "log"),
    "label accuracy": ("mean", "linear"),
    "held-out log-likelihood": ("median", "symlog"),
    "minority's error": ("median", "log"),
    "seconds": ("median", "log"),
}
AVERAGES = {measure: average for measure, (average, _) in MEASURES.items()}


def judge(fitted: Fitted | None, train: Problem, test: Problem) -> dict:
    """Labels are each method's likeliest class, on the held-out rows."""
    if fitted is None:
        return {"recovered": 0.0}
    log_joint, minority = fitted.log_joint(test.X, test.y), np.bincount(train.labels).argmin()
    return {
        "recovered": float(train.is_recovered(fitted.coef)),
        "coefficient error": train.error(fitted.coef),
        "label accuracy": class_accuracy(test.labels, log_joint.argmax(axis=1)),
        "held-out log-likelihood": logsumexp(log_joint, axis=1).mean(),
        "minority's error": np.linalg.norm(fitted.coef - train.coef[minority], axis=1).min(),
        "seconds": fitted.seconds,
    }


def fresh_rows(task: Problem, noise: float, seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    X, labels = rng.standard_normal((2000, task.X.shape[1])), rng.choice(task.labels, 2000)
    y = (X * task.coef[labels]).sum(axis=1) + rng.normal(0, noise, 2000)
    return Problem(X, y, task.coef, labels)


def synthetic_results() -> Iterator[dict]:
    for sweep, recipes in SWEEPS.items():
        for value, recipe in recipes.items():
            for seed in range(N_SEEDS):
                train = recipe.make(seed)
                test = fresh_rows(train, recipe.noise, seed)
                for method, fit in available_methods().items():
                    fitted = fit(train.X, train.y, len(train.coef), False, seed)
                    yield {
                        "sweep": sweep,
                        "value": value,
                        "method": method,
                        **judge(fitted, train, test),
                    }


def real_results() -> Iterator[dict]:
    """Five folds. The true slopes are those of least squares within each known subgroup."""
    for name in ("iris", "whiteside", "penguins"):
        table = real_table(name)
        X, y, labels = table.X.to_numpy(), table.y.to_numpy(), pd.factorize(table.subgroups)[0]
        slopes = [
            np.polyfit(X[labels == k, 0], y[labels == k], 1)[:1] for k in range(table.n_classes)
        ]
        for seed, fold in enumerate(StratifiedKFold(shuffle=True, random_state=0).split(X, labels)):
            train, test = (
                Problem(X[rows], y[rows], np.array(slopes), labels[rows]) for rows in fold
            )
            for method, fit in available_methods().items():
                fitted = fit(train.X, train.y, table.n_classes, True, seed)
                yield {"table": name, "method": method, **judge(fitted, train, test)}


def draw(results: pd.DataFrame) -> plt.Figure:
    shape = len(MEASURES), len(SWEEPS)
    figure, axes = plt.subplots(*shape, figsize=(13, 14), sharey="row", layout="constrained")
    for column, (sweep, recipes) in zip(axes.T, SWEEPS.items(), strict=True):
        by_method = results[results["sweep"] == sweep].groupby("method", sort=False)
        for color, marker, (method, rows) in zip(COLORS, "os^DvP", by_method, strict=False):
            averages = rows.groupby("value", sort=False).agg(AVERAGES)
            for ax, (measure, (_, scale)) in zip(column, MEASURES.items(), strict=True):
                layer = 3 if method == "default estimator" else 2
                ax.plot(
                    averages[measure].to_numpy(), c=color, marker=marker, label=method, zorder=layer
                )
                ax.set_xticks(range(len(recipes)), map(str, recipes))
                ax.set(yscale=scale, xlabel=sweep, ylabel=measure)
                ax.label_outer()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    results = pd.DataFrame(synthetic_results())
    show("All sweeps", results.groupby("method", sort=False).agg(AVERAGES).reset_index())
    save(draw(results), "comparison")
    real = pd.DataFrame(real_results()).groupby(["table", "method"], sort=False).agg(AVERAGES)
    show("Real tables", real.drop(columns="recovered").reset_index())


if __name__ == "__main__":
    main()

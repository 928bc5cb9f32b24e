"""Recovery against rows per unknown, n / (K d), of which 1 is the information limit."""

import warnings
from functools import partial

import matplotlib.pyplot as plt
import pandas as pd

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor

from .harness import COLORS, in_processes, save, show
from .problems import Recipe, equal
from .recovery import attempt

SETTINGS = {
    "MRK, thorough": (LatentClassKaczmarzRegressor, "thorough"),
    "MRK, default": (LatentClassKaczmarzRegressor, "auto"),
    "EM, thorough": (LatentClassEMRegressor, "thorough"),
    "EM, default": (LatentClassEMRegressor, "auto"),
}
RATIOS = {(2, 50): (1.3, 1.5, 1.8, 2.2, 3.0), (3, 30): (1.5, 1.8, 2.2, 3.0, 4.0)}
SEEDS = range(1000, 1020)


def measure(recipe: Recipe) -> dict:
    tasks, row = [recipe.make(seed) for seed in SEEDS], {}
    for name, (Estimator, n_init) in SETTINGS.items():
        halves = [(Estimator, tasks[::2]), (Estimator, tasks[1::2])]
        counts, times = zip(*in_processes(partial(attempt, n_init=n_init), halves), strict=True)
        row[name], seconds = sum(counts), times[0] + times[1]
        if n_init == "thorough":
            row[f"{name}: most s"] = max(seconds)
    return row


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    attempt(LatentClassKaczmarzRegressor, [Recipe(200, 2, equal(2), 0).make(0)])  # compiles
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, ((k, d), ratios) in zip(axes, RATIOS.items(), strict=True):
        recipes = {ratio: Recipe(round(ratio * k * d), d, equal(k), 0) for ratio in ratios}
        table = pd.DataFrame([{"ratio": ratio, **measure(r)} for ratio, r in recipes.items()])
        title = f"{k} classes, {d} columns"
        show(f"{title}: recovered of {len(SEEDS)}", table)
        for place, name in enumerate(SETTINGS):
            style, recovered = ("o-", "s--")[place % 2], 100 * table[name] / len(SEEDS)
            ax.plot(ratios, recovered, style, color=COLORS[place // 2], label=name)
        ax.set(title=title, xlabel="rows per unknown", xlim=(1, None))
    axes[0].set_ylabel("recovered, %")
    axes[1].legend()
    save(figure, "frontier")
    show("20 classes, 6,000 x 10, noise 0.02", [measure(Recipe(6000, 10, equal(20), 0.02))])


if __name__ == "__main__":
    main()

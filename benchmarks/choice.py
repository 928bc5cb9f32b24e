"""Are the subgroups real? How often `n_classes="auto"` is right, and how often a fit warns."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from mrk_sklearn import LatentClassDisplay
from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator

from .harness import in_processes, save, show
from .noises import NOISES, noisy_lines
from .r_peers import choose_in_r, has_r

Table = Callable[[int], tuple]  # from a seed to the arguments of `fit`
TABLES_PER_K = {500: 8, 2000: 8, 100_000: 2}


def chosen(table: Table, seed: int, n_classes: Any = "auto", **options: Any) -> tuple[int, bool]:
    """The number of classes, and whether the fit warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = Estimator(n_classes, random_state=seed, **options).fit(*table(seed))
    if model.noise == "gaussian":  # the criterion alone, whether or not its choice is eligible
        return int(model.candidates_["bic"].argmin()) + 1, bool(caught)
    return model.n_classes_, bool(caught)


def rates(cases: list[tuple[Table, int, int]], **options: Any) -> np.ndarray:
    """Of (table, seed, true K): the percentages that are right, and that warn."""
    counts, warned = zip(
        *in_processes(partial(chosen, **options), [c[:2] for c in cases]), strict=True
    )
    return 100 * np.mean([np.equal(counts, [c[2] for c in cases]), warned], axis=1)


def by_noise(kind: str, first: int) -> dict:
    def cases(n_rows: int, n_seeds: int) -> list[tuple[Table, int, int]]:
        seeds = range(first, first + n_seeds)
        return [(partial(noisy_lines, kind, n_rows, k), s, k) for k in (1, 2, 3) for s in seeds]

    row: dict = {"noise": kind}
    for n_rows, n_seeds in TABLES_PER_K.items():
        row[f"{n_rows:,}"], row[f"warn at {n_rows:,}"] = rates(cases(n_rows, n_seeds))
    few = cases(2000, 2)
    row["Gaussian BIC, 2,000"] = rates(few, noise="gaussian", gate=None, max_classes=5)[0]
    if has_r():
        right = [choose_in_r(*table(seed), 5, starts=3) == k for table, seed, k in few]
        row["flexmix, 2,000"] = 100 * np.mean(right)
    return row


def parallel_lines(seed: int) -> tuple:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((500, 3))
    return X, X.sum(axis=1) + 4 * rng.integers(2, size=500) + rng.standard_normal(500)


def proportional(seed: int) -> tuple:
    rng = np.random.default_rng(seed)
    x = rng.uniform(1, 100, 200)
    return x[:, None], x * rng.choice([0.5, 1], 200) * rng.lognormal(0, 0.05, 200)


def random_levels(seed: int) -> tuple:
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(500), 5)
    X = rng.standard_normal((2500, 1))
    return X, X[:, 0] + rng.standard_normal(500)[ids] + rng.normal(0, 0.5, 2500), None, ids


def few_rows(seed: int) -> tuple:
    rng = np.random.default_rng(seed)
    flat, rising = rng.uniform(2, 44, 21), rng.uniform(2, 25, 7)
    y = np.r_[rng.normal(8.7, 2, 21), rng.normal(1.4 + 0.68 * rising, 0.8)]
    return np.r_[flat, rising][:, None], y


def far_handful(seed: int) -> tuple:
    rng, labels = np.random.default_rng(seed), np.repeat([0, 1, 2], [60, 30, 4])
    x = rng.uniform(0, 10, 94)
    return x[:, None], np.choose(labels, [x, 20 - x / 2, 50 + 2 * x]) + rng.normal(0, 0.5, 94)


def pure_noise(n_rows: int, seed: int) -> tuple:
    X = np.random.default_rng(seed).standard_normal((n_rows, 2))
    return X[:, :1], X[:, 1]


SPECIAL = {
    "Parallel lines 4 deviations apart": (parallel_lines, 2),
    "Proportional noise, 200 rows": (proportional, 2),
    "500 people with random levels": (random_levels, 1),
    "Lines of 21 and 7 rows": (few_rows, 2),
    "Lines of 60, 30 and 4 rows": (far_handful, 3),
    "Pure noise, 28 rows": (partial(pure_noise, 28), 1),
    "Pure noise, 200 rows": (partial(pure_noise, 200), 1),
}


def beside_gaussian(name: str, cases: list[tuple[Table, int, int]]) -> dict:
    (right, warned), plain = rates(cases), rates(cases, noise="gaussian", max_classes=5)[0]
    return {"tables": name, "n": len(cases), "right": right, "warn": warned, "Gaussian BIC": plain}


def overlapping(first: int) -> list[tuple[Table, int, int]]:
    return [
        (partial(noisy_lines, "Gaussian", n_rows, k, size=size), seed, k)
        for n_rows in (500, 2000)
        for k in (2, 3)
        for size in (1.0, 1.5, 2.0)
        for seed in range(first, first + 15)
    ]


def sound_fits(first: int) -> list[dict]:
    """Gaussian classes, with their number given."""
    rows = []
    for size in (0.1, 0.5, 1.0):
        cases = [
            (partial(noisy_lines, "Gaussian", n, k, size=size), s, k)
            for n in (200, 2000)
            for k in (2, 3)
            for s in range(first, first + 25)
        ]
        rows.append(
            {"noise": size, "warn, %": 100 * np.mean([w for _, w in in_processes(chosen, cases)])}
        )
    return rows


def picture() -> None:
    rng = np.random.default_rng(0)
    x, labels = rng.uniform(0, 10, 1500), rng.random(1500) < 0.35
    y = np.where(labels, 11 - 0.6 * x, 1 + x) + rng.lognormal(0, 0.8, 1500) * 0.5
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, noise, title in zip(
        axes, ("gaussian", "auto"), ("Gaussian BIC", "Default"), strict=True
    ):
        model = Estimator("auto", noise=noise, assignment="posterior", random_state=0)
        LatentClassDisplay.from_estimator(model.fit(x[:, None], y), x[:, None], y, ax=ax)
        ax.get_legend().remove()
        ax.set_title(f"{title}: {model.n_classes_} classes")
    save(figure, "subgroups")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=500)
    first = parser.parse_args().first_seed
    warnings.simplefilter("ignore", UserWarning)
    picture()
    rows = [beside_gaussian("Overlapping Gaussian classes", overlapping(first))]
    for name, (table, k) in SPECIAL.items():
        rows.append(beside_gaussian(name, [(table, s, k) for s in range(first, first + 40)]))
    show("Particular tables, %", rows)
    show("Sound fits", sound_fits(first))
    show("The right number of classes, %", [by_noise(kind, first) for kind in NOISES])


if __name__ == "__main__":
    main()

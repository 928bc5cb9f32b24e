"""The time of a fit as a ratio to a peer's in the same run. A fit that misses the classes fails."""

import os
import subprocess
import sys
import tempfile
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor, multi_kaczmarz
from mrk_sklearn.datasets import make_latent_class_regression

from .harness import median_time, show, timed
from .problems import Problem, Recipe, equal
from .r_peers import fit_in_r, has_r

SHARES = (0.5, 0.3, 0.2)
ESTIMATORS = {"MRK": LatentClassKaczmarzRegressor, "EM": LatentClassEMRegressor}
START_UP = """
import time
start = time.perf_counter()
import sklearn
imported = time.perf_counter()
import mrk_sklearn
X, y = mrk_sklearn.datasets.make_latent_class_regression(random_state=0)
mrk_sklearn.LatentClassKaczmarzRegressor(random_state=0).fit(X, y)
print(imported - start, time.perf_counter() - imported)
"""


def timed_fit(Estimator: Any, task: Problem) -> tuple[float, float]:
    """The median seconds, and the log-likelihood."""
    model = Estimator(len(task.coef), n_jobs=-1, random_state=0)
    seconds = median_time(model.fit, task.X, task.y, repeats=3)
    if not task.is_recovered(model.coef_):
        raise SystemExit(f"{Estimator.__name__} missed the classes, so its time does not count.")
    return seconds, model.log_likelihood(task.X, task.y)


def against_least_squares(shares: tuple[float, ...], noise: float) -> dict:
    recipe, times = Recipe(1_000_000, 20, shares, noise), []
    for seed in range(3):
        task = recipe.make(seed)
        peer = median_time(LinearRegression().fit, task.X, task.y, repeats=3)
        times.append([peer, *(timed_fit(Estimator, task)[0] for Estimator in ESTIMATORS.values())])
    peer, ours, em = np.median(times, axis=0)
    return {
        "table": recipe,
        "least squares, s": peer,
        "MRK ratio": ours / peer,
        "EM ratio": em / peer,
    }


def harder_table(seed: int, n_classes: int, gap: float, noise: float, gate: float) -> Problem:
    """1,000,000 x 20. Coefficients differ by about `gap`, and the `gate` has that slope."""
    rng = np.random.default_rng(seed)
    X, coef = rng.standard_normal((10**6, 20)), rng.standard_normal(20)
    coef = coef + gap * rng.standard_normal((n_classes, 20))
    odds = np.log(SHARES[:n_classes]) + gate * X[:, :n_classes]
    labels = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)
    return Problem(X, (X * coef[labels]).sum(axis=1) + rng.normal(0, noise, len(X)), coef, labels)


HARDER = {  # the table, and `n_classes`
    "overlapping": ((3, 0.3, 1.0, 0.0), 3),
    "gated": ((3, 1.0, 0.5, 1.0), 3),
    "3 classes asked of 2": ((2, 1.0, 0.5, 0.0), 3),
    "auto": ((3, 1.0, 0.1, 0.0), "auto"),
}


def harder(name: str) -> dict:
    (table, n_classes), ratios = HARDER[name], []
    for seed in range(3):
        task = harder_table(seed, *table)
        model = LatentClassKaczmarzRegressor(n_classes, n_jobs=-1, random_state=seed)
        ours, peer = (
            median_time(m.fit, task.X, task.y, repeats=3) for m in (model, LinearRegression())
        )
        misses = np.linalg.norm(task.coef[:, None] - model.coef_, axis=2).min(axis=1)
        if misses.max() > 0.05 or (n_classes == "auto" and model.n_classes_ != 3):
            raise SystemExit(f"The fit missed the classes of {name!r}, so its time does not count.")
        ratios.append(ours / peer)
    return {"1,000,000 x 20": name, "MRK ratio": np.median(ratios), "worst": max(ratios)}


def frames() -> list[dict]:
    """Numbers in a frame against an array, and two factors against dummies made by hand."""
    task, rng = Recipe(1_000_000, 10, SHARES, 0.1).make(0), np.random.default_rng(0)
    numbers = pd.DataFrame(task.X).add_prefix("x")
    text = numbers.assign(
        **{name: rng.choice(list("abcdef"), len(numbers)) for name in ("site", "ward")}
    )
    model = LatentClassKaczmarzRegressor(3, n_jobs=-1, random_state=0)

    def by_hand(frame: pd.DataFrame, y: np.ndarray) -> None:
        model.fit(pd.get_dummies(frame, drop_first=True), y)

    cases = {"numbers, against an array": (numbers, model.fit, task.X)}
    categories = text.astype({"site": "category", "ward": "category"})
    for name, frame in {"text": text, "categories": categories}.items():
        cases[f"{name}, against get_dummies and a fit"] = (frame, by_hand, frame)
    return [
        {
            "a frame of 1,000,000 rows with": name,
            "ratio": median_time(model.fit, frame, task.y) / median_time(peer, X, task.y),
        }
        for name, (frame, peer, X) in cases.items()
    ]


def against_r(package: str, n_rows: int) -> dict:
    times, leads = [], []
    for seed in range(3):
        task = Recipe(n_rows, 20, SHARES, 0.1).make(seed)
        peer = fit_in_r(package, task.X, task.y, len(SHARES), seed=seed)
        (ours, log_likelihood), (em, _) = (timed_fit(E, task) for E in ESTIMATORS.values())
        if peer is not None:
            times.append([peer.seconds, ours, em])
            leads.append(log_likelihood - peer.log_likelihood)
    peer_seconds, ours, em = np.median(times, axis=0)
    return {
        "peer": f"{package}, {n_rows:,} rows",
        "peer, s": peer_seconds,
        "MRK, times faster": peer_seconds / ours,
        "EM, times faster": peer_seconds / em,
        "least lead in log-likelihood": min(leads),
    }


def small_fit(Estimator: Any, seed: int) -> tuple[float, bool]:
    """The milliseconds for two random lines, and whether they were recovered."""
    options = {"intercept": True, "return_truth": True, "random_state": seed}
    X, y, truth = make_latent_class_regression(200, 1, **options)
    model = Estimator(n_jobs=-1, random_state=0)
    seconds = median_time(model.fit, X, y, repeats=3)
    task = Problem(np.c_[X, np.ones(len(X))], y, np.c_[truth.coef, truth.intercept], truth.labels)
    return 1e3 * seconds, task.is_recovered(np.c_[model.coef_, model.intercept_])


def small_tables(name: str) -> dict:
    ms, recovered = np.array([small_fit(ESTIMATORS[name], seed) for seed in range(40)]).T
    return {"": name, "recovered": sum(recovered), "median ms": np.median(ms), "most": max(ms)}


def numpy_steps(M: np.ndarray, b: np.ndarray, x: np.ndarray, n_steps: int, r: float) -> None:
    """Algorithm 1 as a fair NumPy loop: norms and random numbers are prepared beforehand."""
    rng, norms = np.random.default_rng(0), (M * M).sum(axis=1)
    for i, swap in zip(rng.integers(len(M), size=n_steps), rng.random(n_steps), strict=True):
        c = (x @ M[i] - b[i]) / norms[i]
        s = np.argmin(np.abs(c))
        t = int(swap / r * len(x)) if swap < r else s
        x[t] -= abs(c[s]) * np.sign(c[t]) * M[i]


def kernel_step() -> dict:
    M, b, *_ = Recipe(2000, 10, equal(2), 0.1).make(0)
    x0, times = np.random.default_rng(0).standard_normal((2, 10)), []
    for _ in range(9):
        ours = timed(multi_kaczmarz, M, b, x0, n_steps=2_000_000, swap_probability=0.1)[0]
        times.append([ours / 2e6, timed(numpy_steps, M, b, x0.copy(), 20_000, 0.1)[0] / 2e4])
    ours, peer = 1e9 * np.median(times, axis=0)
    return {"kernel, ns": ours, "NumPy loop, ns": round(peer), "times faster": peer / ours}


def start_up() -> list[dict]:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", START_UP]
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        runs = [subprocess.check_output(command, env=environment).split() for _ in range(8)]
    first, *later = np.array(runs, dtype=float)
    return [
        {"process": name, "import scikit-learn, s": peer, "then import and fit, s": ours}
        for name, (peer, ours) in [("first ever", first), ("later", np.median(later, axis=0))]
    ]


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    cases = (SHARES, 0.1), (SHARES, 0), ((0.6, 0.399, 0.001), 0.1)
    show("Against LinearRegression", [against_least_squares(*case) for case in cases])
    show("Harder tables, against LinearRegression", list(map(harder, HARDER)))
    show("Data frames", frames())
    if has_r():
        show("Against R", [against_r("flexmix", 100_000), against_r("mixtools", 10_000)])
    show("40 tables of 200 rows, 1 column and 2 lines", list(map(small_tables, ESTIMATORS)))
    show("One step: 2 classes, 10 columns", [kernel_step()])
    show("Start-up", start_up())


if __name__ == "__main__":
    main()

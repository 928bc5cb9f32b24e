"""Work of an unusual shape: a factor of many levels, one row at a time, and a wide sparse table."""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge, SGDRegressor

from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator
from mrk_sklearn import report

from .harness import median_time, peak_megabytes, show, timed
from .problems import Recipe, sparse_problem
from .release import Job, compare

SLOPES = np.array([[1.0, 2.0, -1.0], [-1.0, 0.5, 1.0]])


def with_levels(n_rows: int, n_levels: int, noise: float, seed: int, gate: float = 0.0) -> tuple:
    """Two classes, with their own effect of each level. `gate` is a slope of their log odds."""
    rng = np.random.default_rng(seed)
    x, site = rng.standard_normal((n_rows, 3)), rng.integers(n_levels, size=n_rows)
    labels = 1 * (rng.logistic(size=n_rows) + gate * x[:, 0] > 0.4)
    effects = rng.standard_normal((2, n_levels))
    y = (x * SLOPES[labels]).sum(axis=1) + effects[labels, site] + 2 * labels
    X = pd.DataFrame(x, columns=list("abc")).assign(site=pd.Categorical(site))
    return X, y + rng.normal(0, noise, n_rows)


def many_levels(n_levels: int, noise: float, gate: float) -> dict:
    seconds = []
    for seed in range(3):
        X, y = with_levels(60_000, n_levels, noise, seed, gate)
        of_fit, model = timed(Estimator(random_state=seed).fit, X, y)
        if np.abs(model.coef_[:, :3] - SLOPES).max() > 0.1:
            raise SystemExit("The fit missed the classes, so its time does not count.")
        seconds.append([of_fit, timed(report, model, X, y)[0]])
    of_fit, of_report = np.median(seconds, axis=0)
    return {
        "levels": n_levels,
        "noise": noise,
        "gate": gate,
        "seconds": of_fit,
        "extra MB": peak_megabytes(model.fit, X, y),
        "report, over the fit": of_report / of_fit,
    }


def one_row() -> list[dict]:
    X, y = with_levels(3000, 6, 0.3, seed=0)
    X["ward"] = np.resize(list("abcd"), len(X))
    dummies = pd.get_dummies(X, drop_first=True)
    model, ridge = Estimator(random_state=0).fit(X, y), Ridge().fit(dummies, y)
    A, b, *_ = Recipe(10_000, 20, (0.5, 0.3, 0.2), 0.1).make(0)
    stream, sgd = Estimator(3, random_state=0).partial_fit(A, b), SGDRegressor().partial_fit(A, b)
    calls = {
        "predict, against Ridge": [(model.predict, X[:1]), (ridge.predict, dummies[:1])],
        "partial_fit, against SGDRegressor": [(m.partial_fit, A[:1], b[:1]) for m in (stream, sgd)],
    }
    rows = []
    for name, pair in calls.items():
        ours, peer = (median_time(*call, repeats=1000) for call in pair)
        rows.append({"one row": name, "microseconds": round(1e6 * ours), "ratio": ours / peer})
    return rows


def sparse_fit(commit: str) -> dict:
    tables = {
        "compiles": sparse_problem(3000, 200, 10, 0.1, 0)[:2],
        "exact": sparse_problem(200_000, 10_000, 20, 0.0, 0)[:2],
        "noisy": sparse_problem(200_000, 10_000, 20, 0.1, 0)[:2],
    }
    jobs = [Job(name, 2, "auto", seed) for name in tables for seed in range(5)]
    fits = compare(jobs, commit, **tables).query("name != 'compiles'")
    ratio = fits.seconds.sum() / fits.their_seconds.sum()
    return {"seconds": fits.seconds.mean(), "over theirs": ratio}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="against which the sparse fit is timed")
    commit = parser.parse_args().commit
    warnings.simplefilter("ignore", UserWarning)
    for n_levels in 5, 150:  # compiles
        X, y = with_levels(3000, n_levels, 0.3, seed=0)
        report(Estimator(random_state=0).fit(X, y), X, y)
    kinds = (0.3, 0.0), (1.0, 0.0), (1.0, 2.0)
    rows = [many_levels(n_levels, *kind) for kind in kinds for n_levels in (60, 300, 600)]
    show("60,000 rows with one factor", rows)
    show("One row", one_row())
    show(f"Sparse 200,000 x 10,000, against {commit}", [sparse_fit(commit)])


if __name__ == "__main__":
    main()

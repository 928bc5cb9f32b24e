"""Large tables: growth, memory maps, sparse matrices, streams and a Dask cluster."""

import logging
import tempfile
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor
from mrk_sklearn.metrics import coefficient_error

from .harness import peak_megabytes, show, timed
from .problems import Problem, Recipe, sparse_problem

SHARES = (0.5, 0.3, 0.2)


def measure(task: Problem, Estimator: Any = LatentClassKaczmarzRegressor) -> dict:
    """Time and memory come from separate fits, since tracing slows a fit."""
    model = Estimator(len(task.coef), n_jobs=-1, random_state=0)
    peak = peak_megabytes(model.fit, task.X, task.y)
    seconds = timed(model.fit, task.X, task.y)[0]
    return {"seconds": seconds, "extra MB": peak, "recovered": task.is_recovered(model.coef_)}


def in_memory() -> list[dict]:
    measure(Recipe(20_000, 20, SHARES, 0.1).make(0))  # compiles
    recipes = [Recipe(n_rows, 20, SHARES, 0.1) for n_rows in (10**5, 10**6, 10**7)]
    rows = [{"table": str(recipe), **measure(recipe.make(0))} for recipe in recipes]
    with tempfile.TemporaryDirectory() as folder:
        task, path = Recipe(10**6, 50, SHARES, 0.1).make(0), Path(folder) / "X.npy"
        np.save(path, task.X.astype(np.float32))
        mapped = task._replace(X=np.load(path, mmap_mode="r"))
        rows.append({"table": "1,000,000 x 50 float32 memory map of 200 MB", **measure(mapped)})
    for noise in (0, 0.1):
        task, name = sparse_problem(200_000, 10_000, 20, noise, 0), f"sparse, noise {noise}"
        rows.append({"table": name, **measure(task)})
        rows.append({"table": f"{name}, by EM", **measure(task, LatentClassEMRegressor)})
    return rows


def stream(batch_size: int, noise: float, n_seeds: int) -> dict:
    ratios, seconds = [], []
    for seed in range(n_seeds):
        task = Recipe(100_000, 20, SHARES, noise).make_awkward(seed)
        streamed, whole = (LatentClassKaczmarzRegressor(3, random_state=seed) for _ in range(2))
        batches = [slice(start, start + batch_size) for start in range(0, 100_000, batch_size)]
        seconds.append(sum(timed(streamed.partial_fit, task.X[b], task.y[b])[0] for b in batches))
        ratios.append(task.error(streamed.coef_) / task.error(whole.fit(task.X, task.y).coef_))
    return {
        "rows a batch": batch_size,
        "noise": noise,
        "seeds": n_seeds,
        "median error over fit's": np.median(ratios),
        "worst": max(ratios),
        "seconds": np.median(seconds),
    }


def partition(coef: np.ndarray, label: int, seed: int, n_rows: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, coef.shape[1]))
    return np.column_stack([X, X @ coef[label] + rng.normal(0, 0.1, n_rows)])


def cluster() -> dict:
    """Partitions are sorted by class, and made anew on each pass, as if read from storage."""
    coef, n_rows = np.random.default_rng(0).standard_normal((3, 20)), 200_000
    labels = np.repeat([0, 1, 2], [50, 30, 20])
    table = da.map_blocks(
        lambda block_id: partition(coef, labels[block_id[0]], block_id[0], n_rows),
        chunks=((n_rows,) * len(labels), (21,)),
        meta=np.empty((0, 0)),
    )
    model = LatentClassKaczmarzRegressor(3, random_state=0)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.ERROR,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GB", **options) as c,
        Client(c),
    ):
        one_read = timed(table.sum().compute)[0]
        seconds = timed(model.fit, table[:, :-1], table[:, -1])[0]
    return {
        "table": f"{len(table):,} x 20, {table.nbytes / 1e9:.1f} GB",
        "workers": "2 of 1 GB",
        "seconds": seconds,
        "times one read": seconds / one_read,
        "coefficient error": coefficient_error(coef, model.coef_),
    }


def main() -> None:
    show("One machine", in_memory())
    cases = (1, 0.1, 1), (100, 0.1, 10), (100, 1, 10), (10_000, 0.1, 10)
    show("One pass of partial_fit over 100,000 x 20", [stream(*case) for case in cases])
    show("Dask", [cluster()])


if __name__ == "__main__":
    main()

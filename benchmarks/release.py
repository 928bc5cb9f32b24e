"""This code beside an earlier commit, on the real tables: time, agreement and held-out likelihood.

Each runs in a process of its own, on one core, and both at once.
"""

import argparse
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

from .harness import show
from .real import CLOSE, LARGE
from .tables import BEST_KNOWN, HELD_OUT, TUNED, load

ROOT = Path(__file__).parent.parent
HELD_OUT_SHARE = 0.25
_FITTER = """
import pickle, sys, time, warnings
import numpy as np
from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator
warnings.simplefilter("ignore")
tables, jobs = pickle.load(sys.stdin.buffer)
Estimator("auto", max_classes=2, random_state=0).fit(*tables["CPS1988"])  # compiles
for name, n_classes, gate, seed, share in jobs:
    X, y = tables[name]
    is_held = np.random.default_rng(seed).random(len(y)) < share
    start = time.process_time()
    model = Estimator(n_classes, gate=gate, random_state=seed).fit(X[~is_held], y[~is_held])
    seconds = time.process_time() - start
    if share:
        print(seconds, model.log_likelihood(X[is_held], y[is_held]) / is_held.sum())
    else:
        print(seconds, model.log_likelihood(X, y) if gate is None else -model.bic(X, y) / 2)
"""


class Job(NamedTuple):
    name: str
    n_classes: Any
    gate: str | None
    seed: int
    held_out_share: float = 0.0

    @property
    def kind(self) -> str:
        size = "large" if is_large(self.name) else "held out" if self.name in HELD_OUT else "small"
        return f"{size}, " + ("K by auto" if self.n_classes == "auto" else f"gate={self.gate}")

    @property
    def best_known(self) -> float:
        if self.n_classes == "auto":
            return np.nan
        return BEST_KNOWN[self.name, self.n_classes][self.gate is not None]


def is_large(name: str) -> bool:
    return len(load(name)[1]) > LARGE


def run_jobs(jobs: list[Job], tables: dict, source: Any) -> np.ndarray:
    """The seconds and the scores, with the package in the folder `source`."""
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", _FITTER],
        input=pickle.dumps((tables, list(map(tuple, jobs)))),
        env={**os.environ, "PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"},
    )
    return np.array(printed.split(), dtype=float).reshape(-1, 2).T


def compare(jobs: list[Job], commit: str, **tables: Any) -> pd.DataFrame:
    """A job names a real table, or one of these `tables`."""
    for name in {"CPS1988", *(job.name for job in jobs)} - tables.keys():
        tables[name] = [part.to_numpy() for part in load(name)]
    archive = subprocess.check_output(["git", "archive", commit, "mrk_sklearn"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as threads:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        ours, theirs = threads.map(partial(run_jobs, jobs, tables), [ROOT, folder])
    columns = dict(zip(["seconds", "score"], ours, strict=True))
    columns |= dict(zip(["their_seconds", "their_score"], theirs, strict=True))
    return pd.DataFrame(jobs).assign(**columns)


def summary(kind: str, fits: pd.DataFrame) -> dict:
    whole, held = fits[fits.held_out_share == 0], fits[fits.held_out_share > 0]
    row = {"tables": kind, "seconds": gmean(whole.seconds)}
    row["times as fast"] = gmean(whole.their_seconds / whole.seconds)
    if whole.best.notna().all():
        row["agree, %"] = 100 * np.mean(whole.score > whole.best - CLOSE)
        row["theirs, %"] = 100 * np.mean(whole.their_score > whole.best - CLOSE)
    if len(held):
        gains = held.score - held.their_score
        row["held-out gain a row"], row["its error"] = gains.mean(), gains.sem()
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--first-seed", type=int, default=2000)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + 3)
    jobs = [Job(*case, gate, s) for case in BEST_KNOWN for gate in (None, "auto") for s in seeds]
    jobs += [job._replace(held_out_share=HELD_OUT_SHARE) for job in jobs if not is_large(job.name)]
    jobs += [Job(name, "auto", "auto", seeds[0]) for name in TUNED | HELD_OUT]
    fits = compare(jobs, arguments.commit)
    fits = fits.assign(kind=[job.kind for job in jobs], best=[job.best_known for job in jobs])
    show(f"Against {arguments.commit}", [summary(*group) for group in fits.groupby("kind")])


if __name__ == "__main__":
    main()

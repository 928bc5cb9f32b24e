"""Version 0.1.0 as a peer, taken from the clone's history and run in a process of its own."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

COMMIT = "f398caa"
_TIMER = """
import pickle, sys, time, warnings
from mrk_sklearn import LatentClassKaczmarzRegressor as Estimator
warnings.simplefilter("ignore")
X, y, options, seeds = pickle.load(sys.stdin.buffer)
Estimator(random_state=0).fit(X[:8000], y[:8000])  # compiles
for seed in seeds:
    start = time.perf_counter()
    Estimator(random_state=seed, **options).fit(X, y)
    print(time.perf_counter() - start)
"""


@cache
def _source() -> tempfile.TemporaryDirectory:
    folder, root = tempfile.TemporaryDirectory(), Path(__file__).parent.parent
    archive = subprocess.check_output(["git", "archive", COMMIT, "mrk_sklearn"], cwd=root)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def release_seconds(X: Any, y: Any, seeds: range, **options: Any) -> list[float]:
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", _TIMER],
        input=pickle.dumps((X, y, options, seeds)),
        env={**os.environ, "PYTHONPATH": _source().name},
    )
    return list(map(float, printed.split()))

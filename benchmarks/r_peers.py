"""R's flexmix and mixtools. They come from Debian: r-cran-flexmix and r-cran-mixtools."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np


class RFit(NamedTuple):
    seconds: float  # of the fit alone, as R measures it
    log_likelihood: float
    coef: np.ndarray
    intercept: np.ndarray
    noise_std: np.ndarray
    shares: np.ndarray


@cache
def has_r(*further: str) -> bool:
    packages = "flexmix", "mixtools", *further
    command = ["Rscript", "-e", "; ".join(f"library({name})" for name in packages)]
    if shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0:
        return True
    print("Skipping R. Debian has its packages:", *(f"r-cran-{name}" for name in packages))
    return False


@cache
def _server() -> subprocess.Popen:
    command = ["Rscript", str(Path(__file__).with_name("peers.R"))]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True)


def _ask(fitter: str, values: np.ndarray, *options: int) -> np.ndarray:
    """The seconds that a function of peers.R takes on a table with y first, and what it returns."""
    server = _server()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        values.astype(np.float64).tofile(path)
        request = fitter, path, *values.shape, *map(int, options)
        print(*request, sep="\t", file=server.stdin, flush=True)
        return np.array(server.stdout.readline().replace("NA", "nan").split(), dtype=float)


def fit_counts_in_r(family: str, X: np.ndarray, y: np.ndarray, n_classes: int) -> np.ndarray:
    """The seconds and the log-likelihood of one flexmix start."""
    return _ask(family, np.column_stack([y, X]), n_classes, True, 1, 0)


def choose_in_r(X: np.ndarray, y: np.ndarray, max_classes: int, starts: int) -> int:
    """The number of classes that flexmix's BIC prefers."""
    return int(_ask("choice", np.column_stack([y, X]), max_classes, True, starts, 0)[1])


def fit_in_r(
    package: str,
    X: np.ndarray,
    y: np.ndarray,
    n_classes: int,
    intercept: bool = True,
    starts: int = 1,
    seed: int = 0,
) -> RFit | None:
    """None where the package fails."""
    values = np.column_stack([y, X])
    answer = _ask(package, values, n_classes, intercept, starts, seed)
    if len(answer) < 2 or not np.isfinite(answer).all():
        return None
    classes = answer[2:].reshape(-1, values.shape[1] + intercept + 1)
    intercepts = classes[:, 0] * intercept
    return RFit(*answer[:2], classes[:, int(intercept) : -2], intercepts, *classes[:, -2:].T)

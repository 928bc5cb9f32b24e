"""Tables and measures that several test files use."""

import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mrk_sklearn.datasets import make_latent_class_regression
from mrk_sklearn.metrics import coefficient_error

ROOT = Path(__file__).parent.parent
SITES = ["east", "north", "south"]
TWO_LINES = np.array([[1.0, 2.0], [-1.0, -1.0]])  # intercept, slope


def two_lines(n_rows=200, noise=0.1, share=0.5, seed=0, lines=TWO_LINES):
    """Rows from y = 1 + 2x and y = -1 - x; `share` is that of the second."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(n_rows)
    labels = rng.permutation(np.arange(n_rows) < share * n_rows).astype(int)
    y = lines[labels, 0] + lines[labels, 1] * x
    return x[:, None], y + np.broadcast_to(noise, 2)[labels] * rng.standard_normal(n_rows), labels


def gated_lines(n_rows=400, seed=0, sharpness=np.inf):
    """Two planes, with the class set by a linear function of X."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, 2))
    labels = (X @ [1.0, -0.5] + rng.logistic(size=n_rows) / sharpness > 0.2).astype(int)
    y = np.where(labels, 1 + X @ [2.0, 1.0], -1 + X @ [-1.0, 0.5])
    return X, y + 0.1 * rng.standard_normal(n_rows), labels


def sites(n_rows=600, seed=0):
    """A frame with two factors. Smoking tells the class; the classes differ in site and dose."""
    rng = np.random.default_rng(seed)
    site, dose, smokes = (
        rng.integers(3, size=n_rows),
        rng.normal(size=n_rows),
        rng.random(n_rows) < 0.4,
    )
    labels = (rng.random(n_rows) < np.where(smokes, 0.7, 0.15)).astype(int)
    y = np.where(labels, 6 - dose + 2 * site, 2 * dose - site) + rng.normal(0, 0.3, n_rows)
    columns = {"site": np.array(SITES)[site], "dose": dose, "smoke": np.where(smokes, "yes", "no")}
    return pd.DataFrame(columns), y, labels


def people(sizes, noise=1.5, seed=0):
    """Shuffled repeated measures on the two lines: X, y, labels and ids."""
    rng = np.random.default_rng(seed)
    ids = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x, labels = rng.standard_normal(len(ids)), ids % 2
    y = TWO_LINES[labels, 0] + TWO_LINES[labels, 1] * x + noise * rng.standard_normal(len(ids))
    return x[:, None], y, labels, ids


def product_table(n_rows=500):
    rng = np.random.default_rng(2)
    X = rng.standard_normal((n_rows, 4))
    return X, X[:, 0] + X[:, 3] + 2 * X[:, 1] * X[:, 2] + rng.normal(0, 0.3, n_rows)


def curved_table(n_rows=500):
    X = product_table(n_rows)[0]
    return X, X[:, 0] + X[:, 3] + X[:, 2] ** 2 + np.random.default_rng(3).normal(0, 0.3, n_rows)


def surface_table(n_rows=500):
    X, y = curved_table(n_rows)
    return X, y + X[:, 1] ** 2 + 2 * X[:, 1] * X[:, 2]


def problem(*args, seed=0, **options):
    return make_latent_class_regression(*args, return_truth=True, random_state=seed, **options)


def design(table, columns):
    """The named columns of a real table, with factors as dummies."""
    return pd.get_dummies(table[columns.split()], drop_first=True).astype(float)


def lines_of(model):
    return np.column_stack([model.intercept_, model.coef_])


def line_error(model, lines=TWO_LINES):
    return coefficient_error(lines, lines_of(model))


# For tests of what weights of any scale must still give.
any_scale_of_weights = pytest.mark.filterwarnings("ignore:sample_weight is read as frequencies")


@contextmanager
def any_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def run_python(code, **environment):
    """What a fresh process prints."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    done = subprocess.run(
        [sys.executable, "-P", "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout

"""Ordinary tables on which mixture packages tend to fail. Any warning of ours fails a test."""

import warnings
from contextlib import nullcontext
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor, LatentClassWarning
from mrk_sklearn.metrics import class_accuracy

from .tables import TWO_LINES, line_error, lines_of, problem, two_lines


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def one_hot(X):
    return np.eye(3)[np.arange(len(X)) % 3]


def extra(X):
    return np.random.default_rng(9).standard_normal((len(X), 1))


DISGUISES = {
    "tiny y": lambda X, y: (X, y * 1e-9),
    "huge y": lambda X, y: (X, y * 1e12),
    "extreme y": lambda X, y: (X, y * 1e200),
    "offset y": lambda X, y: (X, y + 1e9),
    "offset x": lambda X, y: (X + 1e9, y),
    "extreme x": lambda X, y: (X * 1e-200, y),
    "units": lambda X, y: (np.hstack([X * 1e-8, extra(X) * 1e8]), y),
    "duplicated column": lambda X, y: (np.hstack([X, X]), y),
    "constant column": lambda X, y: (np.hstack([X, 0 * X + 0.1]), y),
    "constant up to rounding": lambda X, y: (np.hstack([X, (X + 0.3) - X]), y),
    "zero column": lambda X, y: (np.hstack([X, 0 * X]), y),
    "collinear column": lambda X, y: (np.hstack([X, extra(X), 3 * X - extra(X) + 7]), y),
    "one-hot block": lambda X, y: (np.hstack([X, one_hot(X)]), y),
    "float32": lambda X, y: (X.astype(np.float32), y.astype(np.float32)),
    "big-endian": lambda X, y: (X.astype(">f8"), y.astype(">f8")),
    "integer": lambda X, y: ((X * 1e4).astype(int), (y * 1e4).astype(int)),
    "Fortran": lambda X, y: (np.asfortranarray(np.hstack([X, X])), y),
    "strided": lambda X, y: (np.repeat(X, 2, axis=0)[::2], np.repeat(y, 2)[::2]),
    "read-only": lambda X, y: (read_only(X), read_only(y)),
    "objects": lambda X, y: (pd.DataFrame(X, dtype=object), y.astype(object)),
    "lists": lambda X, y: (X.tolist(), y.tolist()),
    "nullable": lambda X, y: (
        pd.DataFrame({"x": X[:, 0], "n": 1, "flag": True}).convert_dtypes(),
        pd.Series(y, dtype="Float64"),
    ),
    "Arrow dtypes": lambda X, y: (
        pd.DataFrame({"x": X[:, 0], "flag": True}).convert_dtypes(dtype_backend="pyarrow"),
        pd.Series(y, dtype="float64[pyarrow]"),
    ),
    "Arrow table": lambda X, y: (pa.table({"x": X[:, 0]}), pa.array(y)),
    "polars": lambda X, y: (pl.DataFrame({"x": X[:, 0], "flag": True}), pl.Series(y)),
    "y in a frame": lambda X, y: (X, pd.DataFrame({"y": y})),
}


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_disguised_table_gives_the_same_classes(Estimator, disguise):
    X, y, _ = two_lines()
    clean = Estimator(random_state=0).fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = Estimator(random_state=0).fit(*DISGUISES[disguise](X, y))
        score = model.score(*DISGUISES[disguise](X, y))
    assert class_accuracy(clean.labels_, model.labels_) >= 0.98
    assert score == pytest.approx(clean.score(X, y), abs=2e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"noise": 0}, 1e-12),
        ({"noise": [0.1, 0], "lines": np.array([[1.0, 2.0], [0.0, 0.0]])}, 0.05),
        ({"noise": [0.1, 0], "lines": np.array([[1.0, 2.0], [0.0, 0.0]]), "share": 0.85}, 0.1),
        ({"share": 0.03}, 0.25),
        ({"lines": np.array([[1.0, 2.0], [0.0, 2.0]])}, 0.05),
        ({"noise": [0.1, 1.0], "lines": np.array([[1.0, 2.0], [1.0, 2.0]])}, 0.4),
    ],
    ids=["exact", "zeros", "mostly zeros", "3%", "intercepts differ", "noise differs"],
)
def test_the_true_lines_are_found(Estimator, options, tolerance, seed):
    model = Estimator(random_state=seed).fit(*two_lines(seed=seed, **options)[:2])
    assert line_error(model, options.get("lines", TWO_LINES)) < tolerance
    noise = np.sort(np.broadcast_to(options.get("noise", 0.1), 2))
    assert_allclose(np.sort(model.noise_std_), noise, rtol=0.7, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("step", [1.0, 0.5, 0.1])
def test_rounded_targets_do_not_become_flat_classes(step, seed):
    X, y, _ = two_lines(seed=seed)
    assert (
        line_error(LatentClassKaczmarzRegressor(random_state=0).fit(X, step * np.round(y / step)))
        < 0.2
    )


def test_exact_whole_numbers_are_not_taken_for_rounded_ones(Estimator):
    rng = np.random.default_rng(0)
    X, labels = rng.integers(-5, 6, (200, 2)), rng.integers(2, size=200)
    lines = np.array([[1, 2, 0], [-1, -1, 1]])
    y = lines[labels, 0] + (X * lines[labels, 1:]).sum(axis=1)
    assert line_error(Estimator(random_state=0).fit(X, y), lines) < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_auto_takes_no_line_for_each_value_of_a_score(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=600), rng.integers(2, size=600)]
    y = np.round(3 + 0.2 * X.sum(axis=1) + 0.55 * rng.normal(size=600)).clip(2, 4)
    model = LatentClassKaczmarzRegressor("auto", max_classes=4, random_state=0).fit(X, y)
    assert model.n_classes_ == 1
    assert model.noise_std_ == pytest.approx(y.std(), rel=0.15)


def test_auto_finds_exact_lines_through_a_few_whole_numbers():
    X, labels = np.random.default_rng(0).integers(2, size=(300, 3)), np.arange(300) % 2
    lines = np.array([[3, 2, 1, 1], [-1, -1, 3, -2]])
    y = lines[labels, 0] + (X * lines[labels, 1:]).sum(axis=1)
    assert line_error(LatentClassKaczmarzRegressor("auto", random_state=0).fit(X, y), lines) < 1e-10


def test_boolean_columns(Estimator):
    rng = np.random.default_rng(0)
    X, labels = rng.random((300, 3)) < 0.5, rng.integers(2, size=300)
    lines = np.array([[3, 2, 1, 1], [-1, -1, 0.5, -2]])
    y = lines[labels, 0] + (X * lines[labels, 1:]).sum(axis=1) + rng.normal(0, 0.1, 300)
    assert line_error(Estimator(random_state=0).fit(X, y), lines) < 0.1


@pytest.mark.parametrize("in_other_class", [1.0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_dummy_that_is_constant_inside_one_class(in_other_class, seed):
    X, y, labels = two_lines(seed=seed)
    dummy = labels * (np.random.default_rng(seed).random(200) < in_other_class)
    with (
        pytest.warns(LatentClassWarning, match="interaction")
        if in_other_class == 1
        else nullcontext()
    ):
        model = LatentClassKaczmarzRegressor(random_state=0).fit(np.column_stack([X, dummy]), y)
    assert_allclose(np.sort(model.coef_[:, 0]), [-1, 2], atol=0.05)
    assert class_accuracy(labels, model.labels_) > 0.93


def test_row_order_and_repeats_do_not_matter():
    X, y, labels = two_lines(share=0.4)
    clean = LatentClassKaczmarzRegressor(random_state=0).fit(X, y)
    for rows in (np.argsort(labels), np.tile(np.arange(200), 5)):
        model = LatentClassKaczmarzRegressor(gate=None, random_state=0).fit(X[rows], y[rows])
        assert_allclose(lines_of(model), lines_of(clean), atol=1e-4)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("zero_target", [False, True])
@pytest.mark.parametrize("n_zero", [10, 80])
def test_all_zero_rows_without_an_intercept(Estimator, noise, zero_target, n_zero):
    lines = TWO_LINES * [0, 1]
    X, y, _ = two_lines(noise=noise, lines=lines)
    X[:n_zero] = 0
    y[:n_zero] = 0 if zero_target else np.random.default_rng(0).normal(0, noise, n_zero)
    assert line_error(Estimator(fit_intercept=False, random_state=0).fit(X, y), lines) < 0.05


def assert_whole(model, X, y, n_classes):
    assert model.coef_.shape == (n_classes, X.shape[1])
    for values in (lines_of(model), model.weights_, model.noise_std_, model.score(X, y)):
        assert np.isfinite(values).all()
    assert_allclose(model.predict_class_proba(X, y).sum(axis=1), 1)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("kind", ["one line", "one exact line", "constant", "zero"])
def test_more_classes_than_the_data_holds(Estimator, kind, n_classes):
    X, y, _ = two_lines(share=0, noise=0.1 if kind == "one line" else 0)
    y = {"constant": 0 * y + 3, "zero": 0 * y}.get(kind, y)
    with pytest.warns(LatentClassWarning, match=r"class \d is .*(empty|duplicate).*n_classes"):
        model = Estimator(n_classes, random_state=0).fit(X, y)
    assert_whole(model, X, y, n_classes)


@pytest.mark.parametrize("shape", [(10, 1), (3, 1), (20, 50), (30, 200_000)])
def test_too_few_rows(Estimator, shape):
    X, y, _ = problem(*shape)
    with pytest.warns(LatentClassWarning, match="Too few rows.*n_classes"):
        model = Estimator(3, random_state=0).fit(X, y)
    assert_whole(model, X, y, 3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("Estimator", "n_rows", "junk"),
    [
        *product([LatentClassKaczmarzRegressor, LatentClassEMRegressor], [200], [1e3, 30, 1e15]),
        (LatentClassKaczmarzRegressor, 50_000, 1e3),  # what follows the sample is shared
    ],
)
def test_one_wild_target_is_never_silent(Estimator, n_rows, junk, seed):
    X, y, _ = two_lines(n_rows, seed=seed)
    y[7] = junk
    with pytest.warns(LatentClassWarning) as caught:
        model = Estimator(random_state=0).fit(X, y)
    assert any("outliers=True" in str(warning.message) for warning in caught)
    assert_whole(model, X, y, 2)
    robust = Estimator(outliers=True, random_state=0).fit(X, y)
    assert line_error(robust) < 0.06
    assert robust.labels_[7] == -1


def test_running_out_of_iterations_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = LatentClassKaczmarzRegressor(max_iter=2, tol=1e-14, random_state=0).fit(
            *two_lines(noise=0.8)[:2]
        )
    assert not model.converged_
    assert model.n_iter_ == 2

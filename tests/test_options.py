"""The number of classes, groups, weights, outliers, ridge, tied noise and gate features."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression, Ridge

from mrk_sklearn import LatentClassGLMRegressor, LatentClassKaczmarzRegressor
from mrk_sklearn.metrics import class_accuracy, coefficient_error

from . import oracles
from .tables import (
    any_scale_of_weights,
    any_warnings,
    gated_lines,
    line_error,
    lines_of,
    people,
    problem,
    two_lines,
)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("n_classes", [1, 2, 4])
def test_auto_finds_the_number_of_classes(Estimator, n_classes, noise):
    X, y, _ = problem(150 * n_classes, 4, n_classes, noise=noise)
    model = Estimator("auto", max_classes=5, random_state=0).fit(X, y)
    table = pd.DataFrame(model.candidates_).set_index("n_classes")
    assert model.n_classes_ == len(model.coef_) == n_classes
    assert list(table.index) == [1, 2, 3, 4, 5]
    assert table.loc[n_classes, "bic"] == pytest.approx(model.bic(X, y), abs=0.1)


@pytest.mark.parametrize("shape", [(30, 2), (100, 4), (400, 25)])
def test_auto_says_one_on_pure_noise(shape):
    rng = np.random.default_rng(0)
    model = LatentClassKaczmarzRegressor("auto", max_classes=3, random_state=0)
    assert model.fit(rng.normal(size=shape), rng.normal(size=shape[0])).n_classes_ == 1


def test_the_criterion_decides():
    X, y, _ = two_lines(600, noise=[0.3, 1.0], lines=np.array([[0.0, 1.0], [0.0, 1.0]]))
    model = LatentClassKaczmarzRegressor("auto", max_classes=2, noise="gaussian", random_state=0)
    assert model.fit(X, y).n_classes_ == 2
    assert model.set_params(criterion="icl").fit(X, y).n_classes_ == 1


def test_groups_share_a_class_by_their_joint_likelihood():
    X, y, labels, ids = people([12] * 50)
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X, y, group_ids=ids)
    assert class_accuracy(labels, model.labels_) == 1
    assert class_accuracy(labels, model.predict_class(X, y)) < 0.9
    total = oracles.log_likelihood(model, X, y, ids)
    assert model.log_likelihood(X, y, group_ids=ids) == pytest.approx(total)
    probabilities = pd.Series(model.predict_class_proba(X, y, ids)[:, 0])
    assert (probabilities.groupby(ids).nunique() == 1).all()


@pytest.mark.parametrize("n_large", [1, 6])
def test_groups_of_one_and_of_thousands(Estimator, n_large):
    X, y, labels, ids = people([5000] * n_large + [1] * 300, noise=0.5)
    model = Estimator(random_state=0).fit(X, y, group_ids=ids)
    assert line_error(model) < 0.15
    assert_allclose(model.weights_, 0.5, atol=0.1)  # shares of people, not of rows
    assert class_accuracy(labels[ids < n_large], model.labels_[ids < n_large]) == 1


def test_any_hashable_ids_serve():
    X, y, _, ids = people([4] * 30, noise=0.3)
    expected = LatentClassKaczmarzRegressor(random_state=0).fit(X, y, group_ids=ids).labels_
    for names in (
        [("site", i) for i in ids],
        [i // 2 if i % 2 else str(i // 2) for i in ids],
        pd.Series(ids).astype(str).astype("category"),
    ):
        model = LatentClassKaczmarzRegressor(random_state=0).fit(X, y, group_ids=names)
        assert_array_equal(model.labels_, expected)


@pytest.mark.parametrize(
    "options", [{}, {"outliers": True}, {"alpha": 3.0}, {"variance": "tied"}], ids=str
)
@pytest.mark.parametrize("grouped", [False, True])
def test_whole_weights_are_repeated_rows_and_zero_drops(options, grouped):
    X, y, _, ids = people([5] * 40, noise=0.6)
    weight = np.random.default_rng(0).integers(4, size=len(y))
    y[weight == 0] = 1e100
    rows = np.repeat(np.arange(len(y)), weight)
    weighted = X, y, weight, ids if grouped else None
    repeated = X[rows], y[rows], None, ids[rows] if grouped else None
    first = LatentClassKaczmarzRegressor(random_state=0, **options).fit(*weighted)
    second = LatentClassKaczmarzRegressor(random_state=0, **options).fit(*repeated)
    order = np.argsort(first.intercept_), np.argsort(second.intercept_)
    for name in ("coef_", "intercept_", "weights_", "noise_std_"):
        assert_allclose(getattr(first, name)[order[0]], getattr(second, name)[order[1]], atol=1e-4)
    for name in ("score", "log_likelihood", "aic", "bic", "icl"):
        assert getattr(first, name)(*weighted) == pytest.approx(getattr(first, name)(*repeated))
    errors = first.summary(*weighted)["std_error"], first.summary(*repeated)["std_error"]
    assert_allclose(*errors, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1 / 400, 1e6])
@any_scale_of_weights
def test_the_scale_of_the_weights_does_not_move_the_lines(scale):
    X, y, _ = gated_lines()
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X, y, np.full(400, scale))
    assert_allclose(
        lines_of(model), lines_of(LatentClassKaczmarzRegressor(random_state=0).fit(X, y)), atol=0.01
    )
    assert model.gate_coef_ is not None


def test_weights_steer_the_sample_of_a_large_table():
    X, y, _ = two_lines(40_000)
    y[500:] = np.random.default_rng(0).normal(size=39_500)
    weight = np.where(np.arange(40_000) < 500, 1, 1e-9)
    assert line_error(LatentClassKaczmarzRegressor(random_state=0).fit(X, y, weight)) < 0.05


JUNK = {
    "uniform": lambda rng, n: rng.uniform(-30, 30, n),
    "within range": lambda rng, n: rng.normal(0, 3, n),
    "one-sided": lambda rng, n: rng.uniform(100, 1000, n),
    "wild": lambda rng, n: 1e3 * rng.standard_cauchy(n),
}


@pytest.mark.parametrize("junk", JUNK)
@pytest.mark.parametrize("n_rows", [900, 20_000])
def test_outliers_barely_move_the_lines(Estimator, junk, n_rows):
    X, y, truth = problem(n_rows, 5, shares=[0.5, 0.3, 0.2])
    clean = coefficient_error(truth.coef, Estimator(3, random_state=0).fit(X, y).coef_)
    n_junk = int(0.15 * n_rows)
    y[:n_junk] = JUNK[junk](np.random.default_rng(0), n_junk)
    model = Estimator(3, outliers=True, random_state=0).fit(X, y)
    assert coefficient_error(truth.coef, model.coef_) < 2 * clean
    assert (model.labels_[:n_junk] == -1).mean() > 0.7
    assert (model.labels_[n_junk:] == -1).mean() < 0.02
    assert model.outlier_share_ == pytest.approx(0.15, abs=0.04)
    assert_array_equal(model.predict_outlier_proba(X, y) > 0.5, model.labels_ == -1)


@pytest.mark.parametrize("refine", ["auto", None, "extended"])
@pytest.mark.parametrize(("noise", "share"), [(0, 0.5), (0, 0.2), (0.1, 0.5)])
def test_outliers_with_every_finish(refine, noise, share):
    X, y, _ = two_lines(400, noise=noise, share=share)
    y[:60] = np.random.default_rng(0).uniform(-50, 50, 60)
    model = LatentClassKaczmarzRegressor(outliers=True, refine=refine, random_state=0).fit(X, y)
    assert line_error(model) < (0.05 if noise else 1e-10)


@pytest.mark.parametrize("shape", [(60, 4), (20_000, 4), (15, 40)])
@pytest.mark.filterwarnings("ignore:Too few rows")
def test_one_class_with_alpha_is_ridge(shape):
    X, y, _ = problem(*shape, 1, noise=1)
    X = np.hstack([X * np.geomspace(0.01, 30, shape[1]) + 5, X[:, :1]])
    model, ridge = LatentClassKaczmarzRegressor(1, alpha=50.0).fit(X, y), Ridge(50.0).fit(X, y)
    assert_allclose(model.coef_[0], ridge.coef_, atol=1e-7)
    assert_allclose(model.intercept_[0], ridge.intercept_, atol=1e-6)


def test_tied_variance():
    X, y, _ = two_lines(2000, noise=[0.1, 0.2])
    model = LatentClassKaczmarzRegressor(variance="tied", random_state=0).fit(X, y)
    assert model.noise_std_[0] == model.noise_std_[1] == pytest.approx(0.025**0.5, rel=0.05)
    assert model.n_parameters_ == 6


@pytest.mark.parametrize("gate", ["auto", LogisticRegression()], ids=str)
@pytest.mark.parametrize("gate_features", [["age"], [0], "age"])
def test_gate_features_inform_membership_only(gate, gate_features):
    X, y, labels = two_lines()
    frame = pd.DataFrame({"age": 40 + 20 * labels + 3 * X[::-1, 0], "x": X[:, 0]})
    model = LatentClassKaczmarzRegressor(
        gate=gate, gate_features=gate_features, random_state=0
    ).fit(frame, y)
    assert not model.coef_[:, 0].any()
    assert model.n_parameters_ == 8
    assert class_accuracy(labels, model.predict_class(frame)) > 0.98
    assert list(model.summary(frame, y).loc[0].index) == ["intercept", "x"]


def test_all_the_options_combine(Estimator):
    X, y, labels, ids = people([8] * 60, noise=0.3)
    rng = np.random.default_rng(0)
    X = np.column_stack([X, labels + rng.normal(0, 0.3, 60)[ids]])
    y[:40] = rng.uniform(-60, 60, 40)
    data = X, y, rng.integers(1, 3, len(y)), ids
    options = {"gate_features": [1], "outliers": True, "alpha": 0.1, "variance": "tied"}
    model = Estimator("auto", max_classes=3, random_state=0, **options).fit(*data)
    assert model.n_classes_ == 2
    assert model.gate_coef_ is not None
    assert class_accuracy(labels[40:], model.labels_[40:]) > 0.99
    assert (model.labels_[:40] == -1).mean() > 0.9
    assert model.summary(*data)["std_error"].between(0.005, 0.05).all()


@pytest.mark.parametrize("Regressor", [LatentClassKaczmarzRegressor, LatentClassGLMRegressor])
def test_numbers_may_be_numpy_integers(Regressor):
    X, y, _ = two_lines(lines=np.array([[4.0, 0.3], [2.0, -0.3]]))
    y, numbers = np.exp(y).round(), {"n_classes": 2, "n_init": 1, "max_iter": 99, "random_state": 0}
    with any_warnings():
        plain = Regressor(**numbers).fit(X, y)
        model = Regressor(**{name: np.int64(value) for name, value in numbers.items()}).fit(X, y)
    assert_allclose(model.coef_, plain.coef_)

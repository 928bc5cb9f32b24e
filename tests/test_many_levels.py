"""Factors with many levels keep their dummies sparse. The oracle is the fit to dense ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LinearRegression, LogisticRegression

from benchmarks.corners import SLOPES, with_levels
from benchmarks.harness import peak_megabytes
from mrk_sklearn import LatentClassGLMRegressor, LatentClassKaczmarzRegressor, report
from mrk_sklearn._rows import matrices

pytestmark = pytest.mark.filterwarnings("ignore::mrk_sklearn.LatentClassWarning")


def sites(n_rows=3000, n_levels=104):
    """Two clear classes of groups. Sites lie within regions, so some terms are collinear."""
    rng = np.random.default_rng(0)
    ids, site = np.arange(n_rows) // 3, rng.permutation(n_rows) % n_levels
    x, labels = rng.normal(size=n_rows), ids % 2
    X = pd.DataFrame({"x": x, "year": 2000 + rng.integers(9, size=n_rows)})
    X = X.assign(site=pd.Categorical(site), region=pd.Categorical(site % 3))
    y = np.where(labels, 4 - x / 2, x / 2) + rng.normal(0, 0.3, n_levels)[site]
    return X, y + rng.normal(0, 0.2, n_rows) + rng.normal(0, 0.2, n_rows // 3)[ids], ids


def as_dummies(X):
    return pd.get_dummies(X, drop_first=True, dtype=float)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 3.0},
        {"fit_intercept": False},
        {"shared_features": ["year"], "variance": "tied"},
        {"curves": ["x"]},
        {"random_effects": ["x"]},
    ],
    ids=str,
)
def test_the_fit_is_that_of_dense_dummies(options):
    X, y, ids = sites()
    given = {"group_ids": ids} if "random_effects" in options else {"sample_weight": 1 + ids % 3}
    ours, dense = (LatentClassKaczmarzRegressor(random_state=0, **options) for _ in range(2))
    dummies = as_dummies(X)
    ours.fit(X, y, **given), dense.fit(dummies, y, **given)
    assert ours.n_parameters_ == dense.n_parameters_
    assert ours.bic(X, y, **given) == pytest.approx(dense.bic(dummies, y, **given), abs=0.01)
    quantiles = ours.predict_quantiles(X[:50], [0.05, 0.95])
    assert_allclose(quantiles, dense.predict_quantiles(dummies[:50], [0.05, 0.95]), atol=1e-3)
    errors = [
        np.sort(model.summary(rows, y, **given, method="sandwich")["std_error"])
        for model, rows in [(ours, X), (dense, dummies)]
    ]
    assert_allclose(*errors, rtol=0.01)


def test_one_class_is_least_squares_with_a_slope_for_each_level():
    X, y, _ = sites(900)
    model = LatentClassKaczmarzRegressor(1, interactions=[("x", "site")]).fit(X, y)
    dummies = as_dummies(X)
    terms = np.c_[dummies, dummies.filter(like="site").mul(X["x"], axis=0)]
    assert_allclose(model.predict(X), LinearRegression().fit(terms, y).predict(terms), atol=1e-6)
    assert model.n_parameters_ == np.linalg.matrix_rank(np.c_[terms, np.ones(900)]) + 1


def test_a_time_stamp_beside_its_flag_keeps_its_slope():
    X, y, _ = sites()
    hours, is_timed = np.random.default_rng(1).uniform(0, 4, len(y)), X["x"] > 0.5
    X = X.assign(stamp=is_timed * (1.7e9 + 3600 * hours), is_timed=is_timed)
    model = LatentClassKaczmarzRegressor(1).fit(X, X["x"] + is_timed * hours)
    assert 3600 * model.coef_[0, -2] == pytest.approx(1, rel=1e-6)


def test_a_constant_column_leaves_the_intercept_its_error():
    X, y, _ = sites()
    errors = [
        LatentClassKaczmarzRegressor(1).fit(rows, y).summary(rows, y)["std_error"].iloc[0]
        for rows in (X[["x", "site"]], X[["x", "site"]].assign(year=2013))
    ]
    assert errors[1] == pytest.approx(errors[0])


def test_the_report_is_that_of_dense_dummies():
    X, y, _ = sites()
    counts, dummies = np.random.default_rng(0).poisson(np.exp(y)), as_dummies(X[["x", "site"]])
    model = LatentClassGLMRegressor(gate="logistic", shared_features=["site"], random_state=0)
    ours = report(model.fit(X[["x", "site"]], counts), X[["x", "site"]], counts)
    model.set_params(shared_features=list(dummies.filter(like="site")))
    dense = report(model.fit(dummies, counts), dummies, counts)
    assert_allclose(ours.profile, dense.profile, atol=1e-2, rtol=1e-2)
    assert_allclose(ours.classes["share_std_error"], dense.classes["share_std_error"], rtol=0.02)
    assert_allclose(ours.coefficients["std_error"], dense.coefficients["std_error"], rtol=0.02)


def test_no_dense_copy_of_the_dummies_is_made():
    X, y = with_levels(60_000, 300, noise=0.3, seed=0)
    model = LatentClassKaczmarzRegressor(random_state=0)
    assert peak_megabytes(model.fit, X, y) < 60_000 * 300 * 8e-6 / 2
    assert_allclose(model.coef_[:, :3], SLOPES, atol=0.02)


def test_a_level_too_rare_for_the_sample_is_fitted():
    X, y = with_levels(60_000, 110, noise=0.1, seed=0)
    is_rare = np.arange(60_000) % 6000 == 0
    X["site"] = X["site"].cat.add_categories([999]).mask(is_rare, 999)
    y = np.where(is_rare, X[["a", "b", "c"]] @ SLOPES[0] + 7, y)
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X, y)
    misses = np.abs(model.predict_by_class(X[is_rare]) - y[is_rare, None]).min(axis=1)
    assert misses.max() < 0.1


def test_gaps_are_dropped_and_counted():
    X, y, _ = sites()
    X.loc[::10, "site"] = np.nan
    model = LatentClassKaczmarzRegressor(missing="drop", random_state=0).fit(X, y)
    complete = LatentClassKaczmarzRegressor(random_state=0).fit(X.dropna(), y[X["site"].notna()])
    assert_allclose(model.coef_, complete.coef_)
    assert "in 'site' (300)" in report(model, X, y).findings[0]


def test_a_classifier_as_gate_still_gets_a_data_frame():
    X, y, _ = sites()
    model = LatentClassKaczmarzRegressor(gate=LogisticRegression(), gate_features=["site"])
    model.set_params(random_state=0).fit(X, y)
    assert model.gate_classifier_.feature_names_in_[0] == "site[1]"


def test_a_stream_goes_on_from_a_fit():
    X, y, _ = sites(6000)
    ours, dense = (LatentClassKaczmarzRegressor(gate=None, random_state=0) for _ in range(2))
    for model, rows in [(ours, X), (dense, as_dummies(X))]:
        model.fit(rows[:3000], y[:3000]).partial_fit(rows[3000:], y[3000:])
    assert_allclose(ours.predict(X), dense.predict(as_dummies(X)), atol=1e-3)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 6))
def test_operations_agree_on_sparse_and_dense_rows(seed, n_rows, n_columns):
    rng = np.random.default_rng(seed)
    Z = rng.integers(-1, 2, (n_rows, n_columns)) * rng.integers(1, 3, n_columns).astype(float)
    S, w, v = sparse.csr_array(Z), rng.random(n_rows), rng.normal(size=n_columns)
    close = {"rtol": 1e-9, "atol": 1e-9}
    assert_allclose(matrices.weighted_products(S, w - 0.5, S), (Z.T * (w - 0.5)) @ Z, **close)
    assert_allclose(matrices.gram_times(S, w, v), (Z.T * w) @ Z @ v, **close)
    assert_allclose(matrices.quadratic_forms(S, np.outer(v, v)), (Z @ v) ** 2, **close)
    assert_allclose(matrices.squares_about(S, w, v), w @ (Z - v) ** 2, **close)
    keys = matrices.as_keys(S)
    assert_array_equal((keys[:, None] == keys).all(axis=2), (Z[:, None] == Z).all(axis=2))

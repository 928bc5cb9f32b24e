"""Prediction intervals allow for the error of the lines."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor

from .tables import any_scale_of_weights, any_warnings, two_lines

ENDS = [0.05, 0.95]

# The error of a line matters most where it has few rows for each term.
pytestmark = pytest.mark.filterwarnings(r"ignore:The line has \d+ rows for")


def many_columns(n_rows, n_columns, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns))
    return X, X[:, 0] + rng.normal(size=n_rows)


def coverage(model, X, y):
    low, high = model.predict_quantiles(X, ENDS).T
    return np.mean((low <= y) & (y <= high))


@pytest.mark.parametrize(("n_rows", "n_columns"), [(12, 1), (150, 80), (20_000, 3)])
@pytest.mark.parametrize("refine", ["auto", "extended"])
def test_one_class_has_the_interval_of_least_squares(n_rows, n_columns, refine):
    (X, y), (new, _) = many_columns(n_rows, n_columns), many_columns(20, n_columns, seed=1)
    peer = sm.OLS(y, sm.add_constant(X)).fit().get_prediction(sm.add_constant(new))
    model = Regressor(1, refine=refine, random_state=0).fit(X, y)
    assert_allclose(model.predict_quantiles(new, ENDS), peer.conf_int(True, 0.1), atol=1e-3)


def test_a_rare_level_of_a_large_table_has_a_wide_interval():
    X, y = many_columns(50_000, 2)
    X[:, 1] = np.arange(50_000) < 2
    new = np.array([[0.0, 0.0], [0.0, 1.0]])
    model = Regressor(1, random_state=0).fit(X, y)
    common, rare = np.diff(model.predict_quantiles(new, ENDS)).ravel()
    assert rare / common == pytest.approx(np.sqrt(1 + 1 / 2), rel=1e-3)
    common, rare = np.diff(model.partial_fit(X[-99:], y[-99:]).predict_quantiles(new, ENDS)).ravel()
    assert rare / common == pytest.approx(np.sqrt(1 + 1 / 2), rel=1e-2)


@pytest.mark.parametrize("scale", [1, 0.001])
@any_scale_of_weights
def test_weights_are_repeats_unless_they_are_small(scale):
    X, y = many_columns(30, 10, seed=1)
    weight = np.arange(30) % 3 + 1
    weighted = Regressor(1).fit(X, y, scale * weight)
    if scale == 1:
        other = Regressor(1).fit(X.repeat(weight, axis=0), y.repeat(weight))
    else:
        other = Regressor(1).fit(X, y, weight / weight.mean())
    assert_allclose(weighted.predict_quantiles(X, ENDS), other.predict_quantiles(X, ENDS))


@pytest.mark.parametrize("options", [{"alpha": 30.0}, {"censored_at": (-1.0, None)}])
def test_intervals_cover_under_other_options(options):
    X, y = many_columns(2160, 40)
    y = y.clip(*options.get("censored_at", (-np.inf, None)))
    model = Regressor(1, random_state=0, **options).fit(X[:160], y[:160])
    assert 0.85 < coverage(model, X[160:], y[160:]) < 0.96


@pytest.mark.parametrize("options", [{}, {"variance": "tied"}, {"shared_features": [1, 2, 3, 4]}])
def test_intervals_of_two_classes_cover(options):
    covered = []
    for seed in range(8):
        X, y = many_columns(1080, 6, seed)
        y += 12 * (np.arange(1080) % 2)
        with any_warnings():
            model = Regressor(random_state=0, **options).fit(X[:80], y[:80])
        covered.append(coverage(model, X[80:], y[80:]))
    assert 0.875 < np.mean(covered) < 0.94


def test_wide_sparse_dummies_cover():
    rng, levels = np.random.default_rng(0), np.arange(3000) % 200
    X, y = sparse.csr_array(np.eye(200)[levels]), rng.normal(size=200)[levels]
    y += rng.normal(size=3000)
    model = Regressor(1).fit(X[:600], y[:600])
    assert 0.87 < coverage(model, X[600:], y[600:]) < 0.94
    assert_allclose(*(model.predict_quantiles(new, ENDS) for new in (X[:5], X[:5].toarray())))


@pytest.mark.parametrize("n_columns", [150, 300])
def test_wide_sparse_columns_that_overlap_cover(n_columns):
    X, y = many_columns(2400, n_columns)
    X = sparse.csr_array(X * (np.random.default_rng(1).random(X.shape) < 0.1))
    model = Regressor(1).fit(X[:400], y[:400])
    assert 0.85 < coverage(model, X[400:], y[400:]) < 0.94


def test_draws_spread_as_the_quantiles_do():
    X, y = many_columns(3100, 60)
    model = Regressor(1).fit(X[:100], y[:100])
    draws = model.sample(X[100:], random_state=0)
    assert coverage(model, X[100:], draws) == pytest.approx(0.9, abs=0.02)


def test_counts_cover():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3100, 50))
    y = rng.poisson(np.exp(5 + 0.2 * X[:, 0]))
    model = GLM(1).fit(X[:100], y[:100])
    assert 0.85 < coverage(model, X[100:], y[100:]) < 0.96
    draws = model.sample(X[100:], random_state=0)
    assert coverage(model, X[100:], draws) == pytest.approx(0.91, abs=0.025)


def test_a_stream_narrows_its_intervals_as_rows_arrive():
    X, y = many_columns(700, 60)
    streamed = Regressor(1).partial_fit(X[:100], y[:100])
    first = np.diff(streamed.predict_quantiles(X[200:], ENDS)).mean()
    streamed.partial_fit(X[100:190], y[100:190])  # too few for a new fit
    assert np.diff(streamed.predict_quantiles(X[200:], ENDS)).mean() < 0.9 * first
    assert coverage(streamed, X[200:], y[200:]) > 0.8


def test_a_line_through_every_row_claims_no_precision():
    X, y = many_columns(520, 30)
    with any_warnings():
        model = Regressor(1).fit(X[:20], y[:20])
    assert coverage(model, X[20:], y[20:]) > 0.9
    assert np.diff(model.predict_quantiles(X[20:], ENDS)).max() < 5 * np.ptp(y)


def test_exact_lines_keep_exact_quantiles():
    X, y, _ = two_lines(noise=0)
    model = Regressor(random_state=0).fit(X, y)
    lines = np.sort(model.predict_by_class(X), axis=1)
    assert_allclose(model.predict_quantiles(X, ENDS), lines, atol=1e-9)


def test_a_spread_is_not_extrapolated_without_bound():
    X, _ = many_columns(1000, 1)
    y = np.exp(X[:, 0]) * np.random.default_rng(1).normal(size=1000)
    model = Regressor(1, noise="flexible", random_state=0).fit(X, y)
    assert "spread" in model.noise_parts_
    assert np.diff(model.predict_quantiles([[50.0]], ENDS)) < 4 * np.ptp(y)

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from mrk_sklearn import LatentClassKaczmarzRegressor
from mrk_sklearn.metrics import class_accuracy, coefficient_error

from .tables import gated_lines, line_error, lines_of, problem, two_lines


def feed(model, X, y, size):
    for start in range(0, len(y), size):
        model.partial_fit(X[start : start + size], y[start : start + size])
    return model


@pytest.mark.parametrize("size", [97, 10_000])
@pytest.mark.parametrize("noise", [0.1, 1.0])
def test_one_pass_comes_close_to_fit(size, noise):
    X, y, truth = problem(50_000, 5, shares=[0.5, 0.3, 0.2], noise=noise)
    scale = np.geomspace(1e-3, 1e3, 5)
    X = (X + 20) * scale
    streamed = feed(LatentClassKaczmarzRegressor(3, random_state=0), X, y, size)
    whole = LatentClassKaczmarzRegressor(3, random_state=0).fit(X, y)
    errors = [coefficient_error(truth.coef, model.coef_ * scale) for model in (streamed, whole)]
    assert errors[0] < 2 * errors[1]
    assert_allclose(np.sort(streamed.weights_), [0.2, 0.3, 0.5], atol=0.02)


def test_single_rows_and_stable_class_numbers():
    X, y, _ = two_lines(9000)
    model = feed(LatentClassKaczmarzRegressor(random_state=0), X[:100], y[:100], 1)
    assert line_error(model) < 0.1
    early = lines_of(model)
    for start in range(100, 9000, 100):
        model.partial_fit(X[start : start + 100], y[start : start + 100])
        assert_allclose(lines_of(model), early, atol=0.1)


def test_memory_is_bounded():
    X, y, _ = two_lines(40_000)
    model = feed(LatentClassKaczmarzRegressor(random_state=0), X, y, 200)
    assert len(pickle.dumps(model)) < 10_000


def test_it_continues_after_fit_and_after_a_pickle():
    X, y, _ = two_lines(20_000, noise=0.5)
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X[:200], y[:200])
    first_error, copy = line_error(model), pickle.loads(pickle.dumps(model))
    feed(model, X[200:], y[200:], 500)
    assert line_error(model) < first_error / 3
    assert_array_equal(lines_of(feed(copy, X[200:], y[200:], 500)), lines_of(model))


def test_a_small_batch_does_not_undo_a_large_fit():
    model = LatentClassKaczmarzRegressor(random_state=0).fit(*two_lines(50_000)[:2])
    before = lines_of(model)
    model.partial_fit(*two_lines(10, seed=1)[:2])
    assert 0 < np.abs(lines_of(model) - before).max() < 1e-4


@pytest.mark.parametrize("n_before", [50, 6000])
def test_a_refused_batch_changes_nothing(n_before):
    X, y, _ = two_lines(n_before)
    model = LatentClassKaczmarzRegressor(random_state=0).partial_fit(X, y)
    before = pickle.dumps(model)
    for batch in ((X * np.nan, y), (np.hstack([X, X]), y), (X, y[1:]), (X, y, -np.ones(n_before))):
        with pytest.raises(ValueError):
            model.partial_fit(*batch)
        assert pickle.dumps(model) == before


def test_options_serve_streams():
    X, y, labels = gated_lines(30_000)
    y[::10] = np.random.default_rng(0).uniform(-40, 40, 3000)
    model = LatentClassKaczmarzRegressor(outliers=True, alpha=1.0, variance="tied", random_state=0)
    feed(model, sparse.csr_array(X), y, 300)
    assert line_error(model, np.array([[1, 2, 1], [-1, -1, 0.5]])) < 0.01
    assert class_accuracy(labels, model.predict_class(X)) > 0.99
    assert model.outlier_share_ == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(
    "parameters", [{"n_classes": "auto"}, {"refine": None}, {"gate": LogisticRegression()}]
)
def test_what_a_stream_cannot_serve_is_refused(parameters):
    with pytest.raises(ValueError, match="partial_fit cannot serve"):
        LatentClassKaczmarzRegressor(**parameters).partial_fit(*two_lines()[:2])


def test_a_stream_does_not_continue_another_model():
    X, y, _ = two_lines()
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X, y, group_ids=np.arange(200))
    with pytest.raises(ValueError, match="group_ids"):
        model.partial_fit(X, y)
    with pytest.raises(ValueError, match="has changed"):
        model.fit(X, y).set_params(outliers=True).partial_fit(X, y)

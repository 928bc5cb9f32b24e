"""Weights are frequencies everywhere, and those that cannot be get a warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import LatentClassWarning, report

from .tables import TWO_LINES, any_warnings, line_error, people, two_lines

X, y, _ = two_lines()
RELATIVE = np.random.default_rng(1).lognormal(0, 0.3, 200)
ODD = {
    "shares": RELATIVE / RELATIVE.sum(),
    "survey": 40 * RELATIVE,
    "rounded survey": np.round(3e5 * RELATIVE),
}


@pytest.mark.parametrize("kind", ODD)
def test_weights_that_are_no_frequencies_get_a_warning(kind):
    weight, model = ODD[kind], Regressor(random_state=0)
    for fit in Regressor(random_state=0).partial_fit, model.fit:
        with pytest.warns(LatentClassWarning, match="sample_weight is read as frequencies"):
            fit(X, y, weight)
    assert "frequencies" in report(model, X, y, weight).findings[0]
    model.fit(X, y, weight / weight.mean())
    for ask in model.bic, model.summary:
        with pytest.warns(LatentClassWarning, match="frequencies"):
            ask(X, y, weight)
    errors = [model.summary(X, y, w, method="sandwich") for w in (weight, weight / weight.mean())]
    assert_allclose(*errors, rtol=1e-3)


def test_counts_get_no_warning():
    assert line_error(Regressor(random_state=0).fit(X, y, np.arange(200) % 70)) < 0.1
    heights = np.arange(60.0, 77)
    counts = np.round(1e6 * np.exp(-((heights - 68) ** 2) / 18))
    assert Regressor(1).fit(np.ones((17, 1)), heights, counts).intercept_[0] == pytest.approx(68)
    cells = np.array([[0], [0], [1], [1]]), [0, 1, 0, 1], [1278, 557, 1493, 1198]
    odds_ratio = np.exp(GLM(1, family="binomial").fit(*cells).coef_[0, 0])
    assert odds_ratio == pytest.approx(1198 * 1278 / (557 * 1493), rel=1e-3)


def test_the_bootstrap_does_not_count_rows_of_almost_no_weight():
    weight = np.where(np.arange(200) < 40, 1, 1e-9)
    model = Regressor(1).fit(X, y, weight)
    drawn = model.summary(X, y, weight, method="bootstrap", random_state=0)
    expected = model.summary(X[:40], y[:40], method="bootstrap", random_state=0)
    assert_allclose(drawn["std_error"], expected["std_error"], rtol=0.2)


def test_the_bootstrap_draws_every_row_under_small_weights():
    with any_warnings():
        model = Regressor(1).fit(X, y, np.full(200, 1 / 200))
    drawn = model.summary(X, y, np.full(200, 1 / 200), method="bootstrap", random_state=0)
    expected = model.summary(X, y, 1, method="sandwich")
    assert_allclose(drawn["std_error"], expected["std_error"], rtol=0.2)


def test_the_bootstrap_repeats_weighted_groups():
    X, y, _, ids = people([4] * 50, noise=0.3)
    data = X, y, np.where(ids % 5, 1, 40), ids
    model = Regressor(weighting="groups", random_state=0).fit(*data)
    drawn = model.summary(*data, method="bootstrap", n_resamples=100)
    assert_allclose(drawn["std_error"], model.summary(*data)["std_error"], rtol=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_sees_heavy_groups(seed):
    """Six people of 15,000 stand for a third of the population."""
    rng = np.random.default_rng(seed)
    ids, x = np.arange(15_000).repeat(4), rng.standard_normal(60_000)
    lines = np.vstack([TWO_LINES, [4.0, 0.0]])
    labels = np.where(ids < 6, 2, ids % 2)
    y = lines[labels, 0] + lines[labels, 1] * x + rng.normal(0, 0.5, 60_000)
    model = Regressor(3, weighting="groups", gate=None, random_state=seed)
    model.fit(x[:, None], y, np.where(ids < 6, 1250, 1), ids)
    assert line_error(model, lines) < 0.4


def test_forgotten_weights_get_a_warning():
    model = Regressor(random_state=0).fit(X, y, RELATIVE)
    for ask in model.bic, model.summary, lambda X, y: report(model, X, y):
        with pytest.warns(LatentClassWarning, match="Pass the sample_weight"):
            ask(X, y)
    halves = model.log_likelihood(X[:90], y[:90]) + model.log_likelihood(X[90:], y[90:])
    assert model.log_likelihood(X, y, 1) == pytest.approx(halves)


@pytest.mark.parametrize("seed", [105, 124])
def test_one_heavy_group_is_no_class(seed):
    rng = np.random.default_rng(seed)
    ids, X = np.arange(5000).repeat(5), np.tile(np.arange(5.0), 5000)[:, None]
    y = X[:, 0] + 2 * rng.standard_normal(5000)[ids] + rng.standard_normal(25_000)
    weight = rng.lognormal(0, 1, 5000)[ids]
    options = {"weighting": "groups", "random_effects": "intercept", "random_state": 0}
    model = Regressor("auto", max_classes=2, **options).fit(X, y, weight / weight.mean(), ids)
    assert np.argmin(model.candidates_["bic"]) == 1
    assert model.n_classes_ == 1

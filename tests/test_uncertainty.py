"""Standard errors, quantiles and draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_softmax, logsumexp
from scipy.stats import linregress, norm

from mrk_sklearn import LatentClassKaczmarzRegressor, LatentClassWarning
from mrk_sklearn._mixture.background import Background

from .tables import gated_lines, lines_of, people, two_lines


def test_the_layout_of_the_summary():
    X, y, _ = gated_lines()
    frame = pd.DataFrame(X, columns=["zinc", "intercept"])
    model = LatentClassKaczmarzRegressor(random_state=0).fit(frame, y)
    table = model.summary(frame, y, confidence=0.9)
    assert list(table) == ["estimate", "std_error", "z", "p_value", "ci_low", "ci_high"]
    assert list(table.index) == [(k, t) for k in (0, 1) for t in ("(intercept)", *frame)]
    assert_array_equal(table["estimate"], lines_of(model).ravel())
    assert_allclose(table["ci_high"] - table["estimate"], 1.644854 * table["std_error"], rtol=1e-5)
    assert_allclose(table["p_value"], 2 * norm.sf(np.abs(table["estimate"] / table["std_error"])))


@pytest.mark.parametrize("offset", [0, 1e6])
def test_one_class_has_the_errors_of_least_squares(offset):
    X, y, _ = two_lines(share=0)
    line, X = linregress(X[:, 0] + offset, y), X + offset
    errors = LatentClassKaczmarzRegressor(1).fit(X, y).summary(X, y)["std_error"]
    assert_allclose(errors * np.sqrt(200 / 198), [line.intercept_stderr, line.stderr], rtol=1e-6)


@pytest.mark.parametrize("outliers", [False, True])
@pytest.mark.parametrize("variant", ["plain", "tied", "gate", "groups"])
def test_errors_come_from_the_hessian_of_the_whole_likelihood(variant, outliers):
    X, y, labels, ids = people([2] * 300, noise=1.0)
    rng = np.random.default_rng(1)
    if outliers:
        y[:60] = rng.uniform(-15, 15, 60)
    side = labels + rng.standard_normal(len(y))
    options = {"tied": {"variance": "tied"}, "gate": {"gate_features": [1], "gate": "auto"}}
    model = LatentClassKaczmarzRegressor(gate=None, outliers=outliers, tol=1e-12, random_state=0)
    data = np.column_stack([X, side]) if variant == "gate" else X
    group_ids = ids if variant == "groups" else None
    model.set_params(**options.get(variant, {})).fit(data, y, group_ids=group_ids)

    def log_likelihood(p):
        noise = np.exp(p[[4, 4] if variant == "tied" else [4, 5]])
        density = norm.pdf(y[:, None], p[[0, 2]] + X * p[[1, 3]], noise)
        if outliers:
            background = np.exp(Background(*model._background).log_density(y))
            density = (1 - p[8]) * density + p[8] * background[:, None]
        if variant == "groups":
            by_group = np.log(density)[np.argsort(ids)].reshape(-1, 2, 2).sum(axis=1)
            return logsumexp(by_group + log_softmax([0, p[6]]), axis=1).sum()
        prior = log_softmax(np.column_stack([0 * side, p[6] + p[7] * side]), axis=1)
        return np.log((density * np.exp(prior)).sum(axis=1)).sum()

    gate = np.diff(np.log(model.weights_))[0], 0.0
    if variant == "gate":
        gate = np.diff(model.gate_intercept_)[0], np.diff(model.gate_coef_[:, 1])[0]
    best = np.r_[
        lines_of(model)[:, :2].ravel(), np.log(model.noise_std_), gate, model.outlier_share_
    ]
    is_free = [True] * 5 + [variant != "tied", True, variant == "gate", outliers]
    steps = 1e-4 * np.eye(9)[is_free]
    hessian = [
        [
            sum(s * t * log_likelihood(best + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for b in steps
        ]
        for a in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-8)))[:4]
    assert_allclose(model.summary(data, y, group_ids=group_ids)["std_error"], expected, rtol=1e-3)


@pytest.mark.parametrize("method", ["information", "bootstrap"])
def test_unidentified_terms_are_marked(method):
    X, y, labels = two_lines()
    other = np.random.default_rng(5).standard_normal(200)
    frame = pd.DataFrame({"x": X[:, 0], "a": other, "b": 2 * other, "dummy": labels * (other > 0)})
    model = LatentClassKaczmarzRegressor(random_state=0).fit(frame, y)
    with pytest.warns(LatentClassWarning, match="do not identify.*'a'"):
        table = model.summary(frame, y, method=method, n_resamples=5)
    rising = model.coef_[:, 0].argmax()
    unidentified = {(0, "a"), (0, "b"), (1, "a"), (1, "b"), (rising, "dummy")}
    assert set(table.index[table["std_error"].isna()]) == unidentified
    assert table.loc[list(unidentified), "z":].isna().all(axis=None)


def test_exact_data_has_vanishing_errors(Estimator):
    X, y, _ = two_lines(noise=0)
    assert (Estimator(random_state=0).fit(X, y).summary(X, y)["std_error"] < 1e-10).all()


@pytest.mark.parametrize("grouped", [False, True])
def test_the_bootstrap_agrees_although_equal_shares_trade_places(grouped):
    X, y, _, ids = people([3] * 100, noise=0.5)
    data = X, y, None, ids if grouped else None
    model = LatentClassKaczmarzRegressor(random_state=0).fit(*data)
    table = model.summary(*data, method="bootstrap", n_resamples=80)
    assert_allclose(table["std_error"], model.summary(*data)["std_error"], rtol=0.35)
    assert table["estimate"].between(table["ci_low"], table["ci_high"]).all()


@pytest.mark.parametrize(
    "arguments", [{"confidence": 1}, {"confidence": 95}, {"method": "x"}, {"n_resamples": 1}]
)
def test_a_bad_argument_of_summary_is_named(arguments):
    X, y, _ = two_lines()
    with pytest.raises(ValueError, match=next(iter(arguments))):
        LatentClassKaczmarzRegressor(1).fit(X, y).summary(X, y, **arguments)


def test_information_is_refused_away_from_the_maximum():
    X, y, _ = two_lines()
    with pytest.raises(ValueError, match="bootstrap"):
        LatentClassKaczmarzRegressor(refine=None, random_state=0).fit(X, y).summary(X, y)


@pytest.mark.parametrize("make", [two_lines, gated_lines])
@pytest.mark.parametrize("outliers", [False, True])
def test_held_out_intervals_cover(make, outliers):
    X, y, _ = make(8000)
    if outliers:
        y[::7] = np.random.default_rng(0).uniform(-30, 30, len(y[::7]))
    model = LatentClassKaczmarzRegressor(outliers=outliers, random_state=0).fit(X[:3000], y[:3000])
    low, high = model.predict_quantiles(X[3000:], [0.05, 0.95]).T
    assert 0.88 < ((low < y[3000:]) & (y[3000:] < high)).mean() < 0.92


def test_quantiles_invert_the_mixtures_distribution():
    X, y, _ = two_lines(share=0.3)
    model, levels = LatentClassKaczmarzRegressor(random_state=0).fit(X, y), [0.9, 0.01, 0.5]
    model._line_errors = None  # as in a model of an older format, whose lines count as known
    quantiles = model.predict_quantiles(X, levels)[:, :, None]
    below = norm.cdf(quantiles, model.predict_by_class(X)[:, None], model.noise_std_)
    assert_allclose(below @ model.weights_, np.tile(levels, (200, 1)), atol=1e-10)
    for bad in ([], [0.5, 1], [[0.5]], "median"):
        with pytest.raises(ValueError, match="quantiles"):
            model.predict_quantiles(X, bad)


def test_draws_follow_the_quantiles():
    X, y, _ = two_lines(600, share=0.3)
    y[:60] = np.random.default_rng(0).uniform(-30, 30, 60)
    model = LatentClassKaczmarzRegressor(outliers=True, random_state=0).fit(X, y)
    new, levels = np.ones((40_000, 1)), [0.02, 0.2, 0.6, 0.99]
    draws, labels = model.sample(new, return_labels=True, random_state=0)
    shares_below = (draws[:, None] < model.predict_quantiles(new[:1], levels)).mean(axis=0)
    assert_allclose(shares_below, levels, atol=0.007)
    assert draws[labels == 1].mean() == pytest.approx(-2, abs=0.05)
    assert len(np.unique(draws)) == len(draws)
    assert_array_equal(draws, model.sample(new, random_state=0))

"""Factors with rare levels, and with many."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from scipy.stats import norm

from benchmarks.census import COUNTS, held_out
from benchmarks.problems import Recipe
from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn._mixture.scaling import Scaler
from mrk_sklearn._search.dummies import find_dummies

from .tables import any_scale_of_weights, any_warnings

NOISE = 0.3


def lines_by_level(levels, seed, shares=(0.6, 0.4)):
    """The levels move all the classes alike: X, y, those effects, and the true log-likelihood."""
    rng, n_classes = np.random.default_rng(seed), len(shares)
    x, effects = rng.normal(size=len(levels)), 3 * rng.normal(size=levels.max() + 1)
    lines = np.outer(np.linspace(-1, 1, n_classes), x) + 4 * np.arange(n_classes)[:, None]
    lines += effects[levels]
    y = rng.normal(lines[rng.choice(n_classes, len(x), p=shares), np.arange(len(x))], NOISE)
    truth = np.log(shares @ norm.pdf(y, lines, NOISE)).sum()
    return pd.DataFrame({"x": x, "site": pd.Categorical(levels)}), y, effects - effects[0], truth


@pytest.mark.parametrize("seed", range(3))
def test_levels_of_two_rows_have_coefficients_of_the_size_of_y(seed):
    levels = np.r_[np.arange(900) % 3, np.arange(3, 15).repeat(2)]
    X, y, effects, _ = lines_by_level(levels, seed)
    with any_warnings():
        model = Regressor(random_state=seed).fit(X, y)
    assert np.abs(model.coef_[:, 1:] - effects[1:]).max() < 12  # a row may take the other class


@pytest.mark.parametrize("rare_reference", [False, True])
def test_rare_levels_of_a_large_table(rare_reference):
    levels = np.r_[np.arange(60_000) % 6, np.arange(6, 18).repeat(24)]
    for seed in range(2):
        X, y, effects, _ = lines_by_level((levels + rare_reference) % 18, seed)
        model = Regressor(random_state=seed).fit(X, y)
        assert_allclose(model.coef_[:, 1:], [effects[1:]] * 2, atol=0.7)
        assert model.gate_coef_ is None


def shuffled_and_scaled(X):
    dummies = pd.get_dummies(X).sample(frac=1, axis=1, random_state=0).to_numpy(float)
    return (dummies - dummies.mean(axis=0)) / dummies.std(axis=0)


@pytest.mark.parametrize(
    ("n_levels", "shares", "coded", "options"),
    [
        (50, (0.6, 0.4), pd.DataFrame, {}),
        (25, (0.9, 0.1), pd.DataFrame, {}),
        (20, (0.5, 0.3, 0.2), pd.DataFrame, {}),
        (25, (0.6, 0.4), pd.DataFrame, {"outliers": True}),
        (25, (0.6, 0.4), shuffled_and_scaled, {}),
        (110, (0.6, 0.4), lambda X: sparse.csr_array(pd.get_dummies(X).to_numpy(float)), {}),
    ],
)
def test_many_levels_each_find_their_classes(n_levels, shares, coded, options):
    for seed in range(2):
        X, y, _, truth = lines_by_level(np.arange(150 * n_levels) % n_levels, seed, shares)
        model = Regressor(len(shares), random_state=seed, **options).fit(coded(X), y)
        assert model.log_likelihood(coded(X), y) > truth


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_dummies_are_found_among_other_columns(container):
    first, second = np.arange(12) % 3, np.arange(12) // 6
    X = np.c_[first == 1, np.arange(12), 5 * second, first == 2, np.ones(12)]
    lines = Scaler(np.ones(5, dtype=bool), np.zeros(5), np.ones(5), constant=True)
    site, sex = find_dummies(container(X), lines)
    assert (site.columns.tolist(), sex.columns.tolist()) == ([0, 3], [2])
    assert_array_equal(site.levels, (first + 2) % 3)
    slopes, intercept = sex.line_of(np.array([[7.0, 2.0]]))
    assert_allclose(X @ slopes[0] + intercept, np.where(second, 7, 2))


@pytest.mark.parametrize("flags_first", [False, True])
def test_a_factor_is_found_among_many_flags(flags_first):
    flags, dummies = (
        np.random.default_rng(0).random((300, 40)) < 0.5,
        np.eye(10)[np.arange(300) % 10],
    )
    X = np.c_[flags, dummies[:, 1:]] if flags_first else np.c_[dummies[:, 1:], flags]
    lines = Scaler(np.ones(49, dtype=bool), np.zeros(49), np.ones(49), constant=True)
    assert max(found.n_levels for found in find_dummies(X, lines)) == 10


def test_the_prior_leaves_many_counts_of_a_few_kinds_alone():
    """Merged, they are a dozen rows of high leverage."""
    rng = np.random.default_rng(0)
    x, is_second = rng.integers(2, size=(2, 5000))
    y = rng.binomial(6, expit(np.where(is_second, 2 - 2 * x, -1 - x)))
    X = np.c_[x, np.full(5000, 6)]
    model = GLM(family="binomial", trials_feature=1, gate=None, random_state=0).fit(X, y)
    assert_allclose(np.sort(model.coef_[:, 0]), [-2, -1], atol=0.15)


@pytest.mark.parametrize("seed", [3, 5, 11])
def test_the_prior_lets_go_of_a_small_class_beside_rows_of_high_leverage(seed):
    task = Recipe(5000, 10, (0.99, 0.01), 0.1).make_awkward(seed)
    model = Regressor(fit_intercept=False, random_state=0).fit(task.X, task.y)
    assert np.abs((model.coef_ - task.coef) * task.X.std(axis=0)).max() < 0.15


@pytest.mark.filterwarnings("ignore::mrk_sklearn.exceptions.LatentClassWarning")
def test_the_prior_does_not_let_go_under_a_log_link():
    """A ratio is to the largest count. With no prior it is over 1e15."""
    two, three = (held_out(COUNTS[0], "negative_binomial", k) for k in (2, 3))
    assert max(fold["ratio"] for fold in two) < 1000  # with a Huber loss, 2,000
    # Three classes have many optima, of which the wildest reaches 15,000.
    assert all(fold["ratio"] < (1e5 if fold["warned"] else 1000) for fold in three)


@pytest.mark.parametrize("weight", [0.001, 1000])
def test_levels_of_two_rows_are_held_under_any_weights(weight):
    X, y, effects, _ = lines_by_level(np.r_[np.arange(900) % 3, np.arange(3, 15).repeat(2)], 0)
    with any_warnings():
        model = Regressor(random_state=0).fit(X, y, np.full(len(y), weight))
    assert np.abs(model.coef_[:, 1:] - effects[1:]).max() < 12


@pytest.mark.parametrize("kind", ["skewed", "fan"])
def test_levels_of_two_rows_in_a_sampled_table_have_fair_intervals(kind):
    rng, levels = np.random.default_rng(0), np.r_[np.zeros(7960, int), np.arange(1, 21).repeat(2)]
    X = np.c_[rng.normal(size=8000), np.eye(21)[levels, 1:]]
    fan = np.exp(X[:, 0] / 2) * rng.normal(size=8000)
    y = X[:, 0] + (fan if kind == "fan" else rng.gamma(4, size=8000))
    model = Regressor(1, noise="flexible", random_state=0).fit(X, y)
    common, *rare = np.diff(model.predict_quantiles(np.diag(np.arange(21) > 0), [0.05, 0.95]))
    assert min(rare) > (0.55 if kind == "fan" else 1.15) * common


@pytest.mark.parametrize(("seed", "weight"), [(0, 1), (1, 1), (2, 0.001), (3, 1000)])
@any_scale_of_weights
def test_a_level_of_two_rows_has_the_noise_of_the_others(seed, weight):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.uniform(0, 3, 800), np.arange(800) < 2]
    y = X[:, 0] + np.exp(X[:, 0] / 2) * rng.normal(size=800)
    y[:2] = X[:2, 0] + [0.5, 0.501]
    model = Regressor(1, noise="flexible", random_state=0).fit(X, y, np.full(800, weight))
    slope, of_level = model.noise_parts_["spread"]
    assert weight > 1 or slope == pytest.approx(0.5, abs=0.1)  # so many rows would buy a waist too
    assert of_level > np.log(0.5)

"""The data chooses the ridge."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import BayesianRidge, PoissonRegressor, Ridge
from sklearn.metrics import r2_score
from sklearn.preprocessing import scale

from benchmarks.cures import cure_in, pasted
from benchmarks.wide import real_table, ridge
from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import LatentClassWarning, report
from mrk_sklearn.metrics import class_accuracy

from .tables import any_warnings, two_lines


def spectra(n_rows, n_columns, n_classes=1, seed=0):
    """Smooth curves, all of whose points matter: X, y and the labels."""
    rng = np.random.default_rng(seed)
    waves = np.cos(np.outer(np.arange(8), np.linspace(0, np.pi, n_columns)))
    amounts, labels = rng.standard_normal((n_rows, 8)), rng.integers(n_classes, size=n_rows)
    y = (amounts * rng.standard_normal((n_classes, 8))[labels]).sum(axis=1)
    X = amounts @ waves + rng.normal(0, 0.2, (n_rows, n_columns))
    return X, y + rng.normal(0, 0.2, n_rows), labels


def chosen(n_classes=1):
    return Regressor(n_classes, alpha="auto", random_state=0)


@pytest.mark.parametrize("shape", [(300, 40), (60, 150)], ids=str)
def test_one_class_is_the_ridge_that_the_evidence_prefers(shape):
    X, y, _ = spectra(*shape)
    model, bayes = chosen().fit(X, y), BayesianRidge().fit(scale(X), y)
    assert_allclose(
        model.predict(X), Ridge(model.alpha_).fit(scale(X), y).predict(scale(X)), atol=1e-4
    )
    assert 0.5 < model.alpha_ / (bayes.lambda_ / bayes.alpha_) < 2


def test_counts_get_the_ridge_of_standardised_columns():
    X, y, _ = spectra(200, 50)
    counts = np.random.default_rng(1).poisson(np.exp(1 + 0.2 * y))
    model = GLM(1, alpha="auto").fit(X, counts)
    peer = PoissonRegressor(alpha=model.alpha_ / 200, tol=1e-9, max_iter=1000).fit(scale(X), counts)
    assert_allclose(model.predict(X), peer.predict(scale(X)), rtol=1e-3)
    assert r2_score(0.2 * y, np.log(model.predict(X) / np.e)) > 0.9


@given(st.integers(0, 1000))
def test_units_do_not_matter(seed):
    X, y, _ = spectra(60, 80)
    rng = np.random.default_rng(seed)
    other = (X + rng.normal(size=80)) * 10 ** rng.uniform(-5, 5, 80)
    first, second = chosen().fit(X[:50], y[:50]), chosen().fit(other[:50], 1000 * y[:50])
    assert second.alpha_ == pytest.approx(first.alpha_)
    assert_allclose(
        second.predict_quantiles(other, [0.1, 0.9]) / 1000,
        first.predict_quantiles(X, [0.1, 0.9]),
        atol=1e-4,
    )


@pytest.mark.parametrize("n_classes", [1, 2])
def test_auto_counts_the_classes_of_spectra(n_classes):
    X, y, labels = spectra(1150, 100, n_classes)
    model, (X, y, labels) = chosen("auto").fit(X[:150], y[:150]), (X[150:], y[150:], labels[150:])
    low, high = model.predict_quantiles(X, [0.05, 0.95]).T
    assert model.n_classes_ == n_classes
    assert class_accuracy(labels, model.predict_class(X, y)) > 0.9
    assert 0.84 < np.mean((low < y) & (y < high)) < 0.96


def test_real_spectra_are_predicted_as_well_as_by_cross_validation():
    X, y = real_table("meats, protein")
    is_held = np.arange(len(y)) % 4 == 0
    with any_warnings():
        ours, peer = (each.fit(X[~is_held], y[~is_held]) for each in (chosen(), ridge()))
    scores = [r2_score(y[is_held], each.predict(X[is_held])) for each in (ours, peer)]
    assert scores[0] > scores[1] - 0.03


def test_a_sparse_table_and_weights_give_the_same_fit():
    X, y, _ = spectra(90, 120)
    X, repeats = X.clip(0), np.arange(90) % 3
    expected = chosen().fit(X.repeat(repeats, axis=0), y.repeat(repeats))
    model = chosen().fit(sparse.csr_array(X), y, repeats)
    assert model.alpha_ == pytest.approx(expected.alpha_)
    assert_allclose(model.predict(X), expected.predict(X), atol=1e-5)


def test_a_sparse_table_of_several_blocks_gives_the_same_ridge():
    X, y, _ = spectra(2500, 122)
    X = X.clip(1) - 1
    assert chosen().fit(sparse.csr_array(X), y).alpha_ == pytest.approx(chosen().fit(X, y).alpha_)


def test_copies_of_rows_are_no_proof_that_there_is_no_noise():
    X, y, _ = spectra(560, 150)
    once, twice = (chosen().fit(X[:60].repeat(n, axis=0), y[:60].repeat(n)) for n in (1, 2))
    assert twice.alpha_ == pytest.approx(2 * once.alpha_)
    assert_allclose(*(each.predict_quantiles(X, [0.05, 0.95]) for each in (once, twice)), atol=1e-5)


def test_equal_answers_on_a_short_scale_are_separate_rows():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(5000, 4))
    y = (0.3 * X[:, 0] + rng.standard_normal(5000)).round()
    assert chosen().fit(X, y).coef_[0, 0] == pytest.approx(0.3, abs=0.06)


def test_the_noise_is_the_one_that_the_evidence_prefers():
    X, y, _ = spectra(80, 150)
    model, Z = chosen().fit(X, y), scale(X)
    covariance = np.eye(80) + Z @ Z.T / model.alpha_
    variance = (y - y.mean()) @ np.linalg.solve(covariance, y - y.mean()) / 80
    assert model.noise_std_[0] ** 2 == pytest.approx(variance, rel=1e-3)


def test_a_line_does_not_absorb_the_overdispersion_of_counts():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1150, 120))
    y = rng.poisson(np.exp(3 + 0.05 * X.sum(axis=1)) * rng.gamma(2, 0.5, 1150))
    with any_warnings():
        model = GLM(1, alpha="auto").fit(X[:150], y[:150])
    assert r2_score(y[150:], model.predict(X[150:])) > 0


@pytest.mark.parametrize("family", ["negative_binomial", "gamma"])
def test_a_family_with_a_dispersion_is_refused_and_never_advised_to_try(family):
    X, y, _ = spectra(100, 60)
    counts = 1 + np.random.default_rng(1).negative_binomial(3, 1 / (1 + np.exp(1 + 0.2 * y)))
    with pytest.raises(ValueError, match="cannot serve alpha='auto'"):
        GLM(1, family=family, alpha="auto").fit(X, counts)
    with pytest.warns(LatentClassWarning, match="select_features") as caught:
        GLM(1, family=family).fit(X, counts)
    assert not any("alpha='auto'" in str(each.message) for each in caught)


def test_slopes_that_the_ridge_alone_sets_have_no_errors():
    X, y, _ = spectra(30, 40)
    model = chosen().fit(X, y)
    with pytest.warns(LatentClassWarning, match="The ridge alone sets them"):
        assert model.summary(X, y)["std_error"].isna().all()


def test_the_cure_for_overdispersion_is_not_refused():
    X, y, _ = spectra(300, 20)
    counts = np.random.default_rng(1).negative_binomial(2, 1 / (1 + np.exp(2 + 0.2 * y)))
    model = GLM(2, alpha="auto", random_state=0)
    with pytest.warns(LatentClassWarning, match="negative_binomial") as caught:
        model.fit(X, counts)
    with any_warnings():
        assert pasted(cure_in(str(caught[0].message)), model).fit(X, counts).n_classes_ == 1


def test_the_ridge_in_use_is_told():
    X, y, _ = two_lines()
    assert Regressor(alpha=0.5, random_state=0).fit(X, y).alpha_ == 0.5
    model = chosen(2).fit(X, y)
    assert model.alpha == "auto"
    assert f"chose alpha={model.alpha_:.3g}" in " ".join(report(model, X, y).findings)

"""Classes whose groups vary by different amounts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_hess

from benchmarks.panels import COUNT_LINES, UNEQUAL_LEVELS, simulated_panel
from mrk_sklearn import LatentClassGLMRegressor, report
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor

from .likelihood import FreeParameters, log_likelihood

SEPARATE = {"random_effects": "intercept", "effects_variance": "separate", "random_state": 0}


def levels_of(model):
    return model.random_effects_scale_ * np.sqrt(model.random_effects_covariance_[0, 0])


def two_courses(levels, n_people=300, slopes=0.0, seed=0):
    """Two thirds of the people are in the first class. The noise is 0.5."""
    rng, ids = np.random.default_rng(seed), np.arange(n_people).repeat(6)
    t, classes = np.tile(np.arange(6.0), n_people), (np.arange(n_people) % 3 == 0).astype(int)
    effects = np.array(levels)[classes, None] * rng.standard_normal((n_people, 2)) * [1, slopes]
    own = (np.array([[0.0, 1.0], [3.0, -1.0]])[classes] + effects)[ids]
    return t[:, None], own[:, 0] + own[:, 1] * t + 0.5 * rng.standard_normal(len(t)), ids


@pytest.mark.parametrize("n_classes", [1, 2, 3])
def test_auto_finds_the_classes_and_their_sizes(n_classes):
    X, y, ids = simulated_panel("unequal", 400, n_classes, seed=0)
    model = Regressor("auto", max_classes=4, random_state=0).fit(X, y, group_ids=ids)
    assert_allclose(np.sort(levels_of(model)), np.sort(UNEQUAL_LEVELS[:n_classes]), atol=0.15)
    assert model.random_effects_scale_[0] == 1
    assert model.gate_coef_ is None  # everyone has the same times, so a gate would be idle


def test_auto_keeps_equal_effects_tied():
    X, y, ids = simulated_panel("levels", 400, 2, seed=0)
    model = Regressor("auto", max_classes=3, random_state=0).fit(X, y, group_ids=ids)
    assert model.random_effects_scale_.tolist() == [1, 1]
    assert model.n_parameters_ == 4 + 2 + 1 + 1


def test_named_effects_are_tied_unless_asked():
    X, y, ids = two_courses([0.3, 1.5])
    model = Regressor(random_effects="intercept", random_state=0).fit(X, y, group_ids=ids)
    assert model.random_effects_scale_.tolist() == [1, 1]
    model.set_params(effects_variance="separate", warm_start=True).fit(X, y, group_ids=ids)
    assert_allclose(levels_of(model), [0.3, 1.5], rtol=0.2)
    assert model.n_parameters_ == 4 + 2 + 1 + 2
    model.set_params(effects_variance="tied").fit(X, y, group_ids=ids)
    assert model.random_effects_scale_.tolist() == [1, 1]


def test_separate_effects_are_chosen_if_none_are_named():
    X, y, ids = two_courses([0.3, 1.5], slopes=0.3)
    model = Regressor(effects_variance="separate", random_state=0).fit(X, y, group_ids=ids)
    assert model.random_effects_covariance_.shape == (2, 2)
    assert model.random_effects_scale_[1] == pytest.approx(5, rel=0.25)
    with pytest.raises(ValueError, match="random_effects=None has none"):
        model.set_params(random_effects=None).fit(X, y, group_ids=ids)


def test_the_errors_of_the_sizes_are_those_of_the_stated_likelihood():
    X, y, ids = two_courses([0.5, 1.5], n_people=90, slopes=0.3)
    model = Regressor(**SEPARATE | {"random_effects": [0]}).fit(X, y, group_ids=ids)
    free = FreeParameters(model, X)

    def stds(change):
        moved = free.moved_by(change)
        return np.outer(moved["effects_scale"], np.linalg.norm(moved["effects_root"], axis=1))

    information = -approx_hess(
        np.zeros(free.size), lambda x: log_likelihood(model, free.moved_by(x), X, y, None, ids)
    )
    slopes = np.array([(stds(h) - stds(-h)).ravel() / 2e-6 for h in 1e-6 * np.eye(free.size)])
    errors = np.sqrt(np.diag(slopes.T @ np.linalg.solve(information, slopes)))
    told = report(model, X, y, None, ids)
    table = told.random_effects_by_class
    assert_allclose(table["std"], stds(np.zeros(free.size)).ravel())
    assert_allclose(table["std_error"], errors, rtol=0.01)
    assert_allclose(table["ci_high"] - table["std"], 1.96 * errors, rtol=0.01)
    assert_allclose(told.random_effects[table.columns], table.loc[0])
    assert "Random effects, by class" in repr(told)


def test_a_class_without_effects_has_finite_scales_and_an_interval_from_zero():
    X, y, ids = two_courses([0.0, 1.5])
    is_first = ids % 3 != 0
    means = np.bincount(ids, y - X[:, 0]) / 6
    y -= 0.2 * means[ids] * is_first  # they now vary less than their noise explains
    model = Regressor(**SEPARATE).fit(X, y, group_ids=ids)
    assert_allclose(model.random_effects_scale_, [1, 1e6])
    told = report(model, X, y, None, ids)
    assert_allclose(told.random_effects_by_class["std"], [0, 1.5], atol=0.2)
    assert told.random_effects_by_class["ci_low"].iloc[0] == 0
    assert 0.02 < told.random_effects_by_class["ci_high"].iloc[0] < 0.2
    assert any("class 0 have a variance of 0" in finding for finding in told.findings)


def counts():
    rng, ids, t = np.random.default_rng(0), np.arange(300).repeat(6), np.tile(np.arange(6.0), 300)
    own = COUNT_LINES[ids % 2]
    level = (np.array([0.8, 0.2])[np.arange(300) % 2] * rng.standard_normal(300))[ids]
    return t[:, None], rng.poisson(np.exp(own[:, 0] + own[:, 1] * t + level)), ids


def censored():
    X, y, ids = two_courses([0.2, 1.5])
    return X, y.clip(max=3.5), ids


@pytest.mark.parametrize(
    ("model", "panel"),
    [
        (Regressor(**SEPARATE), lambda: two_courses([0.2, 1.5])),
        (Regressor(censored_at=(None, 3.5), **SEPARATE), censored),
        (LatentClassGLMRegressor(**SEPARATE), counts),
    ],
)
def test_predictions_allow_for_each_classs_own_effects(model, panel):
    X, y, ids = panel()
    model.fit(X, y, group_ids=ids)
    new = np.full((100_000, 1), 0.5)
    draws, labels = model.sample(new, return_labels=True, random_state=0)
    assert model.predict(new[:1])[0] == pytest.approx(draws.mean(), rel=0.01)
    [quantiles] = model.predict_quantiles(new[:1], [0.1, 0.5, 0.8])
    assert_allclose(quantiles, np.quantile(draws, [0.1, 0.5, 0.8]), atol=0.03)
    if hasattr(model, "family"):
        means = np.exp(model.intercept_ + 0.5 * model.coef_[:, 0] + levels_of(model) ** 2 / 2)
        assert_allclose(model.predict_by_class(new[:1])[0], means)
    elif model.censored_at is None:
        spreads = [draws[labels == k].std() for k in (0, 1)]
        assert_allclose(spreads, np.hypot(levels_of(model), model.noise_std_), rtol=0.03)


def test_quantiles_of_a_narrow_and_a_broad_class_under_flexible_noise():
    X, y, ids = two_courses([0.1, 3.0], n_people=120)
    y += np.random.default_rng(1).exponential(1.0, len(y))
    model = Regressor(noise="flexible", n_init=1, **SEPARATE).fit(X, y, group_ids=ids)
    assert "skew" in model.noise_parts_
    draws = model.sample(np.zeros((100_000, 1)), random_state=0)
    [quantiles] = model.predict_quantiles([[0.0]], [0.05, 0.5, 0.95])
    assert_allclose([np.mean(draws < each) for each in quantiles], [0.05, 0.5, 0.95], atol=0.01)

"""Flexible noise, and the choice of the number of classes that rests on it."""

import pickle

import dask.array as da
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from benchmarks.noises import noisy_lines
from benchmarks.problems import Recipe, equal
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import LatentClassWarning

from .tables import TWO_LINES, any_warnings, line_error, lines_of, two_lines


def auto(X, y, group_ids=None, **options):
    with any_warnings():
        model = Regressor("auto", max_classes=4, random_state=0, **options)
        return model.fit(X, y, group_ids=group_ids)


def skewed_fan(n_rows, seed=0):
    X, y, _ = two_lines(n_rows, noise=0, seed=seed)
    noise = np.random.default_rng(seed + 1).gamma(3, 0.15, n_rows) - 0.45
    return X, y + noise * np.exp(0.4 * X[:, 0])


def panel(n_groups, size, level, noise, seed=0):
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(n_groups), size)
    X = rng.standard_normal((len(ids), 2))
    return X, X @ [1.0, 2.0] + rng.normal(0, level, n_groups)[ids] + noise(rng, len(ids)), ids


@pytest.mark.parametrize(
    ("kind", "n_classes", "part"),
    [
        ("Student", 1, "heavy_tails"),
        ("Laplace", 3, "heavy_tails"),
        ("lognormal", 2, "skew"),
        ("uniform", 2, "light_tails"),
        ("fan", 2, "spread"),
        ("bow tie", 1, "waist"),
    ],
)
def test_the_shape_of_the_noise_is_no_class(kind, n_classes, part):
    model = auto(*noisy_lines(kind, 1000, n_classes, seed=11))
    assert model.n_classes_ == n_classes
    assert part in model.noise_parts_


def test_a_curve_is_no_class():
    model = Regressor("auto", max_classes=4, random_state=0)
    with pytest.warns(LatentClassWarning, match=r"though BIC prefers.*\(curves=\[0\]\)"):
        assert model.fit(*noisy_lines("curve", 2000, 1, seed=11)).n_classes_ == 1
    assert model.fit(*noisy_lines("curve", 2000, 2, seed=11)).n_classes_ == 2


@pytest.mark.parametrize("noise", [0, 0.3])
def test_gaussian_and_exact_data_get_the_gaussian_fit(noise):
    X, y, _ = two_lines(500, noise=noise, share=0.3)
    plain, model = (Regressor(noise=n, random_state=0).fit(X, y) for n in ("auto", "flexible"))
    assert plain.noise_parts_ == model.noise_parts_ == {}
    assert_allclose(lines_of(model), lines_of(plain), atol=1e-4)


def test_parallel_lines_four_deviations_apart_are_two_classes():
    X, y, _ = two_lines(600, noise=1.0, lines=np.array([[0.0, 1.0], [4.0, 1.0]]))
    assert auto(X, y).n_classes_ == 2


def test_proportional_noise():
    rng = np.random.default_rng(3)
    x = rng.uniform(1, 100, 200)
    assert (
        auto(x[:, None], x * rng.choice([0.5, 1], 200) * rng.lognormal(0, 0.05, 200)).n_classes_
        == 2
    )


def test_a_far_class_of_four_rows_is_kept_without_a_warning():
    rng, labels = np.random.default_rng(3), np.repeat([0, 1, 2], [60, 30, 4])
    x = rng.uniform(0, 10, 94)
    y = np.array([0, 20, 50])[labels] + np.array([1, -0.5, 2])[labels] * x + rng.normal(0, 0.5, 94)
    for n_classes in ("auto", 3):
        model = Regressor(n_classes, max_classes=4, random_state=0).fit(x[:, None], y)
        assert_array_equal(model.labels_, labels)


def test_random_levels_are_those_of_a_mixed_model():
    X, y, ids = panel(150, 5, 1.0, lambda rng, n: rng.normal(0, 0.5, n))
    model, peer = auto(X, y, ids), sm.MixedLM(y, sm.add_constant(X), ids).fit(reml=False)
    assert (model.n_classes_, list(model.noise_parts_)) == (1, ["level"])
    assert model.log_likelihood(X, y, group_ids=ids) == pytest.approx(peer.llf, abs=1e-3)
    assert_allclose(model.summary(X, y, group_ids=ids)["std_error"], peer.bse[:3], rtol=2e-3)
    low, high = model.predict_quantiles(X[:1], [0.16, 0.84])[0]
    assert (high - low) / 2 == pytest.approx(np.hypot(1.0, 0.5), rel=0.12)


@pytest.mark.parametrize("level", [0.3, 2.0])
def test_draws_and_quantiles_agree_with_levels_and_heavy_tails(level):
    X, y, ids = panel(200, 6, level, lambda rng, n: 0.5 * rng.standard_t(3, n))
    model = Regressor(1, noise="flexible").fit(X, y, group_ids=ids)
    assert model.noise_parts_.keys() == {"heavy_tails", "level"}
    levels, draws = [0.02, 0.3, 0.9], model.sample(np.zeros((50_000, 2)), random_state=0)
    below = (draws[:, None] < model.predict_quantiles(np.zeros((1, 2)), levels)).mean(axis=0)
    assert_allclose(below, levels, atol=0.007)


def test_the_likelihood_is_students():
    X, y, _ = two_lines(2000, noise=0)
    y += 0.2 * np.random.default_rng(1).standard_t(4, 2000)
    model = Regressor(noise="flexible", random_state=0).fit(X, y)
    df = model.noise_parts_["heavy_tails"]
    scale = model.noise_std_ * np.sqrt((df - 2) / df)
    joint = stats.t.pdf(y[:, None], df, model.predict_by_class(X), scale) * model.weights_
    assert 3 < df < 5.5
    assert model.log_likelihood(X, y) == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert_allclose(model.predict_class_proba(X, y), joint / joint.sum(axis=1)[:, None], atol=1e-9)
    assert model.n_parameters_ == 8


def test_lines_are_means_and_quantiles_follow_the_noise():
    model = Regressor(noise="flexible", random_state=0).fit(*skewed_fan(4000))
    assert {"skew", "spread"} <= model.noise_parts_.keys()
    assert line_error(model) < 0.05
    X, y = skewed_fan(6000, seed=5)
    for rows in (X[:, 0] < 0, X[:, 0] > 0):
        below = (y[rows, None] < model.predict_quantiles(X[rows], [0.05, 0.25, 0.95])).mean(axis=0)
        assert_allclose(below, [0.05, 0.25, 0.95], atol=0.025)
    new = np.ones((40_000, 1))
    assert model.sample(new, random_state=0).mean() == pytest.approx(
        model.predict(new)[0], abs=0.04
    )


def test_errors_follow_the_noise():
    data = skewed_fan(1500)
    model = Regressor(noise="flexible", random_state=0).fit(*data)
    resampled = model.summary(*data, method="bootstrap", n_resamples=50)["std_error"]
    assert_allclose(model.summary(*data)["std_error"], resampled, rtol=0.35)


@pytest.mark.parametrize("convert", [sparse.csr_array, lambda X: da.from_array(X, 2500)])
def test_it_combines_with_storage_weights_and_outliers(convert):
    X, y = skewed_fan(8000)
    rng = np.random.default_rng(0)
    y[:400], weight = rng.uniform(-40, 40, 400), rng.integers(3, size=8000)
    model = Regressor(noise="flexible", outliers=True, random_state=0).fit(convert(X), y, weight)
    assert "skew" in model.noise_parts_
    assert line_error(model) < 0.05
    assert model.outlier_share_ == pytest.approx(0.05, abs=0.015)


def test_a_stream_goes_on_from_flexible_noise():
    X, y = skewed_fan(20_000)
    model = pickle.loads(pickle.dumps(auto(X[:1000], y[:1000])))
    for start in range(1000, 20_000, 500):
        model.partial_fit(X[start : start + 500], y[start : start + 500])
    assert line_error(model, TWO_LINES) < 0.03


@pytest.mark.parametrize("refine", [None, "extended"])
def test_auto_still_serves_the_kaczmarz_finishes(refine):
    X, y, _ = two_lines(600, noise=0)
    model = auto(X, y + 0.1 * np.random.default_rng(0).laplace(size=600), refine=refine)
    assert line_error(model) < 0.05
    assert (model.n_classes_, model.noise_parts_) == (2, {})
    with pytest.raises(ValueError, match="cannot serve noise='flexible'"):
        Regressor(noise="flexible", refine=refine).fit(X, y)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_line_beside_nearly_exact_ones_with_wild_tails(seed):
    rng, labels = np.random.default_rng(seed), np.repeat([0, 1, 2], [650, 310, 40])
    x = rng.uniform(1, 2, 1000)
    y = np.array([2.0, 5.0, 3.2])[labels] * x + 0.001 * rng.standard_t(1.2, 1000)
    assert_allclose(auto(x[:, None], y).coef_.ravel(), [2, 5, 3.2], atol=0.01)


def test_slices_of_one_band_are_no_classes_on_many_rows():
    assert auto(*noisy_lines("uniform", 100_000, 1, seed=501)).n_classes_ == 1
    X, y, _ = two_lines(50_000, noise=1.0, lines=np.array([[0.0, 1.0], [4.0, 1.0]]))
    assert auto(X, y).n_classes_ == 2


@pytest.mark.parametrize(
    ("n_classes", "n_columns", "noise", "seed"), [(3, 4, 0.1, 7), (6, 4, 0, 4), (5, 3, 0, 104)]
)
def test_two_close_lines_are_not_left_as_one_broad_class(n_classes, n_columns, noise, seed):
    task = Recipe(100 * n_classes, n_columns, equal(n_classes), noise).make(seed)
    assert Regressor("auto", random_state=0).fit(task.X, task.y).n_classes_ == n_classes


@pytest.mark.parametrize("seed", [0, 35])
def test_auto_recovers_a_class_that_heavy_tails_hid(seed):
    task = Recipe(500, 4, equal(5), 0.1).make(seed)
    assert Regressor("auto", random_state=0).fit(task.X, task.y).n_classes_ == 5


@pytest.mark.parametrize("seed", [502, 504])
def test_light_tails_survive_the_step_to_all_the_rows(seed):
    """Some of those lie beyond the edges that a sample has placed."""
    X, y = noisy_lines("uniform", 100_000, 2, seed)
    assert auto(X, y).n_classes_ == 2

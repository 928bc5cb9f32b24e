"""`report`, the sandwich, and the test of the number of classes."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.special import xlogy
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks.problems import real_table
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import LatentClassWarning, ResidualDisplay, likelihood_ratio_test, report

from .tables import any_scale_of_weights, gated_lines, people, two_lines


def test_the_parts_match_their_definitions():
    X, y, _ = gated_lines(sharpness=1)
    weight = np.random.default_rng(0).integers(3, size=400)
    model = Regressor(random_state=0).fit(X, y, weight)
    result, posterior = report(model, X, y, weight), model.predict_class_proba(X, y)
    assert_frame_equal(result.coefficients, model.summary(X, y, weight))
    assert_allclose(result.classes[["share", "noise"]].T, [model.weights_, model.noise_std_])
    for k, mass in enumerate(posterior.T * weight):
        own = (model.labels_ == k) * weight
        expected = np.count_nonzero(own), np.average(posterior[:, k], weights=own)
        assert_allclose(result.classes.loc[k, ["rows", "mean_posterior"]], expected)
        mean = np.average(np.c_[X, y], 0, mass)
        spread = np.sqrt(np.average((np.c_[X, y] - mean) ** 2, 0, mass))
        assert_allclose(result.profile.loc[k].T, [mean, spread])
    odds = np.diff(np.c_[model.gate_intercept_, model.gate_coef_], axis=0)[0]
    assert_allclose(result.gate.loc[1, ["estimate", "odds_ratio"]].T, [odds, np.exp(odds)])
    fit, n_rows = result.fit.iloc[0], weight.sum()
    assert_allclose(fit[["bic", "icl"]], [model.bic(X, y, weight), model.icl(X, y, weight)])
    assert fit["adjusted_bic"] - fit["bic"] == pytest.approx(
        11 * np.log((n_rows + 2) / 24 / n_rows)
    )
    entropy = -xlogy(posterior, posterior).sum(axis=1) @ weight
    assert fit["relative_entropy"] == pytest.approx(1 - entropy / n_rows / np.log(2))
    assert result.findings == []


def test_with_clear_classes_the_errors_are_the_textbooks():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 2))
    labels = rng.logistic(size=1000) < 0.8 * X[:, 1] - 0.7
    y = 30 * labels + X[:, 0] * (1 + 0.1 * labels) + rng.standard_normal(1000)
    result = report(Regressor(gate_features=[1], random_state=0).fit(X, y), X, y)
    peer = sm.Logit(labels, sm.add_constant(X[:, 1])).fit(disp=0)
    assert_allclose(result.gate[["estimate", "std_error"]].T, [peer.params, peer.bse], rtol=2e-3)
    classes, terms = result.classes, result.coefficients
    assert_allclose(classes["share_std_error"], np.sqrt(labels.var() / 1000), rtol=0.01)
    assert_allclose(
        classes["noise_std_error"], classes["noise"] / np.sqrt(2 * classes["rows"]), rtol=1e-4
    )
    gap = terms.loc[1, "estimate"] - terms.loc[0, "estimate"]
    variance = terms.loc[1, "std_error"] ** 2 + terms.loc[0, "std_error"] ** 2
    assert_allclose(result.differences["statistic"], gap**2 / variance, rtol=1e-6)


@pytest.mark.parametrize("method", ["sandwich", "bootstrap"])
def test_the_methods_agree_on_a_sound_model(method):
    X, y, _ = gated_lines(600, sharpness=1)
    model = Regressor(random_state=0).fit(X, y)
    plain, other = report(model, X, y), report(model, X, y, method=method)
    for part in ("classes", "coefficients", "gate"):
        errors = (getattr(r, part).filter(like="std_error") for r in (plain, other))
        assert_allclose(*errors, rtol=0.3)


def test_names_come_from_the_pipeline_and_stay_text():
    X, y, _ = two_lines()
    frame = pd.DataFrame({"<b>$x$</b>": X[:, 0], "site": np.where(np.arange(200) % 3, "a&b", "c")})
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["site"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    inner = TransformedTargetRegressor(
        Regressor(gate="logistic", random_state=0), transformer=StandardScaler()
    )
    y = pd.Series(y, name="<i>y</i>")
    result = report(make_pipeline(encode, inner).fit(frame, y), frame, y)
    assert list(result.differences.index) == ["intercept", "site_c", "<b>$x$</b>"]
    html = result._repr_html_()
    assert "&lt;b&gt;$x$" in html
    assert "<b>" not in html
    assert "<i>" not in html
    assert max(map(len, repr(result).splitlines())) <= 100


def test_groups_flexible_noise_and_dask():
    X, y, _, ids = people([5] * 200, noise=0)
    rng = np.random.default_rng(0)
    y += rng.normal(0, 0.5, 200)[ids] + 0.3 * rng.standard_t(4, 1000)
    model = Regressor(noise="flexible", gate="logistic", random_state=0).fit(X, y, group_ids=ids)
    plain, robust = (
        report(model, X, y, group_ids=ids, method=m) for m in ("information", "sandwich")
    )
    assert "heavy tails" in repr(plain) and "Random effects" in repr(plain)
    assert_allclose(plain.coefficients["std_error"], robust.coefficients["std_error"], rtol=0.25)
    assert_allclose(plain.classes["share_std_error"], np.sqrt(0.25 / 200), rtol=0.1)
    model = Regressor(random_state=0).fit(*two_lines(1000)[:2])
    lazy = report(model, da.from_array(X, 300), da.from_array(y, 300))
    assert_frame_equal(lazy.profile, report(model, X, y).profile)


def test_a_logistic_gate_is_always_kept():
    X, y, *_ = real_table("ethanol")
    assert Regressor(gate="logistic", random_state=0).fit(X, y).log_likelihood(X, y) > 123.61
    X, y, _ = two_lines(300)
    X = np.c_[X, np.random.default_rng(1).standard_normal((300, 13))]
    model = Regressor(gate_features=range(1, 14), random_state=0)
    with pytest.warns(LatentClassWarning, match="gate was dropped.*gate='logistic'"):
        dropped = report(model.fit(X, y), X, y)
    assert dropped.gate is None
    assert "gate was dropped" in dropped.findings[0]
    assert len(report(model.set_params(gate="logistic").fit(X, y), X, y).gate) == 14


def test_full_separation_has_no_error_bar():
    X, y, _ = gated_lines()
    result = report(Regressor(random_state=0).fit(X, y), X, y)
    assert result.gate["std_error"].isna().all()
    assert "separates class 1 fully" in result.findings[0]
    assert result.classes.notna().all(axis=None)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
@any_scale_of_weights
def test_the_sandwich_of_one_class_is_statsmodels(grouped, scale):
    X, y, _, ids = people([4] * 60)
    weight, ids = np.random.default_rng(0).lognormal(0, 0.8, 240), ids if grouped else None
    robust = (
        {"cov_type": "cluster", "cov_kwds": {"groups": ids}} if grouped else {"cov_type": "HC0"}
    )
    peer, data = sm.WLS(y, sm.add_constant(X), weight).fit(**robust), (X, y, scale * weight, ids)
    errors = Regressor(1).fit(*data).summary(*data, method="sandwich")["std_error"]
    assert_allclose(errors, peer.bse, rtol=1e-6)


def test_the_sandwich_ignores_the_scale_of_the_weights():
    X, y, _ = two_lines(400, noise=0.7)
    weight = np.random.default_rng(0).lognormal(0, 0.8, 400)
    model = Regressor(gate=None, random_state=0).fit(X, y, weight)
    first, second = (report(model, X, y, s * weight, method="sandwich") for s in (1e-4, 1e3))
    assert_frame_equal(first.classes, second.classes)
    assert_frame_equal(first.coefficients, second.coefficients)


def test_the_classes_of_y_alone():
    y = np.random.default_rng(0).standard_normal(400) + 12 * (np.arange(400) < 100)
    ones = np.ones((400, 1))
    model = Regressor("auto", max_classes=3, random_state=0).fit(ones, y)
    errors = model.summary(ones, y)["std_error"].unstack()
    assert_allclose(errors["intercept"], model.noise_std_ / np.sqrt([300, 100]), rtol=1e-5)
    assert errors["x0"].isna().all()


def test_a_constant_column_leaves_the_intercept_its_error():
    X, y, _ = two_lines()
    wider = np.c_[X, np.full(200, 7.0)]
    with pytest.warns(LatentClassWarning, match=r"pairs \(0, 'x1'\), \(1, 'x1'\),"):
        summary = Regressor(random_state=0).fit(wider, y).summary(wider, y)
    expected = Regressor(random_state=0).fit(X, y).summary(X, y)
    assert_allclose(
        np.sort(summary["std_error"].dropna()), np.sort(expected["std_error"]), rtol=1e-3
    )


def test_the_likelihood_ratio_test(capsys):
    X, y, _ = two_lines(150, noise=0.5)
    options = {"n_resamples": 9, "random_state": 0}
    real = likelihood_ratio_test(make_pipeline(Regressor(gate=None, verbose=1)), X, y, **options)
    one, two = (
        Regressor(k, gate=None, random_state=0).fit(X, y).log_likelihood(X, y) for k in (1, 2)
    )
    assert "9/9" in capsys.readouterr().err
    assert real.statistic == pytest.approx(2 * (two - one), abs=0.01)
    assert real.p_value == 0.1
    assert 0 <= real.null_statistics.min() < real.null_statistics.max() < 30
    spare = likelihood_ratio_test(Regressor(3, gate=None), X, y, **options)
    assert spare.statistic < 3 * np.median(spare.null_statistics) < real.statistic / 5
    again = likelihood_ratio_test(Regressor(3, gate=None), X, y, n_jobs=2, **options)
    assert_array_equal(again.null_statistics, spare.null_statistics)
    with pytest.raises(ValueError, match="at least 2 classes"):
        likelihood_ratio_test(Regressor(1), X, y)


def test_the_test_takes_groups_through_a_pipeline():
    X, y, _, ids = people([6] * 30)
    pipeline = make_pipeline(StandardScaler(), Regressor(random_state=0))
    grouped, loose = (likelihood_ratio_test(pipeline, X, y, g, n_resamples=2) for g in (ids, None))
    assert grouped.statistic > 1.5 * loose.statistic


def test_residuals_show_whether_the_noise_fits(close_figures):
    X, y, _ = two_lines(2000, noise=0)
    y += 0.1 * np.random.default_rng(0).laplace(size=2000)

    def kurtosis(noise):
        model = Regressor(noise=noise, random_state=0).fit(X, y)
        display = ResidualDisplay.from_estimator(model, X, y)
        assert [len(ax.collections) for ax in display.ax_] == [2, 2]
        return np.mean(display.scores**4)

    assert kurtosis("gaussian") > 4.5
    assert kurtosis("flexible") == pytest.approx(3, abs=0.4)

"""Classes of people who each have their own line."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

from benchmarks.panels import GAUSSIAN_LINES, LCMM, Panel, real_panel, simulated_panel
from mrk_sklearn import LatentClassGLMRegressor, LatentClassWarning, likelihood_ratio_test, report
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn._judge import selection

from .likelihood import log_likelihood, parameters_of
from .tables import any_warnings, line_error, lines_of


def fitted(panel, n_classes=1, **options):
    options = {"random_effects": ["t"], "random_state": 0} | options
    return Regressor(n_classes, **options).fit(panel.X, panel.y, group_ids=panel.ids)


def levels(n_groups, size, level, noise, seed=0):
    """One line, y = x, with a level for each group. `noise` draws from a generator."""
    rng = np.random.default_rng(seed)
    ids, x = np.repeat(np.arange(n_groups), size), rng.standard_normal(n_groups * size)
    y = x + level * rng.standard_normal(n_groups)[ids] + noise(rng, len(x))
    return x[:, None], y, None, ids


def normal(scale):
    return lambda rng, size: scale * rng.standard_normal(size)


def exponential(rng, size):
    return rng.exponential(size=size) - 1


@pytest.mark.parametrize("n_classes", [1, 2, 3])
@pytest.mark.parametrize("name", LCMM)
def test_the_best_fits_of_lcmm_are_reached(name, n_classes):
    X, y, ids = panel = real_panel(name)
    with any_warnings():
        model = fitted(panel, n_classes, variance="tied", gate=None)
    assert model.log_likelihood(X, y, None, ids) > LCMM[name][n_classes - 1] - 0.1
    assert model.n_parameters_ == 3 + 3 * n_classes


@pytest.mark.parametrize("name", ["sleepstudy", "pbcseq"])
def test_one_class_is_a_mixed_model(name):
    X, y, ids = panel = real_panel(name)
    terms = sm.add_constant(X)
    with warnings.catch_warnings(action="ignore"):
        peer = sm.MixedLM(y, terms, ids, terms).fit(reml=False, method="bfgs", gtol=1e-7)
    model = fitted(panel)
    assert model.log_likelihood(X, y, None, ids) == pytest.approx(peer.llf, abs=1e-3)
    assert_allclose(lines_of(model)[0], peer.fe_params, rtol=1e-3)
    assert_allclose(model.random_effects_covariance_, peer.cov_re, rtol=5e-3)
    assert_allclose(model.summary(X, y, None, ids)["std_error"], peer.bse_fe, rtol=0.01)
    own = model.predict_group_lines(X, y, ids)[["intercept", "t"]]
    effects = pd.DataFrame(peer.random_effects).T.loc[own.index]
    assert_allclose((own - lines_of(model)).to_numpy(), effects, atol=5e-3 * effects.std().min())


@pytest.mark.parametrize("n_classes", [1, 2, 3])
def test_auto_counts_classes_and_not_peoples_own_lines(n_classes):
    panel = simulated_panel("slopes", 300, n_classes, seed=0)
    model = fitted(panel, "auto", random_effects="auto", max_classes=4)
    assert model.n_classes_ == n_classes
    assert line_error(model, GAUSSIAN_LINES[:n_classes]) < 0.5
    assert_allclose(np.sqrt(model.random_effects_covariance_.diagonal()), [1.5, 0.4], rtol=0.25)


@pytest.mark.parametrize("n_classes", [1, 2])
def test_auto_gives_counts_a_level(n_classes):
    X, y, ids = simulated_panel("counts", 120, n_classes, seed=0)
    model = LatentClassGLMRegressor("auto", max_classes=3, random_state=0).fit(X, y, None, ids)
    assert model.n_classes_ == n_classes
    assert np.sqrt(model.random_effects_covariance_.item()) == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_auto_recovers_a_class_that_only_the_next_search_found(n_classes, monkeypatch):
    """The search for the true number finds a class too few, so only the next can supply it."""
    explore, calls = selection.explore, {}

    def miss_a_class(rows, n_asked, *rest, **options):
        calls[n_asked] = rest, options
        if n_asked >= n_classes:  # afresh, as for one class: the parents have the wrong size
            rest, options = calls[1]
        return explore(rows, n_asked - (n_asked == n_classes), *rest, **options)

    monkeypatch.setattr(selection, "explore", miss_a_class)
    panel = simulated_panel("slopes", 300, n_classes, seed=0)
    model = fitted(panel, "auto", max_classes=n_classes + 1)
    assert {n_classes, n_classes + 1} <= calls.keys()
    assert model.n_classes_ == n_classes
    assert line_error(model, GAUSSIAN_LINES[:n_classes]) < 0.5


def test_a_few_noisy_people_are_no_class():
    panel = real_panel("sleepstudy")
    model = fitted(panel, "auto", random_effects="auto", max_classes=3)
    findings = report(model, panel.X, panel.y, None, panel.ids).findings
    assert "not all different lines" in " ".join(findings)
    assert (model.n_classes_, model.random_effects_covariance_.shape) == (1, (2, 2))


def test_auto_adds_no_effects_that_are_not_there():
    model = Regressor("auto", max_classes=2, random_state=0).fit(*levels(100, 5, 0.0, normal(1)))
    assert model.random_effects_covariance_ is None


def test_groups_that_lie_on_their_own_lines_make_no_classes():
    with any_warnings():
        model = Regressor("auto", max_classes=3, random_state=0).fit(*levels(60, 5, 1, normal(0)))
    assert model.n_classes_ == 1


def test_a_shape_of_the_noise_is_found_beside_a_level():
    shapes = {
        "heavy_tails": lambda rng, size: rng.standard_t(3, size),
        "light_tails": lambda rng, size: rng.uniform(-2, 2, size),
        "skew": exponential,
    }
    for part, noise in shapes.items():
        model = Regressor(1, noise="flexible", random_state=0).fit(*levels(60, 10, 2.0, noise))
        assert {part, "level"} <= model.noise_parts_.keys()


def test_effects_that_were_not_allowed_are_named_with_a_cure_that_works():
    panel = simulated_panel("slopes", 150, 1, seed=0)
    with pytest.warns(LatentClassWarning, match=r"random_effects=\['t'\], n_classes='auto'"):
        fitted(panel, 3, random_effects="auto")
    assert fitted(panel).converged_


def test_declined_effects_show_in_the_report_alone():
    X, y, ids = panel = simulated_panel("slopes", 150, 1, seed=0)
    model = fitted(panel, 2, random_effects=None)
    assert model.random_effects_covariance_ is None
    assert report(model, X, y, None, ids).rivals.filter(like="random", axis=0)["stands"].all()


def test_a_variance_of_zero_is_reached_and_reported():
    X, y, _, ids = levels(40, 5, 0.0, normal(1))
    y = y - 0.5 * (y - X[:, 0]).reshape(40, 5).mean(axis=1)[ids]  # groups more alike than chance
    model = Regressor(1, random_effects="intercept").fit(X, y, None, ids)
    assert model.random_effects_covariance_.item() == 0
    assert "variance of 0" in " ".join(report(model, X, y, None, ids).findings)
    assert_allclose(lines_of(model), lines_of(Regressor(1).fit(X, y)), atol=1e-4)


def test_a_correlation_of_one_is_reached_and_reported():
    rng, t = np.random.default_rng(0), np.tile(np.arange(5.0), 40)
    ids, noise = np.repeat(np.arange(40), 5), rng.standard_normal((40, 5))
    terms = np.c_[np.ones(5), np.arange(5)]
    noise -= 0.5 * noise @ terms @ np.linalg.pinv(terms)
    y = rng.standard_normal(40)[ids] * (2 + t) + noise.ravel()
    model = Regressor(1, random_effects=[0]).fit(t[:, None], y, None, ids)
    told = report(model, t[:, None], y, None, ids)
    assert told.random_effects["corr x0"].iloc[0] == pytest.approx(1, abs=1e-9)
    assert "correlation of +1" in " ".join(told.findings)
    assert told.coefficients["std_error"].notna().all()


def test_the_report_has_the_bic_by_groups():
    X, y, ids = panel = real_panel("sleepstudy")
    fit = report(fitted(panel), X, y, None, ids).fit
    assert fit["bic_by_groups"].item() == pytest.approx(2 * 875.97 + 6 * np.log(18), abs=0.02)
    assert fit["bic"].item() == pytest.approx(2 * 875.97 + 6 * np.log(180), abs=0.02)


@given(
    unit=st.sampled_from([1e-6, 1.0, 1e6]),
    origin=st.sampled_from([0.0, 2000.0]),
    y_unit=st.sampled_from([1e-30, 1.0, 1e30]),
    seed=st.integers(0, 100),
)
def test_units_and_the_order_of_rows_change_nothing(unit, origin, y_unit, seed):
    X, y, ids = panel = simulated_panel("slopes", 30, 1, seed)
    order = np.random.default_rng(seed).permutation(len(y))
    moved = panel._make([(X.iloc[order] + origin) * unit, y[order] * y_unit, ids[order]])
    expected = fitted(panel).log_likelihood(X, y, None, ids) - len(y) * np.log(y_unit)
    assert fitted(moved).log_likelihood(moved.X, moved.y, None, moved.ids) == pytest.approx(
        expected, abs=1e-3
    )


def test_a_sparse_table_gives_the_same_fit():
    X, y, ids = panel = simulated_panel("slopes", 50, 1, seed=0)
    model = Regressor(1, random_effects=[0]).fit(sparse.csr_array(X), y, None, ids)
    expected = fitted(panel).random_effects_covariance_
    assert_allclose(model.random_effects_covariance_, expected, rtol=1e-3)


def test_one_huge_group_needs_no_matrix_of_its_own():
    X, y, ids = simulated_panel("slopes", 100, 1, seed=0, visits=400)
    tracemalloc.start()
    Regressor(1, random_effects=["t"]).fit(X, y, None, np.minimum(ids, 20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * len(y)  # its covariance matrix would take 200,000 bytes a row


def test_quantiles_and_draws_spread_with_the_slopes():
    model = fitted(simulated_panel("slopes", 200, 1, seed=0))
    covariance, terms = model.random_effects_covariance_, np.array([[1.0, 0.0], [1.0, 8.0]])
    expected = terms @ covariance @ terms.T + model.noise_std_**2 * np.eye(2)
    visits = pd.DataFrame({"t": terms[:, 1]})
    reach = model.predict_quantiles(visits, [0.9])[:, 0] - model.predict(visits)
    assert_allclose(reach, stats.norm.ppf(0.9) * np.sqrt(expected.diagonal()), rtol=0.005)
    many, ids = pd.concat([visits] * 20_000), np.repeat(np.arange(20_000), 2)
    draws = model.sample(many, group_ids=ids, random_state=0)
    assert_allclose(np.cov(np.reshape(draws, (-1, 2)).T), expected, rtol=0.06)
    model._line_errors = None  # with the line taken as known, the oracle is exact
    reach = model.predict_quantiles(visits, [0.9])[:, 0] - model.predict(visits)
    assert_allclose(reach, stats.norm.ppf(0.9) * np.sqrt(expected.diagonal()), rtol=1e-5)


def test_the_bootstrap_agrees_with_the_information():
    X, y, ids = panel = simulated_panel("slopes", 150, 2, seed=0)
    model = fitted(panel, 2)
    resampled = model.summary(X, y, None, ids, method="bootstrap", n_resamples=60, random_state=0)
    assert_allclose(resampled["std_error"], model.summary(X, y, None, ids)["std_error"], rtol=0.35)


@pytest.mark.parametrize("n_true", [1, 2])
def test_the_bootstrap_test_draws_peoples_own_lines(n_true):
    X, y, ids = simulated_panel("slopes", 150, n_true, seed=0)
    model = Regressor(2, random_effects=["t"], variance="tied", gate=None, n_init=1)
    result = likelihood_ratio_test(model, X, y, ids, n_resamples=19, random_state=0)
    assert (result.p_value <= 0.05) == (n_true == 2)
    assert np.median(result.null_statistics) < 8


def test_new_people_get_a_line_from_their_first_visits():
    model = fitted(simulated_panel("slopes", 300, 2, seed=0), 2)
    X, y, ids = simulated_panel("slopes", 200, 2, seed=1)
    names, is_early, is_last = np.char.add("p", ids.astype(str)), X["t"] < 4, X["t"] == 5
    lines = model.predict_group_lines(X[is_early][::-1], y[is_early][::-1], names[is_early][::-1])
    assert lines.columns.tolist() == ["class", "probability", "intercept", "t"]
    lines = lines.loc[names[is_last]]
    chances = model.predict_class_proba(X[is_early], y[is_early], ids[is_early])[::4]
    assert_allclose(lines["probability"], chances.max(axis=1))
    of_class = lines_of(model)[lines["class"]] @ [1, 5]
    own = lines["intercept"] + 5 * lines["t"]
    assert np.std(y[is_last] - own) < 0.7 * np.std(y[is_last] - of_class)


def test_a_gate_on_the_length_of_follow_up_is_doubted_in_forecasts():
    X, y, ids = simulated_panel("slopes", 300, 2, seed=0)
    falls = (y[5::6] < y[::6] - 1)[ids]
    stays, is_early = ~falls | (X["t"] < 3), X["t"] < 2
    panel, first_visits = Panel(X[stays], y[stays], ids[stays]), (X[is_early], y[is_early])
    with any_warnings():
        gated, plain = (fitted(panel, 2, gate=gate) for gate in ("auto", None))
    with pytest.warns(LatentClassWarning, match="left early"):
        misled = gated.predict_group_lines(*first_visits, ids[is_early])
    cured = plain.predict_group_lines(*first_visits, ids[is_early])
    assert misled["class"].std() < 0.4 < cured["class"].std()


def test_a_gate_on_what_is_constant_in_groups_serves_forecasts():
    X, y, ids = simulated_panel("slopes", 300, 2, seed=0)
    X["age"] = (y[::6] > 12)[ids] + np.random.default_rng(0).standard_normal(300)[ids]
    model, is_first = fitted(Panel(X, y, ids), 2, gate="logistic"), X["t"] < 2
    lines = model.predict_group_lines(X[is_first], y[is_first], ids[is_first])
    assert np.mean(lines["class"] == model.labels_[::6]) > 0.8


def test_without_effects_a_group_has_the_line_of_its_class():
    X, y, ids = panel = simulated_panel("levels", 60, 2, seed=0)
    model = fitted(panel, 2, random_effects=None)
    lines = model.predict_group_lines(X, y, ids)
    assert_allclose(lines[["intercept", "t"]], lines_of(model)[model.labels_[::6]])


def test_a_stored_model_starts_the_next_fit():
    X, y, ids = panel = simulated_panel("slopes", 100, 2, seed=1)
    first = fitted(panel, 2)
    again = pickle.loads(pickle.dumps(first)).set_params(warm_start=True).fit(X, y, None, ids)
    assert_allclose(again.random_effects_covariance_, first.random_effects_covariance_, rtol=1e-2)


@pytest.mark.parametrize(
    ("options", "noise"),
    [
        ({"censored_at": (0, None)}, normal(0.3)),
        ({"outliers": True}, normal(0.3)),
        ({"outliers": True, "censored_at": (0, None)}, normal(0.3)),
        ({"noise": "flexible"}, exponential),
        ({"noise": "flexible"}, lambda rng, size: 0.3 * rng.standard_t(2, size)),
    ],
)
def test_the_level_is_integrated_as_on_a_dense_grid(options, noise):
    X, y, _, ids = levels(60, 5, 3.0, noise)
    y = y.clip(*options.get("censored_at", (-np.inf, None)))
    model = Regressor(1, random_effects="intercept", random_state=0, **options).fit(X, y, None, ids)
    exact = log_likelihood(model, parameters_of(model), X, y, None, ids)
    assert model.log_likelihood(X, y, None, ids) == pytest.approx(exact, abs=60 * 1e-3)
    assert model.noise_parts_["level"] == pytest.approx(3, rel=0.25)
    assert "noise" in options or model.noise_std_.item() == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize("noise", [1e-2, 1e-3])
def test_a_level_far_above_censored_noise(noise):
    X, y, _, ids = levels(60, 5, 1.0, normal(noise))
    model = Regressor(1, random_effects="intercept", censored_at=(0, None), random_state=0)
    assert model.fit(X, y.clip(0), None, ids).noise_std_.item() == pytest.approx(noise, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_skewed_noise_leaves_the_intercept_the_error_of_its_levels(seed):
    data = levels(60, 10, 1.0, exponential, seed)
    model = Regressor(1, noise="flexible", random_state=0).fit(*data)
    of_levels = model.noise_parts_["level"] / np.sqrt(60)
    assert of_levels < model.summary(*data)["std_error"].iloc[0] < 1.3 * of_levels


@pytest.mark.parametrize("seed", range(3))
def test_repeated_single_rows_do_not_collapse_a_class(seed):
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(120), rng.choice([1, 1, 5], 120))
    x, weight = rng.standard_normal(len(ids)), rng.integers(1, 4, len(ids))
    y = (ids % 2 * 4 - 2) * x + rng.standard_normal(120)[ids] + 0.5 * rng.standard_normal(len(x))
    with any_warnings():
        model = Regressor(3, random_effects="intercept", random_state=0)
        assert model.fit(x[:, None], y, weight, ids).noise_std_.min() > 0.05


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Regressor(random_effects=["t"], outliers=True), "cannot serve outliers=True"),
        (Regressor(random_effects=["t"], censored_at=(0, None)), "cannot serve censored_at"),
        (Regressor(random_effects=["t"], noise="flexible"), "cannot serve noise='flexible'"),
        (LatentClassGLMRegressor(random_effects=["t"]), "Use random_effects='intercept'"),
        (Regressor(random_effects=["t"], gate_features=["t"]), "cannot be one of gate_features"),
        (Regressor(random_effects=["t"], refine=None), "cannot serve"),
    ],
)
def test_slopes_are_refused_where_they_cannot_serve(model, message):
    X, y, ids = simulated_panel("counts", 20, 1, seed=0)
    with pytest.raises(ValueError, match=message):
        model.fit(X, y, None, ids)


def test_effects_need_groups_of_several_rows():
    X, y, _ = simulated_panel("slopes", 20, 1, seed=0)
    model = Regressor(random_effects="intercept")
    with pytest.raises(ValueError, match="needs group_ids"):
        model.fit(X, y)
    with pytest.raises(ValueError, match="every group has one row"):
        model.fit(X, y, None, np.arange(len(y)))
    with pytest.raises(ValueError, match="random_effects"):
        model.partial_fit(X, y)


def visits(times, seed=0):
    """People with those (people, visits) times, each with their own line."""
    rng = np.random.default_rng(seed)
    ids, t = np.arange(len(times)).repeat(times.shape[1]), times.ravel()
    own = rng.standard_normal((2, len(times)))[:, ids]
    X = pd.DataFrame({"t": t, "constant": 3.0, "arm": ids % 2, "year": t + 2000})
    return X, 10 + own[0] + (0.5 + own[1]) * t + rng.normal(0, 0.5, len(t)), None, ids


TWO_VISITS, FOUR_VISITS = (np.tile(np.arange(n) * 1.0, (200, 1)) for n in (2, 4))


@pytest.mark.parametrize(
    ("times", "slopes", "cure"),
    [
        (TWO_VISITS, ["t"], "intercept"),
        (TWO_VISITS, ["year"], "intercept"),
        (TWO_VISITS + np.random.default_rng(0).normal(0, 1e-3, (200, 2)), ["t"], "intercept"),
        (FOUR_VISITS, ["constant"], "intercept"),
        (FOUR_VISITS, ["arm", "t"], ["t"]),
        (FOUR_VISITS, ["t", "year"], ["t"]),
    ],
)
def test_effects_that_are_not_identified_get_a_warning_and_no_figures(times, slopes, cure):
    data = visits(times)
    with pytest.warns(LatentClassWarning, match="do not identify a random slope") as caught:
        model = Regressor(1, random_effects=slopes, random_state=0).fit(*data)
    assert str(caught[0].message).endswith(f"random_effects={cure!r})")
    told = report(model, *data)
    assert told.random_effects.isna().all(axis=None)
    assert "nan" not in " ".join(told.findings)


@pytest.mark.parametrize("column", ["t", "year"])
def test_two_visits_at_different_times_identify_a_slope(column):
    data = visits(np.random.default_rng(0).uniform(0, 3, (400, 2)))
    model = Regressor(1, random_effects=[column], random_state=0).fit(*data)
    assert model.random_effects_covariance_[1, 1] == pytest.approx(1, abs=0.25)


def test_auto_picks_no_slope_that_is_not_identified():
    X, y, _, ids = visits(TWO_VISITS)
    model = Regressor("auto", max_classes=2, random_state=0).fit(X[["t"]], y, None, ids)
    assert model.random_effects_covariance_.shape == (1, 1)


def test_the_line_of_a_group_of_one_row_under_little_noise():
    X, _, _, ids = visits(FOUR_VISITS)
    own = np.random.default_rng(1).standard_normal((3, len(ids)))
    y = own[0, ids] + own[1, ids] * X["t"] + 1e-6 * own[2]
    model = Regressor(1, random_effects=["t"]).fit(X[["t"]], y, group_ids=ids)
    line = model.predict_group_lines(pd.DataFrame({"t": [2.0]}), [3.0], ["new"])
    terms, mean, covariance = np.array([1, 2]), lines_of(model)[0], model.random_effects_covariance_
    expected = mean + covariance @ terms * (3 - mean @ terms) / (terms @ covariance @ terms)
    assert_allclose(line[["intercept", "t"]].iloc[0], expected, atol=1e-4)

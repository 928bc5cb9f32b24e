"""Curves and interactions that are named: their terms, their inference, and every input's form."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.tree import DecisionTreeClassifier

from mrk_sklearn import LatentClassDisplay, TrajectoryDisplay, report
from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor

from .tables import SITES, any_warnings

TERMS = {"curves": ["age"], "interactions": [("dose", "site")], "random_state": 0}


def clinic(n_rows=400, seed=0):
    """Two classes, each with its own curve in age and its own slopes in dose by site."""
    rng = np.random.default_rng(seed)
    site, labels = rng.integers(3, size=n_rows), rng.integers(2, size=n_rows)
    age, dose = rng.uniform(20, 80, n_rows), rng.normal(2, 1, n_rows)
    y = np.where(labels, 14 + ((age - 50) / 20) ** 2 + dose * site, np.sin(age / 10) - dose * site)
    X = pd.DataFrame({"age": age, "dose": dose, "site": np.array(SITES)[site]})
    return X, y + rng.normal(0, 0.3, n_rows), labels


X, y, LABELS = clinic()
ONE_X, ONE_Y = X[LABELS == 0], y[LABELS == 0]


@pytest.fixture(scope="module")
def model():
    return Regressor(2, **TERMS).fit(X, y)


def formula_of(fitted):
    low, *inner, high = fitted._curves[0]["knots"]
    spline = f"cr(age, knots={inner}, lower_bound={low}, upper_bound={high}, constraints='center')"
    return f"y ~ {spline} + dose * site"


def test_names_and_classes(model):
    names = model.term_names_.tolist()
    assert names[:5] == ["age", "dose", "site[north]", "site[south]", "age[curve 1]"]
    assert names[-2:] == ["dose:site[north]", "dose:site[south]"]
    assert (model.curves_, model.interactions_) == (["age"], [("dose", "site")])
    assert abs(np.corrcoef(model.labels_, LABELS)[0, 1]) == pytest.approx(1)
    assert_allclose(np.sort(model.coef_[:, -2:], axis=0), [[-1, -2], [1, 2]], atol=0.15)


def test_one_class_is_least_squares_on_a_natural_spline_with_its_tests():
    fitted = Regressor(1, **TERMS).fit(ONE_X, ONE_Y)
    data = ONE_X.assign(y=ONE_Y)
    peer = smf.ols(formula_of(fitted), data).fit()
    new = X.assign(age=np.linspace(-100, 300, len(X)))
    assert_allclose(fitted.predict(new), peer.predict(new), rtol=1e-6)
    assert fitted.bic(ONE_X, ONE_Y) == pytest.approx(peer.bic + np.log(len(data)))
    told = report(fitted, ONE_X, ONE_Y)
    without = {
        "age[curve]": "y ~ age + dose * site",
        "dose:site": formula_of(fitted).replace("*", "+"),
    }
    for name, formula in without.items():
        smaller, test = smf.ols(formula, data).fit(), told.joint_tests.loc[0, name]
        assert test["statistic"] == pytest.approx(len(data) * (smaller.ssr / peer.ssr - 1), 1e-4)
        assert test["df"] == peer.df_model - smaller.df_model
    assert "ignore how the terms were picked" in " ".join(told.findings)


def test_counts_with_an_offset_are_those_of_a_poisson_regression():
    rng = np.random.default_rng(1)
    data = X.assign(days=rng.uniform(0, 1, len(X)))
    counts = rng.poisson(np.exp(1 + np.sin(X["age"] / 10) + data["days"]))
    fitted = GLM(1, offset_feature="days", **TERMS).fit(data, counts)
    peer = smf.glm(
        formula_of(fitted), data.assign(y=counts), offset=data["days"], family=sm.families.Poisson()
    )
    assert_allclose(fitted.predict(data), peer.fit().fittedvalues, rtol=1e-4)


def test_the_report_takes_each_whole(model):
    told = report(model, X, y)
    n_knots = len(model._curves[0]["knots"])
    expected = {"intercept": 1, "age": n_knots - 1, "dose": 1, "site": 2, "dose:site": 2}
    assert told.differences["df"].to_dict() == expected
    assert told.profile.loc[0].index.tolist() == [*model.term_names_[:4], "y"]
    assert "Is this curve or interaction needed?" in repr(told)
    straight = X[["dose"]], X["age"]
    assert report(Regressor(1).fit(*straight), *straight).joint_tests is None


def test_the_bootstrap_keeps_the_terms(model):
    errors = model.summary(X, y, method="bootstrap", n_resamples=30)["std_error"]
    assert np.median(errors / model.summary(X, y)["std_error"]) == pytest.approx(1, abs=0.2)


@given(offset=st.sampled_from([0, 2020, -1e6, 1.7e9]), unit=st.sampled_from([1e-6, 1, 1e9]))
def test_offsets_and_units_do_not_matter(offset, unit):
    options = {"curves": ["age"], "interactions": [("dose", "site"), ("age", "dose")]}
    moved = ONE_X.assign(age=unit * (ONE_X["age"] + offset), dose=ONE_X["dose"] + offset)
    usual = Regressor(1, **options).fit(ONE_X, ONE_Y).predict(ONE_X)
    assert_allclose(Regressor(1, **options).fit(moved, ONE_Y).predict(moved), usual, atol=1e-4)


@pytest.mark.parametrize("empty", ["pA", "pB", "qB", "rC"])
def test_an_empty_cell_costs_a_joint_test_one_degree_of_freedom(empty):
    cells = [(g, h) for g in "pqr" for h in "ABC" if g + h != empty]
    data = pd.DataFrame(cells * 50, columns=["g", "h"])
    target = np.random.default_rng(0).normal(data["g"] + data["h"] == "qC")
    fitted = Regressor(1, interactions=[("g", "h")]).fit(data, target)
    [test] = report(fitted, data, target).joint_tests.itertuples()
    with any_warnings():
        without, whole = (smf.ols(f"y ~ g {sign} h", data.assign(y=target)).fit() for sign in "+*")
    assert test.df == 3
    assert test.statistic == pytest.approx(400 * (without.ssr / whole.ssr - 1), rel=0.02)


def test_classes_are_compared_in_a_factor_whose_first_level_one_of_them_lacks():
    rng = np.random.default_rng(0)
    level, labels = rng.choice(list("pqr"), 600), rng.integers(2, size=600)
    labels[level == "p"] = 0
    data = pd.DataFrame({"x": rng.uniform(1, 2, 600), "level": level})
    target = 20 * labels * data["x"] + 3 * labels * (level == "r") + rng.normal(0, 0.3, 600)
    with any_warnings():
        fitted = Regressor(2, gate="logistic", random_state=0).fit(data, target)
    test = report(fitted, data, target).differences.loc["level"]
    assert test["df"] == 1
    assert test["p_value"] < 1e-9


def test_the_report_gives_the_origin_of_a_column_far_from_0():
    years = ONE_X.assign(dose=2020 + ONE_X["dose"].round())
    with any_warnings():
        told = report(Regressor(1, **TERMS).fit(years, ONE_Y), years, ONE_Y)
    assert f"dose - {years['dose'].min()}" in " ".join(told.findings)


@pytest.mark.parametrize(
    "options",
    [{"fit_intercept": False}, {"shared_features": [0]}, {"shared_features": [1]}],
    ids=str,
)
def test_an_origin_never_changes_the_model(options):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(100, 104, (2, 300))
    labels = rng.integers(2, size=300)
    target = (a - 102) * (b - 102) + 30 * labels + rng.normal(0, 0.3, 300)
    plain, by_hand = np.column_stack([a, b]), np.column_stack([a, b, a * b])
    peer = Regressor(1 if "fit_intercept" in options else 2, gate=None, random_state=0, **options)
    with any_warnings():
        fitted = clone(peer).set_params(interactions=[(0, 1)]).fit(plain, target)
        peer.fit(by_hand, target)
    assert fitted.bic(plain, target) == pytest.approx(peer.bic(by_hand, target), abs=0.01)


def test_a_gap_is_blamed_on_its_column_alone(model):
    with pytest.raises(ValueError, match=r"columns 'age'\. "):
        model.predict(X.assign(age=np.nan))


def test_a_few_far_rows_do_not_set_the_slope_beyond_the_range():
    x = np.r_[np.linspace(0, 10, 300), 11, 12]
    target = np.sin(x) + x + np.random.default_rng(0).normal(0, 0.1, 302)
    target[-1] -= 3
    with any_warnings():
        fitted = Regressor(1, curves=[0]).fit(x[:, None], target)
    assert max(fitted._curves[0]["knots"]) <= 10


def test_a_level_of_one_row_gets_no_slope_of_its_own():
    data = pd.concat([ONE_X, pd.DataFrame({"age": [50], "dose": 1e-3, "site": "west"})])
    with any_warnings():
        fitted = Regressor(1, **TERMS).fit(data, np.r_[ONE_Y, 5.0])
    assert fitted.coef_[0, -1] == pytest.approx(0, abs=1e-3)


def test_without_an_intercept_a_curve_passes_the_origin():
    x = np.linspace(1, 5, 200)[:, None]
    target = np.sqrt(x[:, 0]) + np.random.default_rng(0).normal(0, 0.1, 200)
    assert Regressor(1, curves=[0], fit_intercept=False).fit(x, target).predict([[0]]) == 0


def test_a_term_has_the_role_of_its_columns():
    fitted = Regressor(2, gate="logistic", shared_features=["age", "site"], **TERMS)
    with any_warnings():
        fitted.fit(X, y)
    is_shared = pd.Series(np.ptp(fitted.coef_, axis=0) < 1e-9, fitted.term_names_)
    assert is_shared.filter(like="age").all()
    assert not is_shared.filter(like="dose").any()
    assert fitted.gate_coef_[:, :4].any()
    assert not fitted.gate_coef_[:, 4:].any()


def test_a_classifier_as_gate_sees_the_plain_terms():
    fitted = Regressor(2, gate=DecisionTreeClassifier(max_depth=1), **TERMS).fit(X, y)
    assert fitted.gate_classifier_.feature_names_in_.tolist() == list(fitted.term_names_[:4])


FORMS = {
    "polars": lambda: (pl.DataFrame(X.to_dict("list")), y),
    "dask": lambda: (dd.from_pandas(X, 3).categorize(), dd.from_pandas(pd.Series(y), 3)),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_frames(model, form):
    data, target = FORMS[form]()
    fitted = clone(model).fit(data, target)
    assert_allclose(np.asarray(fitted.predict(data)), model.predict(X), atol=1e-3)


def test_a_dask_table_beyond_the_sample():
    rng = np.random.default_rng(0)
    array = rng.uniform(20, 80, (30_000, 2))
    target = np.sin(array[:, 0] / 10) + rng.normal(0, 0.3, 30_000)
    options = {"curves": [0], "interactions": [(0, 1)], "random_state": 0}
    lazy = Regressor(1, **options).fit(da.from_array(array, (10_000, 2)), da.from_array(target))
    assert np.std(lazy.predict(array) - np.sin(array[:, 0] / 10)) < 0.03


@pytest.mark.parametrize("form", [np.asarray, da.from_array])
def test_many_terms_on_a_table_of_several_blocks(form):
    rng = np.random.default_rng(0)
    array, weight = rng.standard_normal((20_000, 31)), rng.integers(1, 3, 20_000)
    target = array[:, 0] * array[:, 1] + rng.normal(0, 0.3, 20_000)
    fitted = Regressor(1, interactions=[(0, 1), (0, 2), (0, 3)], random_state=0)
    fitted.fit(form(array), form(target), sample_weight=form(weight))
    assert_allclose(fitted.coef_[0, -3:], [1, 0, 0], atol=0.01)


def test_an_array_goes_by_position_and_is_left_as_it_was():
    array = ONE_X[["age", "dose"]].to_numpy(copy=True)
    array.flags.writeable = False
    with any_warnings():
        fitted = Regressor(1, curves=0, interactions=[[1, 0], (0, 1)]).fit(array, ONE_Y)
    assert (fitted.curves_, fitted.interactions_) == ([0], [(1, 0)])
    assert fitted.term_names_[-1] == "x1:x0"


def test_names_stay_text():
    names = ["a^2", "a^2[curve 1]", "__import__('os'):<b>"]
    data = ONE_X.set_axis(names, axis=1)
    fitted = Regressor(1, curves=names[:1], interactions=[names[1:]]).fit(data, ONE_Y)
    assert len(set(fitted.term_names_)) == fitted.coef_.shape[1]
    assert "<b>" not in report(fitted, data, ONE_Y)._repr_html_()


def test_a_pickle_is_plain_data(model):
    stored = pickle.dumps(model)
    assert b"mrk_sklearn._" not in stored
    assert_allclose(pickle.loads(stored).predict(X), model.predict(X))


@pytest.mark.parametrize("begin", ["fit", "partial_fit"])
def test_a_stream_keeps_its_terms(begin):
    data, target, _ = clinic(3000, seed=1)
    options = {"curves": "auto", "interactions": "auto"} if begin == "fit" else {}
    stream = getattr(Regressor(2, **TERMS | options), begin)(data[:500], target[:500])
    names = stream.term_names_.tolist()
    for first in range(500, 3000, 500):
        stream.partial_fit(data[first : first + 500], target[first : first + 500])
    assert stream.term_names_.tolist() == names
    assert_allclose(stream.noise_std_, 0.3, atol=0.03)
    with pytest.raises(ValueError, match="other curves"):
        stream.set_params(curves=["dose"]).partial_fit(data, target)


def test_a_warm_start_keeps_the_knots(model):
    warm = pickle.loads(pickle.dumps(model)).set_params(warm_start=True).fit(*clinic(seed=2)[:2])
    assert warm._curves == model._curves
    with pytest.raises(ValueError, match="other interactions"):
        warm.set_params(interactions=None).fit(X, y)


def test_a_warm_start_checks_the_terms_that_it_keeps():
    warm = Regressor(2, warm_start=True, **TERMS | {"curves": "auto"}).fit(X, y)
    with pytest.raises(ValueError, match="add a copy"):
        warm.set_params(gate_features=["age"]).fit(X, y)
    with any_warnings():  # it places no knots, so two ages will do
        warm.set_params(gate_features=None).fit(X.assign(age=50 + np.sign(X["age"] - 50)), y)
    assert warm.curves_ == ["age"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curves": ["site"]}, "the factor 'site'"),
        ({"curves": ["old"]}, "'old'.*yes/no"),
        ({"curves": ["Age"]}, "not a column of X.*'age'"),
        ({"interactions": [("dose", "site[north]")]}, "give 'site'"),
        ({"interactions": ("dose", "site")}, "a list of pairs"),
        ({"interactions": [("dose", "dose")]}, "name it in curves"),
        ({"curves": ["age"], "gate_features": ["age"]}, "add a copy"),
        ({"curves": ["age"], "init": np.zeros((2, 5))}, "the fit chooses the terms"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        Regressor(**options).fit(X.assign(old=X["age"] > 60), y)


@pytest.mark.parametrize("options", [{"curves": [0]}, {"interactions": "auto"}])
def test_a_sparse_table_is_not_made_dense(options):
    with pytest.raises(ValueError, match=r"X\.toarray"):
        Regressor(**options).fit(sparse.csr_array(X[["age", "dose"]].to_numpy()), y)


def test_a_stream_cannot_choose_from_its_first_batch():
    with pytest.raises(ValueError, match="curves='auto' from the start"):
        Regressor(curves="auto").partial_fit(X, y)


def test_a_product_that_overflows_is_refused():
    with pytest.raises(ValueError, match="age:dose"):
        Regressor(interactions=[("age", "dose")]).fit(X[["age", "dose"]] * 1e200, y)


def test_the_displays_draw_the_curves(model, close_figures):
    low = model.intercept_.argmin()
    drawn = LatentClassDisplay.from_estimator(model, X, y, feature="age")
    own = drawn.labels == low
    assert np.std(drawn.fitted[own] - np.sin(drawn.x[own] / 10)) < 0.07
    assert np.std(drawn.y[own] - drawn.fitted[own]) == pytest.approx(0.3, abs=0.04)
    drawn = LatentClassDisplay.from_estimator(model, X, y, feature="dose")
    slope, intercept = np.polyfit(drawn.x[own], drawn.fitted[own], 1)
    assert_allclose(drawn.fitted[own], intercept + slope * drawn.x[own], atol=1e-8)
    assert slope == pytest.approx(-1, abs=0.15)  # the mean over the sites

    ids = 2 * (np.arange(len(y)) // 8) + LABELS
    panel = clone(model).fit(X, y, group_ids=ids)
    drawn = TrajectoryDisplay.from_estimator(panel, X, y, group_ids=ids, feature="age")
    assert np.std(drawn.mean[panel.intercept_.argmin()] - np.sin(drawn.grid / 10)) < 0.07

"""Factors give what hand-made dummies give, and nothing else is taken for one."""

import pickle
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, cross_val_score

from benchmarks.cures import chain
from mrk_sklearn import LatentClassEMRegressor, LatentClassWarning, report
from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor

from .tables import SITES, any_warnings, sites

X, y, LABELS = sites()
TERMS = ["site[north]", "site[south]", "dose", "smoke[yes]"]
DUMMIES = pd.get_dummies(X, drop_first=True).iloc[:, [1, 2, 0, 3]].set_axis(TERMS, axis=1)
TIMES = "\N{MULTIPLICATION SIGN}"


def as_polars(frame, dtype=pl.String):
    return pl.DataFrame(frame.to_dict("list")).cast({"site": dtype})


def as_categories(frame, levels=SITES):
    return frame.astype({"site": pd.CategoricalDtype(levels), "smoke": "category"})


def as_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def as_dask(frame):
    return dd.from_pandas(frame, 3)


FORMS = {
    "objects": lambda X: X.astype({"site": object}),
    "strings": lambda X: X.astype({"site": "string"}),
    "Arrow strings in pandas": lambda X: X.astype({"site": pd.ArrowDtype(pa.string())}),
    "categories": as_categories,
    "polars": as_polars,
    "polars Categorical": lambda X: as_polars(X, pl.Categorical),
    "polars Enum": lambda X: as_polars(X, pl.Enum(SITES)),
    "Arrow": as_arrow,
    "Arrow dictionary": lambda X: as_arrow(as_categories(X)),
    "dictionary in pandas": lambda X: as_arrow(as_categories(X)).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "Dask": lambda X: as_dask(as_categories(X)),
}


@pytest.fixture(scope="module")
def model():
    return Regressor(random_state=0).fit(X, y)


@pytest.fixture(scope="module")
def model_of_dummies():
    return Regressor(random_state=0).fit(DUMMIES, y)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_fit_of_dummies(form, model, model_of_dummies):
    expected, fitted = model_of_dummies, Regressor(random_state=0).fit(form(X), y)
    assert fitted.term_names_.tolist() == TERMS
    assert (fitted.feature_names_in_.tolist(), fitted.n_features_in_) == (list(X), 3)
    assert_allclose(fitted.coef_, expected.coef_, atol=1e-9)
    assert_allclose(model.predict(form(X)), expected.predict(DUMMIES))
    pd.testing.assert_frame_equal(fitted.summary(form(X), y), expected.summary(DUMMIES, y))


@pytest.mark.parametrize(
    ("estimator", "roles"),
    [
        (LatentClassEMRegressor(), {"gate_features": "smoke", "shared_features": [0]}),
        (Regressor(gate=LogisticRegression()), {"gate_features": ["site", -1]}),
        (Regressor(1), {"random_effects": ["dose", "site"]}),
        (GLM(), {"offset_feature": "dose", "shared_features": ["site"]}),
    ],
)
def test_a_factor_takes_a_role_with_all_its_terms(estimator, roles):
    def terms(columns):
        names = [X.columns[c] if isinstance(c, int) else c for c in columns]
        return [term for name in names for term in TERMS if term.startswith(name)]

    by_terms = {name: terms(np.atleast_1d(np.array(c, object))) for name, c in roles.items()}
    target, ids = np.abs(y).round(), np.arange(len(y)) // 10 if estimator.n_classes == 1 else None
    with any_warnings():
        estimator.set_params(random_state=0, **by_terms).fit(DUMMIES, target, None, ids)
        expected = estimator.predict_quantiles(DUMMIES, [0.8]), estimator.coef_
        estimator.set_params(**roles).fit(X, target, None, ids)
    assert_array_equal(estimator.coef_, expected[1])
    assert_array_equal(estimator.predict_quantiles(X, [0.8]), expected[0])


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (GLM(offset_feature="smoke"), "one column of numbers"),
        (Regressor(shared_features=["site[south]"]), "give 'site'"),
    ],
)
def test_roles_that_a_factor_cannot_take(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X, np.abs(y).round())


@given(order=st.permutations(["west", *SITES]), new_order=st.permutations(SITES))
def test_the_reference_is_the_first_level_that_occurs(order, new_order):
    fitted = Regressor(1).fit(as_categories(X, order), y)
    levels = [level for level in order if level != "west"]
    assert fitted.term_names_[:2].tolist() == [f"site[{level}]" for level in levels[1:]]
    expected = smf.ols("y ~ site + dose + smoke", X.assign(y=y)).fit().fittedvalues
    assert_allclose(fitted.predict(as_categories(X, new_order)), expected)
    assert_allclose(fitted.predict(X[3:4]), expected[3:4])


@pytest.mark.parametrize(
    "form",
    [
        lambda levels: as_polars(X, pl.Enum(levels)),
        lambda levels: as_arrow(as_categories(X, levels)),
        lambda levels: as_dask(as_categories(X, levels)),
    ],
)
def test_other_frames_declare_levels_too(form):
    fitted = Regressor(1).fit(form(["west", "south", "east", "north"]), y)
    assert fitted.term_names_[:2].tolist() == ["site[east]", "site[north]"]
    for new in X.assign(site="west"), as_dask(X.assign(site="west")):
        with pytest.warns(LatentClassWarning, match="'west' in the column 'site'.*'south'"):
            assert_allclose(fitted.predict(new), fitted.predict(X.assign(site="south")))


@pytest.mark.parametrize("form", [pd.DataFrame, as_polars, as_arrow, as_dask])
def test_a_new_level_is_refused_by_name(form, model):
    new = X.assign(site=X["site"].mask(X.index == 7, "west"))
    with pytest.raises(ValueError, match=r"'site' holds 'west'.*row 7.*cross-validation.*category"):
        model.predict(form(new))


def test_the_cure_for_cross_validation_works():
    rare = X.assign(site=X["site"].mask(X.index == 7, "west")).astype({"site": "category"})
    with pytest.warns(LatentClassWarning, match="reference level"):
        scores = cross_val_score(Regressor(1), rare, y, cv=KFold(3), error_score="raise")
    assert np.isfinite(scores).all()


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_missing_level_is_refused_with_its_row(form, model):
    holed = X.astype({"site": object})
    holed.loc[17, "site"] = None
    for call in Regressor().fit, model.score:
        with pytest.raises(ValueError, match=r"'site' has a missing value in row 17\b"):
            call(form(holed), y)


def test_blank_text_is_missing():
    with pytest.raises(ValueError, match=r"missing value in row 2 \(index 102\)"):
        Regressor().fit(
            X.assign(site=X["site"].mask(X.index == 2, " ")).rename(lambda i: i + 100), y
        )


@pytest.mark.parametrize(
    "values",
    [
        np.array(["1", "2", "3"]),
        np.array(["2020-01-01", "2020-06-01", "2021-01-01"]),
        pd.to_datetime(["2020-01-01", "2020-06-01", "2021-01-01"]),
        pd.interval_range(0, 3),
        np.array([10, 20, 30]),
    ],
)
def test_a_category_dtype_makes_a_factor_of_anything(values, model):
    plain = X.assign(site=values[X["site"].map(SITES.index)])
    fitted = Regressor(random_state=0).fit(plain.astype({"site": "category"}), y)
    stored = pickle.dumps(fitted)
    assert b"pandas." not in stored
    assert_array_equal(pickle.loads(stored).predict(plain), model.predict(X))


@pytest.mark.parametrize(
    "levels",
    [["1st", "2nd", "3rd"], ["18-24", "25-34", "35+"], ["May", "June", "July"], ["L1", "L2", "L3"]],
)
def test_text_with_digits_can_be_a_factor(levels):
    fitted = Regressor(1).fit(X.replace(dict(zip(SITES, levels, strict=True))), y)
    assert len(fitted.term_names_) == 4


@pytest.mark.parametrize(
    ("n_rows", "n_ids", "has_groups"), [(60, 60, 0), (600, 150, 0), (600, 20, 1)]
)
def test_ids_are_refused(n_rows, n_ids, has_groups):
    ids = pd.Series([f"P{i % n_ids}" for i in range(n_rows)])
    with pytest.raises(ValueError, match=r"ids or free text in the columns: 'who'.*category"):
        Regressor().fit(X[:n_rows].assign(who=ids), y[:n_rows], None, ids if has_groups else None)


def test_too_many_levels_are_refused_before_allocating():
    frame = pd.DataFrame({"zip": pd.Categorical(np.arange(200_000) % 1001)})
    tracemalloc.start()
    with pytest.raises(ValueError, match="'zip' has 1,001 levels, and a factor may have 1,000"):
        Regressor().fit(frame, np.zeros(len(frame)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.parametrize("other", ["North", "north ", "nor\N{NO-BREAK SPACE}th"])
def test_levels_that_look_alike_get_a_warning(other):
    messy = X.assign(site=X["site"].mask((X["site"] == "north") & (X.index % 2 == 0), other))
    with pytest.warns(LatentClassWarning, match="of 'site' differ only in case or spaces"):
        fitted = Regressor(1).fit(messy, y)
    assert "case or spaces" in report(fitted, messy, y).findings[0]
    merged = messy.assign(site=["".join(level.split()).lower() for level in messy["site"]])
    assert fitted.fit(merged, y).term_names_.tolist() == TERMS


def test_a_factor_of_one_level_has_no_term():
    assert Regressor(1).fit(X.assign(site="east"), y).term_names_.tolist() == TERMS[2:]
    with pytest.raises(ValueError, match="only factors of one level"):
        Regressor(1).fit(X[["site"]].assign(site="east"), y)


def test_a_model_takes_the_columns_as_it_saw_them(model):
    with pytest.raises(ValueError, match=r"must be a data frame.*'site', 'smoke'"):
        model.predict(DUMMIES.to_numpy())
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[["smoke", "dose", "site"]])
    with pytest.raises(ValueError, match=r"'dose' holds 'high'.*in the fit too"):
        model.predict(X.assign(dose="high"))
    with pytest.raises(ValueError, match=r"NaN.*columns 'dose'"):
        model.predict(X.assign(dose=np.nan))


def test_dask_text_is_told_to_categorize(model):
    with pytest.raises(ValueError, match=r"'site', 'smoke'.*X\.categorize\(\)"):
        Regressor().fit(as_dask(X), y)
    frame = as_dask(X.assign(y=y)).categorize().shuffle("site")
    fitted = Regressor(random_state=0).fit(frame[list(X)], frame["y"])
    marked = frame.assign(mean=fitted.predict(frame[list(X)]), label=fitted.labels_).compute()
    assert_allclose(marked["mean"], model.predict(marked[list(X)]), atol=1e-3)
    assert_array_equal(marked["label"], model.predict_class(marked[list(X)], marked["y"]))


def test_the_users_frame_is_not_changed():
    frame = FORMS["dictionary in pandas"](X).set_axis(np.arange(len(X)) // 2)
    before = frame.copy()
    Regressor(1).fit(frame, y)
    pd.testing.assert_frame_equal(frame, before)


def test_a_stream_learns_declared_levels_that_come_late():
    frame, target, _ = sites(8000)
    order = np.argsort((frame["site"] == "south") & (frame.index < 7000), kind="stable")
    frame, target = as_categories(frame).iloc[order], target[order]
    first = (frame["site"] != "south") & (frame.index < 500)
    streamed = Regressor(random_state=0).partial_fit(frame[first], target[first])
    with pytest.warns(LatentClassWarning, match="no row with 'south'"):
        early = streamed.predict(frame.assign(site="south"))
    assert_allclose(early, streamed.predict(frame.assign(site="east")), atol=1e-9)
    streamed.partial_fit(frame[~first], target[~first])
    expected = Regressor(random_state=0).fit(frame, target)
    assert_allclose(streamed.predict_by_class(frame), expected.predict_by_class(frame), atol=0.05)
    with pytest.raises(ValueError, match="cannot add the level 'south'"):
        expected.fit(frame[first], target[first]).partial_fit(frame, target)


def test_a_warm_start_needs_the_same_levels():
    fitted = Regressor(warm_start=True, random_state=0).fit(X, y)
    assert fitted.fit(as_categories(X), y).converged_
    with pytest.raises(ValueError, match="other levels"):
        fitted.fit(as_categories(X, SITES[::-1]), y)
    assert fitted.term_names_.tolist() == TERMS


def test_differences_test_a_factor_whole():
    """The classes are far apart, so two regressions on the true labels are the oracle."""
    far = y + 50 * LABELS
    tests = []
    for order in SITES, SITES[::-1]:
        frame = as_categories(X, order)
        fitted = Regressor(gate=None, random_state=0).fit(frame, far)
        tests.append(report(fitted, frame, far).differences)
    pd.testing.assert_frame_equal(*(test[1:] for test in tests), rtol=1e-4)
    assert tests[0]["df"].to_dict() == {"intercept": 1, "site": 2, "dose": 1, "smoke": 1}
    data, terms = X.assign(y=far), ["site[T.north]", "site[T.south]"]
    fits = [smf.ols("y ~ site + dose + smoke", data[k == LABELS]).fit() for k in (0, 1)]
    gap = (fits[0].params - fits[1].params)[terms]
    covariance = sum(f.cov_params().loc[terms, terms] * f.df_resid / f.nobs for f in fits)
    expected = gap @ np.linalg.solve(covariance, gap)
    assert tests[0]["statistic"]["site"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("other", ["dose", "smoke"])
@pytest.mark.parametrize(
    ("form", "options"),
    [
        (pd.DataFrame, {}),
        (as_categories, {"shared_features": ["site"]}),
        (lambda X: X.set_axis(range(3), axis=1), {"shared_features": [2]}),
    ],
)
def test_a_rival_takes_a_factor_whole_and_its_cure_runs(other, form, options):
    values = X["dose"] if other == "dose" else X["smoke"] == "yes"
    noise = np.random.default_rng(0).normal(0, 0.3, len(X))
    target = values * X["site"].map({"east": 1, "north": -2, "south": 1.5}).astype(float) + noise
    estimator = Regressor(max_classes=2, random_state=0, **options)
    before, after = chain(estimator, form(X), target, most_cures=1)
    names = before.model._coding().column_names
    assert (
        f"interaction {names[0]} {TIMES} {names[list(X).index(other)]} fits" in before.findings[0]
    )
    peer = smf.ols(f"y ~ site * {other} + dose + smoke", X.assign(y=target)).fit()
    claimed = report(before.model, form(X), target).rivals["bic"].iloc[0]
    assert_allclose([claimed, after.bic], peer.bic + np.log(len(X)), atol=0.1)
    assert after.findings == report(after.model, after.X, after.y).findings == []


def test_a_curves_cure_keeps_the_role_of_a_factor():
    target = (
        X["dose"] ** 2 + (X["site"] == "south") + np.random.default_rng(0).normal(0, 0.2, len(X))
    )
    estimator = Regressor(shared_features=["site", "smoke"], max_classes=2, random_state=0)
    before, after = chain(estimator, X, target, most_cures=1)
    assert "a smooth curve in dose" in before.findings[0]
    assert after.model.curves_ == ["dose"]
    assert not report(after.model, X, target).differences.index.isin(["site", "smoke"]).any()
    assert after.findings == []


def test_a_random_slope_is_advised_for_a_factor_whole():
    rng, ids = np.random.default_rng(0), np.arange(len(X)) // 15
    effects = rng.standard_normal((ids.max() + 1, 3))[ids, X["site"].map(SITES.index)]
    target = 2 * effects + rng.normal(0, 0.3, len(X))
    with pytest.warns(LatentClassWarning, match=r"slope in site .*random_effects=\['site'\]"):
        Regressor(gate=None, random_state=0).fit(X, target, None, ids)


def test_levels_stay_text_and_names_stay_distinct():
    frame = X.replace({"south": "<b>$x$"}).assign(**{"smoke[yes]": X["dose"] ** 3})
    fitted = Regressor(1).fit(frame, y)
    assert fitted.term_names_[-2:].tolist() == ["(smoke[yes])", "smoke[yes]"]
    frame = frame.replace({"north": "z<script>"})
    html = report(fitted.fit(frame, y), frame, y)._repr_html_()
    assert "site[z&lt;script&gt;]" in html
    assert "<script>" not in html


def test_a_blank_category_gets_a_warning():
    blank = X.replace({"north": " "}).astype({"site": "category"})
    with pytest.warns(LatentClassWarning, match="blank ' ' of 'site'"):
        Regressor(1).fit(blank, y)


def column_of(texts):
    return pd.DataFrame({"price": np.resize(texts, len(y))})


DAYS = pd.date_range("2020-01-01", periods=40, freq="9D")


@pytest.mark.parametrize(
    "texts",
    [
        *(
            [form.format(value) for value in range(3, 25)]
            for form in ["R$ {},50", "USD {}", "kr {}", "${}k", "{}.5 kg/m2", "1,{}E-03", "{}h 30m"]
        ),
        [f"{month} {year}" for month in ("Januar", "Februar", "Mai") for year in range(2015, 2020)],
        DAYS.strftime("%A, %d %B %Y").tolist(),
        [f"{day.year}年{day.month}月{day.day}日" for day in DAYS],
        ["unknown", *(f"~{value}" for value in range(20))],
    ],
    ids=lambda texts: texts[1],
)
def test_amounts_and_dates_of_any_form_get_a_warning(texts):
    with pytest.warns(LatentClassWarning, match="'price'.*amounts or dates"):
        fitted = Regressor(1).fit(column_of(texts), y)
    assert "amounts or dates" in report(fitted, column_of(texts), y).findings[0]
    assert_allclose(Regressor(1).fit(column_of(texts).astype("category"), y).coef_, fitted.coef_)


@pytest.mark.parametrize(
    "labels",
    [
        [f"Market {number}" for number in range(30)],
        [f"Decile {number}" for number in range(1, 11)],
        ["1. Married", "2. Separated", "3. Junior"],
        [f"{number}. {letter * 3}" for number, letter in enumerate("abcdefghijklmn")],
        [f"{grade}{step}" for grade in "ABCD" for step in range(1, 6)],
        [*(f"{age}-{age + 4} years" for age in range(0, 85, 5)), "85+ years"],
    ],
    ids=lambda labels: labels[1],
)
def test_labels_with_numbers_are_factors_and_get_no_warning(labels):
    assert len(Regressor(1).fit(column_of(labels), y).term_names_) == len(labels) - 1

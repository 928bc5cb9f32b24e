"""Columns that the model did not see. `benchmarks/membership.py` measures their coverage."""

import copy

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.stats.proportion import proportion_confint
from statsmodels.tools.numdiff import approx_fprime, approx_hess2

from mrk_sklearn import (
    LatentClassGLMRegressor,
    LatentClassKaczmarzRegressor,
    LatentClassWarning,
    report,
)

from .likelihood import FreeParameters, log_likelihood
from .tables import SITES, any_warnings, people, two_lines

Regressor = LatentClassKaczmarzRegressor


def outside_of(labels, seed=1):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": 50 + 10 * labels + (3 + 3 * labels) * rng.standard_normal(len(labels)),
            "ill": rng.random(len(labels)) < np.where(labels, 0.6, 0.2),
            "site": np.array(SITES)[rng.integers(2 + labels)],
        }
    )


def bch_weights(posterior):
    assigned_given_class = (posterior / posterior.sum(axis=0)).T @ posterior
    return posterior @ np.linalg.inv(assigned_given_class)


@pytest.fixture(scope="module")
def fitted():
    X, y, labels = two_lines(400, noise=1.0, share=0.35)
    return Regressor(gate="logistic", random_state=0).fit(X, y), X, y, outside_of(labels)


def test_the_correction_removes_the_bias_of_means_by_label():
    X, y, labels = two_lines(20_000, noise=1.0, share=0.35)
    model, outside = Regressor(gate=None, random_state=0).fit(X, y), outside_of(labels)
    lazy = [da.from_array(each, chunks=7000) for each in (X, y)]
    told = report(model, X, y, outside=outside)
    assert_allclose(told.outside.xs("ill", level="term")["estimate"], [0.2, 0.6], atol=0.02)
    is_missing = np.random.default_rng(2).random(len(y)) < np.where(labels, 0.8, 0.1)
    gaps = report(model, X, y, outside=outside["age"].mask(is_missing)).outside
    assert_allclose(gaps["estimate"], [50, 60], atol=0.7)
    assert np.ptp(outside["ill"].groupby(model.labels_).mean()) < 0.3
    assert_allclose(report(model, *lazy, outside=outside).outside, told.outside, rtol=1e-6)


def test_for_certain_classes_the_results_are_the_textbook_ones():
    X, y, labels = two_lines(120, noise=1.0, share=0.3)
    model, outside = Regressor(random_state=0).fit(X, y, known_classes=labels), outside_of(labels)
    told = report(model, X, y, outside=outside)
    ages, means = outside["age"].groupby(labels), told.outside.swaplevel()
    assert_allclose(means.loc["age", ["estimate", "std_error"]], ages.agg(["mean", "sem"]))
    welch = stats.ttest_ind(*(own for _, own in ages), equal_var=False)
    assert told.outside_differences.loc["age", "statistic"] == pytest.approx(welch.statistic**2)
    for name in ("ill", "site"):
        pearson = stats.chi2_contingency(pd.crosstab(labels, outside[name]), correction=False)
        expected = [pearson.statistic, pearson.dof, pearson.pvalue]
        assert_allclose(told.outside_differences.loc[name], expected, rtol=1e-6)
    assert not (outside["site"][labels == 0] == "south").any()
    _, wilson = proportion_confint(0, np.sum(labels == 0), method="wilson")
    absent = told.outside.loc[(0, "site[south]"), ["estimate", "ci_low", "ci_high"]]
    assert_allclose(absent, [0, 0, wilson], atol=1e-8)


@pytest.mark.parametrize("has_groups", [False, True])
def test_errors_allow_for_the_error_of_the_fit(has_groups):
    """By the delta method, on the independent likelihood and BCH's own formula."""
    X, y, labels, ids = people([2] * 150, noise=1.2)
    ids = ids if has_groups else None
    units = np.arange(len(y)) if ids is None else np.unique(ids, return_index=True)[1]
    age = outside_of(np.arange(150) % 2 if has_groups else labels)["age"].to_numpy()
    outside = pd.DataFrame({"age": age}).rename_axis("id")
    model = Regressor(gate=None, random_effects=None, random_state=0).fit(X, y, group_ids=ids)
    free = FreeParameters(model, X)

    def corrected(change):
        moved, parameters = copy.copy(model), free.moved_by(change)
        moved.intercept_, moved.coef_ = parameters["lines"][:, 0], parameters["lines"][:, 1:]
        moved.noise_std_, shares = np.exp(parameters["log_scale"]), np.exp(parameters["log_shares"])
        moved.weights_ = shares / shares.sum()
        posterior = moved.predict_class_proba(X, y, ids)[units]
        weights = bch_weights(posterior)
        return posterior, weights / weights.sum(axis=0)

    origin = np.zeros(free.size)
    posterior, weights = corrected(origin)
    means = age @ weights
    variances = (age - posterior @ means) ** 2 / (1 - (weights * posterior).sum(axis=1))
    slopes = approx_fprime(origin, lambda h: posterior @ means @ corrected(h)[1], centered=True)
    hessian = approx_hess2(
        origin, lambda h: log_likelihood(model, free.moved_by(h), X, y, None, ids)
    )
    of_scatter, of_fit = (
        variances @ weights**2,
        np.diag(slopes @ np.linalg.solve(-hessian, slopes.T)),
    )
    told = report(model, X, y, group_ids=ids, outside=outside).outside
    assert_allclose(told["estimate"], means)
    assert (of_fit > 0.03 * of_scatter).all()
    assert_allclose(told["std_error"], np.sqrt(of_scatter + of_fit), rtol=0.003)


def test_a_group_counts_once_with_the_mean_of_its_rows():
    X, y, labels, ids = people(np.arange(6000) % 7 + 1, noise=1.5)  # in several blocks
    model = Regressor(gate=None, random_effects=None, random_state=0).fit(X, y, group_ids=ids)
    by_row = outside_of(labels)[["age"]].mask(np.arange(len(y))[:, None] % 3 == 0)
    by_group = by_row.groupby(ids).mean().rename_axis("id")[::-1]
    first, second = (report(model, X, y, None, ids, outside=each) for each in (by_row, by_group))
    assert_allclose(first.outside, second.outside)
    assert_allclose(np.sort(first.outside["estimate"]), [50, 60], atol=0.4)


def test_missing_values_are_left_out_column_by_column(fitted):
    model, X, y, outside = fitted
    gaps = outside.astype({"ill": "boolean"}).assign(nothing=None)
    gaps.loc[::2, "ill"], gaps.loc[::3, "site"], gaps.loc[1::7, "site"] = None, None, " "
    whole, told = (report(model, X, y, outside=each) for each in (outside, gaps))
    means = told.outside.swaplevel()
    assert_frame_equal(means.loc["age"], whole.outside.swaplevel().loc["age"])
    weights = bch_weights(model.predict_class_proba(X, y))[1::2]
    assert_allclose(means.loc["ill", "estimate"], outside["ill"][1::2] @ weights / weights.sum(0))
    assert told.outside.loc[0].index.tolist()[2:5] == [f"site[{site}]" for site in SITES]
    assert_allclose(told.outside["estimate"].filter(like="site").groupby("class").sum(), 1)
    assert means.loc["nothing"].isna().all(axis=None)
    assert any("'nothing'" in finding for finding in told.findings)


def test_weights_are_repeats_and_the_sandwich_ignores_their_scale(fitted):
    _, X, y, outside = fitted
    weight = np.arange(len(y)) % 3
    model, rows = Regressor(random_state=0).fit(X, y, weight), np.arange(len(y)).repeat(weight)
    weighted = report(model, X, y, weight, outside=outside)
    repeated = report(model, X[rows], y[rows], np.ones(len(rows)), outside=outside.iloc[rows])
    assert_allclose(weighted.outside, repeated.outside, rtol=1e-4, atol=1e-9)
    assert_allclose(weighted.outside_differences, repeated.outside_differences, rtol=1e-4)
    surveys = [report(model, X, y, w * weight, method="sandwich", outside=outside) for w in (1, 2)]
    assert_allclose(surveys[0].outside, surveys[1].outside, rtol=1e-3, atol=1e-9)
    assert (surveys[0].outside["std_error"] > weighted.outside["std_error"]).all()


def test_units_offsets_and_containers_do_not_matter(fitted):
    model, X, y, outside = fitted
    told = report(model, X, y, outside=outside)
    moved = report(model, X, y, outside=(1e200 * (outside["age"] + 1e6)))
    assert_allclose(moved.outside["std_error"] / 1e200, told.outside["std_error"][::5], rtol=1e-6)
    in_polars = pl.DataFrame(outside.to_dict("list"))
    assert_frame_equal(report(model, X, y, outside=in_polars).outside, told.outside)
    assert "site[south]" in repr(told)
    assert report(model, X, y).outside is None


def test_junk_rows_count_for_no_class():
    X, y, labels = two_lines(1000, noise=0.2, share=0.3)
    outside = outside_of(labels)[["age"]]
    y[::20], outside.iloc[::20] = np.linspace(-30, 30, 50), 500
    model = Regressor(outliers=True, random_state=0).fit(X, y)
    told = report(model, X, y, outside=outside).outside
    assert (told["std_error"] < 2).all()
    assert_allclose(told["estimate"], [50, 60], atol=3)


def test_an_empty_class_has_no_means_and_is_no_overlap():
    X, line, labels = two_lines(300, noise=0, lines=np.array([[5.0, 0.2], [3.0, 0.2]]), share=0.3)
    y = np.random.default_rng(0).poisson(np.exp(line))
    model = LatentClassGLMRegressor(zero_inflated=True, gate=None, random_state=0).fit(X, y)
    age = outside_of(labels)["age"]
    told = report(model, X, y, outside=age)
    assert_allclose(told.outside["estimate"], [*age.groupby(labels).mean(), np.nan], atol=0.01)
    assert told.outside_differences["df"].item() == 1


def test_a_class_of_zeros_has_its_means_too():
    rng, ids = np.random.default_rng(0), np.arange(900) // 3
    X, is_zero = rng.standard_normal((900, 1)), ids % 3 == 0
    y = rng.poisson(np.exp(X[:, 0] / 2)) * ~is_zero
    model = LatentClassGLMRegressor(1, zero_inflated=True, random_state=0).fit(X, y, group_ids=ids)
    told = report(model, X, y, group_ids=ids, outside=outside_of(1 * is_zero)).outside
    assert_allclose(told.xs("age", level="term")["estimate"], [50, 60], atol=1)


def test_overlapping_classes_get_a_warning_however_high_the_entropy():
    lines = np.array([[0.0, 1.0], [1.5, 1.0]])
    X, y, labels = two_lines(5000, noise=1.0, share=0.03, lines=lines)
    known = np.where(np.arange(5000) % 10, -1, labels)
    model = Regressor(gate=None, assignment="posterior", random_state=0)
    model.fit(X, y, known_classes=known)
    with pytest.warns(LatentClassWarning, match="overlap too much"):
        told = report(model, X, y, outside=outside_of(labels))
    assert told.fit["relative_entropy"].item() > 0.8
    assert told.outside["estimate"].filter(like="site").between(0, 1).all()


def test_a_column_that_breaks_the_assumption_stays_in_its_range_with_a_warning():
    X, y, _ = two_lines(4000, noise=0.8, lines=np.array([[1.0, 0.0], [-1.0, 0.0]]))
    model = Regressor(gate=None, variance="tied", random_state=0).fit(X, y)
    with pytest.warns(LatentClassWarning, match="'high' lay far beyond"):
        told = report(model, X, y, outside=pd.DataFrame({"high": y > 0}))
    assert sorted(told.outside["estimate"]) == [0, 1]


def test_an_index_in_another_order_gets_a_warning():
    X, y, labels = two_lines()
    X = pd.DataFrame(X, columns=["x"])
    with pytest.warns(LatentClassWarning, match=r"outside\.loc\[X\.index\]"):
        report(Regressor(random_state=0).fit(X, y), X, y, outside=outside_of(labels)[::-1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame[1:], "inconsistent numbers of samples"),
        (lambda frame: frame.to_numpy(), "must be a data frame"),
        (lambda frame: frame[[]], "no columns"),
        (lambda frame: frame[["age", "age"]], "repeats the columns 'age'"),
        (lambda frame: frame.assign(age=np.inf), "'age' of outside is infinite in row 0"),
        (lambda frame: frame.assign(day=pd.Timestamp(0)), "outside has .*dates.*'day'"),
        (lambda frame: frame.assign(who=[f"n{j}" for j in frame.index]), "outside has ids"),
    ],
)
def test_bad_columns_are_refused(fitted, change, message):
    model, X, y, outside = fitted
    with pytest.raises(ValueError, match=message):
        report(model, X, y, outside=change(outside))


def test_a_frame_by_group_must_have_every_id_in_a_named_index():
    X, y, _, ids = people([3] * 20, noise=0.3)
    with any_warnings():
        model = Regressor(random_state=0).fit(X, y, group_ids=ids)
    outside = outside_of(np.arange(20) % 2)
    with pytest.raises(ValueError, match="each of the group_ids once, such as 0"):
        report(model, X, y, group_ids=ids, outside=outside.rename_axis("id")[1:])
    with pytest.raises(ValueError, match="named index"):  # row numbers only look like those ids
        report(model, X, y, group_ids=ids, outside=outside)

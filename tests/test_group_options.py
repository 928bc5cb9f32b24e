"""Weights that belong to whole groups, and zeros that belong to single rows."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.discrete.count_model import ZeroInflatedPoisson

from mrk_sklearn import (
    LatentClassGLMRegressor,
    LatentClassKaczmarzRegressor,
    LatentClassWarning,
    likelihood_ratio_test,
    report,
)

from .tables import any_warnings, line_error, lines_of, people

COUNT_LINES = np.array([[0.5, 0.15], [2.0, -0.15]])


def survey():
    X, y, labels, ids = people([6] * 100, noise=0.3)
    return X, y, np.where(labels, 1.6, 0.4), ids


def visits_with_zeros(n_people=200, zero_share=0.3, lines=COUNT_LINES):
    rng = np.random.default_rng(0)
    ids, t = np.repeat(np.arange(n_people), 8), np.tile(np.arange(8.0), n_people)
    intercept, slope = lines[ids % len(lines)].T
    y = rng.poisson(np.exp(intercept + slope * t)) * (rng.random(len(t)) >= zero_share)
    return t[:, None], y, None, ids


def test_weights_of_groups_set_the_shares(Estimator):
    model = Estimator(weighting="groups", gate=None, random_state=0).fit(*survey())
    assert_allclose(model.weights_, [0.8, 0.2], atol=1e-6)


def test_weights_that_differ_only_between_groups_are_doubted(Estimator):
    with pytest.warns(LatentClassWarning, match="weighting='groups'"):
        model = Estimator(gate=None, random_state=0).fit(*survey())
    assert_allclose(model.weights_, 0.5, atol=1e-6)


def test_weights_of_groups_must_be_constant_in_each(Estimator):
    X, y, weight, ids = survey()
    weight[7] /= 2
    with pytest.raises(ValueError, match=r"constant in each group.*row 7"):
        Estimator(weighting="groups").fit(X, y, weight, ids)


def test_extra_zeros_inside_groups():
    data = visits_with_zeros()
    model = LatentClassGLMRegressor(zero_inflated="rows", random_state=0).fit(*data)
    assert model.zero_share_ == pytest.approx(0.3, abs=0.03)
    assert line_error(model, COUNT_LINES) < 0.1
    X, y = data[:2]
    assert model.predict(X).mean() == pytest.approx(y.mean(), rel=0.02)
    assert not model.predict_outlier_proba(X, y, data[3])[y > 0].round(9).any()


def test_one_class_with_extra_zeros_is_the_zero_inflated_poisson():
    X, y, _, _ = visits_with_zeros(lines=COUNT_LINES[:1])
    model = LatentClassGLMRegressor(1, zero_inflated="rows").fit(X, y)
    peer = ZeroInflatedPoisson(y, np.c_[np.ones(len(y)), X]).fit(disp=False, maxiter=200)
    assert model.log_likelihood(X, y) == pytest.approx(peer.llf, abs=1e-3)
    assert_allclose(lines_of(model)[0], peer.params[1:], atol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"zero_inflated": True}, {"n_classes": "auto", "max_classes": 3}]
)
def test_extra_zeros_are_a_rival(options):
    data = visits_with_zeros(100)
    with pytest.warns(LatentClassWarning) as warned:
        model = LatentClassGLMRegressor(random_state=0, **options).fit(*data)
    assert any("zero_inflated='rows'" in str(warning.message) for warning in warned)
    assert report(model, *data).rivals.loc["extra zeros at single rows", "stands"]


def test_counts_without_extra_zeros_are_not_doubted():
    model = LatentClassGLMRegressor(random_state=0).fit(*visits_with_zeros(zero_share=0))
    assert model.zero_share_ == 0
    assert line_error(model, COUNT_LINES) < 0.1


@pytest.mark.parametrize("written_out", [False, True])
def test_repeated_rows_beside_a_random_intercept_make_up_no_spread(written_out):
    rng, ids, t = np.random.default_rng(0), np.arange(40).repeat(3), np.tile(np.arange(3.0), 40)
    y, weight = t + rng.normal(size=40)[ids] + rng.normal(size=120), np.where(t == 0, 4, 1)
    rows = np.arange(120).repeat(weight) if written_out else np.arange(120)
    model = LatentClassKaczmarzRegressor(1, noise="flexible", random_state=0)
    model.fit(t[rows, None], y[rows], None if written_out else weight, ids[rows])
    assert model.noise_parts_.keys() == {"level"}


def test_one_stray_copy_leaves_a_true_spread():
    rng, ids, t = np.random.default_rng(0), np.arange(60).repeat(6), np.tile(np.arange(6.0), 60)
    y = t + 4 * rng.normal(size=60)[ids] + np.exp(t / 2) * rng.normal(size=360)
    rows = np.r_[0, :360]
    model = LatentClassKaczmarzRegressor(1, noise="flexible", random_state=0)
    model.fit(t[rows, None], y[rows], group_ids=ids[rows])
    assert model.noise_parts_["spread"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pd.Categorical])
@pytest.mark.parametrize(
    ("other", "sign"), [("", "blank"), ("p3", "case or spaces"), ("P3 ", "case or spaces")]
)
def test_untidy_ids_get_a_warning(other, sign, form):
    X, y, _, ids = people([6] * 20, noise=0.3)
    names = [f"P{number}" for number in ids]
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X, y, group_ids=form(names))
    names[names.index("P3")] = other
    for call in model.predict_group_lines, lambda X, y, ids: model.fit(X, y, group_ids=ids):
        with pytest.warns(LatentClassWarning, match=f"group_ids.*{sign}|{sign}.*group_ids"):
            call(X, y, form(names))


def test_ids_of_two_numbers_do_not_look_alike():
    X, y, _, ids = people([6] * 2, noise=0.3)
    model = LatentClassKaczmarzRegressor(1).fit(X, y)
    assert len(model.predict_group_lines(X, y, np.array(["1 11", "11 1"])[ids])) == 2


@pytest.mark.parametrize("options", [{}, {"n_classes": 1, "random_effects": "intercept"}], ids=str)
def test_forgotten_ids_get_a_warning(options):
    X, y, _, ids = people([6] * 30, noise=0.3)
    model = LatentClassKaczmarzRegressor(random_state=0, **options).fit(X, y, group_ids=ids)
    criteria = model.log_likelihood, model.bic, model.aic, model.icl
    questions = [*criteria, model.summary, partial(report, model)]
    questions += [partial(likelihood_ratio_test, model, n_resamples=1)] * (not options)
    for ask in questions:
        with pytest.warns(LatentClassWarning, match="fitted with group_ids"):
            ask(X, y)
    # A search without routing cannot pass them to a score.
    assert model.score(X, y) == pytest.approx(model.score(X, y, group_ids=range(180)))


def test_ids_that_the_fit_lacked_get_a_warning_where_they_mislead():
    X, y, _, ids = people([6] * 30, noise=0.3)
    with pytest.warns(LatentClassWarning, match="fitted without group_ids"):
        LatentClassKaczmarzRegressor(random_state=0).fit(X, y).summary(X, y, None, ids)
    one_line = LatentClassKaczmarzRegressor(1, random_effects=None)
    clustered = one_line.fit(X, y).summary(X, y, None, ids, method="sandwich")
    one_line.fit(X, y, None, ids)
    assert_allclose(one_line.summary(X, y, None, ids, method="sandwich"), clustered, atol=1e-6)
    assert one_line.bic(X, y) == pytest.approx(one_line.bic(X, y, None, ids))
    with pytest.warns(LatentClassWarning, match="fitted with group_ids"):
        one_line.summary(X, y, method="sandwich")


def test_the_report_counts_groups():
    X, y, _, ids = people(np.arange(60) % 9 + 1)
    model = LatentClassKaczmarzRegressor(gate=None, random_state=0).fit(X, y, group_ids=ids)
    told, firsts = report(model, X, y, None, ids), np.unique(ids, return_index=True)[1]
    posterior = pd.DataFrame(model.predict_class_proba(X, y, ids)[firsts])
    by_label = posterior.groupby(model.labels_[firsts])
    assert told.classes["groups"].tolist() == by_label.size().tolist()
    assert told.classes["rows"].tolist() == np.bincount(model.labels_).tolist()
    assert_allclose(told.classification, by_label.mean())


def gated_people(n_people, weight_unit, seed=0):
    """Six weighted rows each. The second column is constant in a person, and tells the class."""
    rng, ids = np.random.default_rng(seed), np.arange(n_people).repeat(6)
    trait, x = rng.standard_normal(n_people), rng.standard_normal(len(ids))
    labels = (rng.logistic(size=n_people) < 1.5 * trait - 0.7)[ids]
    y = np.where(labels, 4 - 2 * x, 2 * x) + rng.normal(0, 0.5, len(ids))
    return np.c_[x, trait[ids]], y, weight_unit * rng.integers(1, 5, len(ids)), ids


@pytest.mark.parametrize("n_people", [300, 2000])
def test_a_gate_does_not_depend_on_how_often_rows_repeat_in_their_groups(n_people):
    with any_warnings():
        light, heavy = (
            LatentClassKaczmarzRegressor(random_state=0).fit(*gated_people(n_people, unit))
            for unit in (10, 10**6)
        )
    assert_allclose(heavy.gate_coef_[:, 1], light.gate_coef_[:, 1], rtol=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_weighted_rival_stands_as_its_bic_and_charge_say(seed):
    rows = gated_people(60, 10, seed)
    with any_warnings():
        model = LatentClassKaczmarzRegressor(random_state=0).fit(*rows)
        rivals = report(model, *rows).rivals.filter(like="random intercept", axis=0)
    assert len(rivals)
    assert (rivals["stands"] == (rivals["bic"] + rivals["charge"] < model.bic(*rows))).all()

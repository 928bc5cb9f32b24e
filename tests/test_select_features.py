"""Each class, and the gate, keeps its own columns."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from benchmarks.cures import cure_in, pasted
from benchmarks.noises import noisy_lines
from benchmarks.wide import Shape, india_auc, sparse_lines
from mrk_sklearn import (
    CoefficientDisplay,
    LatentClassEMRegressor,
    LatentClassWarning,
    class_stability,
    likelihood_ratio_test,
    report,
)
from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn._kaczmarz.walk import Walk
from mrk_sklearn._mixture.terms import Terms
from mrk_sklearn._search import stepwise

from .tables import any_warnings, gated_lines, lines_of, people

SMALL = Shape(200, 40, 3, 2)


def selecting(n_classes=2, Estimator=Regressor, **options):
    return Estimator(n_classes, select_features=True, random_state=0, **options)


def with_noise_columns(X, n_columns=30):
    return np.c_[X, np.random.default_rng(99).standard_normal((len(X), n_columns))]


def supports(masks):
    return sorted(np.flatnonzero(each).tolist() for each in masks)


@pytest.fixture(scope="module")
def small():
    task = sparse_lines(SMALL, 0)
    return selecting().fit(task.X, task.y), task


@pytest.mark.parametrize("shape", [Shape(120, 200, 5, 2), Shape(300, 200, 5, 3)], ids=str)
def test_sparse_classes_are_recovered(Estimator, shape):
    task = sparse_lines(shape, 1)
    model = selecting(shape.n_classes, Estimator).fit(task.X, task.y)
    assert task.is_recovered(model.coef_)
    assert model.support_.sum() <= np.count_nonzero(task.coef) + 1
    assert_array_equal(model.coef_ != 0, model.support_)


def test_auto_counts_sparse_classes_with_more_columns_than_rows():
    task = sparse_lines(Shape(150, 200, 4, 2), 2)
    model = selecting("auto").fit(task.X, task.y)
    assert model.n_classes_ == 2
    assert task.is_recovered(model.coef_)
    table = pd.DataFrame(model.candidates_).set_index("n_classes")
    assert table.loc[2, "bic"] == pytest.approx(model.bic(task.X, task.y))
    assert (table["bic"] + table["charge"])[table["eligible"]].idxmin() == 2


@pytest.mark.parametrize(("n_rows", "n_columns"), [(40, 300), (150, 150), (600, 40)])
def test_pure_noise_gives_one_class_with_no_columns(n_rows, n_columns):
    rng = np.random.default_rng(n_rows)
    X, y = rng.standard_normal((n_rows, n_columns)), rng.standard_normal(n_rows)
    model = selecting("auto").fit(X, y)
    assert model.support_.tolist() == [[False] * n_columns]
    assert_allclose(model.predict(X), y.mean())
    assert report(model, X, y).coefficients.index.tolist() == [(0, "intercept")]


@pytest.mark.parametrize("kind", ["gamma", "Student"])
def test_cheap_classes_do_not_patch_odd_noise(kind):
    X, y = noisy_lines(kind, 500, 1, seed=0)
    assert selecting("auto").fit(with_noise_columns(X), y).n_classes_ == 1


def test_the_kept_coefficients_are_those_of_least_squares(small):
    model, task = small
    posterior = model.predict_class_proba(task.X, task.y).T
    for line, support, weights in zip(lines_of(model), model.support_, posterior, strict=True):
        peer = sm.WLS(task.y, sm.add_constant(task.X[:, support]), weights).fit()
        assert_allclose(line[np.r_[True, support]], peer.params, rtol=1e-4)


def test_one_class_has_the_errors_and_intervals_of_its_kept_columns():
    X, y, *_ = sparse_lines(Shape(60, 100, 3, 1), 0, noise=0.5)
    model = selecting(1).fit(X, y)
    kept = sm.add_constant(X[:, model.support_[0]])
    peer = sm.OLS(y, kept).fit()
    assert_allclose(model.summary(X, y)["std_error"], peer.bse * np.sqrt(56 / 60), rtol=1e-4)
    assert_allclose(
        model.predict_quantiles(X, [0.05, 0.95]),
        peer.get_prediction(kept).conf_int(True, 0.1),
        atol=1e-3,
    )


def test_the_gate_keeps_its_own_columns():
    X, y, _ = gated_lines(600, sharpness=3)
    hidden = X @ [1.0, -0.5]
    model = selecting().fit(with_noise_columns(np.c_[X, hidden]), y)
    assert np.flatnonzero(model.gate_coef_.any(axis=0)).tolist() == [2]
    assert not model.support_[:, 3:].any()


def test_india_is_found_among_columns_of_noise():
    with any_warnings():
        assert india_auc(50, "auto", True, seed=1) > 0.95


def test_a_factor_a_curve_and_an_interaction_go_whole():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((600, 6)), columns=list("abcdef"))
    X = X.assign(site=rng.choice(list("pqrs"), 600), team=rng.choice(list("tuvw"), 600))
    first = 6 + X.a**2 + 2 * (X.site == "q")
    y = np.where(rng.random(600) < 0.6, first, X.c * X.d - 6) + rng.normal(0, 0.2, 600)
    model = selecting(curves=["a", "b"], interactions=[("c", "d"), ("e", "team")]).fit(X, y)
    names = model.term_names_
    of_first = [name for name in names if name.startswith(("a", "site"))]
    assert [names[own].tolist() for own in model.support_] == [of_first, ["c:d"]]
    assert report(model, X, y).joint_tests.index.tolist() == [(0, "a[curve]"), (1, "c:d")]


def test_shared_columns_and_random_slopes_are_always_kept():
    X, y, _, ids = people([6] * 60, noise=0.3)
    X = with_noise_columns(X, 10)
    model = selecting(shared_features=[3], random_effects=[4]).fit(X, y, group_ids=ids)
    assert supports(model.support_) == [[0, 3, 4]] * 2


@given(st.integers(0, 1000))
def test_units_and_origins_do_not_matter(small, seed):
    model, task = small
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-4, 4, SMALL.n_columns)
    X = (task.X + task.units * rng.normal(size=SMALL.n_columns)) * units
    other = selecting().fit(X, task.y)
    assert supports(other.support_) == supports(model.support_)
    assert_allclose(other.predict(X), model.predict(task.X), atol=1e-3)


@pytest.mark.parametrize("form", ["sparse", "dask", "weights"])
def test_other_forms_of_a_table_give_the_same_fit(form):
    X, y, *_ = sparse_lines(Shape(200, 120, 3, 2), 3)
    repeats = np.arange(200) % 3 if form == "weights" else np.ones(200, dtype=int)
    expected = selecting().fit(X.repeat(repeats, axis=0), y.repeat(repeats))
    data = {
        "sparse": (sparse.csr_array(X), y),
        "dask": (da.from_array(X, (50, -1)), da.from_array(y, 50)),
        "weights": (X, y, repeats),
    }[form]
    model = selecting().fit(*data)
    assert supports(model.support_) == supports(expected.support_)
    assert_allclose(model.predict(X), expected.predict(X), atol=1e-3)


def test_a_wide_table_gets_no_gram_matrix_of_all_its_columns(monkeypatch):
    widths, grams = [], Terms.grams
    monkeypatch.setattr(
        Terms,
        "grams",
        lambda self, *given: widths.append(self.matrix.shape[1]) or grams(self, *given),
    )
    task = sparse_lines(Shape(300, 3000, 3, 2), 0)
    model = selecting().fit(task.X, task.y)
    report(model, task.X, task.y)
    assert task.is_recovered(model.coef_)
    assert 0 < max(widths) < 300


def test_counts_select_and_keep_their_offset():
    rng = np.random.default_rng(0)
    X, is_first = rng.standard_normal((600, 40)), rng.random(600) < 0.6
    y = rng.poisson(np.exp(np.where(is_first, 3 + 0.5 * X[:, 1], 1 - 0.7 * X[:, 2]) + X[:, 0]))
    model = selecting(2, GLM, offset_feature=0).fit(X, y)
    assert supports(model.support_) == [[0, 1], [0, 2]]
    assert_allclose(model.coef_[:, :3], [[1, 0.5, 0], [1, 0, -0.7]], atol=0.1)


def test_the_report_lists_only_the_kept_terms(small):
    model, task = small
    told = report(model, task.X, task.y)
    kept = [(k, f"x{j}") for k, j in np.argwhere(model.support_)]
    assert [each for each in told.coefficients.index if each[1] != "intercept"] == kept
    assert told.coefficients["std_error"].gt(0).all()
    assert set(told.differences.index) == {"intercept"} | {name for _, name in kept}
    assert "ignore the selection" in " ".join(told.findings)


def test_the_bootstrap_holds_the_kept_terms(small):
    model, task = small
    plain = model.summary(task.X, task.y)
    resampled = model.summary(task.X, task.y, method="bootstrap", n_resamples=40)
    assert_allclose(resampled["std_error"], plain["std_error"], rtol=0.5)


def test_resamples_find_clear_classes_again(small):
    model, task = small
    assert class_stability(model, task.X, task.y, n_resamples=3)["jaccard"].min() > 0.9


@pytest.mark.usefixtures("close_figures")
def test_only_kept_terms_are_drawn(small):
    model, task = small
    ax = CoefficientDisplay.from_estimator(model, task.X, task.y).ax_
    drawn = {label.get_text() for label in ax.get_yticklabels()} - {"intercept"}
    assert drawn == set(model.term_names_[model.support_.any(axis=0)])


def test_a_warm_start_may_pick_other_columns(small):
    model, task = pickle.loads(pickle.dumps(small))
    unused = np.flatnonzero(~model.support_.any(axis=0))[0]
    y = task.y + 0.3 * task.X[:, unused] / task.units[unused]
    assert model.set_params(warm_start=True).fit(task.X, y).support_[:, unused].all()
    with any_warnings():
        assert model.set_params(select_features=False).fit(task.X, y).coef_.all()
    assert model.support_.all()


def test_a_dense_start_is_cut_down_before_its_terms_are_weighed(monkeypatch):
    task, sizes, weigh = sparse_lines(Shape(60, 600, 3, 1), 0), [], stepwise._top_and_worth
    model = Regressor(1, alpha="auto", warm_start=True).fit(task.X, task.y)
    monkeypatch.setattr(
        stepwise, "_top_and_worth", lambda *given: sizes.append(len(given[0])) or weigh(*given)
    )
    model.set_params(alpha=0.0, select_features=True).fit(task.X, task.y)
    assert task.is_recovered(model.coef_)
    assert max(sizes) < 250


def test_idle_gate_features_are_dropped_with_no_warning(small):
    model, (X, y, *_) = small
    unused = np.flatnonzero(~model.support_.any(axis=0))[:3].tolist()
    assert selecting(gate_features=unused).fit(X, y).gate_coef_ is None


def test_without_selection_every_column_of_the_lines_is_used():
    X, y, _ = gated_lines()
    with any_warnings():
        model = Regressor(gate_features=[1], random_state=0).fit(X, y)
    assert model.support_.tolist() == [[True, False]] * 2


@pytest.mark.parametrize("swap_probability", [0.0, 0.4])
def test_sparse_runs_obey_the_swap_probability(monkeypatch, swap_probability):
    swaps, run = [], Walk.run

    def spy(self, x, n_steps, pace, *given, dual=None, **named):
        swaps.extend([pace.swap_probability] * (dual is not None))
        run(self, x, n_steps, pace, *given, dual=dual, **named)

    monkeypatch.setattr(Walk, "run", spy)
    X, y, *_ = sparse_lines(SMALL, 0)
    selecting(2, LatentClassEMRegressor).fit(X, y)
    assert not swaps
    selecting(swap_probability=swap_probability).fit(X, y)
    assert max(swaps) == swap_probability


@pytest.mark.parametrize("option", [{"select_features": True}, {"alpha": "auto"}], ids=str)
def test_what_needs_one_fixed_model_is_refused(option):
    X, y, _ = gated_lines()
    name, model = next(iter(option)), Regressor(random_state=0, **option)
    with pytest.raises(ValueError, match=name):
        model.partial_fit(X, y)
    with pytest.raises(ValueError, match=name):
        likelihood_ratio_test(model, X, y)
    model.fit(X, y).set_params(select_features=False, alpha=0.0)
    with pytest.raises(ValueError, match="cannot continue"):
        model.partial_fit(X, y)


@pytest.mark.parametrize("n_classes", [1, 2, "auto"])
@pytest.mark.parametrize("n_rows", [50, 200])
def test_few_rows_for_each_term_get_a_warning_whose_cure_works(n_classes, n_rows):
    X, y, *_ = sparse_lines(
        Shape(n_rows, 60, 3, 2 if n_classes == 2 else 1), 0, noise=0.1 + n_rows / 200
    )
    with pytest.warns(LatentClassWarning) as caught:
        Regressor(n_classes, random_state=0).fit(X, y)
    cure = "alpha='auto'. If few columns do, use model.set_params(select_features=True)"
    assert sum(str(each.message).endswith(cure) for each in caught) == 1
    selecting(n_classes).fit(X, y)


@pytest.mark.parametrize(
    "option", [{"gate": LogisticRegression()}, {"init": np.eye(2, 60)}], ids=["gate", "init"]
)
def test_the_cure_turns_off_what_selection_cannot_serve(option):
    X, y, *_ = sparse_lines(Shape(200, 60, 3, 2), 0, noise=1)
    model = Regressor(random_state=0, **option)
    with pytest.warns(UserWarning) as caught:
        model.fit(X, y)
    [finding] = [str(each.message) for each in caught if "select_features" in str(each.message)]
    with any_warnings():
        assert pasted(cure_in(finding), model).fit(X, y).support_.sum() < 10


@pytest.mark.parametrize("option", [{"select_features": True}, {"alpha": "auto"}], ids=str)
def test_few_groups_for_each_constant_term_get_a_warning_whose_cure_works(option):
    rng, ids = np.random.default_rng(0), np.arange(300) // 6
    X = np.c_[rng.standard_normal(300), rng.standard_normal((50, 59))[ids]]
    y = X[:, 0] + rng.standard_normal(50)[ids] + rng.normal(0, 0.5, 300)
    model = Regressor(1, random_state=0, **option)
    with pytest.warns(LatentClassWarning, match="constant inside each of the 50 groups") as caught:
        model.fit(X, y, group_ids=ids)
    model = pasted(cure_in(str(caught[-1].message)), model).fit(X, y, group_ids=ids)
    assert supports(model.support_) == [[0]]


def test_survey_weights_let_little_noise_in():
    rng, n_noisy = np.random.default_rng(0), 0
    for _ in range(10):
        X, weight = rng.standard_normal((200, 150)), rng.lognormal(size=200)
        model = selecting(1).fit(X, X[:, 0] + rng.standard_normal(200), weight / weight.mean())
        assert model.support_[0, 0]
        n_noisy += model.support_[0, 1:].any()
    assert n_noisy <= 2


def test_equal_counts_are_separate_evidence_for_a_column():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(10_000, 4))
    y = rng.binomial(1, 1 / (1 + np.exp(-0.3 * X[:, 0])))
    assert supports(selecting(1, GLM, family="binomial").fit(X, y).support_) == [[0]]


def test_only_the_columns_in_use_are_profiled_and_warned_of():
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.standard_normal((200, 3)), columns=list("abc"))
    X["site"] = pd.Categorical(rng.choice(["north", "south"], 200), ["north", "south", "west"])
    y = X["a"] * X["b"] + rng.normal(0, 0.1, 200)
    model = selecting(1, interactions=[("a", "b")]).fit(X, y)
    assert model.term_names_[model.support_[0]].tolist() == ["a:b"]
    assert report(model, X, y).profile.loc[0].index.tolist() == ["a", "b", "y"]
    assert_allclose(model.predict(X.assign(site="west")), model.predict(X))

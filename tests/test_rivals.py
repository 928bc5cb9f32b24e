"""A plainer account of the table is named, its BIC is right, and its cure can be pasted."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from scipy.special import expit

from benchmarks.cures import chain, cure_in, fitted
from benchmarks.noises import noisy_lines
from benchmarks.tables import load
from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import report

from .tables import curved_table, product_table, surface_table

TIMES = "\N{MULTIPLICATION SIGN}"
SHORT = {"n_init": 1, "max_classes": 2}  # for tests of a cure's code, which goes on to "auto"


def first_fit(model, X, y):
    return fitted(model.set_params(random_state=0), X, y)


def cured(model, X, y):
    """The first fit and the second, which must be quiet."""
    before, after = chain(model.set_params(random_state=0), X, y, most_cures=1)
    assert len(before.findings) == 1
    assert after.findings == []
    return before, after


def least_squares_bic(X, y):
    return sm.OLS(y, sm.add_constant(X)).fit().bic + np.log(len(y))  # the noise counts too


def test_an_interaction():
    X, y = load("crabs")
    before, after = cured(Regressor("auto"), X, y)
    assert (before.model.n_classes_, after.model.n_classes_) == (2, 1)
    assert f"CL {TIMES} sex_M" in before.findings[0]
    assert "cannot be told from" in before.findings[0]
    best = report(before.model, X, y).rivals.iloc[0]
    expected = least_squares_bic(X.assign(both=X["CL"] * X["sex_M"]), y)
    assert_allclose([best["bic"], after.bic], expected, atol=0.1)
    assert (best["n_classes"], best["cure"]) == (1, cure_in(before.findings[0]))


def test_the_logarithm_is_compared_with_its_jacobian():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((600, 2))
    y = 1000 * np.exp(X @ [0.5, 0.3] + rng.normal(0, 0.4, 600))
    expected = least_squares_bic(X, np.log(y)) + 2 * np.log(y).sum()
    for model in (Regressor(2, **SHORT), GLM(2, family="gamma", **SHORT)):
        before, after = cured(model, X, y)
        rivals = report(before.model, X, y).rivals
        assert_allclose([rivals["bic"]["the logarithm of y"], after.bic], expected, atol=0.1)


def test_a_logarithm_leaves_the_classes():
    before, after = cured(Regressor("auto"), *load("airquality"))
    assert "logarithm" in before.findings[0]
    assert before.model.n_classes_ == 2
    assert after.bic < before.bic


@pytest.mark.parametrize(("name", "column"), [("mpg, displ", "displ"), ("ChickWeight", "Time")])
def test_a_curve_is_named_and_its_cure_has_errors(name, column):
    before, after = chain(
        Regressor("auto", max_classes=3, random_state=0), *load(name), most_cures=1
    )
    assert f"curve in {column}" in before.findings[0]
    assert after.bic < before.bic
    assert after.model.summary(after.X, after.y)["std_error"].notna().all()


def test_auto_overrules_a_surface_and_leaves_an_interaction():
    model = Regressor("auto", max_classes=4)
    before, _ = cured(model, *surface_table())
    assert before.model.n_classes_ == 1
    assert "curve in x1, x2 together" in before.findings[0]
    before, _ = cured(model, *product_table())
    assert before.model.n_classes_ > 1
    assert before.findings[0].index(f"x1 {TIMES} x2") < before.findings[0].index("(BIC")


def test_lines_that_are_needed_beside_a_curve_are_kept():
    """A curve in age beats two classes, and two lines with it beat three."""
    X, y = load("Wage")
    steps = [fitted(Regressor("auto", max_classes=3, random_state=seed), X, y) for seed in range(3)]
    # About one search in eight misses the best fits of this table, so take the best of three.
    step = min(steps, key=lambda step: step.model.bic(X, y))
    assert step.model.n_classes_ == 2
    assert "2 lines with a smooth curve in age" in step.findings[0]


NAMES = ["it's", 'a "b"', "c\\d", "__import__('os')"]
FORMS = {  # a plain array is in test_cures.py
    "float32": np.float32,
    "sparse": sparse.csr_array,
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES, index=np.arange(len(X))[::-1]),
    "numbered": lambda X: pd.DataFrame(X, columns=[7, 5, 3, 1]),
    "polars": lambda X: pl.DataFrame(X, schema=NAMES),
}


@pytest.mark.parametrize("table", [product_table, curved_table, surface_table])
@pytest.mark.parametrize("form", FORMS)
def test_a_cure_runs_on_the_form_that_was_given(form, table):
    if form == "polars":  # older column transformers cannot read today's frames
        pytest.importorskip("sklearn", "1.8")
    X, y = table()
    before, after = cured(Regressor(2, **SHORT), FORMS[form](X), y)
    claimed = report(before.model, before.X, y).rivals["bic"].min()
    assert after.bic == pytest.approx(claimed, abs=0.5)


@pytest.mark.parametrize("table", [product_table, curved_table])
@pytest.mark.parametrize(
    "options",
    [
        {"shared_features": [3]},
        {"gate_features": [0], "gate": "logistic"},
        {"fit_intercept": False},
        {"outliers": True},
        {"variance": "tied"},
        {"censored_at": (None, 4.0)},
        {"warm_start": True},
    ],
    ids=str,
)
def test_a_cure_keeps_the_other_options(options, table):
    X, y = table()
    y = y.clip(max=4.0) if "censored_at" in options else y
    before, after = chain(Regressor(2, random_state=0, **SHORT, **options), X, y, most_cures=1)
    rivals = report(before.model, X, y).rivals.set_index("cure")
    promised = rivals.loc[cure_in(before.findings[0])]
    slack = 3 if table is curved_table else 2  # a cure chooses its knots anew
    assert after.bic < promised["bic"] + slack
    as_compared = {"n_classes": int(promised["n_classes"]), "warm_start": False}
    rival = fitted(after.model.set_params(**as_compared), after.X, after.y)
    assert rival.bic == pytest.approx(promised["bic"], abs=slack)


def test_a_cure_keeps_the_offset():
    X, rng = product_table()[0], np.random.default_rng(4)
    y = rng.poisson(np.exp(2 + 0.5 * X[:, 3] * X[:, 3].clip(-2, 2) + X[:, 0]))
    before, after = chain(GLM(2, offset_feature=0, random_state=0, **SHORT), X, y, most_cures=1)
    assert "curve in x3" in before.findings[0]
    assert after.model.curves_ == [3]
    assert (after.model.coef_[:, 0] == 1).all()  # exactly, as no fitted slope would be


def test_a_cure_that_adds_a_column_keeps_negative_positions():
    X, rng = product_table()[0], np.random.default_rng(4)
    y = rng.binomial(6, 1 / (1 + np.exp(1 - 2 * X[:, 1] ** 2)))
    before, after = chain(Regressor(2, curves=[-3], random_state=0, **SHORT), X, y, most_cures=1)
    assert "trials_feature=4" in before.findings[0]
    assert after.model.curves_ == [1]


def test_weights_count_as_repeated_rows():
    (X, y), weight = product_table(300), np.arange(300) % 3 + 1
    with warnings.catch_warnings(action="ignore"):
        model = Regressor(2, random_state=0).fit(X, y, weight)
    claimed = report(model, X, y, sample_weight=weight).rivals["bic"].min()
    repeated = np.column_stack([X, X[:, 1] * X[:, 2]]).repeat(weight, axis=0)
    assert claimed == pytest.approx(least_squares_bic(repeated, y.repeat(weight)), abs=0.1)


def test_a_report_on_other_rows_fits_the_rivals_again():
    X, y = product_table()
    model, (X, y) = first_fit(Regressor(2), X, y).model, (X[:200], y[:200])
    expected = least_squares_bic(np.column_stack([X, X[:, 1] * X[:, 2]]), y)
    assert report(model, X, y).rivals["bic"].min() == pytest.approx(expected, abs=0.1)


def test_a_large_table_is_judged_on_its_sample():
    before, after = cured(Regressor(2, max_classes=2), *product_table(30_000))
    claimed = report(before.model, before.X, before.y).rivals["bic"].min()
    assert before.bic - claimed == pytest.approx(before.bic - after.bic, rel=0.1)


def test_overdispersed_trials():
    rng = np.random.default_rng(5)
    trials, chance = rng.poisson(70, 2000), rng.choice([0.5, 0.2], 2000)
    X = np.column_stack([rng.standard_normal(2000), trials])
    y = rng.binomial(trials, rng.beta(40 * chance, 40 * (1 - chance)))
    model = GLM("auto", max_classes=5, family="binomial", trials_feature=1)
    before, after = cured(model, X, y)
    assert "family='beta_binomial'" in before.findings[0]
    assert_allclose(np.sort(expit(after.model.intercept_)), [0.2, 0.5], atol=0.02)
    assert_allclose(after.model.dispersion_, 1 / 40, rtol=0.3)


def test_a_score_is_not_told_to_use_poisson():
    rng = np.random.default_rng(6)
    X = rng.standard_normal((800, 1))
    y = np.r_[0, rng.binomial(30, expit(2.3 + 0.4 * X[1:, 0] + rng.normal(0, 0.3, 799)))]
    # The one zero is far from the others, and takes a second cure.
    before, after, last = chain(Regressor(2, max_classes=3, random_state=0), X, y, most_cures=2)
    assert len(before.findings) == 1
    assert "poisson" not in before.findings[0]
    assert last.bic < after.bic < before.bic
    assert last.findings == []


@pytest.mark.parametrize("known", [None, (-1.0, None)])
def test_a_floor_and_a_ceiling_are_cured_at_once(known):
    X, y = noisy_lines("Gaussian", 500, 1, seed=7, size=1.0)
    y = ((y - y.mean()) / y.std()).clip(-1, 1)
    assert cured(Regressor(2, max_classes=2, censored_at=known), X, y)[1].model.censored_at == (
        -1.0,
        1.0,
    )


def test_flexible_noise_is_not_advised_twice():
    X, y = noisy_lines("Gaussian", 400, 1, seed=8)
    y[0] += 8
    for n_classes in (1, 2):
        step = first_fit(Regressor(n_classes, noise="flexible"), X, y)
        assert "flexible" not in " ".join(report(step.model, X, y).findings)
    assert "flexible" in first_fit(Regressor(1), X, y).findings[0]


@pytest.mark.parametrize("seed", range(3))
def test_heights_in_whole_inches_are_one_class(seed):
    assert Regressor("auto", random_state=seed).fit(*load("Galton")).n_classes_ == 1


@pytest.mark.parametrize("share_heaped", [0.5, 1.0])
def test_heaped_blood_pressures_are_one_class(share_heaped):
    rng = np.random.default_rng(9)
    X = np.column_stack([rng.uniform(20, 80, 2000), rng.integers(2, size=2000)])
    y = 100 + X @ [0.1, 4] + rng.normal(0, 8, 2000)
    y = np.where(rng.random(2000) < share_heaped, 5 * np.round(y / 5), np.round(y))
    assert Regressor("auto", random_state=0).fit(X, y).n_classes_ == 1


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_skewed_noise_gains_no_class_from_an_edge_on_ties(seed):
    rng = np.random.default_rng(seed)
    X, score = rng.standard_normal((1500, 1)), rng.binomial(30, rng.beta(29, 3.2, 1500))
    assert Regressor("auto", max_classes=3, random_state=seed).fit(X, score).n_classes_ == 1


def test_rounding_hides_no_real_class():
    X, y = noisy_lines("Gaussian", 600, 2, seed=10, size=0.2)
    assert Regressor("auto", max_classes=4, random_state=0).fit(X, y.round()).n_classes_ == 2


def test_unstable_classes():
    """With two values of x, parallel lines and crossing ones fit exactly as well."""
    rng = np.random.default_rng(0)
    X, y = rng.choice([0.0, 1.0], (300, 1)), rng.normal(5 * rng.integers(2, size=300), 0.5)
    fits = [fitted(Regressor("auto", max_classes=3, random_state=s), X, y) for s in range(4)]
    assert any("unstable" in " ".join(each.findings) for each in fits)  # a search may meet only one


def test_regions_are_reported_and_are_no_warning():
    rng = np.random.default_rng(11)
    X = pd.DataFrame(rng.standard_normal((400, 2)), columns=["dose", "age"])
    y = np.where(X["age"] > 0, 5 + X["dose"], -X["dose"]) + rng.normal(0, 0.2, 400)
    model = Regressor(2, assignment="posterior", random_state=0).fit(X, y)
    [note] = [each for each in report(model, X, y).findings if "regions of X" in each]
    assert "'age'" in note
    assert "dose" not in note


def test_the_report_gives_the_share_of_other_labels_and_the_classification():
    X, y = load("Hawks")
    model = first_fit(Regressor(3), X, y).model
    told, posterior = report(model, X, y), model.predict_class_proba(X, y)
    share = np.mean(model.labels_ != posterior.argmax(axis=1))
    assert any(f"For {share:.0%} of the rows" in each for each in told.findings)
    assert_allclose(told.classification, pd.DataFrame(posterior).groupby(model.labels_).mean())
    model.set_params(assignment="posterior")
    assert "nearest" not in " ".join(report(first_fit(model, X, y).model, X, y).findings)


def test_a_sound_fit_has_rivals_and_none_stands():
    X, y = noisy_lines("Gaussian", 400, 2, seed=12)
    model = pickle.loads(pickle.dumps(Regressor(2, random_state=0).fit(X, y)))
    told = report(model, X, y)
    assert len(told.rivals) == 4  # the noise, an interaction, a curve and a surface
    assert (told.rivals["bic"] > model.bic(X, y)).all()
    assert not told.rivals["stands"].any()
    assert told.findings == []


def test_other_rows_of_the_same_size_and_targets_get_their_own_rivals():
    X, y = curved_table()
    model = first_fit(Regressor(2), X, y).model
    assert_frame_equal(report(model, X[::-1], y[::-1]).rivals, report(model, X, y).rivals)
    assert report(model, X[::-1], y).rivals["bic"].min() > least_squares_bic(X[::-1], y) - 100


def test_a_stored_rival_of_an_unknown_kind_is_left_out():
    X, y = curved_table()
    model = first_fit(Regressor(2), X, y).model
    expected = report(model, X, y).rivals
    model._rivals.append(model._rivals[0] | {"kind": "gone", "name": "gone", "stands": True})
    assert report(model, X, y).rivals.equals(expected)


@pytest.mark.parametrize("seed", range(2))
def test_a_spare_class_of_a_large_table_is_blamed_on_no_term(seed):
    rng = np.random.default_rng(seed)
    X, lines = rng.standard_normal((100_000, 10)), rng.standard_normal((2, 10))
    y = (X * lines[rng.integers(2, size=len(X))]).sum(axis=1) + rng.normal(0, 0.5, len(X))
    step = first_fit(Regressor(3), X, y)
    assert "does not support n_classes=3" in step.findings[0]
    assert not report(step.model, X, y).rivals["stands"].any()


def panel_of(family):
    rng = np.random.default_rng(13)
    ids, X = np.arange(120).repeat(5), rng.standard_normal((600, 2))
    line = 0.4 + 0.4 * X[:, 0] + rng.normal(0, 0.5, 120)[ids]
    if family == "poisson":
        return X, np.minimum(rng.poisson(np.exp(line)), 25), ids
    return X, np.exp(line + rng.normal(0, 0.9, 600)), ids


@pytest.mark.parametrize(
    ("model", "family"),
    [
        (Regressor(2, random_effects="intercept"), "poisson"),
        (Regressor(2, random_effects=[0]), "poisson"),
        (GLM(2, family="gamma", random_effects="intercept"), "log-normal"),
    ],
)
def test_a_cure_by_another_estimator_keeps_the_options_and_its_promise(model, family):
    X, y, ids = panel_of(family)
    options = {"gate": None, "alpha": 3.0, "shared_features": [1], "max_classes": 3}
    model.set_params(random_state=np.random.RandomState(0), **options)
    before, after = chain(model, X, y, most_cures=1, group_ids=ids)
    assert type(after.model) is not type(model)
    assert {name: after.model.get_params()[name] for name in options} == options
    assert after.model.random_effects == "intercept"
    promised = report(model, X, y, None, ids).rivals.set_index("cure")["bic"]
    assert after.bic < promised[cure_in(before.findings[0])] + 1


def test_a_cure_leaves_the_number_of_classes_open():
    X, y = noisy_lines("Gaussian", 600, 2, seed=14, size=0.3)
    floor = float(np.quantile(y, 0.2))
    after = cured(Regressor(3, max_classes=3, assignment="posterior"), X, y.clip(floor))[1]
    assert (after.model.censored_at, after.model.n_classes_) == ((floor, None), 2)
    X, y = noisy_lines("Gaussian", 500, 1, seed=7, size=1.0)
    assert cured(Regressor(1), X, y.clip(np.quantile(y, 0.2)))[1].model.n_classes == 1


def test_a_score_of_two_classes_keeps_them():
    rng = np.random.default_rng(15)
    X, is_high = rng.standard_normal((800, 1)), rng.random(800) < 0.5
    y = rng.binomial(20, expit(np.where(is_high, 2 + X[:, 0], -1.5 - 0.5 * X[:, 0])))
    assert cured(Regressor(2, max_classes=3), X, y)[1].model.n_classes_ == 2
    censored = first_fit(Regressor(2, censored_at=(0, 20)), X, y)
    assert "family" not in " ".join(censored.findings)


@pytest.mark.parametrize("gate", [None, "logistic"])
def test_labels_that_contradict_the_shares_get_a_warning_under_any_gate(gate):
    rng = np.random.default_rng(16)
    X, is_rare = rng.standard_normal((2000, 1)), rng.random(2000) < 0.1
    y = np.where(is_rare, 1.5 * X[:, 0] + rng.normal(0, 0.2, 2000), rng.standard_normal(2000))
    before, _ = cured(Regressor(2, gate=gate), X, y)
    assert f"class 1 {np.mean(before.model.labels_ == 1):.0%} of the rows" in before.findings[0]
    assert "not the likeliest class" in report(before.model, X, y).findings[-1]


def test_a_cure_suits_a_subclass_a_stream_and_many_classes():
    class OneLine(Regressor):
        def __init__(self, random_state=None):
            super().__init__(1, random_state=random_state)

    X, y = noisy_lines("Gaussian", 5000, 1, seed=7, size=1.0)
    y = y.clip(np.quantile(y, 0.2))
    assert "n_classes" not in first_fit(OneLine(), X, y).findings[0]
    many = first_fit(Regressor(3, max_classes=2), X[:400], y[:400])
    assert many.findings[0].endswith("n_classes='auto', max_classes=3)")
    with pytest.warns(UserWarning, match=r"censored_at=.*n_classes=1\)"):
        Regressor(2, random_state=0).partial_fit(X, y)

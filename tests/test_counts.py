"""`LatentClassGLMRegressor`, and shared coefficients."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, stats
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.tools.numdiff import approx_hess

import mrk_sklearn as mrk
from benchmarks.counts import CASES, simulated
from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassWarning

from .tables import any_warnings, line_error, lines_of

LINES = np.array([[2.0, 0.5], [0.3, -0.6]])


def visits(n_rows=1000, seed=0, zeros=0.0):
    rng = np.random.default_rng(seed)
    x, labels = rng.standard_normal(n_rows), (rng.random(n_rows) < 0.35).astype(int)
    y = rng.poisson(np.exp(LINES[labels, 0] + LINES[labels, 1] * x))
    return x[:, None], y * (rng.random(n_rows) >= zeros), labels


@pytest.mark.parametrize("name", CASES)
def test_real_tables_reach_the_best_known_likelihood(name):
    case = CASES[name]
    with any_warnings():
        models = [case.estimator(seed).fit(*case.data()) for seed in range(3)]
    assert np.median([model.log_likelihood(*case.data()) for model in models]) > case.best - 0.1
    assert models[0].n_parameters_ == case.n_parameters


def costs(n_rows=800, share=0.0):
    rng = np.random.default_rng(0)
    x, labels = rng.standard_normal(n_rows), (rng.random(n_rows) < share).astype(int)
    return x[:, None], rng.gamma(8, np.exp(LINES[labels, 0] + LINES[labels, 1] * x) / 8)


def test_one_gamma_class_is_statsmodels():
    X, y = costs()
    model = GLM(1, family="gamma").fit(X, y)
    peer = sm.GLM(y, sm.add_constant(X), sm.families.Gamma(sm.families.links.Log()))
    # Its dispersion is Pearson's unless one is given, and ours maximises the likelihood.
    fit = peer.fit(method="newton", scale=model.dispersion_.item())
    summary, (shape, *_) = model.summary(X, y), stats.gamma.fit(y / fit.mu, floc=0)
    assert_allclose(summary["estimate"], fit.params, atol=1e-4)
    assert_allclose(summary["std_error"], fit.bse, rtol=1e-3)
    assert model.dispersion_.item() == pytest.approx(1 / shape, rel=1e-3)
    assert model.log_likelihood(X, y) == pytest.approx(fit.llf)
    quantiles = stats.gamma.ppf([0.1, 0.9], shape, scale=fit.mu[:, None] / shape)
    assert_allclose(model.predict_quantiles(X, [0.1, 0.9]), quantiles, rtol=0.01)
    model._line_errors = None  # with the line taken as known, the oracle is exact
    assert_allclose(model.predict_quantiles(X, [0.1, 0.9]), quantiles, rtol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
def test_gamma_classes_in_any_unit(unit):
    X, y = costs(share=0.35)
    model = GLM("auto", family="gamma", max_classes=3, random_state=0).fit(X, unit * y)
    assert line_error(model, LINES + np.array([np.log(unit), 0])) < 0.1
    assert mrk.report(model, X, unit * y).findings == []
    assert 0.2 < model.score(X, unit * y) < 1


def test_one_beta_binomial_class_is_scipys_maximum():
    rng = np.random.default_rng(0)
    x, trials = rng.standard_normal(500), rng.integers(2, 40, 500)
    X, y = np.c_[x, trials], rng.binomial(trials, rng.beta(6 * expit(x), 6 * expit(-x)))

    def loss(parameters):
        chance, size = expit(parameters[0] + parameters[1] * x), np.exp(-parameters[2])
        return -stats.betabinom.logpmf(y, trials, size * chance, size * (1 - chance)).sum()

    best = optimize.minimize(loss, np.zeros(3))
    model = GLM(1, family="beta_binomial", trials_feature=1).fit(X, y)
    summary = model.summary(X, y)
    assert_allclose([*summary["estimate"], *np.log(model.dispersion_)], best.x, atol=1e-3)
    assert model.log_likelihood(X, y) == pytest.approx(-best.fun)
    errors = np.sqrt(np.linalg.inv(approx_hess(best.x, loss)).diagonal())
    assert_allclose(summary["std_error"], errors[:2], rtol=1e-2)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial", "zero-inflated"])
def test_one_class_is_statsmodels(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((500, 3)) * [1, 30, 0.3], columns=["a", "b", "offset"])
    line, terms = 0.5 + 0.4 * X["a"] + X["offset"], sm.add_constant(X[["a", "b"]])
    options, y = {"family": family}, rng.poisson(np.exp(line) * rng.gamma(2, 0.5, 500))
    if family == "binomial":
        X["trials"] = rng.integers(1, 9, 500)
        y, options["trials_feature"] = rng.binomial(X["trials"], 1 / (1 + np.exp(-line))), "trials"
        peer = sm.GLM(np.c_[y, X["trials"] - y], terms, sm.families.Binomial(), offset=X["offset"])
    elif family == "zero-inflated":
        options, peer = (
            {"zero_inflated": True},
            sm.ZeroInflatedPoisson(y, terms, offset=X["offset"]),
        )
    else:
        peer = (sm.Poisson if family == "poisson" else sm.NegativeBinomial)(
            y, terms, offset=X["offset"]
        )
    peer = (
        peer.fit()
        if family == "binomial"
        else peer.fit(method="bfgs", gtol=1e-8, maxiter=500, disp=0)
    )
    model = GLM(1, offset_feature="offset", gate=None, **options).fit(X, y)
    summary, names = model.summary(X, y), ["const", "a", "b"]
    assert_allclose(summary["estimate"], peer.params[names], atol=1e-4)
    # statsmodels leaves out the zero class's cross derivatives.
    assert_allclose(summary["std_error"], peer.bse[names], rtol=0.3 if "zero" in family else 1e-3)
    assert model.log_likelihood(X, y) == pytest.approx(peer.llf)
    assert model.coef_[0, 2] == 1
    if family == "negative_binomial":
        classes = mrk.report(model, X, y).classes
        assert_allclose(
            classes[["dispersion", "dispersion_std_error"]],
            [[peer.params["alpha"], peer.bse["alpha"]]],
            rtol=1e-3,
        )


def test_alpha_is_a_ridge_on_the_log_likelihood():
    X, y, _ = visits()
    model, peer = GLM(1, alpha=500.0).fit(X, y), PoissonRegressor(alpha=0.5, tol=1e-9).fit(X, y)
    assert_allclose(lines_of(model)[0], [peer.intercept_, *peer.coef_], atol=1e-5)


def test_results_match_their_definitions_with_a_zero_class():
    X, y, _ = visits(3000, zeros=0.2)
    model = GLM(zero_inflated=True, random_state=0).fit(X, y)
    means = np.c_[np.exp(X @ model.coef_.T + model.intercept_), 0 * y]
    joint = stats.poisson.pmf(y[:, None], means) * model.weights_
    assert line_error(model, LINES) < 0.1
    assert model.weights_[2] == pytest.approx(0.2, abs=0.03)
    assert model.log_likelihood(X, y) == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert_allclose(model.predict(X), means @ model.weights_)
    assert_array_equal(model.labels_, joint.argmax(axis=1))
    levels = np.array([0.1, 0.5, 0.93])
    for row, quantiles in enumerate(model.predict_quantiles(X[:20], levels)):
        at, before = (
            stats.poisson.cdf(quantiles[:, None] - s, means[row]) @ model.weights_ for s in (0, 1)
        )
        assert ((before < levels) & (levels <= at)).all()
    assert model.sample(X, random_state=0).mean() == pytest.approx(y.mean(), rel=0.08)
    assert GLM(1).fit(X, y).score(X, y) < 0 < model.score(X, y) < 1


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_auto_finds_the_number_of_classes(family):
    X, y = simulated(family.replace("negative_binomial", "poisson"), 1500, 3, 2, seed=1)
    trials = -1 if family == "binomial" else None
    model = GLM("auto", family=family, trials_feature=trials, max_classes=3, random_state=0)
    assert model.fit(X, y).n_classes_ == 2


@pytest.mark.parametrize(
    "convert", [sparse.csr_array, lambda X: da.from_array(X, 3000), np.float32]
)
def test_storage_does_not_matter(convert):
    X, y = simulated("binomial", 9000, 3, 2, seed=1)
    dense, other = (
        GLM(family="binomial", trials_feature=3, random_state=0).fit(Z, y) for Z in (X, convert(X))
    )
    assert line_error(other, lines_of(dense)) < 1e-3


def test_a_wide_sparse_table():
    rng = np.random.default_rng(0)
    X = sparse.csr_array(rng.standard_normal((6000, 120)) * (rng.random((6000, 120)) < 0.05))
    lines, labels = np.c_[[3, 1], rng.normal(0, 0.2, (2, 120))], rng.integers(2, size=6000)
    y = rng.poisson(np.exp(lines[labels, 0] + (X @ lines[:, 1:].T)[np.arange(6000), labels]))
    assert line_error(GLM(n_init=2, random_state=0).fit(X, y), lines) < 0.8


def test_weights_are_repeats_and_zero_drops():
    X, y, _ = visits(400)
    weight = np.random.default_rng(0).integers(3, size=400)
    weighted = GLM(random_state=0).fit(X, np.where(weight, y, -0.5), weight)
    repeated = GLM(random_state=0).fit(X.repeat(weight, axis=0), y.repeat(weight))
    assert_allclose(lines_of(weighted), lines_of(repeated), atol=1e-6)


@pytest.mark.parametrize("gate", ["auto", LogisticRegression()], ids=str)
def test_a_gate_the_report_and_the_displays(gate, close_figures):
    X, y, labels = visits(zeros=0.1)
    X = np.c_[X, labels + np.random.default_rng(1).normal(0, 0.6, 1000)]
    model = GLM(zero_inflated=True, gate=gate, gate_features=[1], random_state=0).fit(X, y)
    assert (model.predict_class(X) == labels).mean() > 0.7
    report = mrk.report(model, X, y)
    assert report.classes["rows"].sum() == 1000
    assert report.coefficients["std_error"].between(0.005, 0.2).all()
    for display in (mrk.LatentClassDisplay, mrk.CoefficientDisplay, mrk.ResidualDisplay):
        assert display.from_estimator(model, X, y).figure_.axes[0].has_data()


@pytest.mark.parametrize(
    ("options", "bad", "message"),
    [
        ({}, -1, "neither negative nor fractional; row 7 "),
        ({"family": "negative_binomial"}, 0.5, "fractional; row 7 "),
        ({"family": "binomial"}, 2, "more successes than trials.*row 7 "),
        ({"family": "binomial", "trials_feature": 1}, 4, "more successes than trials.*row 7 "),
        ({"family": "binomial", "trials_feature": 0}, 0, "trials_feature must hold whole.*row 0 "),
        ({"trials_feature": 1}, 0, "needs family='binomial'"),
        ({"offset_feature": 1, "shared_features": [1]}, 0, "only one of the roles"),
        ({"offset_feature": [0, 1]}, 0, "offset_feature must be"),
        ({"family": "beta_binomial"}, 0, "needs trials_feature"),
        ({"family": "beta_binomial", "trials_feature": 1}, 4, "more successes than trials.*row 7 "),
        ({"family": "gamma"}, 0, "above 0; row 0 "),
        ({"family": "gamma", "zero_inflated": True}, 0, "cannot serve zero_inflated"),
        ({"family": "gaussian"}, 0, "family must be"),
    ],
)
def test_refusals(options, bad, message):
    X, y = np.c_[np.linspace(0.5, 2, 50), np.full(50, 3)], np.arange(50.0) % 2
    y[[7, 30]] = bad
    with pytest.raises(ValueError, match=message):
        GLM(**options).fit(X, y, group_ids=np.arange(50) % 6)


def test_single_outcomes_barely_identify_a_mixture():
    X, y, _ = visits()
    with pytest.warns(LatentClassWarning) as caught:
        GLM(family="binomial", random_state=0).fit(X, y > 4)
    assert "barely identifies" in str(caught[0].message)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_is_finite_and_named(family):
    X, y, _ = visits()
    X, y = (X, X[:, 0] > 0) if family == "binomial" else (np.c_[X, X > 1], y * (X[:, 0] <= 1))
    with pytest.warns(LatentClassWarning, match="Separation.*alpha"):
        assert np.isfinite(GLM(1, family=family).fit(X, y).coef_).all()
    assert np.abs(GLM(1, family=family, alpha=1.0).fit(X, y).coef_).max() < 12


@pytest.mark.parametrize("n_classes", [2, 3, "auto"])
def test_overdispersion_is_named(n_classes):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 2))
    y = rng.poisson(np.exp(1.5 + 0.4 * X[:, 0]) * rng.gamma(2, 0.5, 1000))
    with pytest.warns(LatentClassWarning, match="overdispersion.*negative_binomial"):
        GLM(n_classes, max_classes=5, random_state=0).fit(X, y)
    assert (
        GLM("auto", family="negative_binomial", max_classes=2, random_state=0).fit(X, y).n_classes_
        == 1
    )


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("ids", [None, np.arange(600) // 3], ids=["rows", "groups"])
def test_rows_of_weight_zero_are_labelled_by_their_targets(family, ids):
    X, y, _ = visits(600)
    if ids is not None:
        X, y = X[ids], y[ids]
    model = GLM(family=family, random_state=0).fit(X, y, np.arange(600) >= 90, ids)
    assert_array_equal(model.labels_, model.predict_class(X, y, ids))


def test_a_dispersion_at_its_floor_is_a_finding():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 1))
    steady, varied = rng.binomial(10, 0.5, 500), rng.negative_binomial(5, 0.1, 500)

    def findings(n_classes, y):
        model = GLM(n_classes, family="negative_binomial", random_state=0).fit(X, y)
        return " ".join(mrk.report(model, X, y).findings)

    assert "class 0 is at its floor" in findings(1, steady)
    assert "family='poisson'" in findings(1, steady)
    assert not findings(1, varied)
    mixed = findings(2, np.where(np.arange(500) < 150, steady, varied))
    assert "class 1 is at its floor" in mixed
    assert "family='poisson'" not in mixed


@pytest.mark.parametrize("exposures", [(30, 900), (0, 6)])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("n_classes", [1, 2])
def test_an_exposure_without_its_logarithm_is_named(n_classes, family, exposures):
    rng = np.random.default_rng(0)
    x, days = rng.standard_normal(400), rng.integers(*exposures, 400)
    rate = np.exp(LINES[np.arange(400) % n_classes] @ [1, 0] + 0.3 * x) / days.mean()
    y = rng.poisson(rate * days)
    model = GLM(n_classes, family=family, offset_feature=1, random_state=0)
    with pytest.warns(LatentClassWarning, match="logarithm of offset_feature") as caught:
        model.fit(np.c_[x, days], y)
    assert len(caught) == 1
    assert_allclose(model.fit(np.c_[x, np.log(3 * days + 0.01)], y).coef_[:, 0], 0.3, atol=0.15)


def test_a_refused_rate_is_told_the_cure():
    X, y, _ = visits(50)
    with pytest.raises(ValueError, match="logarithm of its exposure as offset_feature"):
        GLM().fit(X, y / 7)
    with pytest.raises(ValueError, match=r"proportion.*trials_feature"):
        GLM(family="binomial").fit(X, y / y.max())


class OnRoundedTargets(GLM):
    """scikit-learn's checks have no tag for counts, and pass fractions, which are refused."""

    __module__ = __name__

    def _open(self, *arguments, **options):
        table = super()._open(*arguments, **options)
        has_y = "y" in table.values
        return table.with_values(y=np.abs(np.round(table.values["y"]))) if has_y else table


@pytest.mark.filterwarnings("ignore::mrk_sklearn.LatentClassWarning")
@parametrize_with_checks([OnRoundedTargets(n_init=1)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("n_rows", "noise"), [(400, 0), (400, 0.2), (9000, 0.2)])
def test_shared_columns_have_one_coefficient(n_rows, noise):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 3)) @ np.triu(np.ones((3, 3))) + 5
    lines, labels = np.array([[1, 2, 0.5, -1], [-1, -1, 0.5, -1]]), rng.integers(2, size=n_rows)
    y = lines[labels, 0] + (X * lines[labels, 1:]).sum(axis=1)
    y += noise * (1 + labels) * rng.standard_normal(n_rows)
    model = mrk.LatentClassKaczmarzRegressor(shared_features=[1, 2], random_state=0).fit(X, y)
    assert_array_equal(model.coef_[0, 1:], model.coef_[1, 1:])
    assert line_error(model, lines) < (0.25 if noise else 1e-10)
    assert model.n_parameters_ == 9
    report = mrk.report(model, X, y)
    errors = report.coefficients["std_error"].unstack()
    assert errors.loc[0, "x1"] == pytest.approx(errors.loc[1, "x1"])
    assert list(report.differences.index) == ["intercept", "x0"]
    assert repr(report).count("\nx2 ") == 2  # as a coefficient, and in the profile
    assert_allclose(*model.partial_fit(X[:50], y[:50]).coef_[:, 1:])


@pytest.mark.parametrize(
    ("family", "size", "dispersion"),
    [
        ("beta_binomial", 1e7, 2e-7),
        ("beta_binomial", 1e9, 5e-9),
        ("negative_binomial", 1e9, 1e-8),
        ("gamma", 1.0, 1e-11),
    ],
)
def test_a_small_dispersion_that_the_rows_show_is_found(family, size, dispersion):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(1000)
    X, options = np.column_stack([x, np.full(1000, size)]), {"trials_feature": 1}
    if family == "beta_binomial":
        chance = 500 * np.exp(x / 2) / size
        y = rng.binomial(int(size), rng.beta(chance / dispersion, (1 - chance) / dispersion))
    else:
        X, options = X[:, :1], {}
        y = size * np.exp(x / 2) * rng.gamma(1 / dispersion, dispersion, 1000)
        y = y if family == "gamma" else rng.poisson(y)
    model = GLM(1, family=family, **options).fit(X, y)
    assert model.dispersion_[0] == pytest.approx(dispersion, rel=0.25)
    assert mrk.report(model, X, y).findings == []

import numpy as np
import pytest
import sklearn
import statsmodels.api as sm
from sklearn.compose import TransformedTargetRegressor
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, StandardScaler

from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import log_likelihood_scorer

from .tables import any_warnings, people, two_lines

LOG = FunctionTransformer(np.log, np.exp)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_the_jacobian_of_nested_transforms(unit):
    X, y, _ = two_lines()
    weight, target = np.arange(200) % 3, unit * np.exp(3 * y)
    inner = TransformedTargetRegressor(Regressor(random_state=0), transformer=StandardScaler())
    log = FunctionTransformer(np.log, np.exp, check_inverse=False)
    model = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), inner), transformer=log, check_inverse=False
    )
    plain = Regressor(random_state=0).fit(X, y)
    expected = (plain.log_likelihood(X, y, weight) - weight @ np.log(3 * target)) / weight.sum()
    score = log_likelihood_scorer(model.fit(X, target), X, target, sample_weight=weight)
    assert score == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_change_of_units_changes_nothing(offset):
    X, y, _ = two_lines()
    y[0] = 1e-30
    y += offset
    plain = Regressor(1).fit(X, y)
    scaled = TransformedTargetRegressor(Regressor(1), transformer=StandardScaler()).fit(X, y)
    assert log_likelihood_scorer(plain, X, y) == pytest.approx(plain.log_likelihood(X, y) / 200)
    assert log_likelihood_scorer(scaled, X, y) == pytest.approx(plain.log_likelihood(X, y) / 200)


@pytest.mark.filterwarnings("ignore::mrk_sklearn.LatentClassWarning")
def test_a_search_finds_the_transform_and_the_classes():
    X, y, _ = two_lines(300)
    transformers = [None, LOG, PowerTransformer("box-cox")]
    grid = {"transformer": transformers, "regressor__n_classes": [1, 2]}
    model = TransformedTargetRegressor(Regressor(random_state=0))
    search = GridSearchCV(model, grid, scoring=log_likelihood_scorer, cv=2, error_score="raise")
    assert search.fit(X, np.exp(y)).best_params_ == {"transformer": LOG, "regressor__n_classes": 2}


def test_permutation_importance_is_on_a_readable_scale():
    X, y, _ = two_lines()
    X = np.column_stack([X, X[::-1]])
    model = Regressor(random_state=0).fit(X, y)
    result = permutation_importance(model, X, y, scoring=log_likelihood_scorer, random_state=0)
    assert 10 < result.importances_mean[0] < 1000
    assert abs(result.importances_mean[1]) < 0.1


def test_routing_brings_the_scorer_its_groups_and_weights():
    X, y, _, ids = people([6] * 40)
    given = {"group_ids": ids, "sample_weight": 1 + np.arange(240) % 3}
    train, test = np.flatnonzero(ids < 28), np.flatnonzero(ids >= 28)
    options = {"cv": [(train, test)], "scoring": log_likelihood_scorer}
    with sklearn.config_context(enable_metadata_routing=True):
        model = Regressor(random_state=0).set_fit_request(sample_weight=True)
        routed = cross_validate(model, X, y, params=given, return_estimator=True, **options)
        search = GridSearchCV(model, {"n_classes": [2]}, **options).fit(X, y, **given)
    own = {name: values[test] for name, values in given.items()}
    total = routed["estimator"][0].log_likelihood(X[test], y[test], **own)
    assert routed["test_score"][0] == pytest.approx(total / own["sample_weight"].sum())
    assert search.best_score_ == pytest.approx(routed["test_score"][0])


@pytest.mark.parametrize("bounds", [(1.0, None), (None, -0.5), (-0.2, 0.4)])
def test_censored_noise_scores_zero(bounds):
    rng = np.random.default_rng(0)
    y = 1e3 * rng.standard_normal(40_000).clip(*bounds)
    X, weight = np.ones((40_000, 1)), rng.integers(3, size=40_000)
    model = Regressor(1, censored_at=tuple(b and 1e3 * b for b in bounds)).fit(X, y, weight)
    assert model.score(X, y, weight) == pytest.approx(0, abs=1e-6)
    is_bound = (y == y.min()) if bounds[0] else (y == y.max())
    assert -np.inf < model.score(X[is_bound], y[is_bound]) <= 0


def test_families_of_counts_share_one_baseline():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((1000, 1)), rng.negative_binomial(1, 0.02, 1000)
    baseline = sm.NegativeBinomial(y, np.ones(1000)).fit(disp=0).llf
    models = [GLM(1, family="negative_binomial"), GLM(1), GLM(1, zero_inflated=True), GLM(3)]
    for model in models:
        with any_warnings():
            model.set_params(random_state=0).fit(X, y)
        gain = (model.log_likelihood(X, y) - baseline) / 1000
        assert model.score(X, y) == pytest.approx(-np.expm1(-2 * gain), rel=1e-4, abs=1e-6)
    assert 0 <= models[0].score(X, y) < 0.01


@pytest.mark.parametrize(("family", "most"), [("poisson", 99), ("binomial", 1)])
def test_counts_with_no_signal_score_zero(family, most):
    X, y = np.ones((300, 1)), np.random.default_rng(0).binomial(4, 0.3, 300).clip(max=most)
    model = GLM(1, family=family).fit(X, y)
    assert model.score(X, y) == pytest.approx(0, abs=1e-6)
    assert -np.inf < model.score(X, 0 * y) < 0


def test_a_weighted_search_with_several_scorers():
    (X, y, _), weight = two_lines(), np.arange(200) % 3 + 1
    train, test = np.arange(200).reshape(2, -1)
    scoring = {"likelihood": log_likelihood_scorer, "r2": "r2"}
    search = GridSearchCV(Regressor(1), {}, scoring=scoring, refit="likelihood", cv=[(train, test)])
    search.fit(X, y, sample_weight=weight)
    model = Regressor(1).fit(X[train], y[train], weight[train])
    # Before scikit-learn 1.7, a search gave its weights to no scorer.
    passed = None if sklearn.__version__.startswith("1.6") else weight[test]
    expected = log_likelihood_scorer(model, X[test], y[test], sample_weight=passed)
    assert search.best_score_ == pytest.approx(expected)

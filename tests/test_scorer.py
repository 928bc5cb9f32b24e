import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, StandardScaler

from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import log_likelihood_scorer

from .tables import two_lines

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

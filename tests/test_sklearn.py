import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from mrk_sklearn import (
    LatentClassEMRegressor,
    LatentClassKaczmarzRegressor,
    predict_class,
    predict_class_proba,
)
from mrk_sklearn.metrics import class_accuracy

from .tables import people, problem, two_lines

ROUTES_TO_SCORE = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)

ignore_odd_data = pytest.mark.filterwarnings("ignore::mrk_sklearn.LatentClassWarning")


@ignore_odd_data
@parametrize_with_checks(
    [
        LatentClassKaczmarzRegressor(n_init=1),
        LatentClassEMRegressor(n_init=1),
        LatentClassEMRegressor(n_init=1, missing="drop"),
    ]
)
def test_estimator_checks(estimator, check):
    assert not get_tags(estimator).regressor_tags.poor_score
    check(estimator)


@ignore_odd_data
def test_column_name_check():
    check_dataframe_column_names_consistency(
        LatentClassKaczmarzRegressor.__name__, LatentClassKaczmarzRegressor(n_init=1)
    )


@pytest.mark.parametrize("routing", [False, True])
def test_a_grid_search_picks_the_right_model(routing):
    X, y, truth = problem(450, 3, 3)
    pipeline = Pipeline(
        [("scale", StandardScaler()), ("mrk", LatentClassKaczmarzRegressor(random_state=0))]
    )
    grid = {"mrk__swap_probability": [0.0, 0.2], "mrk__n_classes": [1, 2, 3]}
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(pipeline, grid, cv=3, n_jobs=2, error_score="raise").fit(X, y)
    assert search.best_params_["mrk__n_classes"] == 3
    assert class_accuracy(truth.labels, predict_class(search, X, y)) > 0.85


def log_target(regressor):
    return TransformedTargetRegressor(regressor, func=np.log, inverse_func=np.exp)


@pytest.mark.parametrize(
    "wrap",
    [
        log_target,
        lambda model: log_target(make_pipeline(model)),
        lambda model: make_pipeline(StandardScaler(), "passthrough", log_target(model)),
        lambda model: make_pipeline(make_pipeline(StandardScaler(), log_target(model))),
        lambda model: log_target(TransformedTargetRegressor(model, transformer=StandardScaler())),
        lambda model: log_target(GridSearchCV(make_pipeline(model), {}, cv=2)),
    ],
)
def test_membership_passes_through_any_nesting(wrap):
    X, y, _ = two_lines(share=0.3)
    plain = LatentClassKaczmarzRegressor(random_state=0).fit(X, y)
    wrapped = wrap(LatentClassKaczmarzRegressor(random_state=0)).fit(X, np.exp(y))
    assert_array_equal(predict_class(FrozenEstimator(wrapped), X, np.exp(y)), plain.labels_)
    expected = plain.predict_class_proba(X, y)
    assert_allclose(predict_class_proba(wrapped, X, np.exp(y)), expected, atol=1e-3)
    assert_allclose(predict_class_proba(wrapped, X), plain.predict_class_proba(X), atol=1e-3)


def test_the_helpers_say_what_they_cannot_unwrap():
    X, y, _ = two_lines()
    with pytest.raises(TypeError, match="LinearRegression"):
        predict_class(make_pipeline(LinearRegression()).fit(X, y), X, y)
    with pytest.raises(NotFittedError):
        predict_class(make_pipeline(LatentClassEMRegressor()), X, y)
    search = GridSearchCV(LatentClassEMRegressor(1), {}, cv=2, refit=False).fit(X, y)
    with pytest.raises(ValueError, match="refit=True"):
        predict_class(search, X, y)


def test_group_ids_pass_through_a_pipeline_and_group_k_fold():
    X, y, labels, ids = people([10] * 40)
    pipeline = Pipeline(
        [("scale", StandardScaler()), ("model", LatentClassKaczmarzRegressor(random_state=0))]
    )
    search = GridSearchCV(pipeline, {"model__n_classes": [1, 2]}, cv=GroupKFold(3))
    search.fit(X, y, groups=ids, model__group_ids=ids)
    assert class_accuracy(labels, predict_class(search, X, y, ids)) == 1


@pytest.mark.skipif(not ROUTES_TO_SCORE, reason="needs scikit-learn 1.8")
def test_group_ids_are_routed_to_a_pipelines_score():
    X, y, _, ids = people([10] * 40)
    pipeline = Pipeline(
        [("scale", StandardScaler()), ("model", LatentClassKaczmarzRegressor(random_state=0))]
    )
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_validate(
            pipeline,
            X,
            y,
            cv=GroupKFold(3),
            params={"groups": ids, "group_ids": ids},
            return_estimator=True,
            return_indices=True,
        )
    fold, rows = routed["estimator"][0], routed["indices"]["test"][0]
    expected = fold[-1].score(fold[0].transform(X[rows]), y[rows], group_ids=ids[rows])
    assert routed["test_score"][0] == pytest.approx(expected)

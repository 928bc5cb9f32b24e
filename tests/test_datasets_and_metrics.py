import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mrk_sklearn.datasets import make_latent_class_regression
from mrk_sklearn.metrics import class_accuracy, coefficient_error


def test_the_data_follows_its_truth():
    X, y, truth = make_latent_class_regression(
        5000, 3, shares=[7, 3], noise=[0, 0.5], intercept=True, return_truth=True, random_state=0
    )
    residuals = y - (X * truth.coef[truth.labels]).sum(axis=1) - truth.intercept[truth.labels]
    assert_array_equal(np.bincount(truth.labels), [3500, 1500])
    assert_allclose([residuals[truth.labels == k].std() for k in (0, 1)], [0, 0.5], atol=0.02)


@pytest.mark.parametrize("arguments", [{"n_samples": 0}, {"shares": [1, -1]}, {"noise": [1, 1, 1]}])
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        make_latent_class_regression(**arguments)


def test_coefficient_error_is_that_of_the_worst_class_under_the_best_matching():
    assert coefficient_error([[0, 0], [10, 0]], [[10, 1], [3, 4]]) == 5
    # The matching with the least sum, 0 + 5.83, has a worse worst class than 3 and 5.
    assert coefficient_error([[0, 0], [3, 0]], [[0, 0], [0, 5]]) == 5
    assert coefficient_error([[1.0]], [[7.0], [1.0]]) == 0
    with pytest.raises(ValueError, match="a row for each"):
        coefficient_error([[1.0], [2.0]], [[1.0]])


def test_class_accuracy_ignores_the_names_of_classes():
    assert class_accuracy(["a", "a", "b", "b"], [1, 1, 0, 1]) == 0.75
    assert class_accuracy([0, 0, 0, 0], [0, 1, 2, 2]) == 0.5
    with pytest.raises(ValueError, match="same length"):
        class_accuracy([0], [0, 1])

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from mrk_sklearn import multi_kaczmarz
from mrk_sklearn._kaczmarz.extended import take_extended_steps
from mrk_sklearn._kaczmarz.system import make_system
from mrk_sklearn._kaczmarz.walk import Walk
from mrk_sklearn.metrics import class_accuracy, coefficient_error

from . import oracles
from .tables import problem


def start(shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("swap_probability", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("sampling", oracles.PICKS)
def test_every_step_matches_the_oracle(sampling, swap_probability):
    M, b, _ = problem(40, 6, 3, noise=0.3)
    x0, n_steps = start((3, 6)), 150
    draws = Walk(make_system(M, b), sampling, None, np.random.default_rng(5)).draw(n_steps)
    path, marks = oracles.algorithm_1(M, b, x0, *draws, swap_probability, oracles.PICKS[sampling])
    result = multi_kaczmarz(
        M,
        b,
        x0,
        n_steps=n_steps,
        swap_probability=swap_probability,
        sampling=sampling,
        return_path=True,
        return_marks=True,
        random_state=5,
    )
    assert_allclose(result.path, path, atol=1e-10)
    assert_array_equal(result.iterates, result.path[-1])
    assert_array_equal(result.marks, marks)


def test_a_swapped_iterate_moves_by_the_smallest_magnitude_in_its_own_direction():
    outcomes = {
        tuple(
            multi_kaczmarz(
                [[2.0]], [0.0], [[1.0], [-5.0]], n_steps=1, swap_probability=1, random_state=seed
            ).iterates.ravel()
        )
        for seed in range(20)
    }
    assert outcomes == {(0.0, -5.0), (1.0, -4.0)}


def test_one_class_is_randomized_kaczmarz():
    M, b, truth = problem(100, 5, 1, noise=0)
    path = multi_kaczmarz(
        M, b, np.zeros((1, 5)), n_steps=800, swap_probability=0.5, return_path=True, random_state=0
    ).path[:, 0]
    assert np.abs(path[1:20] @ M.T - b).min(axis=1).max() < 1e-12  # each step lands on a row
    assert_allclose(path[-1], truth.coef[0], atol=1e-13)


@pytest.mark.parametrize(
    ("sampling", "expected"),
    [
        ("uniform", [1 / 3] * 3),
        ("row_norm", [1 / 14, 4 / 14, 9 / 14]),
        ([3, 0, 1], [0.75, 0, 0.25]),
    ],
)
def test_rows_are_drawn_from_the_sampling_distribution(sampling, expected):
    M, b = [[1.0], [2.0], [3.0]], [0.0, 2.0, 6.0]  # a step onto row i lands on i
    result = multi_kaczmarz(
        M, b, [[0.0]], n_steps=40_000, sampling=sampling, return_path=True, random_state=0
    )
    visits = np.bincount(result.path[1:, 0, 0].round().astype(int), minlength=3)
    assert_allclose(visits / 40_000, expected, atol=0.01)


@pytest.mark.parametrize("convert", [sparse.csr_array, sparse.csc_matrix, np.asfortranarray])
def test_storage_does_not_change_the_steps_and_arguments_are_kept(convert):
    M, b, _ = problem(60, 4)
    M[np.abs(M) < 0.7] = 0
    M[:5] = 0
    x0 = start((2, 4))
    options = {"n_steps": 100, "swap_probability": 0.2, "random_state": 0}
    expected = multi_kaczmarz(M, b, x0, **options).iterates
    assert_allclose(multi_kaczmarz(convert(M), b, x0, **options).iterates, expected, atol=1e-10)
    assert_array_equal(x0, start((2, 4)))


def test_marks_name_the_classes():
    M, b, truth = problem(300, 5, noise=0)
    result = multi_kaczmarz(M, b, start((2, 5)), n_steps=8000, return_marks=True, random_state=0)
    assert class_accuracy(truth.labels, result.marks) == 1


@pytest.mark.parametrize("sampling", ["adaptive", "selectable_set", "motzkin", "max_distance"])
def test_steering_rules_reach_a_minority_in_fewer_steps(sampling):
    M, b, truth = problem(2000, 10, shares=[0.95, 0.05], noise=0)
    x0 = truth.coef + 0.1 * start((2, 10))

    def error(rule):
        result = multi_kaczmarz(M, b, x0, n_steps=2500, sampling=rule, random_state=0)
        return coefficient_error(truth.coef, result.iterates)

    assert error(sampling) < 0.1 * error("uniform")


def test_extended_steps_match_the_oracle():
    M, b, _ = problem(30, 4, 1, noise=1)
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(30, size=60), rng.integers(4, size=60)
    x, z = np.zeros((1, 4)), b[None].copy()
    take_extended_steps(make_system(M, b), make_system(M.T, np.zeros(4)), x, z, rows, columns)
    expected_x, expected_z = oracles.extended_kaczmarz(M, b, rows, columns)
    assert_allclose(x[0], expected_x, atol=1e-12)
    assert_allclose(z[0], expected_z, atol=1e-12)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_extended_reaches_least_squares_on_each_class(convert):
    M, b, _ = problem(400, 5, noise=0.2)
    result = multi_kaczmarz(
        convert(M), b, start((2, 5)), n_steps=3000, refine="extended", random_state=0
    )
    labels = np.abs(b - result.iterates @ M.T).argmin(axis=0)
    assert result.converged
    for k, iterate in enumerate(result.iterates):
        assert_allclose(iterate, np.linalg.lstsq(M[labels == k], b[labels == k])[0], atol=1e-9)


def test_extended_says_when_it_ran_out_of_rounds():
    M, b, _ = problem(400, 5, noise=0.2)
    options = {"n_steps": 10, "refine": "extended", "max_rounds": 1, "random_state": 0}
    assert multi_kaczmarz(M, b, start((2, 5)), **options).converged is False


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("M", [1.0, 2.0]),
        ("M", np.empty((0, 2))),
        ("M", np.array([[np.nan, 0.0], [0.0, 1.0]])),
        ("M", sparse.csr_array([[np.inf, 0.0], [0.0, 1.0]])),
        ("M", np.zeros((2, 2))),
        ("M", np.full((2, 2), 1e200)),
        ("M", [["a", "b"], ["c", "d"]]),
        ("M", np.eye(2) * 1j),
        ("b", [1.0]),
        ("b", [1.0, np.inf]),
        ("x0", [0.0, 0.0]),
        ("x0", [[0.0, 0.0, 0.0]]),
        ("x0", np.empty((0, 2))),
        ("n_steps", -1),
        ("n_steps", 2.5),
        ("swap_probability", 1.5),
        ("swap_probability", np.nan),
        ("sampling", "best"),
        ("sampling", [1.0]),
        ("sampling", [1.0, -1.0]),
        ("sampling", [0.0, 0.0]),
        ("n_candidates", 3),
        ("refine", "auto"),
        ("max_rounds", 0),
        ("return_path", "yes"),
        ("random_state", "seed"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    arguments = {"M": np.eye(2), "b": [1.0, 2.0], "x0": [[0.0, 0.0]], "n_steps": 5, name: value}
    with pytest.raises(ValueError, match=name):
        multi_kaczmarz(**arguments)


def test_a_path_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="return_path"):
        multi_kaczmarz(np.eye(2), [1, 2], [[0, 0]], n_steps=10**15, return_path=True)

"""Tables that are searched on a sample, memory maps, and sparse matrices."""

import tracemalloc

import numpy as np
import pytest
from joblib import Parallel, cpu_count, delayed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Ridge

from benchmarks.problems import Recipe, sparse_problem
from benchmarks.tables import BEST_KNOWN_LARGE, load
from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor
from mrk_sklearn._fit.stages import Stages
from mrk_sklearn._rows.sampling import summarize_data
from mrk_sklearn._rows.table import LocalTable
from mrk_sklearn._rows.threads import count_threads
from mrk_sklearn._utils.progress import stay_silent
from mrk_sklearn.metrics import class_accuracy, coefficient_error

from .tables import lines_of, problem, two_lines


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_class_too_rare_for_the_sample_is_found(Estimator, noise, is_sorted):
    task = Recipe(150_000, 8, (0.6, 0.399, 0.001), noise).make(0)
    rows = np.argsort(task.labels) if is_sorted else slice(None)
    model = Estimator(3, random_state=0).fit(task.X[rows], task.y[rows])
    assert task.is_recovered(model.coef_)
    assert model.weights_[2] == pytest.approx(0.001, rel=0.2)
    assert task.is_recovered(model.set_params(warm_start=True).fit(task.X, task.y).coef_)


def test_the_rows_that_found_a_rare_class_bring_no_gate():
    task = Recipe(250_000, 20, (0.6, 0.396, 0.004), 0.1).make(0)
    model = LatentClassKaczmarzRegressor(3, random_state=0).fit(task.X, task.y)
    assert task.is_recovered(model.coef_)
    assert model.gate_coef_ is None


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_column_too_rare_for_the_sample_is_fitted(noise):
    X, y, _ = two_lines(100_000, noise=noise)
    rare = (np.arange(100_000) % 2500 == 0) & (X[:, 0] > 0)
    model = LatentClassKaczmarzRegressor(random_state=0).fit(np.c_[X, rare], y + 0.3 * rare)
    assert_allclose(model.coef_[:, 1], 0.3, atol=0.1 if noise else 1e-9)


@pytest.mark.filterwarnings("ignore::mrk_sklearn.LatentClassWarning")
def test_seeds_agree_on_a_real_table_with_many_optima():
    """One sample alone leads a quarter of the seeds to the best fit."""
    X, y = load("diamonds")
    fits = (LatentClassKaczmarzRegressor(random_state=seed).fit(X, y) for seed in range(4))
    shortfalls = [BEST_KNOWN_LARGE["diamonds"][0] + fit.bic(X, y) / 2 for fit in fits]
    assert np.sum(np.array(shortfalls) < 0.001 * len(y)) >= 3


def test_rows_of_great_leverage_join_the_subsamples_at_their_due_weight():
    X, y, _ = two_lines(60_000)
    X[::20_000] = 1e4
    table, rng = LocalTable(X, {"y": y}), np.random.default_rng(0)
    settings = LatentClassKaczmarzRegressor(1).fit(X[:50], y[:50])._settings(stay_silent)
    stages = Stages(table, summarize_data(table), 2, settings, rng)
    other = stages.another_sample().block
    share = other.weight[other.X[:, 0] == 1e4].sum() / other.weight.sum()
    assert share == pytest.approx(3 / 60_000, rel=0.01)


def test_the_result_does_not_depend_on_n_jobs():
    X, y, _ = problem(60_000, 6, 3)
    one, many = (
        LatentClassKaczmarzRegressor(3, n_jobs=n_jobs, random_state=0).fit(X, y)
        for n_jobs in (1, 3)
    )
    assert_array_equal(lines_of(one), lines_of(many))
    assert_array_equal(one.labels_, many.labels_)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_all_cores_means_a_workers_share_of_them(backend, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert count_threads(-1) == cpu_count()
    counts = Parallel(2, backend=backend)(delayed(count_threads)(-1) for _ in range(2))
    assert max(counts) <= max(1, cpu_count() // 2)


def test_a_float32_memory_map_is_not_copied(tmp_path):
    X, y, truth = problem(400_000, 50)
    np.save(tmp_path / "X.npy", X.astype(np.float32))
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X[:20_000], y[:20_000])
    assert peak_bytes(lambda: model.fit(X, y).predict(X)) < X.nbytes / 4
    assert coefficient_error(truth.coef, model.coef_) < 0.003


@pytest.mark.parametrize(
    "convert", [sparse.csr_array, sparse.csc_array, sparse.csr_matrix, sparse.csc_matrix]
)
def test_narrow_sparse_tables_fit_as_dense_ones_do(Estimator, convert):
    X, y, _ = problem(500, 6)
    X = np.column_stack([X, np.eye(4)[np.arange(500) % 4]])
    dense, model = Estimator(random_state=0).fit(X, y), Estimator(random_state=0).fit(convert(X), y)
    assert_array_equal(model.coef_, dense.coef_)
    assert_allclose(model.predict_class_proba(convert(X), y), dense.predict_class_proba(X, y))


@pytest.mark.parametrize(
    ("Estimator", "noise"),
    [
        (LatentClassKaczmarzRegressor, 0),
        (LatentClassKaczmarzRegressor, 0.1),
        (LatentClassEMRegressor, 0.1),
    ],
)
def test_wide_sparse_tables_are_never_made_dense(Estimator, noise):
    task = sparse_problem(20_000, 1000, 10, noise, seed=0)
    model = Estimator(random_state=0)
    assert peak_bytes(lambda: model.fit(task.X, task.y)) < 20_000 * 1000 * 8 / 4
    assert task.is_recovered(model.coef_)


def test_empty_sparse_columns_are_not_counted_as_unknowns():
    task = sparse_problem(3000, 120, 10, 0.1, seed=0)
    X = sparse.hstack([sparse.csr_array((3000, 100_000)), task.X])
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X, task.y)
    assert task.is_recovered(model.coef_[:, 100_000:])
    assert model.n_parameters_ == 2 * 121 + 3


@pytest.mark.parametrize("refine", [None, "extended"])
def test_kaczmarz_finishes_on_wide_sparse_tables(refine):
    task = sparse_problem(6000, 200, 10, 0.05, seed=0)
    model = LatentClassKaczmarzRegressor(refine=refine, random_state=0).fit(task.X, task.y)
    assert task.is_recovered(model.coef_)


def test_options_serve_wide_sparse_tables():
    task = sparse_problem(8000, 150, 10, 0.1, seed=0)
    rng = np.random.default_rng(0)
    X = sparse.hstack([task.X, (task.labels + rng.normal(50, 0.2, 8000))[:, None]], format="csr")
    y = np.where(np.arange(8000) < 400, rng.uniform(-80, 80, 8000), task.y)
    model = LatentClassKaczmarzRegressor(gate_features=[-1], outliers=True, random_state=0)
    model.fit(X, y, rng.integers(3, size=8000), 2 * (np.arange(8000) // 6) + task.labels)
    assert np.abs(model.coef_[:, :-1] - task.coef[:, None]).max(axis=2).min(axis=1).max() < 0.06
    assert class_accuracy(task.labels, model.predict_class(X)) > 0.97

    ridge = LatentClassKaczmarzRegressor(1, alpha=100.0, tol=1e-14).fit(X, task.y)
    assert_allclose(ridge.coef_[0], Ridge(100.0).fit(X.toarray(), task.y).coef_, atol=1e-6)

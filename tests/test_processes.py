"""Failures, interrupts, threads and unwritable folders."""

import pickle
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from threadpoolctl import threadpool_info

from mrk_sklearn import LatentClassWarning

from .tables import ROOT, problem, run_python, two_lines


def test_a_failed_fit_leaves_the_model_and_the_data_whole(Estimator, monkeypatch):
    X, y, _ = two_lines()
    other_X, other_y, _ = problem(50, 3)
    weight = np.ones(50)
    model = Estimator(random_state=0).fit(X, y)
    before = pickle.dumps((model, other_X, other_y, weight))

    with warnings.catch_warnings(action="error"), pytest.raises(LatentClassWarning):
        model.fit(other_X[:5], other_y[:5])

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr("mrk_sklearn._estimators.base.open_stream", interrupt)
    fresh = Estimator()
    for estimator in (model, fresh):
        with pytest.raises(KeyboardInterrupt):
            estimator.fit(other_X, other_y, weight)
    assert pickle.dumps((model, other_X, other_y, weight)) == before
    with pytest.raises(NotFittedError):
        fresh.predict(X)


def test_ctrl_c_stops_endless_work():
    printed = run_python("""
import os, signal, threading
from mrk_sklearn import *
signal.signal(signal.SIGINT, signal.default_int_handler)
X, y = datasets.make_latent_class_regression(3000, 20, noise=1, random_state=0)
for work in (
    lambda size: LatentClassKaczmarzRegressor(n_init=size).fit(X, y),
    lambda size: multi_kaczmarz(X, y, X[:2], n_steps=size),
):
    work(1)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    signal.alarm(60)  # ends the process if the interrupt is not heard
    try:
        work(10**15)
    except KeyboardInterrupt:
        print("stopped")
""")
    assert printed.split() == ["stopped", "stopped"]


def test_fits_in_several_threads_agree_and_leave_blas_as_it_was(Estimator):
    X, y, _ = problem(20_000, 4)
    n_threads = [pool["num_threads"] for pool in threadpool_info()]

    def fit(seed):
        return Estimator(n_jobs=2, random_state=seed).fit(X, y).coef_

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(fit, range(6))), list(map(fit, range(6))))
    assert [pool["num_threads"] for pool in threadpool_info()] == n_threads


def test_it_runs_where_nothing_is_writable_and_imports_no_extras(tmp_path):
    package = tmp_path / "mrk_sklearn"
    shutil.copytree(ROOT / "mrk_sklearn", package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root. A file where a folder should go stops everyone.
    for marker in package.rglob("__init__.py"):
        marker.with_name("__pycache__").touch()
    blocked = str(package / "py.typed" / "home")
    code = """
import sys, mrk_sklearn as mrk
X, y = mrk.datasets.make_latent_class_regression(noise=0, random_state=0)
print(mrk.__file__, mrk.LatentClassKaczmarzRegressor().fit(X, y).score(X, y))
print({"dask", "matplotlib"} & set(sys.modules))
"""
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    printed = run_python(code, PYTHONPATH=str(tmp_path), **homes)
    assert printed.split() == [str(package / "__init__.py"), "1.0", "set()"]
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_process_forked_during_a_fit_gets_its_blas_threads_back():
    printed = run_python("""
import os, threading, numpy
from threadpoolctl import threadpool_info, threadpool_limits
from mrk_sklearn._rows.threads import single_threaded_blas
threadpool_limits(2, "blas")
inside, done = threading.Event(), threading.Event()
def show():
    print(max(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"), flush=True)
def hold():
    with single_threaded_blas():
        inside.set()
        done.wait()
threading.Thread(target=hold).start()
inside.wait()
if not os.fork():
    show()
    with single_threaded_blas():
        show()
    show()
    os._exit(0)
os.wait()
done.set()
""")
    assert printed.split() == ["2", "1", "2"]

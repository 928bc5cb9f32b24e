"""The kernels on disk: upgrades, damage and races must cost a compilation and nothing more."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from .tables import ROOT, run_python

STEP = """
import numpy as np
from mrk_sklearn import multi_kaczmarz
from mrk_sklearn._kaczmarz.algorithm import take_steps
M = np.array([[2.0]], dtype="{}")
print(multi_kaczmarz(M, [6.0], [[0.0]], n_steps=1).iterates[0, 0], len(take_steps.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "mrk_sklearn", tmp_path / "mrk_sklearn", ignore=ignore)


def step(package, dtype="f8"):
    """Where one step lands, and whether its kernel came from the disk."""
    printed = run_python(STEP.format(dtype), PYTHONPATH=str(package.parent), NUMBA_CACHE_DIR="")
    return tuple(map(float, printed.split()))


def replace(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_an_upgrade_over_a_warm_cache_runs_the_new_code(package):
    assert [step(package), step(package)] == [(3, 0), (3, 1)]
    replace(package / "_kaczmarz" / "system.py", "+= factor *", "+= 0.5 * factor *")
    assert step(package) == (1.5, 0)
    assert len(list(package.rglob("*.nbc"))) == 1


def test_the_cache_of_the_first_release_is_not_read(package):
    """That release used Numba's own cache, whose index names classes that may be gone."""
    ours = (package / "_utils" / "compile.py").read_text()
    (package / "_utils" / "compile.py").write_text(
        f"{ours}\ncompiled = numba.njit(cache=True, nogil=True, **OPTIONS)\n"
    )
    assert step(package) == (3, 0)
    (index,) = package.rglob("*.nbi")
    assert pickle.loads(index.read_bytes()) == numba.__version__
    (package / "_utils" / "compile.py").write_text(ours)
    for path in package.rglob("*.py"):
        replace(path, "Pace", "Gait")
    assert step(package) == (3, 0)


def test_racing_writers_and_damaged_files_give_the_right_kernel(package):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(step, [package] * 2, ["f4", "f8"])) == [(3, 0), (3, 0)]
    first, second = package.rglob("*.nbc")
    content = bytearray(first.read_bytes())
    second.write_bytes(content)  # a sound kernel, for other types
    content[len(content) // 4] ^= 0xFF
    first.write_bytes(content)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(step, [package] * 2, ["f4", "f8"])) == [(3, 0), (3, 0)]


def test_everything_runs_without_the_compiler():
    code = """
import warnings, scipy.sparse, mrk_sklearn as mrk
warnings.simplefilter("error")
X, y, truth = mrk.datasets.make_latent_class_regression(60, 2, return_truth=True, random_state=3)
model = mrk.LatentClassKaczmarzRegressor(n_init=1, sampling="adaptive", random_state=0).fit(X, y)
steps = mrk.multi_kaczmarz(scipy.sparse.csr_array(X), y, truth.coef, n_steps=9, refine="extended")
print(*(mrk.metrics.coefficient_error(truth.coef, c) for c in (model.coef_, steps.iterates)))
"""
    assert max(map(float, run_python(code, NUMBA_DISABLE_JIT="1").split())) < 0.1

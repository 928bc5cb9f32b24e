"""The kernels on disk: upgrades, damage and races must cost a compilation and nothing more."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from .tables import ROOT, run_python

STEP = """
import numpy as np
from mrk_sklearn._kaczmarz.algorithm import Pace, take_steps
from mrk_sklearn._kaczmarz.system import make_system
from mrk_sklearn._kaczmarz.walk import Walk
system, x = make_system(np.array([[2.0]]), np.array([6.0])), np.zeros((1, 1))
Walk(system, "uniform", np.ones(1), np.random.default_rng(0)).run(x, 1, Pace(0.0, 0.0, 1.0, 0.0))
print(x.item(), len(take_steps.stats.cache_hits))
"""


def numbers_from(code, package):
    printed = run_python(code, PYTHONPATH=str(package.parent), NUMBA_CACHE_DIR="")
    return tuple(map(float, printed.split()))


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_only_an_edit_to_what_is_compiled_in_drops_a_kernel(tmp_path):
    """Each run says where one step lands, and whether its kernel came from the disk."""
    package = shutil.copytree(
        ROOT / "mrk_sklearn", tmp_path / "mrk_sklearn", ignore=shutil.ignore_patterns("*.nb?")
    )
    (package / "__init__.py").write_text("")  # importing the estimators takes most of a run
    assert numbers_from(STEP, package) == (3, 0)
    for name in "__init__.py", "datasets.py", "_kaczmarz/walk.py":
        with (package / name).open("a") as file:
            file.write("EDITED = True\n")
    assert numbers_from(STEP, package) == (3, 1)
    replace(package / "_kaczmarz" / "system.py", "+= factor *", "+= 0.5 * factor *")
    assert numbers_from(STEP, package) == (1.5, 0)
    assert len(list(package.rglob("*.nbc"))) == 1


KERNEL = """
{}
from .._utils.compile import compiled

@compiled
def scaled(row):
    return {} * row.x
"""
# Each way in which a constant can reach a kernel.
IMPORTS = {
    "relative": ("from ..constants import FACTOR", "FACTOR"),
    "absolute": ("from toy.constants import FACTOR", "FACTOR"),
    "module": ("from .. import constants", "constants.FACTOR"),
    "plain": ("import toy.constants", "toy.constants.FACTOR"),
    "indirect": ("from ..derived import COPY", "COPY"),
}


@pytest.fixture
def toy(tmp_path):
    """A package with our cache, far quicker to import and compile. Its kernels share one name."""
    files = {
        "__init__.py": "",
        "_utils/compile.py": (ROOT / "mrk_sklearn" / "_utils" / "compile.py").read_text(),
        "constants.py": "FACTOR = 3",
        "derived/__init__.py": "from ..constants import FACTOR\nCOPY = FACTOR",
        "rows.py": "from collections import namedtuple\nRow = OldRow = namedtuple('OldRow', 'x')",
        "kernels/apart.py": KERNEL.format("", 7),
        **{f"kernels/{name}.py": KERNEL.format(*way) for name, way in IMPORTS.items()},
    }
    for name, source in files.items():
        (path := tmp_path / "toy" / name).parent.mkdir(exist_ok=True)
        path.write_text(source)
    return tmp_path / "toy"


def call(toy, names=("relative",), x="1.0", after_import=""):
    """For each kernel in turn, its result and whether it came from the disk."""
    code = f"""
from importlib import import_module
from toy.rows import Row
kernels = [import_module("toy.kernels." + name).scaled for name in {names}]
{after_import}
for kernel in kernels:
    print(kernel(Row({x})), len(kernel.stats.cache_hits))
"""
    return numbers_from(code, toy)


def test_an_upgrade_reaches_a_kernel_however_it_is_imported(toy):
    """It lands while a process runs, whose kernels must not pass for those of the new code."""
    names = ["apart", *IMPORTS]
    upgrade = f"open({str(toy / 'constants.py')!r}, 'w').write('FACTOR = 30')"
    assert call(toy, names, after_import=upgrade) == (7, 0) + (3, 0) * len(IMPORTS)
    assert call(toy, names) == (7, 1) + (30, 0) * len(IMPORTS)
    assert len(list(toy.rglob("*.nbc"))) == len(names)
    replace(toy / "_utils" / "compile.py", '"reassoc", ', "")
    assert call(toy, ["apart"]) == (7, 0)


def test_the_cache_of_the_first_release_is_not_read(toy):
    """That release used Numba's own cache, whose index names classes that may be gone."""
    ours = (toy / "_utils" / "compile.py").read_text()
    (toy / "_utils" / "compile.py").write_text(
        f"{ours}\ncompiled = numba.njit(cache=True, nogil=True, **OPTIONS)\n"
    )
    assert call(toy) == (3, 0)
    (index,) = toy.rglob("*.nbi")
    assert pickle.loads(index.read_bytes()) == numba.__version__
    assert b"OldRow" in index.read_bytes()
    (toy / "_utils" / "compile.py").write_text(ours)
    replace(toy / "rows.py", "OldRow", "RenamedRow")
    assert call(toy) == (3, 0)


def test_racing_writers_and_damaged_files_give_the_right_kernel(toy):
    def race():
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda x: call(toy, x=x), ["1", "1.0"]))

    assert race() == [(3, 0), (3, 0)]
    first, second = toy.rglob("*.nbc")
    content = bytearray(first.read_bytes())
    second.write_bytes(content)  # a sound kernel, for other types
    content[len(content) // 4] ^= 0xFF
    first.write_bytes(content)
    assert race() == [(3, 0), (3, 0)]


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

"""Every input reaches the fit as the user meant it, or is refused with a cure that fits."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.ensemble import RandomForestClassifier

from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor

from .tables import line_error, people, run_python, two_lines

X, y, _ = two_lines()
CODES = pa.array([None, *[1.0, 2.0, 3.0] * 66, 1.0]).dictionary_encode()
HOLED = [CODES, pa.chunked_array([CODES]), pd.Series(pd.arrays.ArrowExtensionArray(CODES))]


@pytest.mark.parametrize("holed", [*HOLED, np.ma.masked_equal(np.arange(200) % 7, 3)])
def test_hidden_values_are_missing(holed):
    with pytest.raises(ValueError, match="group_ids has missing"):
        Regressor().fit(X, y, group_ids=holed)
    with pytest.raises(ValueError, match="y contains NaN"):
        Regressor().fit(X, holed)
    make = pd.DataFrame if isinstance(holed, pd.Series) else pa.table
    with pytest.raises(ValueError, match=r"NaN.*'dose'"):
        Regressor().fit(make({"age": X[:, 0], "dose": holed}), y)


@pytest.mark.parametrize("n_rows", [500, 20_000])
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_precision_belongs_to_each_column(make, n_rows):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, n_rows), dtype=np.float32)
    near, gap = rng.standard_normal((2, n_rows))
    columns = {"a": a, "b": b, "sum": a + b, "count": rng.integers(9, size=n_rows)}
    target = a + 2 * b + gap + rng.normal(0, 0.1, n_rows)
    model = Regressor(1, random_state=0)
    single = model.fit(pd.DataFrame(columns, dtype=np.float32), target).coef_
    assert_allclose(model.fit(make(columns), target).coef_, single, atol=0.02)
    columns |= {"near": near, "nearer": near + 1e-7 * gap}  # float64 can tell these apart
    coef = model.fit(make(columns), target).coef_[0]
    assert np.abs(coef[:4]).max() < 3
    assert coef[5] == pytest.approx(1e7, rel=0.02)


@pytest.mark.parametrize(
    "convert",
    [
        xarray.DataArray,
        lambda X: xarray.DataArray(X).chunk(50),
        lambda X: sparse.csr_array(X.astype("g")),
    ],
)
def test_other_containers(convert):
    assert line_error(Regressor(random_state=0).fit(convert(X), xarray.DataArray(y))) < 0.06


def test_a_lazy_frame_is_told_to_collect():
    with pytest.raises(ValueError, match=r"X\.collect\(\)"):
        Regressor().fit(pl.LazyFrame({"x": X[:, 0]}), y)


def test_big_endian_ids_and_a_forest_on_sparse_groups():
    X, y, _, ids = people([4] * 30, noise=0.3)
    expected = Regressor(gate=None, random_state=0).fit(X, y, group_ids=ids).labels_
    model = Regressor(gate=RandomForestClassifier(5), random_state=0)
    for names in ids.astype(">i4"), pd.Series(ids.astype(">f8")):
        assert_array_equal(model.fit(sparse.csr_array(X), y, group_ids=names).labels_, expected)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["2", *["1,5"] * 199], r"'1,5' in row 1\b.*decimal=','"),
        ([*["1.5"] * 17, "n/a", *["2"] * 182], r"'n/a' in row 17\b.*na_values"),
        ([*[1.5] * 17, "?", *[2] * 182], r"'\?' in row 17\b.*na_values"),
        (["1.5"] * 200, "to_numeric"),
        (pd.date_range("2020", periods=200), r"2020-01-01.* in row 0\b.*days since"),
        *[
            ([date] * 200, "days since")
            for date in ("31.12.2020", "2020/12/31", "2020-12", "Dec 31, 2020", "31-Dec-20", "9:30")
        ],
        ([*["n/a"] * 170, *["1", "2", "3"] * 10], "na_values"),
        (["$1,200", "$900"] * 100, "strip the units"),
        (["12%", "7 %"] * 100, "strip the units"),
        (["70 kg", "81.5 kg", "64 kg", "70 kg"] * 50, "strip the units"),
    ],
)
def test_text_that_is_no_category_gets_its_own_cure(values, message):
    column = pd.Series(values)
    for data in (pd.DataFrame({"age": X[:, 0], "dose": column}), y), (X, column):
        with pytest.raises(ValueError, match=message) as caught:
            Regressor().fit(*data)
        assert "To be a factor" not in str(caught.value)


def test_absurd_numbers_of_classes_are_refused_under_a_memory_cap():
    printed = run_python("""
import resource, signal, mrk_sklearn as mrk
X, y = mrk.datasets.make_latent_class_regression(600, 3, random_state=0)
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
signal.alarm(60)
for n_classes in 10**4, 10**6, 10**9:
    model = mrk.LatentClassKaczmarzRegressor(n_classes)
    for call in lambda: model.partial_fit(X, y), lambda: model.fit(X, y, 1e9):
        try:
            call()
        except MemoryError as error:
            print("Lower n_classes" in str(error))
""")
    assert printed.split() == ["True"] * 6


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, pa.RecordBatch.from_pydict])
def test_reordered_columns_are_refused(make):
    columns = {"age": X[:, 0], "dose": X[::-1, 0].copy()}
    model = Regressor(random_state=0).fit(make(columns), y)
    assert model.feature_names_in_.tolist() == ["age", "dose"]
    with pytest.raises(ValueError, match="same order"):
        model.predict(make(dict(reversed(columns.items()))))

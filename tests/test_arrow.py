"""Arrow's ways of storing a frame, and Dask's, give the fit of the same frame in pandas."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn import TrajectoryDisplay, report

RNG = np.random.default_rng(0)
x, y, CODES = RNG.standard_normal(60), RNG.standard_normal(60), np.arange(60) % 3
TEXT = np.array(["a", "b", "c"])[CODES].tolist()
WRAPPERS = {
    "arrow": lambda table: table,
    "pandas": lambda t: t.to_pandas(types_mapper=pd.ArrowDtype),
}


def dictionary(codes, labels):
    return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), pa.array(labels))


def assert_same_fit(X, expected):
    model, plain = (Regressor(1).fit(each, y) for each in (X, expected))
    assert model.term_names_.tolist() == plain.term_names_.tolist()
    assert_allclose(model.predict(X), plain.predict(expected))


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize(
    "column",
    [
        pa.array(TEXT, pa.string_view()),
        dictionary(CODES, ["a", "b", "c", None]),
        dictionary(CODES + 3 * (np.arange(60) % 2), ["a", "b", "c"] * 2),
        pa.chunked_array([dictionary([0, 1], ["a", "b"]), dictionary(2 - CODES[2:], list("cba"))]),
    ],
    ids=["string view", "an unused null", "repeated labels", "chunks"],
)
def test_text_however_it_is_stored(column, wrapper):
    X = WRAPPERS[wrapper](pa.table({"x": x, "site": column}))
    assert_same_fit(X, pd.DataFrame({"x": x, "site": TEXT}))
    model = Regressor(1, random_effects="intercept").fit(x[:, None], y, group_ids=X["site"])
    assert model.predict_group_lines(x[:, None], y, X["site"]).index.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_null_inside_a_dictionary_is_a_missing_value(wrapper):
    X = WRAPPERS[wrapper](pa.table({"site": dictionary(CODES, ["a", "b", None])}))
    with pytest.raises(ValueError, match="'site' has a missing value in row 2"):
        Regressor(1).fit(X, y)


def test_intervals_through_arrow():
    X = pd.DataFrame({"band": pd.cut(x, 3)})
    assert_same_fit(pa.Table.from_pandas(X), X)


@pytest.mark.parametrize("names", [[None], ["id"], ["id", None]], ids=str)
def test_a_stored_index_is_no_column(names):
    index = pd.MultiIndex.from_arrays([np.argsort(x), TEXT][: len(names)], names=names)
    X = pd.DataFrame({"x": x}, index)
    table = pa.Table.from_pandas(X)
    assert_same_fit(table, X)
    told = report(Regressor(1).fit(X, y), table, y)
    assert told.coefficients.loc[0].index.tolist() == ["intercept", "x"]
    if names == [None]:
        assert_same_fit(pl.DataFrame(table.to_pydict()), X)


def test_a_stored_index_is_a_column_where_the_user_names_it(close_figures):
    X = pd.DataFrame({"x": x, "year": CODES})
    table = pa.Table.from_pandas(X.set_index("year"))
    model = Regressor(1, shared_features=["year"]).fit(table, y)
    assert model.summary(table, y).loc[0].index.tolist() == ["intercept", "x", "year"]
    assert_allclose(Regressor(1).fit(X, y).predict(table), model.predict(X))
    assert Regressor(1, shared_features=[1]).fit(table, y).n_features_in_ == 2
    for names in ["year", "x"], ["year"]:
        assert_same_fit(table.select(names), X[names])
    assert TrajectoryDisplay.from_estimator(model, table, y, TEXT, feature="year").x_label == "year"


def test_dask_partitions_with_their_own_categories():
    X = pd.DataFrame({"x": x, "site": sorted(TEXT)})
    parts = [X[start : start + 20].astype({"site": "category"}) for start in (0, 20, 40)]
    assert_same_fit(dd.from_map(lambda i: parts[i], range(3)), X)

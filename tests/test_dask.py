import os
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from mrk_sklearn import LatentClassKaczmarzRegressor

from .tables import gated_lines, lines_of, problem


def sorted_by_class():
    X, y, truth = problem(40_000, 4, shares=[0.6, 0.398, 0.002])
    order = np.argsort(truth.labels)
    return X[order], y[order]


def test_a_cluster_matches_memory_and_survives_the_loss_of_a_worker(tmp_path):
    X, y = sorted_by_class()
    expected = LatentClassKaczmarzRegressor(3, random_state=0).fit(X, y)
    reads = tmp_path / "reads"

    def read(block, block_id=None):
        """The fourth pass to read the third partition takes its worker down."""
        if block_id[0] == 2:
            with reads.open("a") as log:
                log.write(".")
            if reads.stat().st_size == 4:
                os._exit(1)
        return block

    lazy_X = da.from_array(X, chunks=(7000, -1)).map_blocks(read, meta=X[:0])
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        workers = set(client.nthreads())
        model = LatentClassKaczmarzRegressor(3, random_state=0).fit(lazy_X, da.from_array(y, 9000))
        assert reads.stat().st_size > 4
        assert workers - set(client.nthreads())
        assert_array_equal(model.labels_.compute(), expected.labels_)
    assert_allclose(lines_of(model), lines_of(expected), atol=1e-8)


def test_data_frames_options_and_lazy_results():
    X, y, _ = gated_lines(9000)
    y[::20] = np.linspace(-50, 50, 450)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(y=y, w=np.arange(9000) % 4)
    lazy = dd.from_pandas(frame, npartitions=4).query("a > -9")
    local, remote = ((data[["a", "b"]], data["y"], data["w"]) for data in (frame, lazy))
    expected = LatentClassKaczmarzRegressor(outliers=True, alpha=1.0, random_state=0).fit(*local)
    model = LatentClassKaczmarzRegressor(outliers=True, alpha=1.0, random_state=0).fit(*remote)
    assert list(model.feature_names_in_) == ["a", "b"]
    assert model.score(*remote) == pytest.approx(expected.score(*local))
    assert_allclose(model.summary(*remote), expected.summary(*local), rtol=1e-5)
    for ask in (
        lambda model, X, y, w: model.predict(X),
        lambda model, X, y, w: model.predict_class(X),
        lambda model, X, y, w: model.predict_class_proba(X, y),
        lambda model, X, y, w: model.predict_quantiles(X, [0.1, 0.9]),
    ):
        assert isinstance(ask(model, *remote), da.Array)
        assert_allclose(ask(model, *remote).compute(), ask(expected, *local), atol=1e-5)
    assert b"dask" not in pickle.dumps(model)


def test_ragged_chunks_and_a_local_target():
    X, y, _ = problem(300, 4)
    model = LatentClassKaczmarzRegressor(random_state=0)
    model.fit(da.from_array(X, chunks=((1, 0, 299), 3)), y)
    assert_array_equal(model.coef_, LatentClassKaczmarzRegressor(random_state=0).fit(X, y).coef_)


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({"refine": None}, {}, "Dask"),
        ({"gate": LogisticRegression()}, {}, "Dask"),
        ({}, {"group_ids": np.arange(200)}, "Dask"),
        ({}, {"y": da.ones(7)}, "200 and 7"),
        ({}, {"X": da.full((200, 2), np.nan)}, "columns 0, 1"),
        ({}, {"X": dd.from_pandas(pd.DataFrame({"town": ["a"] * 200}))}, "'town'"),
    ],
)
def test_refusals(parameters, arguments, message):
    X, y, _ = problem()
    with pytest.raises(ValueError, match=message):
        model = LatentClassKaczmarzRegressor(**parameters)
        model.fit(**{"X": da.from_array(X, 50), "y": y, **arguments})


COLUMNS = ["a", "b", "c"]
KEYS = pd.DataFrame({"key": range(40), "unused": 1.0})
REORDERINGS = {
    "merge": lambda f: f.merge(dd.from_pandas(KEYS, 3), on="key", broadcast=False),
    "set_index": lambda f: f.set_index("key"),
    "sort_values": lambda f: f.sort_values("key"),
    "shuffle": lambda f: f.shuffle("key").query("a > -2").reset_index(drop=True),
}


def opposite_planes(n_rows=4000):
    rng = np.random.default_rng(0)
    X, sign = rng.standard_normal((n_rows, 3)), rng.choice([1, -1], n_rows, p=[0.6, 0.4])
    y = sign * (X @ [1, 2, 3]) + rng.normal(0, 0.1, n_rows)
    extras = {"y": y, "w": 1 + (sign > 0), "key": rng.integers(40, size=n_rows)}
    return pd.DataFrame(X, columns=COLUMNS).assign(**extras)


def assert_planes_found(model):
    assert_allclose(model.coef_, [[1, 2, 3], [-1, -2, -3]], atol=0.02)


@pytest.mark.parametrize("reorder", REORDERINGS)
def test_reordered_frames_keep_their_rows_paired(reorder):
    frame = REORDERINGS[reorder](dd.from_pandas(opposite_planes(), 6))
    data, local = (frame[COLUMNS], frame.y, frame.w), frame.compute()
    model = LatentClassKaczmarzRegressor(random_state=0).fit(*data)
    assert_planes_found(model)
    assert model.score(*data) == pytest.approx(model.score(local[COLUMNS], local.y, local.w))
    marked = frame.assign(label=model.labels_, mean=model.predict(frame[COLUMNS]))
    marked = marked[[*COLUMNS, "y", "label", "mean"]].compute()
    assert_array_equal(marked["label"], model.predict_class(marked[COLUMNS], marked.y))
    assert_allclose(marked["mean"], model.predict(marked[COLUMNS]))


def test_rows_that_cannot_be_paired_are_refused():
    local = opposite_planes(400)
    source = dd.from_pandas(local, 4)
    frame = source.shuffle("key")
    arrays = [data.to_dask_array() for data in (frame[COLUMNS], frame.y)]
    for X, y in (
        (frame[COLUMNS], local.y),
        (frame[COLUMNS], source.y),
        (local[COLUMNS], frame.y),
        arrays,
    ):
        with pytest.raises(ValueError, match=r"cannot be paired.*persist"):
            LatentClassKaczmarzRegressor().fit(X, y)
    kept = frame.persist()
    assert_planes_found(LatentClassKaczmarzRegressor().fit(kept[COLUMNS], kept.y.compute()))


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_frames_read_from_files(kind, tmp_path):
    source = dd.from_pandas(opposite_planes().assign(row=range(4000)), 4)
    getattr(source, f"to_{kind}")(tmp_path)
    whole = getattr(dd, f"read_{kind}")(str(tmp_path / "*"))
    for frame in whole, whole[(whole.row >= 1000) & (whole.a > -1)]:  # one partition is emptied
        model = LatentClassKaczmarzRegressor(random_state=0).fit(frame[COLUMNS], frame["y"])
        assert_planes_found(model)
        marked = frame.assign(label=model.labels_).compute()
        assert_array_equal(marked["label"], model.predict_class(marked[COLUMNS], marked.y))


def test_decimals_are_read_and_stray_text_is_shown():
    local = opposite_planes(400).round(4)
    decimals = local.astype(str).astype(pd.ArrowDtype(pa.string()))
    frame = dd.from_pandas(decimals.astype(pd.ArrowDtype(pa.decimal128(9, 4))), 2)
    assert_planes_found(LatentClassKaczmarzRegressor().fit(frame[COLUMNS], frame.y))
    text = local.astype({"b": str})
    text.loc[303, "b"] = "n/a"
    with pytest.raises(ValueError, match=r"'n/a' in row 103 .* partition 1.*na_values"):
        LatentClassKaczmarzRegressor().fit(dd.from_pandas(text, 2)[COLUMNS], local.y)
    with pytest.raises(ValueError, match="to_frame"):
        LatentClassKaczmarzRegressor().fit(frame.a, frame.y)


@pytest.mark.parametrize("name", ["X", "y", "sample_weight"])
def test_masked_blocks_are_refused(name):
    X, y, _ = problem()
    data = {"X": X, "y": y, "sample_weight": np.ones(200)}
    data[name][150] = 999
    lazy = {key: da.from_array(values, 50) for key, values in data.items()}
    lazy[name] = da.ma.masked_equal(lazy[name], 999)
    with pytest.raises(ValueError, match=name):
        LatentClassKaczmarzRegressor().fit(**lazy)


def test_sums_are_added_up_on_the_workers():
    X, y, _ = problem(600, 2)
    model, n_results = LatentClassKaczmarzRegressor(random_state=0).fit(X, y), []

    def scheduler(graph, keys, **options):
        n_results.append(len(keys))
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        total = model.log_likelihood(da.from_array(X, (20, 2)), y)
    assert total == pytest.approx(model.log_likelihood(X, y))
    assert set(n_results) == {1}


def test_clear_classes_take_three_reads():
    """One checks the rows and keeps a pool of them, and two finish the fit."""
    X, y, truth = problem(250_000, 10, shares=[0.7, 0.3])
    order, reads = np.argsort(truth.labels), []

    def read(block, block_id=None):
        reads.append(block_id[0])
        return block

    lazy_X = da.from_array(X[order], chunks=(50_000, -1)).map_blocks(read, meta=X[:0])
    with dask.config.set(scheduler="synchronous"):
        model = LatentClassKaczmarzRegressor(random_state=0).fit(lazy_X, y[order])
    assert reads.count(0) == 3
    assert_allclose(model.coef_, truth.coef, atol=0.01)

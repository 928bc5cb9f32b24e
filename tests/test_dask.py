import os
import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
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


def test_data_frames_options_and_lazy_results(Estimator):
    X, y, _ = gated_lines(9000)
    y[::20] = np.linspace(-50, 50, 450)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(y=y, w=np.arange(9000) % 4)
    lazy = dd.from_pandas(frame, npartitions=4).query("a > -9")
    local, remote = ((data[["a", "b"]], data["y"], data["w"]) for data in (frame, lazy))
    expected = Estimator(outliers=True, alpha=1.0, random_state=0).fit(*local)
    model = Estimator(outliers=True, alpha=1.0, random_state=0).fit(*remote)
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

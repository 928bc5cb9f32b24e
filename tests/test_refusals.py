import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

from mrk_sklearn import LatentClassKaczmarzRegressor

from .tables import two_lines

X, y, _ = two_lines()
FRAME = pd.DataFrame({"age": X[:, 0], "dose": X[::-1, 0]})


@pytest.mark.parametrize(
    "table",
    [
        FRAME.assign(dose=np.nan),
        FRAME.assign(dose=np.where(y > 0, np.inf, 1)),
        FRAME.assign(dose=pd.array([None, *range(199)], dtype="Int64")),
        pl.DataFrame({"age": X[:, 0], "dose": [None, *range(199)]}),
        pl.DataFrame({"age": X[:, 0], "dose": [None, *[True] * 199]}),
    ],
)
def test_missing_values_are_named_by_column(Estimator, table):
    with pytest.raises(ValueError, match=r"NaN.*columns 'dose'\..*imputer"):
        Estimator().fit(table, y)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, np.ma.masked_invalid])
def test_missing_values_in_arrays_are_named_by_position(Estimator, convert):
    model, holed = Estimator(random_state=0).fit(FRAME.to_numpy(), y), FRAME.to_numpy(copy=True)
    holed[3, 1] = np.nan
    for call in (lambda X: model.fit(X, y), model.predict):
        with pytest.raises(ValueError, match=r"NaN.*columns 1\."):
            call(convert(holed))


@pytest.mark.parametrize(
    "table",
    [
        FRAME.assign(dose="1.5"),
        FRAME.assign(dose=["high", 1, "low", "none"] * 50),
        FRAME.assign(dose=[["high"], ["low"]] * 100),
        FRAME.assign(dose=pd.date_range("2020", periods=200)),
        FRAME.assign(dose=pd.Timedelta(1, "s")),
        pl.DataFrame({"age": X[:, 0], "dose": "1.5"}),
        pl.DataFrame({"age": X[:, 0], "dose": range(200)}).cast({"dose": pl.Date}),
    ],
)
def test_non_numeric_columns_are_named(Estimator, table):
    with pytest.raises(ValueError, match=r"columns: 'dose'\..*ColumnTransformer"):
        Estimator().fit(table, y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": [[1.0, "a"]] * 200}, r"columns 1\..*ColumnTransformer"),
        ({"X": X[:, 0]}, r"^Expected 2D.*\(200,\)\. Reshape.*-1\)\.$"),
        ({"X": X * 1j}, "^Complex data not supported: X must hold real numbers.$"),
        ({"y": y[:-1]}, "200 and 199"),
        ({"y": np.column_stack([y, y])}, "one model for each"),
        ({"y": np.where(y > 0, np.nan, y)}, "y contains NaN"),
        ({"y": y.astype(str)}, "y must hold numbers"),
        ({"X": X[:1], "y": y[:1]}, "n_classes=2 is more than"),
        ({"sample_weight": -np.ones(200)}, "sample_weight"),
        ({"sample_weight": np.zeros(200)}, "sample_weight"),
        ({"sample_weight": np.ones(3)}, "sample_weight"),
        ({"group_ids": [1, 2]}, "group_ids"),
        ({"group_ids": [None, 1] * 100}, "group_ids has missing"),
        ({"group_ids": [[1]] * 200}, "group_ids must hold hashable"),
        ({"group_ids": [0] * 200}, "1 groups"),
        ({"X": X * 1e-280, "y": y * 1e280}, "Rescale"),
    ],
)
def test_bad_data(Estimator, arguments, message):
    with pytest.raises(ValueError, match=message):
        Estimator().fit(**{"X": X, "y": y, **arguments})


@pytest.mark.parametrize(
    "other", [FRAME[["dose", "age"]], FRAME[["age"]], FRAME.rename(columns={"age": "year"})]
)
def test_other_columns_at_prediction(Estimator, other):
    model = Estimator(random_state=0).fit(FRAME, y)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict_class(other, y)


BAD_PARAMETERS = {
    "n_classes": [0, 2.0, True, "many"],
    "swap_probability": [-0.1, 2, np.nan, "high", None],
    "sampling": ["best", np.ones(200)],
    "refine": ["em", False],
    "assignment": ["soft"],
    "noise": ["student", None],
    "censored_at": [3, (1, 1), (2, 1), ("a", None), (1, 2, 3), (np.nan, 1)],
    "shared_features": [["height"], [5], [0.5]],
    "random_effects": ["slopes", True, ["height"], [5], 0.5],
    "weighting": ["people", None],
    "gate": ["probit", LinearRegression(), LogisticRegression, True],
    "gate_features": [["height"], [5], [], [0.5]],
    "fit_intercept": ["yes"],
    "outliers": [0.1],
    "alpha": [-1, np.inf, "best"],
    "variance": ["equal"],
    "criterion": ["r2"],
    "max_classes": [0],
    "n_init": [0, "quick"],
    "init": ["kmeans", None, np.ones((3, 2)), [[np.nan, 1], [1, 1]]],
    "max_iter": [0],
    "tol": [-1.0],
    "warm_start": [None],
    "n_jobs": [0, 1.5],
    "verbose": [-1],
    "random_state": [-1, "seed"],
    "curves": ["all", True, ["height"], [5], 0.5, [["age"]]],
    "interactions": ["all", True, ["age", "dose"], [("age", "height")], [(0, 0)], [(0, 1, 0)]],
    "select_features": ["auto", None],
    "missing": ["omit", True, None],
    "effects_variance": ["equal", None, "separate"],  # the last needs groups
    "censoring_feature": ["height", 5, 0.5, [0, 1], np.zeros(200, dtype=int), "age"],
}


def test_every_parameter_is_checked_and_named(Estimator):
    for name in Estimator().get_params():
        for value in BAD_PARAMETERS[name]:
            with pytest.raises(ValueError, match=name):
                Estimator(**{name: value}).fit(FRAME, y)


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({"gate": None, "gate_features": [0]}, {}, "needs a gate"),
        ({"gate_features": [0], "fit_intercept": False}, {}, "regressions empty"),
        ({"n_classes": "auto", "init": [[1.0]]}, {}, "init fixes"),
        ({"refine": None, "alpha": 1}, {}, "cannot serve alpha"),
        ({"refine": None, "alpha": "auto"}, {}, "cannot serve alpha"),
        ({"refine": None, "select_features": True}, {}, "cannot serve select_features"),
        ({"select_features": True, "alpha": "auto"}, {}, "cannot serve alpha='auto'"),
        ({"select_features": True, "init": [[1.0], [2.0]]}, {}, "chooses the terms"),
        ({"select_features": True, "gate": LogisticRegression()}, {}, "classifier as gate"),
        ({"refine": "extended"}, {"group_ids": np.arange(200)}, "cannot serve group_ids"),
        ({"gate": KNeighborsClassifier()}, {"sample_weight": 2}, "does not take sample_weight"),
    ],
)
def test_combinations_that_cannot_be_served(parameters, arguments, message):
    with pytest.raises(ValueError, match=message):
        LatentClassKaczmarzRegressor(**parameters).fit(X, y, **arguments)


def test_work_beyond_memory_is_refused_before_it_starts(Estimator):
    with pytest.raises(MemoryError, match="fewer columns"):
        Estimator().fit(np.broadcast_to(1.0, (10**6, 200_000)), np.ones(10**6))

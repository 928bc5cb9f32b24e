import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from benchmarks.panels import simulated_panel
from mrk_sklearn import (
    CoefficientDisplay,
    ConvergenceDisplay,
    CriterionDisplay,
    LatentClassDisplay,
    LatentClassGLMRegressor,
    LatentClassKaczmarzRegressor,
    ResidualDisplay,
    TrajectoryDisplay,
)

from .tables import any_warnings, gated_lines, sites, two_lines

TRICKY = r"cost in $\bad{ per $"

pytestmark = pytest.mark.usefixtures("close_figures")


def test_lines_are_drawn_in_the_users_units_through_wrappers():
    X, y, _ = two_lines(noise=0, share=0.3)
    frame, target = pd.DataFrame({TRICKY: 10 * X[:, 0]}), pd.Series(np.exp(y), name=TRICKY)
    inner = make_pipeline(StandardScaler(), LatentClassKaczmarzRegressor(random_state=0))
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp).fit(frame, target)
    display = LatentClassDisplay.from_estimator(model, frame, target)
    display.figure_.canvas.draw()
    x, height = display.ax_.lines[0].get_data()
    assert_allclose(np.log(height), 1 + 0.2 * x, atol=1e-9)
    assert display.ax_.get_xlabel() == display.ax_.get_ylabel() == TRICKY


def test_several_columns_give_partial_residuals_where_the_classes_differ_most():
    rng = np.random.default_rng(0)
    X, sign = rng.standard_normal((400, 3)) * [100, 1, 0.01], np.where(np.arange(400) % 3, 1, -1)
    y = X[:, 0] + sign * (0.1 * X[:, 1] + 200 * X[:, 2]) + rng.normal(0, 0.1, 400)
    y[0] = 5000
    model = LatentClassKaczmarzRegressor(outliers=True, random_state=0).fit(X, y)
    _, ax = plt.subplots()
    display = LatentClassDisplay.from_estimator(model, X, y, ax=ax)
    assert display.ax_ is ax
    assert ax.get_xlabel() == "x2"
    at_means = np.column_stack([np.tile(X[:, :2].mean(axis=0), (400, 1)), X[:, 2]])
    own = np.arange(1, 400), display.labels[1:]
    assert_allclose(display.fitted[1:], model.predict_by_class(at_means)[own])
    assert_allclose((display.y - display.fitted)[1:], y[1:] - model.predict_by_class(X)[own])
    assert ax.get_legend().texts[-1].get_text() == "outlier"


def test_counts_are_drawn_along_a_factor_whose_levels_stay_text():
    X, y, _ = sites()
    X, counts = X.replace({"south": TRICKY}), np.random.default_rng(0).poisson(np.exp(y / 4))
    with any_warnings():
        model = LatentClassGLMRegressor(zero_inflated=True, random_state=0).fit(X, counts)
        terms = CoefficientDisplay.from_estimator(model, X, counts)
    rows = LatentClassDisplay.from_estimator(model, X, counts, feature="site")
    for display in rows, terms:
        display.figure_.canvas.draw()
    levels = [label.get_text() for label in rows.ax_.get_xticklabels()]
    assert levels == [TRICKY, "east", "north"]
    assert np.array(levels)[rows.x.astype(int)].tolist() == X["site"].tolist()
    assert ((rows.y == 0) == (counts == 0)).all()


def test_thinning_keeps_a_rare_class():
    X, y, _ = two_lines(100_000, share=0.002)
    model = LatentClassKaczmarzRegressor(random_state=0).fit(X, y)
    ax = LatentClassDisplay.from_estimator(model, X, y, max_points=1000).ax_
    counts = [len(points.get_offsets()) for points in ax.collections]
    assert sum(counts) <= 1000
    assert counts[1] >= 100


def test_coefficients_keep_their_names_and_intervals():
    X, y, _ = gated_lines()
    frame = pd.DataFrame(X, columns=["age", TRICKY])
    model = make_pipeline(StandardScaler(), LatentClassKaczmarzRegressor(random_state=0))
    display = CoefficientDisplay.from_estimator(model.fit(frame, y), frame, y, confidence=0.8)
    display.figure_.canvas.draw()
    assert [t.get_text() for t in display.ax_.get_yticklabels()] == ["intercept", "age", TRICKY]
    bars = display.ax_.lines[1].get_xdata().reshape(-1, 3)[:, :2]
    ends = display.summary[["ci_low", "ci_high"]]
    reach = ends.abs().max(axis=1).groupby("term", sort=False).max()
    assert_allclose(bars, ends.loc[0].div(reach, axis=0))
    printed = [float(text.get_text().split()[0]) for text in display.ax_.texts]
    assert_allclose(printed, display.summary["estimate"], rtol=5e-3)
    assert "80%" in display.ax_.get_xlabel()


def test_convergence_and_criterion():
    X, y, _ = two_lines()
    model = LatentClassKaczmarzRegressor("auto", max_classes=3, random_state=0)
    wrapped = make_pipeline(model).fit(X, y)
    assert_allclose(
        ConvergenceDisplay.from_estimator(wrapped).ax_.lines[0].get_ydata(), model.history_
    )
    ax = CriterionDisplay.from_estimator(wrapped, criterion="icl").ax_
    assert_allclose(ax.lines[0].get_ydata(), model.candidates_["icl"])
    assert ax.get_legend().texts[-1].get_text() == "chosen: 2, the lowest BIC"
    with pytest.raises(ValueError, match="n_classes='auto'"):
        CriterionDisplay.from_estimator(model.set_params(n_classes=2).fit(X, y))


def test_the_criterion_says_why_it_was_overruled():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 500)
    with any_warnings():
        model = LatentClassKaczmarzRegressor("auto", max_classes=3, random_state=0)
        model.fit(x[:, None], x**2 + rng.normal(0, 0.2, 500))
    texts = [text.get_text() for text in CriterionDisplay.from_estimator(model).ax_.legend().texts]
    assert texts == [
        "overruled: the classes may be pieces of one curve",
        "chosen: 1, the lowest BIC of those not overruled",
    ]


@pytest.mark.parametrize("seed", [0, 1])
def test_residuals_do_not_reuse_the_stream_that_made_the_data(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((2000, 1))
    y = rng.poisson(np.exp(X[:, 0] - 1) * np.where(rng.random(2000) < 0.5, 1, 5))
    shown = ResidualDisplay.from_estimator(LatentClassGLMRegressor(random_state=0).fit(X, y), X, y)
    assert abs(np.corrcoef(X[:, 0], shown.scores)[0, 1]) < 0.07
    assert abs(np.corrcoef(X[:, 0], shown.labels)[0, 1]) < 0.07


def test_trajectories_have_the_bands_of_the_summary():
    X, y, ids = simulated_panel("slopes", 100, 2, seed=1)
    X = X.rename(columns={"t": TRICKY})
    model = LatentClassKaczmarzRegressor(random_effects=[0], random_state=0).fit(X, y, None, ids)
    display = TrajectoryDisplay.from_estimator(model, X, y, ids)
    display.figure_.canvas.draw()
    at_zero = model.summary(X, y, None, ids).xs("intercept", level="term")
    assert_allclose(display.mean, model.predict_by_class(X[:6]).T)
    assert_allclose(display.high[:, 0] - display.mean[:, 0], 1.96 * at_zero["std_error"], rtol=1e-3)
    assert len(display.ax_.collections[0].get_segments()) == 100
    assert display.ax_.get_xlabel() == TRICKY


def test_spline_trajectories_are_drawn_against_time():
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(60), 8)
    X, signs = pd.DataFrame({"week": rng.uniform(0, 6, len(ids))}), np.where(ids % 3, 1, -1)
    y = 2 * signs * np.sin(X["week"]) + 0.3 * rng.standard_normal(len(ids))
    model = make_pipeline(SplineTransformer(), LatentClassKaczmarzRegressor(random_state=0))
    model.fit(X, y, latentclasskaczmarzregressor__group_ids=ids)
    display = TrajectoryDisplay.from_estimator(model, X, y, ids, feature="week")
    assert_allclose(display.mean, np.outer([2, -2], np.sin(display.grid)), atol=0.3)
    assert (display.high - display.low).max() < 1  # though the terms are collinear


def test_trajectories_hold_a_factor_at_its_mean():
    X, y, ids = simulated_panel("levels", 60, 1, seed=0)
    X["arm"] = np.where(ids % 3, "drug", "placebo")
    model = LatentClassKaczmarzRegressor(1, random_effects="intercept").fit(X, y, None, ids)
    display = TrajectoryDisplay.from_estimator(model, X, y, ids, feature="t")
    assert_allclose(display.mean[0], [model.predict(X.assign(t=t)).mean() for t in display.grid])


def test_a_trajectory_needs_one_column():
    X, y, ids = simulated_panel("levels", 30, 1, seed=0)
    X["age"] = ids % 7
    model = LatentClassKaczmarzRegressor(1, random_effects="intercept").fit(X, y, None, ids)
    for feature in (None, "height"):
        with pytest.raises(ValueError, match="feature"):
            TrajectoryDisplay.from_estimator(model, X, y, ids, feature=feature)

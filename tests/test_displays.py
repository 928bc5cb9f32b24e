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

from .tables import gated_lines, two_lines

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


def test_several_columns_give_observed_against_predicted():
    X, y, _ = gated_lines()
    y[0] = 500
    model = LatentClassKaczmarzRegressor(outliers=True, random_state=0).fit(X, y)
    _, ax = plt.subplots()
    display = LatentClassDisplay.from_estimator(model, X, y, ax=ax)
    predicted, observed = ax.collections[0].get_offsets().T
    assert display.ax_ is ax
    assert np.abs(predicted - observed).max() < 0.5
    assert ax.get_legend().texts[-1].get_text() == "outlier"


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
    assert_allclose(bars, display.summary.loc[0, ["ci_low", "ci_high"]])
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
    assert ax.get_legend().texts[-1].get_text() == "best: 2"
    with pytest.raises(ValueError, match="n_classes='auto'"):
        CriterionDisplay.from_estimator(model.set_params(n_classes=2).fit(X, y))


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


def test_a_trajectory_needs_one_column():
    X, y, ids = simulated_panel("levels", 30, 1, seed=0)
    X["age"] = ids % 7
    model = LatentClassKaczmarzRegressor(1, random_effects="intercept").fit(X, y, None, ids)
    for feature in (None, "height"):
        with pytest.raises(ValueError, match="feature"):
            TrajectoryDisplay.from_estimator(model, X, y, ids, feature=feature)

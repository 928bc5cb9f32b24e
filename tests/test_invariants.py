import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from mrk_sklearn import LatentClassKaczmarzRegressor

from .tables import any_warnings, gated_lines, problem, two_lines

seeds = st.integers(0, 10_000)
scales = st.builds(
    lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.floats(-9, 9)
)
shifts = st.floats(-1e4, 1e4)


@given(seed=seeds, x_scale=scales, x_shift=shifts, y_scale=scales, y_shift=shifts)
def test_results_follow_shifts_and_rescalings(Estimator, seed, x_scale, x_shift, y_scale, y_shift):
    X, y, _ = two_lines(share=0.35, seed=seed)
    moved_X, moved_y = x_scale * (X + x_shift), y_scale * (y + y_shift)
    model = Estimator(random_state=0).fit(X, y)
    moved = Estimator(random_state=0).fit(moved_X, moved_y)
    predictions = moved.predict_by_class(moved_X) / y_scale - y_shift
    assert_allclose(predictions, model.predict_by_class(X), atol=1e-4)
    assert_allclose(moved.noise_std_ / abs(y_scale), model.noise_std_, rtol=1e-3)
    assert_allclose(moved.weights_, model.weights_, atol=1e-4)


@given(
    seed=seeds,
    noise=st.floats(0.05, 2),
    gated=st.booleans(),
    outliers=st.booleans(),
    variance=st.sampled_from(["separate", "tied"]),
    n_rows=st.sampled_from([80, 300, 8000]),
)
def test_em_never_lowers_the_likelihood(seed, noise, gated, outliers, variance, n_rows):
    X, y, _ = gated_lines(n_rows, seed) if gated else problem(n_rows, 2, seed=seed)
    y += noise * np.random.default_rng(seed + 1).standard_normal(n_rows)
    with any_warnings():
        model = LatentClassKaczmarzRegressor(
            outliers=outliers, variance=variance, n_init=1, max_iter=40, tol=0
        )
        model.set_params(random_state=seed).fit(X, y)
    assert np.diff(model.history_).min(initial=0) > -1e-9 * n_rows


finite = st.floats(-1e100, 1e100) | st.sampled_from([0.0, 1.0, -1.0, 1e-100])


@given(
    table=arrays(float, st.tuples(st.integers(3, 25), st.integers(2, 4)), elements=finite),
    n_classes=st.integers(1, 3),
    fit_intercept=st.booleans(),
    outliers=st.booleans(),
)
@example(
    table=np.array([[1, 1e60], [1, 1], [1, 1]]), n_classes=1, fit_intercept=False, outliers=False
)
def test_no_finite_input_gives_nan(Estimator, table, n_classes, fit_intercept, outliers):
    X, y = table[:, 1:], table[:, 0]
    model = Estimator(n_classes, fit_intercept=fit_intercept, outliers=outliers, n_init=2)
    with any_warnings():
        predicted = model.set_params(random_state=0).fit(X, y).predict(X)
    for values in (model.coef_, model.noise_std_, predicted, model.score(X, y)):
        assert np.isfinite(values).all()
    assert_allclose(model.weights_.sum(), 1)
    for probabilities in (model.predict_class_proba(X), model.predict_class_proba(X, y)):
        assert (probabilities >= 0).all()
        assert_allclose(probabilities.sum(axis=1), 1)

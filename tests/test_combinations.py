"""Every combination of options, against a likelihood that was written apart from the package.

Set MRK_COMBINATIONS to the number of cases to run.
"""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from statsmodels.tools.numdiff import approx_fprime, approx_hess2

from mrk_sklearn import report

from .combinations import EXTRA_COLUMN, GATE_COLUMN, draw_case
from .likelihood import (
    GRIDS,
    FreeParameters,
    LeveragePrior,
    bounds_of,
    has_normal_noise,
    log_likelihood,
    parameters_of,
    penalty,
    terms_of,
    waist_size,
)
from .tables import lines_of

SLACK = 0.02  # of log-likelihood
GRID_ERROR = 1e-4  # likewise
FLAT = 0.01  # information, in a parameter of size 1
NARROWEST_WAIST = 100  # beyond this, the scales are at their bound of about 150
VANISHING = ("log_dispersion", "log_shares", "outlier_odds")

pytestmark = pytest.mark.filterwarnings(
    "ignore::mrk_sklearn.LatentClassWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)


@pytest.mark.parametrize("seed", range(int(os.environ.get("MRK_COMBINATIONS", 30))))
def test_a_fit_is_a_maximum_of_the_stated_likelihood(seed):
    case = draw_case(seed)
    model = case.fit()
    check_constraints(model, case)
    assert model.converged_
    rows = terms_of(model, case.X), case.y, case.weight, case.ids, case.known
    is_integrated = model.random_effects_covariance_ is not None and not has_normal_noise(model)
    stated = log_likelihood(model, parameters_of(model), *rows)
    assert model.log_likelihood(*case.data) == pytest.approx(
        stated, abs=SLACK if is_integrated else 1e-4
    )

    free = FreeParameters(model, rows[0])
    grid = next(  # the coarsest that will do
        grid
        for grid in GRIDS
        if abs(log_likelihood(model, free.fitted, *rows, grid) - stated) < GRID_ERROR
    )

    prior = LeveragePrior(model, *rows)

    def by_prior(change):
        return prior.penalty(free.moved_by(change))

    def objective(change):
        parameters = free.moved_by(change)
        ridge = penalty(model, parameters, *rows)
        return log_likelihood(model, parameters, *rows, grid) - ridge - by_prior(change)

    is_inside = check_bounds(model, case, free, objective)
    step = 1e-3 if hasattr(model, "family") else 1e-4  # SciPy's counts have more rounding
    gradient, information = differentiate(objective, is_inside, step)
    for block in maximised_blocks(model, case, free):
        own = block[is_inside]
        check_maximum(gradient[own], information[np.ix_(own, own)])
    # The errors are those of the real rows.
    check_errors(
        model, case, free, is_inside, information + differentiate(by_prior, is_inside, step)[1]
    )
    if case.weight is not None:
        check_repeated_rows(model, case)


def check_constraints(model, case):
    assert model.weights_.sum() == pytest.approx(1)
    if case.known is not None:
        assert ((model.labels_[: len(case.y)] == case.known) | (case.known < 0)).all()
    if not model.fit_intercept:
        assert not model.intercept_.any()
    if model.shared_features:
        assert_allclose(np.ptp(model.coef_[:, model.shared_features], axis=0), 0, atol=1e-12)
    if model.gate_features:
        assert not model.coef_[:, GATE_COLUMN].any()
    if model.gate_features and model.gate_coef_ is not None:
        assert not np.delete(model.gate_coef_, GATE_COLUMN, axis=1).any()
    if model.random_effects_scale_ is not None and model.effects_variance != "auto":
        assert (model._effects["scale"] is None) == (model.effects_variance == "tied")
    if model.gate != "auto" and len(model.weights_) > 1:
        assert (model.gate_coef_ is None) == (model.gate is None)
    if hasattr(model, "family"):
        assert model.family == "gamma" or model.log_likelihood(*case.data) <= 0
        extra = model.coef_[:, EXTRA_COLUMN : model.n_features_in_]
        assert (extra == (model.offset_feature is not None)).all()
        return
    assert (model.outlier_share_ > 0) == model.outliers
    if model.censoring_feature:
        assert not model.coef_[:, EXTRA_COLUMN].any()
    if model.variance == "tied":
        assert np.ptp(model.noise_std_) == 0
    if model.noise == "gaussian":
        assert model.noise_parts_.keys() <= {"level"}


def check_bounds(model, case, free, objective):
    """A parameter is within its bounds, and gains nothing by leaving one. A mask of the others."""
    n_rows = len(case.y) if case.weight is None else case.weight.sum()
    is_inside, reached = np.ones(free.size, dtype=bool), objective(np.zeros(free.size))
    for name, (low, high) in bounds_of(model, n_rows).items():
        for value, slot in zip(free.fitted.get(name, ()), free.slots.get(name, ()), strict=True):
            assert low - 1e-9 <= value <= high + 1e-9
            # The logarithm of a vanishing value has no gradient, so it is tried at a small one.
            is_vanishing = name in VANISHING and value < np.log(1e-4)
            if is_vanishing or min(value - low, high - value) < 1e-6:
                inward = np.log(1e-3) if is_vanishing else np.clip(value, low + 0.01, high - 0.01)
                assert objective((inward - value) * np.eye(free.size)[slot]) < reached + SLACK
                is_inside[slot] = False
    return is_inside


def differentiate(objective, is_inside, step):
    """The gradient and the information, by the parameters that are inside their bounds."""
    axes, origin = np.eye(len(is_inside))[:, is_inside], np.zeros(is_inside.sum())
    gradient = approx_fprime(origin, lambda x: objective(axes @ x), step / 10, centered=True)
    return gradient.ravel(), -approx_hess2(origin, lambda x: objective(axes @ x), step)


def maximised_blocks(model, case, free):
    """Masks of the parameters that are at a maximum together."""
    is_line, is_scale = (
        np.isin(np.arange(free.size), free.slots.get(name, [])) for name in ("lines", "log_scale")
    )
    waist = waist_size(free.fitted, terms_of(model, case.X), case.weight)
    is_free = ~(is_scale & (waist > NARROWEST_WAIST))
    # This ridge is scaled by the noise, so lines and noise are each the best given the other.
    return [is_line, is_free & ~is_line] if model.alpha and is_scale.any() else [is_free]


def check_maximum(gradient, information):
    """No direction curves upward, and no Newton step gains."""
    curvature, directions = np.linalg.eigh(information)
    assert curvature.min() > -FLAT
    assert ((gradient @ directions) ** 2 / curvature.clip(FLAT)).sum() / 2 < SLACK


def check_errors(model, case, free, is_inside, information):
    result = report(model, *case.data)
    if np.linalg.eigvalsh(information).min() < -FLAT:  # then it gives no errors to compare with
        assert any("do not identify" in finding for finding in result.findings)
        return
    # Skewed noise changes its curvature at the mode, so a row that lies there counts either way.
    errors, rtol = np.zeros(free.size), 0.15 if "skew" in free.slots else 0.02
    errors[is_inside] = np.sqrt(np.abs(np.linalg.pinv(information).diagonal()))
    for name, table in (("lines", result.coefficients), ("gate", result.gate)):
        if table is not None:
            slots, ours = free.slots[name], table["std_error"].to_numpy()
            is_given = ~np.isnan(ours)
            assert is_given.all() or result.findings
            given = np.array([ours, errors[slots[slots >= 0]]])[:, is_given]
            assert_allclose(*given.clip(max=FLAT**-0.5), rtol=rtol)


def known_in_groups(case):
    """Also where a group's one known row has a weight of 0."""
    if case.ids is None:
        return case.known
    return np.array([case.known[case.ids == own].max() for own in case.ids])


def check_repeated_rows(model, case):
    rows = np.repeat(np.arange(len(case.y)), case.weight)
    ids = None if case.ids is None else case.ids[rows]
    if ids is not None and model.weighting == "groups":  # each copy is a group of its own
        ids = ids + len(case.y) * (np.arange(len(rows)) - np.searchsorted(rows, rows))
    known = None if case.known is None else known_in_groups(case)[rows]
    repeated = case._replace(X=case.X[rows], y=case.y[rows], weight=None, ids=ids, known=known)
    repeated = repeated._replace(n_incomplete=0)
    assert model.bic(*repeated.data, known) == pytest.approx(model.bic(*case.data))
    summary = model.summary(*repeated.data, known_classes=known)
    assert_allclose(summary, model.summary(*case.data), rtol=1e-3, atol=1e-6)
    if ids is None:  # a search among groups sees their rows one by one, so it may end elsewhere
        fresh = clone(model).set_params(warm_start=False)
        assert_allclose(
            lines_of(repeated._replace(estimator=fresh).fit()), lines_of(model), atol=1e-6
        )

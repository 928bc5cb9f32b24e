"""Every kind of rival has a table on which it stands, and a cure that keeps its promise."""

from typing import Any, NamedTuple

import numpy as np
import pytest

from benchmarks.cures import fitted, pasted
from benchmarks.noises import noisy_lines
from benchmarks.panels import simulated_panel
from mrk_sklearn import LatentClassGLMRegressor as GLM
from mrk_sklearn import LatentClassKaczmarzRegressor as Regressor
from mrk_sklearn._judge.rivals import RIVALS

from .tables import curved_table, product_table, surface_table


class Case(NamedTuple):
    model: Any
    X: Any
    y: Any
    ids: Any = None
    is_comparable: bool = True  # with the classes, by BIC


def counts(rng):
    X = rng.standard_normal((400, 1))
    return Case(Regressor(2), X, rng.poisson(np.exp(0.3 * X[:, 0])))


def floor(rng):
    X, y = noisy_lines("Gaussian", 500, 1, seed=7, size=1.0)
    return Case(Regressor(2), X, y.clip(np.quantile(y, 0.2)), is_comparable=False)


def exposure(rng):
    x, days = rng.standard_normal(400), rng.uniform(0.2, 6, 400)
    return Case(GLM(1, offset_feature=1), np.c_[x, days], rng.poisson(days * np.exp(1 + 0.3 * x)))


def zeros_in_groups(rng):
    ids, t = np.arange(60).repeat(8), np.tile(np.arange(8.0), 60)
    y = rng.poisson(np.exp(np.where(ids % 2, 0.5 + 0.15 * t, 3 - 0.15 * t)))
    model = GLM(2, family="negative_binomial")  # or overdispersion would be the first cure
    return Case(model, t[:, None], y * (rng.random(480) > 0.3), ids)


def own_levels(rng):
    return Case(Regressor(2), *simulated_panel("levels", 80, 1, seed=0))


def unequal_levels(rng):
    return Case(Regressor(3, random_effects="intercept"), *simulated_panel("unequal", 200, 2, 0))


def heavy_tails(rng):
    X = rng.standard_normal((600, 1))
    return Case(Regressor(2), X, X[:, 0] + rng.standard_t(3, 600))


def extra_zeros(rng):
    X = rng.standard_normal((400, 1))
    return Case(GLM(2), X, rng.poisson(np.exp(1.5 + 0.4 * X[:, 0])) * (rng.random(400) > 0.3))


def overdispersion(rng):
    X = rng.standard_normal((500, 1))
    return Case(GLM(2), X, rng.poisson(np.exp(2 + 0.4 * X[:, 0]) * rng.gamma(3, 1 / 3, 500)))


def log_normal(rng):
    X = rng.standard_normal((400, 2))
    return Case(Regressor(2), X, np.exp(X @ [0.5, 0.3] + rng.normal(0, 0.4, 400)))


CASES = {
    "counts": counts,
    "floor or ceiling": floor,
    "offset": exposure,
    "zeros in groups": zeros_in_groups,
    "random effects": own_levels,
    "effects variance": unequal_levels,
    "noise": heavy_tails,
    "extra zeros": extra_zeros,
    "overdispersion": overdispersion,
    "logarithm": log_normal,
    "interaction": lambda rng: Case(Regressor(2), *product_table()),
    "curve": lambda rng: Case(Regressor(2), *curved_table()),
    "surface": lambda rng: Case(Regressor(2), *surface_table()),
}


def standing(step):
    return {rival["kind"]: rival for rival in step.model._rivals if rival["stands"]}


@pytest.mark.parametrize("kind", RIVALS)
def test_a_cure_removes_its_rival_and_reaches_its_bic(kind):
    model, X, y, ids, is_comparable = CASES[kind](np.random.default_rng(0))
    before = fitted(model.set_params(max_classes=2, random_state=0), X, y, group_ids=ids)
    rival = standing(before)[kind]
    assert rival["name"] in before.findings[0] or rival["cure"] in before.findings[0]
    after = fitted(pasted(rival["cure"], model), X, y, group_ids=ids)
    assert kind not in standing(after)
    assert after.findings == []
    assert ("(BIC " in rival["reason"]) == is_comparable
    if is_comparable:
        assert after.bic == pytest.approx(rival["bic"], abs=0.5)
    assert after.model.n_classes_ == rival["n_classes"]

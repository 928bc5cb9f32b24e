"""Random combinations of all the options, each with a table that suits it.

Every option of the estimators that changes the likelihood or the way to its maximum belongs here.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from mrk_sklearn import (
    LatentClassEMRegressor,
    LatentClassGLMRegressor,
    LatentClassKaczmarzRegressor,
)

LINES = np.array([[2.0, 1.0, 0.3], [0.5, -0.8, 0.3], [-0.6, 0.3, 0.3]])  # intercept, x0, x1
GATE_COLUMN, EXTRA_COLUMN = 2, 3  # the last is an offset, the trials or the censoring
MOST_GROUPED_ROWS = 240  # integrating a level over them is the slowest work here
NOISES = {
    "normal": lambda rng, x: rng.standard_normal(len(x)),
    "skewed": lambda rng, x: rng.gamma(3, 0.6, len(x)) - 1.8,
    "heavy": lambda rng, x: rng.standard_t(3, len(x)),
    "light": lambda rng, x: rng.uniform(-1.7, 1.7, len(x)),
    "bow tie": lambda rng, x: rng.standard_normal(len(x)) * np.hypot(0.3, x),
    "spreading": lambda rng, x: rng.standard_normal(len(x)) * np.exp(0.5 * x),
}


class Case(NamedTuple):
    estimator: Any
    earlier: dict | None  # other options, for a fit that the estimator is to start from
    container: Any
    X: np.ndarray
    y: np.ndarray
    weight: np.ndarray | None
    ids: np.ndarray | None
    known: np.ndarray | None = None
    n_incomplete: int = 0  # copies of the first rows that follow the others, each with a gap

    @property
    def data(self):
        X, y, weight, ids = map(self._with_copies, (self.X, self.y, self.weight, self.ids))
        if self.n_incomplete:
            X[len(self.y) :: 2, 0], y[len(self.y) + 1 :: 2] = np.nan, np.nan
        return self.container(X), y, weight, ids

    def _with_copies(self, values):
        return None if values is None else np.concatenate([values, values[: self.n_incomplete]])

    def fit(self):
        if self.earlier is not None:
            options = self.estimator.get_params()
            self.estimator.set_params(**self.earlier).fit(*self.data)
            self.estimator.set_params(**options | {"warm_start": True})
        return self.estimator.fit(*self.data, known_classes=self._with_copies(self.known))


def draw_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n_rows, n_classes = pick(240, 400), pick(1, 2, 2, 3)
    ids = pick(None, None, np.arange(n_rows) // 4)
    units = np.arange(n_rows) if ids is None else ids
    X = rng.standard_normal((n_rows, 3))
    X[:, GATE_COLUMN] = pick(X[:, 2], np.exp(X[:, 2]), X[:, 2] > 0)[units]
    tendency = pick(0, 1) * X[:, GATE_COLUMN] + rng.logistic(size=n_rows)[units]
    labels = np.digitize(tendency, np.quantile(tendency, np.arange(1, n_classes) / n_classes))
    gate = pick(None, "auto", "logistic")
    options = {
        "n_classes": pick(n_classes, n_classes, n_classes, "auto"),
        "max_classes": 3,
        "gate": gate,
        "gate_features": gate and pick(None, [GATE_COLUMN]),
        "shared_features": pick(None, None, [1]),
        "fit_intercept": pick(True, True, True, False),
        "alpha": pick(0.0, 0.0, 0.0, 2.0),
        "criterion": pick("bic", "aic", "icl"),
        "n_init": pick("auto", 2),
        "random_state": seed,
    }
    line = options["fit_intercept"] * LINES[labels, 0] + (LINES[labels, 1:] * X[:, :2]).sum(axis=1)
    draw = pick(_draw_continuous, _draw_continuous, _draw_linked)
    estimator, X, y, earlier = draw(rng, pick, X, line, labels, units)
    earlier |= {"shared_features": None, "alpha": 0.0, "fit_intercept": pick(True, False)}
    earlier |= pick({"gate": "logistic"}, {"gate": None, "gate_features": None})
    case = Case(
        estimator.set_params(**options),
        pick(None, None, None, earlier),
        pick(np.asarray, np.asarray, sparse.csr_array),
        X,
        y,
        pick(None, rng.integers(4, size=n_rows)),
        ids,
    )
    case = case if ids is None else _with_group_options(rng, pick, case)
    if case.container is np.asarray:
        curves, interactions = pick(None, None, [0], [1], "auto"), pick(None, [(0, 1)], "auto")
        case.estimator.set_params(curves=curves, interactions=interactions)
    # Of some classes, of all of them, or for every row.
    is_known = pick(0, 0, 0, 0.1 * (labels % 2), 0.1, 1) > rng.random(n_rows)
    known = np.where(is_known, labels, -1)[: len(case.y)]
    has_dispersion = getattr(case.estimator, "family", "poisson") not in ("poisson", "binomial")
    chosen_ridge = {} if has_dispersion else {"alpha": "auto"}
    case.estimator.set_params(**pick({}, {}, {}, {"select_features": True}, chosen_ridge))
    case = case._replace(known=known) if is_known.any() else case
    if pick(False, False, True):
        case.estimator.set_params(missing="drop")
        case = case._replace(n_incomplete=30)
    if ids is not None and case.estimator.random_effects is not None:
        case.estimator.set_params(effects_variance=pick("auto", "tied", "separate", "separate"))
    has_slopes = isinstance(case.estimator.random_effects, list)
    if hasattr(estimator, "noise") and not has_slopes and pick(False, False, True):
        case = _with_own_bounds(rng, pick, case)
    return case


def _with_own_bounds(rng, pick, case):
    """About a tenth of the rows on one side or on both, beside any bounds that are common."""
    y, (high, low) = case.y, rng.choice(case.y, (2, len(case.y)))
    high = np.where(rng.random(len(y)) < 0.2, high, np.inf)
    low = np.where(rng.random(len(y)) < pick(0, 0.2), np.minimum(low, high), -np.inf)
    case.estimator.set_params(censoring_feature=EXTRA_COLUMN)
    return case._replace(X=np.c_[case.X, 1.0 * (y > high) - (y < low)], y=y.clip(low, high))


def _with_group_options(rng, pick, case):
    estimator, X, y, ids = case.estimator, case.X, case.y, case.ids
    effects = pick("auto", None, "intercept", "intercept")
    is_linear = hasattr(estimator, "noise")
    if is_linear and not (estimator.outliers or estimator.censored_at) and pick(False, True):
        y = y + 0.3 * rng.standard_normal(len(y))[ids] * X[:, 0]
        effects = "auto" if estimator.noise == "flexible" else pick([0], [1, 0])
    estimator.set_params(random_effects=effects, weighting=pick("rows", "groups"))
    weight = case.weight
    if weight is not None and estimator.weighting == "groups":
        weight = np.sign(weight) * rng.integers(4, size=len(y))[ids]
    if case.earlier is not None:
        case.earlier["random_effects"] = pick("auto", "intercept")
    rows = slice(MOST_GROUPED_ROWS)
    weight = None if weight is None else weight[rows]
    return case._replace(X=X[rows], y=y[rows], weight=weight, ids=ids[rows])


def _draw_continuous(rng, pick, X, line, labels, units):
    noise, outliers = pick("gaussian", "auto", "flexible"), pick(False, False, True)
    shape = pick(*NOISES) if noise == "flexible" else "normal"
    level = pick(0.0, 0.4) * rng.standard_normal(len(X))[units] * (units[1] == 0)
    y = line + level + (0.25 + 0.1 * labels) * NOISES[shape](rng, X[:, 0])
    y = np.where(outliers & (rng.random(len(y)) < 0.06), rng.uniform(-12, 12, len(y)), y)
    low, high = np.quantile(y, [0.1, 0.9])
    bounds = pick(None, None, None, (low, None), (low, high))
    estimator = pick(LatentClassKaczmarzRegressor, LatentClassEMRegressor)(
        noise=noise, outliers=outliers, censored_at=bounds, variance=pick("separate", "tied")
    )
    earlier = {"variance": "separate", "outliers": pick(False, True), "noise": pick(noise, "auto")}
    return estimator, X, y if bounds is None else y.clip(*bounds), earlier


def _draw_linked(rng, pick, X, line, labels, units):
    family = pick("poisson", "negative_binomial", "binomial", "beta_binomial", "gamma")
    has_zeros = pick(False, False, family != "gamma")
    has_trials = family in ("binomial", "beta_binomial")
    zero_inflated = has_zeros and pick(True, "rows")
    estimator = LatentClassGLMRegressor(family=family, zero_inflated=zero_inflated)
    if has_trials:
        X, chance = np.c_[X, rng.integers(8, 20, len(X))], expit(line)
        if family == "beta_binomial":
            chance = pick(chance, rng.beta(15 * chance, 15 * (1 - chance)))
        y = rng.binomial(X[:, EXTRA_COLUMN].astype(int), chance)
        estimator.set_params(trials_feature=EXTRA_COLUMN)
    else:
        if pick(False, True):
            X = np.c_[X, rng.uniform(0, 1, len(X))]
            line = line + X[:, EXTRA_COLUMN]
            estimator.set_params(offset_feature=EXTRA_COLUMN)
        frailty = 1.0 if family == "poisson" else pick(1.0, rng.gamma(5, 0.2, len(X)))
        mean = np.exp(line)
        y = rng.gamma(8, mean / 8) if family == "gamma" else rng.poisson(mean * frailty)
    is_zero = has_zeros & (rng.random(len(X)) < 0.25)
    is_zero = is_zero if zero_inflated == "rows" else is_zero[units]
    earlier = {}
    if family != "gamma":
        akin = ("binomial", "beta_binomial") if has_trials else ("poisson", "negative_binomial")
        earlier = {
            "zero_inflated": pick(zero_inflated, zero_inflated, not has_zeros),
            "family": pick(*akin),
        }
    return estimator, X, np.where(is_zero, 0.0, y), earlier

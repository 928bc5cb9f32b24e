"""The methods of the comparison, behind one interface."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm
from sklearn.linear_model import LinearRegression
from sklearn.mixture import GaussianMixture

from mrk_sklearn import LatentClassEMRegressor, LatentClassKaczmarzRegressor, multi_kaczmarz

from .harness import timed
from .r_peers import fit_in_r, has_r

Array = np.ndarray


class Fitted(NamedTuple):
    seconds: float
    coef: Array
    intercept: Array
    noise_std: Array
    log_prior: Callable[[Array], Array]  # X to (n, K) or (K,)

    def log_joint(self, X: Array, y: Array) -> Array:
        # Exact fits would otherwise be ranked by their rounding errors.
        noise_std = np.maximum(self.noise_std, 1e-6)
        return norm.logpdf(
            y[:, None], X @ self.coef.T + self.intercept, noise_std
        ) + self.log_prior(X)


def constant(shares: Array) -> Callable[[Array], Array]:
    return lambda X: np.log(np.maximum(shares, 1e-300))


def estimator(Estimator: Any, X: Array, y: Array, k: int, intercept: bool, seed: int) -> Fitted:
    seconds, model = timed(Estimator(k, fit_intercept=intercept, random_state=seed).fit, X, y)

    def log_prior(X: Array) -> Array:
        return np.log(np.maximum(model.predict_class_proba(X), 1e-300))

    return Fitted(seconds, model.coef_, model.intercept_, model.noise_std_, log_prior)


def plain_mrk(X: Array, y: Array, k: int, intercept: bool, seed: int) -> Fitted:
    """One run of Algorithm 1, of 4,000 steps per unknown, at swap probability 0.1."""
    center, scale = X.mean(axis=0) * intercept, X.std(axis=0)
    M = np.column_stack([(X - center) / scale, np.ones((len(X), int(intercept)))])
    x0 = np.random.default_rng(seed).standard_normal((k, M.shape[1]))
    options = {"n_steps": 4000 * x0.size, "swap_probability": 0.1, "random_state": seed}
    seconds, result = timed(multi_kaczmarz, M, y, x0, **options)
    squares = (y - result.iterates @ M.T) ** 2
    labels, coef = squares.argmin(axis=0), result.iterates[:, : X.shape[1]] / scale
    counts = np.maximum(np.bincount(labels, minlength=k), 1)
    noise_std = np.sqrt(np.bincount(labels, squares.min(axis=0), k) / counts)
    intercepts = result.iterates[:, -1] * intercept - coef @ center
    return Fitted(seconds, coef, intercepts, noise_std, constant(counts / counts.sum()))


def joint_gaussians(X: Array, y: Array, k: int, intercept: bool, seed: int) -> Fitted:
    """Each component of a mixture on (X, y), conditioned on X, is a line with a gate."""
    seconds, model = timed(GaussianMixture(k, n_init=6, random_state=seed).fit, np.c_[X, y])
    means, covariances = model.means_, model.covariances_
    coef = np.linalg.solve(covariances[:, :-1, :-1], covariances[:, :-1, -1:])[:, :, 0]
    variance = covariances[:, -1, -1] - (coef * covariances[:, -1, :-1]).sum(axis=1)

    def log_prior(X: Array) -> Array:
        parts = zip(means[:, :-1], covariances[:, :-1, :-1], strict=True)
        logits = np.array([multivariate_normal.logpdf(X, *part) for part in parts]).T
        logits += np.log(model.weights_)
        return logits - logsumexp(logits, axis=1, keepdims=True)

    intercepts = means[:, -1] - (coef * means[:, :-1]).sum(axis=1)
    return Fitted(seconds, coef, intercepts, np.sqrt(variance), log_prior)


def one_line(X: Array, y: Array, k: int, intercept: bool, seed: int) -> Fitted:
    seconds, line = timed(LinearRegression(fit_intercept=intercept).fit, X, y)
    ones, noise_std = np.ones(k), (y - line.predict(X)).std()
    coef = np.outer(ones, line.coef_)
    return Fitted(seconds, coef, line.intercept_ * ones, noise_std * ones, constant(ones / k))


def flexmix(X: Array, y: Array, k: int, intercept: bool, seed: int) -> Fitted | None:
    """The best of six starts."""
    fit = fit_in_r("flexmix", X, y, k, intercept, starts=6, seed=seed)
    if fit is None or len(fit.coef) < k:
        return None
    return Fitted(fit.seconds, fit.coef, fit.intercept, fit.noise_std, constant(fit.shares))


def available_methods() -> dict[str, Callable[..., Fitted | None]]:
    return {
        "default estimator": partial(estimator, LatentClassKaczmarzRegressor),
        "EM estimator": partial(estimator, LatentClassEMRegressor),
        "plain MRK": plain_mrk,
        "GaussianMixture": joint_gaussians,
        "one line": one_line,
        **({"flexmix": flexmix} if has_r() else {}),
    }

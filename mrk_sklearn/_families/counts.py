"""What the families of counts share.

A log-probability is computed as that of the saturated model, whose mean is the count itself, less
half the deviance. Neither part can be positive, and no large terms cancel between them. See Loader
(2000), "Fast and accurate computation of binomial probabilities".
"""

from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, xlog1py, xlogy

from .._utils.typing import Array

MAX_LOG_MEAN = 200.0  # keeps sums of means, and their squares, finite
_STIRLING_FROM = 1000.0  # where the first term of the series is good to 3e-12
CANCELS_FROM = 2e6  # below it, differences of log Γ are good to 1e-8


def count_faults(y: Array) -> dict[str, Array]:
    return {"hold counts, which are neither negative nor fractional": (y < 0) | (y != np.round(y))}


def bounded_exp(line: Array) -> Array:
    return np.exp(np.minimum(line, MAX_LOG_MEAN))


def saturated_poisson(y: Any) -> Array:
    """log P(y) at a mean of y, which is y log y - y - log y!."""
    small, large = np.minimum(y, _STIRLING_FROM), np.maximum(y, _STIRLING_FROM)
    exact = xlogy(small, small) - small - gammaln(small + 1)
    stirling = -0.5 * np.log(2 * np.pi * large) - 1 / (12 * large)
    return np.where(y < _STIRLING_FROM, exact, stirling)


def log_rise(start: Any, n_steps: Any) -> Array:
    """log Γ(start + n_steps) - log Γ(start). For a large start, the two would cancel."""
    exact = gammaln(start + n_steps) - gammaln(start)
    if np.max(start) < CANCELS_FROM:
        return exact
    large = np.maximum(start, CANCELS_FROM)
    stirling = (large - 0.5) * np.log1p(n_steps / large) + n_steps * (np.log(large + n_steps) - 1)
    return np.where(start < large, exact, stirling - n_steps / (12 * large * (large + n_steps)))


def log_rise_slope(start: Any, n_steps: Any) -> Array:
    """The derivative of `log_rise` by its start."""
    exact = digamma(start + n_steps) - digamma(start)
    if np.max(start) < CANCELS_FROM:
        return exact
    large = np.maximum(start, CANCELS_FROM)
    stirling = np.log1p(n_steps / large) + n_steps / (2 * large * (large + n_steps))
    return np.where(start < large, exact, stirling)


def log_less_digamma(shape: Array) -> Array:
    """log k - ψ(k), of which the two would cancel too."""
    large = np.maximum(shape, CANCELS_FROM)
    stirling = 1 / (2 * large) + 1 / (12 * large**2)
    return np.where(shape < large, np.log(shape) - digamma(shape), stirling)


def saturated_binomial(successes: Any, failures: Any) -> Array:
    """log P(successes) where the chance of success is their share of the trials."""
    apart = saturated_poisson(successes) + saturated_poisson(failures)
    return apart - saturated_poisson(successes + failures)


def binomial_entropy(successes: Any, failures: Any) -> Array:
    """-(s log p + f log(1 - p)) at its least, which is at p = s / (s + f)."""
    fewer, more = np.minimum(successes, failures), np.maximum(successes, failures)
    share = fewer / np.where(more > 0, fewer + more, 1.0)
    return -xlogy(fewer, share) - xlog1py(more, -share)


def log_chances(log_odds: Array) -> tuple[Array, Array]:
    """log p and log(1 - p), each to full precision."""
    log_likelier = -np.log1p(np.exp(-np.abs(log_odds)))
    return log_likelier + np.minimum(log_odds, 0), log_likelier - np.maximum(log_odds, 0)

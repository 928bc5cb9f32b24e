"""Overdispersed successes among trials: each row draws its own chance from a beta distribution.

The line is the log odds of that distribution's mean p. Its parameters are a = p / scale² and
b = (1 - p) / scale², so it holds a + b = 1 / scale² pseudo-trials.
"""

import math
from itertools import product
from typing import Any

import numpy as np
from scipy.special import betaln, expit, xlog1py

from .._utils.compile import compiled
from .._utils.typing import Array
from .base import Derivatives, Target
from .binomial import Binomial
from .counts import CANCELS_FROM, log_rise, log_rise_slope, saturated_binomial

_MAX_LOG_ODDS = 200.0  # keeps a and b above 0
_RESCALE_FROM = 1e20


class BetaBinomial(Binomial):
    has_scale = True
    first_scale = 0.2

    def prepare(self, y: Array, trials: Any) -> Any:
        """The logarithm of the binomial coefficient."""
        return -np.log1p(trials) - betaln(y + 1, trials - y + 1)

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        """P(y) = C(trials, y) B(successes + a, failures + b) / B(a, b)."""
        successes, failures, trials = target.y, target.trials - target.y, target.trials
        (a, b), size = _beta_parameters(line, scale), scale**-2.0
        if np.max(trials) < CANCELS_FROM:
            log_ratio = log_rise(a, successes) + log_rise(b, failures) - log_rise(size, trials)
            log_density = target.prepared + log_ratio
        else:
            log_density = _log_density_by_deviance(successes, failures, a, b)
        by_a, by_b = log_rise_slope(a, successes), log_rise_slope(b, failures)
        variance = (a / size) * (b / size)  # of one trial
        return Derivatives(
            np.minimum(log_density, 0),
            size * variance * (by_a - by_b),
            variance * _effective_trials(trials, scale),
            2 * (size * log_rise_slope(size, trials) - a * by_a - b * by_b),
        )

    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array:
        a, b = _beta_parameters(line, scale)
        log_none = log_rise(b, trials) - log_rise(a + b, trials)
        count = np.where(y < trials, np.floor(y), 0.0)
        arrays = np.broadcast_arrays(count, 1.0 * trials, a, b, log_none)
        below = np.empty(arrays[0].shape)
        count, n, a, b, log_none = (array.flatten() for array in arrays)
        _sum_up_to(count, n, a, b, log_none, below.reshape(-1))
        return np.where(y < 0, 0.0, np.where(y >= trials, 1.0, below))

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        chance = rng.beta(*_beta_parameters(line, scale))
        return np.asarray(rng.binomial(np.asarray(trials, np.int64), chance), np.float64)

    def width(self, line: Array, scale: Array, trials: Any) -> Array:
        return super().width(line, scale, _effective_trials(trials, scale))


def _beta_parameters(line: Array, scale: Array) -> tuple[Array, Array]:
    log_odds = line.clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS)
    return expit(log_odds) / scale**2, expit(-log_odds) / scale**2


def _log_density_by_deviance(successes: Array, failures: Array, a: Array, b: Array) -> Array:
    """In the manner of `counts`: slower, but no large terms cancel.

    The deviance is that of independence in the table [[successes, failures], [a, b]].
    """
    rows, columns = (successes + failures, a + b), (successes + a, failures + b)
    total = rows[0] + rows[1]
    excess, half_deviance = (successes * b - failures * a) / total, 0.0
    for i, j in product((0, 1), repeat=2):
        expected = np.maximum(rows[i] * columns[j] / total, 1e-300)
        ratio = np.maximum((-1) ** (i + j) * excess / expected, -1)
        half_deviance += expected * (xlog1py(1 + ratio, ratio) - ratio)
    saturated = saturated_binomial(successes, failures) + saturated_binomial(a, b)
    saturated += np.log(a / columns[0]) + np.log(b / columns[1]) + np.log(total / rows[1])
    return saturated - saturated_binomial(*columns) - half_deviance


def _effective_trials(trials: Any, scale: Array) -> Array:
    """As many independent trials would give the share of successes the same variance."""
    return trials * (1 + scale**2) / (1 + trials * scale**2)


@compiled
def _sum_up_to(
    count: Array, trials: Array, a: Array, b: Array, log_none: Array, out: Array
) -> None:
    """P(0) + ... + P(count), each from the one before, in a unit that grows with the sum."""
    for i in range(len(out)):
        log_unit, term, total = log_none[i], 1.0, 1.0
        for y in range(int(count[i])):
            term *= (trials[i] - y) / (y + 1) * (y + a[i]) / (trials[i] - y - 1 + b[i])
            total += term
            if total > _RESCALE_FROM:
                log_unit, term, total = log_unit + math.log(total), term / total, 1.0
        out[i] = math.exp(min(log_unit + math.log(total), 0.0))

"""Successes among trials, whose log odds are the line."""

from typing import Any

import numpy as np
from scipy.special import betainc, expit

from .._utils.typing import Array
from .base import Derivatives, Family, Target
from .counts import binomial_entropy, count_faults, log_chances, saturated_binomial


class Binomial(Family):
    has_trials = True
    cure = "For a proportion, pass its successes as y, and its trials as trials_feature."

    def prepare(self, y: Array, trials: Any) -> Any:
        return saturated_binomial(y, trials - y), binomial_entropy(y, trials - y)

    def faults(self, y: Array, trials: Any) -> dict[str, Array]:
        demand = "count no more successes than trials (without trials_feature, a row has one)"
        return count_faults(y) | {demand: y > trials}

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        successes, failures = target.y, target.trials - target.y
        saturated, entropy = target.prepared
        log_p, log_q = log_chances(line)
        half_deviance = np.maximum(-successes * log_p - failures * log_q - entropy, 0)
        p, q = np.exp(log_p), np.exp(log_q)
        by_line = successes * q - failures * p
        return Derivatives(saturated - half_deviance, by_line, target.trials * p * q)

    def mean(self, line: Array, trials: Any) -> Array:
        return trials * expit(line)

    def cdf(self, y: Array, line: Array, scale: Array, trials: Any) -> Array:
        count = np.floor(np.maximum(y, 0))
        below = betainc(np.maximum(trials - count, 1), count + 1, expit(-line))
        return np.where(y < 0, 0.0, np.where(y >= trials, 1.0, below))

    def draw(self, rng: np.random.Generator, line: Array, scale: Array, trials: Any) -> Array:
        return np.asarray(rng.binomial(np.asarray(trials, np.int64), expit(line)), np.float64)

    def linearize(self, target: Target) -> Array:
        return np.log((target.y + 0.5) / (target.trials - target.y + 0.5))

    def width(self, line: Array, scale: Array, trials: Any) -> Array:
        return (trials * expit(line) * expit(-line) + 0.5) ** -0.5

"""Successes among trials, whose log odds are the line."""

from typing import Any

import numpy as np
from scipy.special import betainc, expit, gammaln

from .._typing import Array
from .base import Derivatives, Family, Target, count_faults


class Binomial(Family):
    def prepare(self, y: Array, trials: Any) -> Any:
        return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)

    def faults(self, y: Array, trials: Any) -> dict[str, Array]:
        demand = "count no more successes than trials (without trials_feature, a row has one)"
        return count_faults(y) | {demand: y > trials}

    def derivatives(self, target: Target, line: Array, scale: Array) -> Derivatives:
        y, trials = target.y, target.trials
        odds = np.exp(line.clip(-300, 300))
        chance_of_failure = 1 / (1 + odds)
        mean = trials * odds * chance_of_failure
        log_density = y * line - trials * np.maximum(np.log1p(odds), line) + target.prepared
        return Derivatives(log_density, y - mean, mean * chance_of_failure)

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

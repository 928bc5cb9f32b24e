"""Whether a fit with flexible noise predicts, and the best plainer one that does.

The likelihood rewards a spike of density at some rows, however far off the others then are. So the
fit also meets two scores that feel distance: the squared error of its mean, and the pinball loss of
its 90% interval. It must not be clearly worse in either than one line by least squares, and
that interval must cover most of the rows that it was fitted to.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._families.base import Noise
from .._fit.exploration import Finalists
from .._fit.pipeline import Fit, conclude, finish, with_finalized_run
from .._fit.settings import Settings
from .._mixture.optimize import Run, Stop, optimize_freely
from .._mixture.predictive import noise_quantiles, predictive_mean
from .._search.candidates import Candidate
from .._search.noise import without_part
from .._search.sample import Sample
from .._utils.typing import Array

_LEVELS = np.array([[0.05], [0.95]])
_NODES = (np.arange(30) + 0.5) / 30  # equally likely values of the noise; both levels are nodes
_MARGIN = 0.05  # of the loss without any columns, as in R²
_LEAST_COVERAGE = 0.8
_MOST_LEVERAGE = 0.9  # a row that alone decides its fitted value cannot be left out
_ROUGH = Stop(60, 1e-5)


class _Forecast(NamedTuple):
    """Of the sample's rows, in working units."""

    mean: Array
    ends: Array  # (2, n) of the interval


def fit_that_predicts(fit: Fit, settings: Settings, rng: np.random.Generator) -> Fit:
    """The same fit if it does. Otherwise its noise loses one part after another, by BIC."""
    fitted, subsamples = fit.fitted, fit.subsamples
    if not settings.flexible or _predicts(fitted):
        return fit
    sample = fitted.sample
    while True:
        runs = [_without(part, fitted) for part in fitted.mixture.noise_parts]
        sound = [run for run in runs if _predicts(Candidate(sample, run.mixture))]
        fitted = Candidate(sample, max(sound or runs, key=sample.penalized_likelihood).mixture)
        if sound:
            break
    result = finish(Finalists([], [fitted]), subsamples, [subsamples.whole], settings, rng)
    return conclude(with_finalized_run(result, subsamples, settings), subsamples, fit.found)


def _without(part: str, fitted: Candidate) -> Run:
    start = without_part(part, fitted)._replace(ridged=None)
    return optimize_freely(fitted.sample.problem, start, _ROUGH)


def _predicts(fitted: Candidate) -> bool:
    if not fitted.mixture.noise_parts:
        return True
    sample, forecast = fitted.sample, _forecast(fitted)
    y, weight = sample.equations.y, sample.equations.weight
    if fitted.mixture.outlier_share:
        weight = weight * fitted.expectation.membership.sum(axis=0)
    weight = weight / weight.sum()
    by_line = _normal_forecast(y - _left_out_residuals(sample, weight), y, weight)
    by_mean = _normal_forecast(np.full(len(y), weight @ y), y, weight)
    allowed = _losses(by_line, y, weight) + _MARGIN * _losses(by_mean, y, weight)
    low, high = forecast.ends
    coverage = weight @ ((low <= y + sample.exact_noise) & (y - sample.exact_noise <= high))
    return bool(coverage >= _LEAST_COVERAGE and (_losses(forecast, y, weight) <= allowed).all())


def _losses(forecast: _Forecast, y: Array, weight: Array) -> Array:
    excess = y - forecast.ends
    pinball = np.maximum(_LEVELS * excess, (_LEVELS - 1) * excess).sum(axis=0)
    return np.array([(y - forecast.mean) ** 2, pinball]) @ weight


def _forecast(fitted: Candidate) -> _Forecast:
    """With the quantiles of a few values for each class, which is far faster than bisection."""
    scaling, block, prediction = fitted.sample.scaling, fitted.sample.block, fitted.prediction
    model = scaling.to_model(fitted.mixture)
    assert isinstance(model.family, Noise)
    scale = np.hypot(prediction.row_scale, prediction.effects_std / model.family.std)
    values = prediction.lines + scale * noise_quantiles(model.family, _NODES)[:, None, None]
    values = values.reshape(-1, len(block.y))
    order = values.argsort(axis=0)
    masses = np.tile(model.prior(block) / len(_NODES), (len(_NODES), 1))
    below = np.take_along_axis(masses, order, axis=0).cumsum(axis=0)
    places = np.take_along_axis(order, (below < _LEVELS[:, None]).sum(axis=1), axis=0)
    ends = model.family.record(
        scaling.y_center + scaling.y_scale * np.take_along_axis(values, places, axis=0)
    )
    mean = predictive_mean(model, block)
    return _Forecast(*((each - scaling.y_center) / scaling.y_scale for each in (mean, ends)))


def _left_out_residuals(sample: Sample, weight: Array) -> Array:
    """Of least squares, each as if its row had been left out."""
    rows = sample.equations
    residuals = rows.residuals(sample.least_squares(weight[None], rows.y))[0]
    return residuals / (1 - np.minimum(sample.prior.leverage, _MOST_LEVERAGE))


def _normal_forecast(mean: Array, y: Array, weight: Array) -> _Forecast:
    return _Forecast(mean, mean + ndtri(_LEVELS) * np.sqrt(weight @ (y - mean) ** 2))

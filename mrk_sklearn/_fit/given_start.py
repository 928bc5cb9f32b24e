"""A start from the user's lines, or from an earlier fit."""

import numpy as np

from .._mixture.mixture import Mixture
from .._mixture.model import Model
from .._search.candidates import Candidate
from .._search.edits import mixture_around, with_gate, with_room
from .._search.sample import Sample


def from_model(sample: Sample, model: Model) -> Mixture:
    if np.isnan(model.intercept).any():
        y = sample.scaling.family.linearize(
            sample.design.observed.target._replace(y=sample.block.y)
        )
        model = model._replace(intercept=np.median(y - model.coef @ sample.block.X.T, axis=1))
    given = sample.scaling.from_model(model._replace(ridged=None), sample.floor)
    start = mixture_around(sample, sample.equations, given.coef)
    if np.isnan(given.scale).any():
        return start
    scale, floor = given.scale, given.floor
    if given.family.is_additive and not (given.noise_parts or given.effects):
        misfit = np.abs(sample.equations.residuals(start.coef)).min(axis=0)
        is_exact = max(scale.max(), misfit.max()) <= 1.01 * sample.exact_noise
        floor = np.minimum(floor, sample.exact_noise) if is_exact else floor
        scale = scale * (1.0 if is_exact else max(1.0, start.scale[0] / scale.max()))  # new rows
    outlier_share = start.outlier_share and (given.outlier_share or start.outlier_share)
    scale = np.maximum(scale, floor)
    given = given._replace(coef=start.coef, scale=scale, floor=floor, outlier_share=outlier_share)
    return with_room(given._replace(effects=given.effects or start.effects))


def resumed(sample: Sample, mixture: Mixture, gate: str | None) -> list[Candidate]:
    """An earlier gate must pay again."""
    forms = [with_gate(sample, mixture)] if gate == "logistic" else [mixture._replace(gate=None)]
    if gate == "auto" and mixture.gate is not None:
        forms.insert(0, mixture)
    return [Candidate(sample, form, 0.0) for form in forms]

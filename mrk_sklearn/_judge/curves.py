"""Smooth terms that let lines bend. There are no kinks among them: those are real classes."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from .._mixture.terms import Terms
from .._search.candidates import Candidate
from .._search.sample import Sample
from .._utils.typing import Array

_KNOTS = np.linspace(0, 1, 7)
_MAX_COLUMNS = 8  # that get bumps and products; the others get a square
_MAX_TERMS = 16
_MAX_WIDTH = 200


def curve_terms(fitted: Candidate) -> Array:
    """(n, m) the terms that each earn their BIC penalty, chosen one at a time."""
    sample, Z = fitted.sample, fitted.sample.equations.Z
    known, n_known = _smooth_terms(fitted), Z.shape[1]
    row_unit = sample.problem.constraints.row_unit
    weights = fitted.expectation.membership * sample.block.weight / row_unit
    grams = []
    for weight, residuals in zip(weights, fitted.residuals, strict=True):
        rows = np.column_stack([Z, known, residuals]) * np.sqrt(weight)[:, None]
        grams.append(rows.T @ rows)
    gram, chosen = np.array(grams), []
    sizes, least = weights.sum(axis=1), 1e-9 * gram.diagonal(0, 1, 2) + 1e-100
    parameter_penalty = len(gram) * np.log(len(Z)) / 2
    for step in range(n_known + min(_MAX_TERMS, len(Z) // 10)):
        pivot, left = step, np.maximum(gram.diagonal(0, 1, 2), least)
        if step >= n_known:
            is_new = (left > least)[:, :-1]
            explained = is_new * gram[:, -1, :-1] ** 2 / (left[:, :-1] * left[:, -1:])
            gains = -sizes @ np.log1p(-explained.clip(max=1 - 1e-9)) / 2
            if gains[pivot := int(gains.argmax())] <= parameter_penalty:
                break
            chosen.append(pivot - n_known)
        gram -= gram[:, :, [pivot]] * gram[:, [pivot]] / left[:, pivot, None, None]
    terms = known[:, chosen] - Z @ np.linalg.lstsq(Z, known[:, chosen], rcond=None)[0]
    return np.linalg.qr(terms)[0] * np.sqrt(len(Z)) if chosen else terms


def _smooth_terms(fitted: Candidate) -> Array:
    sample = fitted.sample
    columns = sample.scaling.lines.apply(sample.block.X).T[: len(sample.scaling.lines.center)]
    is_flag = ((columns == columns.min(1)[:, None]) | (columns == columns.max(1)[:, None])).all(1)
    flags, columns = columns[is_flag][:_MAX_WIDTH], columns[~is_flag][:_MAX_WIDTH]
    if not len(columns):
        return np.empty((len(sample.block.y), 0))
    columns = (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, keepdims=True)
    residual = (fitted.expectation.membership * fitted.residuals).sum(axis=0)
    bend = np.abs(columns**2 @ residual) + np.abs(columns**3 @ residual)
    rich = columns[np.argsort(-bend)[:_MAX_COLUMNS]]
    terms = [*columns**2, *(a * b for a, b in combinations(rich, 2))]
    # The lines' height over these columns alone: with dummies, it would stand for interactions.
    everything = np.column_stack([columns.T, flags.T, np.ones(len(residual))])
    slopes = np.linalg.lstsq(everything, fitted.prediction.lines.mean(axis=0), rcond=None)[0]
    height = slopes[: len(columns)] @ columns
    for z in [*rich, (height - height.mean()) / (height.std() + 1e-100)]:
        terms += [z * z, z * z * z, np.log(z - z.min() + 0.05), np.exp(z.clip(max=5))]
        if len(np.unique(z)) > len(_KNOTS):
            terms += list(np.exp(-0.5 * ((z - np.quantile(z, _KNOTS)[:, None]) / 0.6) ** 2))
    return np.array(terms).T


def bent_sample(sample: Sample, terms: Array) -> Sample:
    """With the terms put first."""
    design = replace(sample.design, terms=Terms(np.hstack([terms, sample.equations.Z])).settled())
    constraints, n_new = sample.problem.constraints, terms.shape[1]
    return sample.with_design(
        design,
        ridge=None
        if constraints.ridge is None
        else block_diag(np.zeros((n_new, n_new)), constraints.ridge),
        shared=None if constraints.shared is None else np.pad(constraints.shared, (n_new, 0)),
    )

"""What random effects add to the sums of a pass."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils.typing import Array
from .prediction import LineFit, Observed, RowEffects


class EffectSums(NamedTuple):
    """By line, over its units. See `effects.root_gradient`."""

    scatter: Array  # (K, q, q)
    information: Array  # likewise
    absorbed_rows: Array  # (K,) the degrees of freedom that the effects take from the noise


def effect_sums(
    effects: RowEffects, fit: LineFit, posterior: Array, unit_weight: Array
) -> EffectSums:
    """`posterior` is (K, units). A group's effects absorb the trace of Ω D, from 0 up to q rows."""
    assert fit.effects is not None
    score, information = fit.effects.score, fit.effects.information
    responsibility = posterior * unit_weight
    counted = np.einsum("abkg,kg->kab", information, posterior * (unit_weight > 0))
    return EffectSums(
        np.einsum("akg,bkg->kab", score * responsibility, score),
        np.einsum("abkg,kg->kab", information, responsibility),
        (counted * (effects.root @ effects.root)).sum(axis=(1, 2)),
    )


def absorbed_grams(
    Z: Array, effects: RowEffects, fit: LineFit, responsibility: Array, observed: Observed
) -> Array:
    """(K, p, p) the part of each line's curvature that a change of the effects would undo.

    For a group whose rows have the curvatures C, this is Z'CW V W'CZ. V is the covariance of its
    effects, and W their terms. The groups count by their (K, units) `responsibility`.
    """
    assert fit.effects is not None
    n_effects, n_lines, n_units = fit.effects.score.shape
    n_rows, n_copies = len(Z), n_effects * n_lines
    inlier = np.ones((n_lines, 1)) if fit.inlier is None else fit.inlier
    weights = effects.terms[:, None] * (inlier * fit.derivatives.curvature * observed.repeats)
    starts = np.arange(n_rows) if observed.group_starts is None else observed.group_starts
    places = np.append(np.arange(n_copies)[:, None] * n_rows + starts, weights.size)
    by_group = sparse.csr_array((weights.ravel(), np.tile(np.arange(n_rows), n_copies), places))
    cross = (by_group @ Z).reshape(n_effects, n_lines, n_units, -1)
    moved = np.einsum("abkg,bkgp->akgp", fit.effects.covariance * responsibility, cross)
    return (cross.swapaxes(2, 3) @ moved).sum(axis=0)

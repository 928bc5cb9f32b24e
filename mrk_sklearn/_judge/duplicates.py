"""Classes that are no lines of their own. They repeat another, and patch the noise's shape."""

from itertools import combinations

import numpy as np

from .._rows.groups import spread_to_rows
from .._search.candidates import Candidate
from .._utils.typing import Array

_LEAST_GAP = 0.4  # of the noise
_CHANCE_ERRORS = 2.0  # standard errors of a difference of means, which chance may reach
_LEAST_NOISE = 0.1  # of the spread of y, for noise that has no variance
_MOST_CONFUSION = 0.25
_BROAD = 2.0


def count_patches(fitted: Candidate) -> int:
    """The classes that repeat another, or else a broad one that holds another's tails."""
    repeats = {max(pair) for pair in same_lines(fitted)}
    return len(repeats) or int(_covered_by(fitted, int(fitted.widths.argmax())).any())


def same_lines(fitted: Candidate) -> list[tuple[int, int]]:
    """The pairs of classes that are not different lines, by a margin that matters beside the noise.

    Lines differ if their gap changes with X. A steady gap is what patching a skew looks like, and
    counts only if the rows of the two classes can be told apart.
    """
    prediction = fitted.prediction
    expectation = fitted.expectation
    starts = fitted.sample.block.group_starts
    n_rows, weight = prediction.lines.shape[1], fitted.sample.design.observed.unit_weight
    visits = np.ones(1)
    if starts is not None:
        visits = spread_to_rows(np.diff(starts, append=n_rows), starts, n_rows)
    between = prediction.effects_std**2
    variances = (fitted.row_widths**2 - between).clip(1e-300) / visits + between
    if fitted.mixture.family.shape.get("heavy_tails", 0) >= 0.5:  # so the noise has no variance
        variances = np.maximum(variances, _LEAST_NOISE**2)
    posterior, pairs = expectation.posterior, []
    rows = expectation.responsibility + 1e-300
    rows /= rows.sum(axis=1, keepdims=True)
    for j, k in combinations(range(len(prediction.lines)), 2):
        gap = (prediction.lines[j] - prediction.lines[k]) / np.sqrt(
            (variances[j] + variances[k]) / 2
        )
        smaller = min(posterior[j] @ weight, posterior[k] @ weight)
        is_clear = np.minimum(posterior[j], posterior[k]) @ weight < _MOST_CONFUSION * smaller
        where = (rows[j] + rows[k]) / 2
        margin = where @ np.abs(gap if is_clear else gap - where @ gap)
        # A gate can cut a piece out of a class, whose own line goes anywhere beyond its rows.
        is_piece = (rows[[j, k]] @ (np.abs(gap) > _LEAST_GAP)).min() < 0.1
        if margin < max(_LEAST_GAP, _gap_by_chance(fitted, j, k)) or is_piece:
            pairs.append((j, k))
    # A broad class that only averages the lines which it covers holds their tails.
    for k, width in enumerate(fitted.widths):
        covered = np.flatnonzero(_covered_by(fitted, k))
        if len(covered) > 1:
            gaps = prediction.lines[covered] - prediction.lines[k]
            mix = np.linalg.lstsq((gaps[0] - gaps[1:]).T, gaps[0], rcond=None)[0]
            if rows[k] @ np.abs(gaps[0] - mix @ (gaps[0] - gaps[1:])) < _LEAST_GAP * width:
                pairs.append((int(covered[0]), k))
    # Two classes that the user has told apart are two, whatever their lines.
    return [pair for pair in pairs if not set(pair) <= set(fitted.sample.named_classes)]


def _gap_by_chance(fitted: Candidate, j: int, k: int) -> float:
    """Under random effects, the mean lines of two small sets of groups differ by this much."""
    if fitted.mixture.effects is None:
        return 0.0
    n_groups = fitted.expectation.posterior[[j, k]].sum(axis=1) / fitted.sample.fraction
    return _CHANCE_ERRORS * float(np.sqrt((1 / n_groups.clip(1)).sum()))


def _covered_by(fitted: Candidate, k: int) -> Array:
    """A mask of the classes that are far narrower than class k, and lie within its noise."""
    width = fitted.widths[k]
    return (width > _BROAD * fitted.widths) & (fitted.gaps[k] < 1.5 * width)

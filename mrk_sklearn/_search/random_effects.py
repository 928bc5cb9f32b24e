"""Adding and dropping random effects. Each move gives a start, or None where it does not apply."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._mixture.effects import matrix_power, slope_of
from .._mixture.identification import identifies_slopes
from .._mixture.mixture import Mixture
from .._rows.groups import centered_in_groups, spread_to_rows, sum_by_unit
from .candidates import Candidate
from .edits import first_effects, with_room
from .sample import Sample

_RARE = 0.02  # of the rows
LEAST_Z_SCORE = 2.0  # an effect with less does not earn its BIC penalty
_STRAY_REPEATS = 0.01  # of the rows; so few cannot pay for the others' misfit
_SKEW_INFORMATION, _TAILS_INFORMATION = 3 - 8 / np.pi, 1.5  # of a normal row, beside its scale
_LEAST_RESIDUAL = 1e-6  # of a row's variance, that its group's effects leave


class BestSlope(NamedTuple):
    column: int
    evidence: float  # that the groups' slopes differ, as the z-score of a score test
    n_columns: int  # of which it is the best


def toggle_intercept(fitted: Candidate) -> Mixture | None:
    """Dropping it drops any slopes too."""
    if fitted.mixture.effects is not None:
        return without_effects(fitted)
    if evidence_of_intercept(fitted) <= LEAST_Z_SCORE:
        return None
    mixture = with_effects(fitted, ())
    if may_follow_repeats(fitted.sample, mixture):
        return mixture._replace(family=fitted.sample.scaling.family, variance={})
    return mixture


def add_slope(fitted: Candidate) -> Mixture | None:
    """On the most promising column. The noise then loses any shape."""
    if (slope := best_slope(fitted)) is None or slope.evidence <= LEAST_Z_SCORE:
        return None
    columns = sorted([*_columns_of(fitted.mixture), slope.column])
    return with_effects(fitted, tuple(columns))._replace(family=fitted.sample.scaling.family)


def drop_slope(fitted: Candidate) -> Mixture | None:
    """The one that varies least."""
    effects = fitted.mixture.effects
    if effects is None or not effects.slopes:
        return None
    least = effects.columns[np.linalg.norm(effects.root[1:], axis=1).argmin()]
    return with_effects(fitted, tuple(j for j in effects.columns if j != least))


def toggle_scales(fitted: Candidate) -> Mixture | None:
    """Each class gets its own scale of the effects, or they are tied at their mean variance."""
    mixture, effects = fitted.mixture, fitted.mixture.effects
    if effects is None or len(mixture.coef) == 1:
        return None
    if effects.scale is None:
        return mixture._replace(effects=effects.separated(len(mixture.coef)))
    return mixture._replace(effects=effects.tied(mixture.shares))


def may_follow_repeats(sample: Sample, mixture: Mixture) -> bool:
    """Whether random effects could lay groups' lines through rows that are repeated in them.

    The repeats would fit exactly. Heavy tails or a variance function would excuse the other rows,
    and the noise would shrink without bound.
    """
    if mixture.effects is None:
        return False
    repeated = 1 - 1 / np.maximum(sample.copies, 1)
    return bool(np.average(repeated, weights=sample.weight) > _STRAY_REPEATS)


def takes_heavy_tails(sample: Sample, mixture: Mixture) -> bool:
    return not (mixture.has_random_slopes or may_follow_repeats(sample, mixture))


def without_effects(fitted: Candidate) -> Mixture:
    """With noise that makes up for them."""
    mixture = fitted.mixture._replace(effects=None)
    if not mixture.family.is_additive:
        return mixture
    growth = fitted.widths / Candidate(fitted.sample, mixture).widths
    return mixture._replace(scale=mixture.scale * growth)


def with_effects(fitted: Candidate, columns: tuple[int, ...]) -> Mixture:
    """An intercept, and slopes on those columns. Effects that it has keep their covariance."""
    sample, mixture, old = fitted.sample, fitted.mixture, fitted.mixture.effects
    if old is None:
        return mixture._replace(effects=first_effects(sample, columns, mixture))
    known = {slope.column: slope for slope in old.slopes}
    slopes = tuple(known.get(j) or slope_of(sample.block, j) for j in columns)
    root = np.equal.outer([-1, *columns], [-1, *old.columns]) @ old.root
    effects = old._replace(slopes=slopes, root=matrix_power(root @ root.T, 0.5))
    return with_room(mixture._replace(effects=effects))


def evidence_of_intercept(fitted: Candidate) -> float:
    """How alike the residuals of a group's distinct rows are, as a z-score."""
    starts, membership = fitted.sample.block.group_starts, fitted.expectation.membership
    z = (membership * (fitted.residuals / fitted.row_widths).clip(-3, 3)).sum(axis=0)
    products = sum_by_unit(z, starts) ** 2 - sum_by_unit(z * z, starts)
    sizes = sum_by_unit(np.ones(len(z)), starts)
    by_chance = np.sqrt(2 * sizes @ (sizes - 1)) * np.mean(z * z)
    return float(products.sum() / by_chance) if by_chance else 0.0


def may_gain_shape(part: str, fitted: Candidate) -> bool:
    """Beside random effects a first shape is dear to fit, so it must pass a score test.

    The test is on the residuals about each group's own line, of which it has shrunk the noise.
    """
    mixture, prediction = fitted.mixture, fitted.prediction
    if prediction.effects is None or mixture.family.shape:
        return True
    terms, membership = prediction.effect_terms, fitted.expectation.membership
    fit = fitted.expectation.fit
    assert fit.effects is not None
    target, starts = fitted.sample.design.observed.target, fitted.sample.block.group_starts
    mean, covariance = (
        spread_to_rows(each, starts, len(target.y))
        for each in (fit.effects.mean, fit.effects.covariance)
    )
    lines = prediction.lines + np.einsum("an,akn->kn", terms, mean)
    variance = prediction.row_scale**2
    leverage = np.einsum("an,bn,abkn->kn", terms, terms, covariance) / variance
    scale = np.sqrt(variance * (1 - leverage).clip(_LEAST_RESIDUAL))
    nearly_normal = fitted.sample.structure.family_with({"skew": 0.0, "heavy_tails": 1e-3})
    derivatives = nearly_normal.derivatives(target, lines, scale)
    by_skew, by_tails = derivatives.by_shape
    skew, tails = (
        np.vdot(membership, scores) / np.sqrt(information * membership.sum())
        for scores, information in (
            (by_skew, _SKEW_INFORMATION),
            (by_tails - derivatives.by_log_scale, _TAILS_INFORMATION),
        )
    )
    return {"skew": abs(skew), "heavy_tails": tails, "light_tails": -tails}[part] > LEAST_Z_SCORE


def best_slope(fitted: Candidate) -> BestSlope | None:
    """Of the columns that vary within groups, and could yet be given a random slope."""
    sample, block = fitted.sample, fitted.sample.block
    if not sample.structure.takes_random_slopes:
        return None
    starts, (positions, x) = block.group_starts, sample.scanned_terms
    if sparse.issparse(x):  # no rare level has a random slope
        is_common = np.bincount(x.indices, minlength=len(positions)) > _RARE * x.shape[0]
        positions, x = positions[is_common], x[:, is_common].toarray()
    x = centered_in_groups(x, np.ones(len(x)), starts)
    is_new = ~np.isin(positions, _columns_of(fitted.mixture))
    is_open = is_new & (np.abs(x).max(axis=1) > 1e-9)
    if not is_open.any():
        return None
    expectation, x = sample.design.expect(fitted.mixture, with_derivatives=True), x[is_open]
    derivatives, share = expectation.fit.derivatives, expectation.membership
    score = sum_by_unit(x * (share * derivatives.by_line).sum(axis=0), starts)
    information = sum_by_unit(x * x * (share * derivatives.curvature).sum(axis=0), starts)
    evidence = (score**2 - information).sum(axis=1) / np.sqrt(2 * (information**2).sum(axis=1))
    for best in np.argsort(-evidence, kind="stable"):
        column = int(positions[is_open][best])
        if identifies_slopes(block, [*_columns_of(fitted.mixture), column]):
            return BestSlope(column, evidence[best], len(evidence))
    return None


def _columns_of(mixture: Mixture) -> tuple[int, ...]:
    return () if mixture.effects is None else mixture.effects.columns

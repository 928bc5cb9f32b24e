"""What misleads in a fit, in words that say what to do. Only the root cause is named."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._fit.pipeline import Fit
from .._fit.settings import Settings
from .._fit.subsamples import LEAST_COUNT_SCALE
from .._mixture.maximization import maximize
from .._mixture.model import Model
from .._mixture.optimize import evaluate
from .._rows.table import Table
from .._search.candidates import CLEAR_OVERLAP, PILE, Candidate
from .criteria import measure_likelihood
from .rivals import (
    LEAST_GAP,
    covered_by,
    is_noise_shape,
    is_overdispersion,
    is_smooth_curve,
    is_unlogged_offset,
    same_lines,
)
from .support import most_classes, nearly_empty, stray_rows, unsupported_classes

_MAX_COUNT_VALUES = 30
_WITHIN_REACH = 3.0  # standard deviations from a line
_NO_LOSS = 1e-3  # of log-likelihood
_LEAST_MISLABELLED = 0.015  # of the rows
SPLINE_CURE = "Let the lines bend, with SplineTransformer in a Pipeline"


class Context(NamedTuple):
    is_chosen: bool  # the number of classes, by "auto"
    labels_nearest: bool
    named_gate_features: bool


def judge(fit: Fit, settings: Settings, context: Context, known: Sequence[str] = ()) -> list[str]:
    """`known` are the findings of the choice of the number of classes."""
    if fit.model.family.is_continuous:
        findings = _piled_targets(fit) or _classes_of_noise(fit, settings, context) + list(known)
        findings = _counted_targets(fit, bool(findings)) or findings
        if context.labels_nearest and not findings:
            findings = _misleading_labels(fit)
    else:
        findings = _unlogged_offset(fit) or _classes_of_counts(fit, context) + list(known)
    has_classes = len(fit.model.shares) > 1
    if context.named_gate_features and settings.gate and has_classes and not fit.model.has_gate:
        findings.append(
            "The gate was dropped, since gate_features do not tell the classes apart well enough "
            "for BIC, and those columns are now unused. To keep it, set gate='logistic'."
        )
    return findings


def _counted_targets(fit: Fit, has_findings: bool) -> list[str]:
    """Yes/no or small counts: the cause of any other finding, and of a class for each value."""
    fitted, scaling = fit.fitted, fit.subsamples.scaling
    block, lines = fitted.sample.block, fitted.prediction.lines
    values = np.unique(block.y)
    is_count = 0 <= values[0] <= 1 and (values == values.round()).all()
    if not (len(values) == 2 or (is_count and 2 < len(values) <= _MAX_COUNT_VALUES)):
        return []
    rows = fitted.expectation.membership * block.weight + 1e-300
    rows /= rows.sum(axis=1, keepdims=True)
    y = (block.y - scaling.y_center) / scaling.y_scale
    step = np.diff(values).min() / scaling.y_scale
    center = (rows * lines).sum(axis=1, keepdims=True)
    tilt, scatter = ((rows * np.abs(own - center)).sum(axis=1) for own in (lines, y))
    # Under heavy tails a class sits on one value, and yet holds rows with many others.
    is_value = tilt + np.minimum(scatter, fitted.widths) < step / 2
    has_findings |= len(values) == 2 and bool(
        fitted.mixture.noise_parts
    )  # it mimics the two values
    if not (has_findings or (len(lines) > 1 and is_value.any())):
        return []
    kind, family = ("yes/no", "binomial") if len(values) == 2 else ("small counts", "poisson")
    return [
        f"y is {kind}, so classes of lines follow its values, and say nothing of subgroups. "
        f"Use LatentClassGLMRegressor(family={family!r})."
    ]


def _piled_targets(fit: Fit) -> list[str]:
    block = fit.fitted.sample.block
    values, places, n_rows = np.unique(block.y, return_inverse=True, return_counts=True)
    counts = np.bincount(places, block.weight)
    for end, side, name in ((0, -1, "floor"), (-1, 1, "ceiling")):
        if len(values) < 3 or n_rows[end] < 5 or np.isfinite(fit.subsamples.structure.limits[end]):
            continue
        is_pile = counts[end] >= PILE * np.median(np.sort(counts[1:-1])[-5:])
        if is_pile and _run_into(fit.fitted, values[end], side):
            bounds = (float(values[0]), None) if side < 0 else (None, float(values[-1]))
            return [
                f"{counts[end] / counts.sum():.0%} of the targets sit on a {name} that the other "
                f"rows run into, which bends the lines or passes for a class. If it means 'this "
                f"or beyond', set censored_at={bounds}."
            ]
    return []


def _run_into(fitted: Candidate, bound: float, side: int) -> bool:
    """Whether the lines of the other rows would put many of the piled rows near or past it."""
    block, scaling, prediction = fitted.sample.block, fitted.sample.scaling, fitted.prediction
    is_piled = block.y == bound
    elsewhere = fitted.expectation.membership[:, ~is_piled] @ block.weight[~is_piled]
    beyond = (
        side * (prediction.lines - (bound - scaling.y_center) / scaling.y_scale) / fitted.row_widths
    )
    reaches = (beyond[elsewhere > 0.05 * elsewhere.sum()] > -_WITHIN_REACH).any(axis=0)
    return bool(reaches[is_piled].mean() > 0.5)


def _classes_of_noise(fit: Fit, settings: Settings, context: Context) -> list[str]:
    fitted, n_lines = fit.fitted, len(fit.sizes)
    unsupported, strays = unsupported_classes(fit, context.is_chosen), stray_rows(fit)
    is_vetted = context.is_chosen and settings.flexible
    is_likelihood = settings.structure.finish == "likelihood"
    has_few_rows = n_lines > most_classes(fit) or nearly_empty(fit).any()
    if is_vetted or n_lines == 1 or has_few_rows or fitted.is_exact or not is_likelihood:
        return unsupported + strays
    if fitted.sits_on_ties:
        return [
            f"Class {fitted.widths.argmin()} has shrunk onto one of the values at which y is "
            "heaped, and is no subgroup. Lower n_classes, or set variance='tied'."
        ]
    for n_kept in sorted({1, (n_lines + 1) // 2}) if fit.model.has_gate else ():
        if is_smooth_curve(fitted, fitted.mixture.reduced_to(np.arange(n_kept))):
            curves = "one smooth curve" if n_kept == 1 else f"{n_kept} smooth curves"
            cure = f"{SPLINE_CURE}, and lower n_classes."
            return [f"The {n_lines} classes are pieces of {curves}. {cure}"]
    if settings.flexible or fitted.is_well_separated:
        return unsupported + strays
    return _patches(fitted, context, bool(strays)) or unsupported + strays


def _patches(fitted: Candidate, context: Context, has_strays: bool) -> list[str]:
    """Classes that flexible noise would replace: those that look it, or else all but one."""
    others, broadest = list(range(1, len(fitted.widths))), int(fitted.widths.argmax())
    spare = sorted({max(pair) for pair in same_lines(fitted)})
    spare = spare or [broadest] * bool(covered_by(fitted, broadest).any())
    if spare and is_noise_shape(fitted, spare):
        fault = f"Class {spare[-1]} is no line of its own: it only patches the shape or the tails"
    elif len(spare) < len(others) and _may_be_one_line(fitted) and is_noise_shape(fitted, others):
        fault = "One line fits these rows better: the classes only patch the shape"
    else:
        return []
    cure = "noise='flexible'" + ("" if context.is_chosen else " with n_classes='auto'")
    advice = " If some targets are junk, fit with outliers=True." * has_strays
    return [f"{fault} of the noise. Use {cure}.{advice}"]


def _may_be_one_line(fitted: Candidate) -> bool:
    """Classes of groups mimic the groups' levels only if their lines came out parallel."""
    if fitted.sample.block.group_starts is None:
        return True
    lines = fitted.prediction.lines
    is_parallel = (lines - lines[0]).std(axis=1).max() < LEAST_GAP * fitted.widths.min()
    return is_parallel and fitted.sample.scaling.shared is None


def _misleading_labels(fit: Fit) -> list[str]:
    fitted, weight = fit.fitted, fit.fitted.sample.block.weight
    if fitted.sample.block.group_starts is not None or fitted.overlap < CLEAR_OVERLAP:
        return []
    nearest, membership = np.abs(fitted.residuals).argmin(axis=0), fitted.expectation.membership
    inliers = weight * (membership.sum(axis=0) > 0.5)
    for k, own in enumerate(membership):
        labelled = inliers @ (nearest == k)
        unlikely = inliers @ ((nearest == k) & (own < 0.05))
        if unlikely > max(labelled / 2, _LEAST_MISLABELLED * weight.sum(), 8 * weight.mean()):
            return [
                f"Labelling by the nearest line gives class {k} {labelled / weight.sum():.0%} of "
                f"the rows, most of which the model puts in other classes; its share is "
                f"{fit.model.shares[k]:.1%}. Set assignment='posterior'."
            ]
    return []


def _unlogged_offset(fit: Fit) -> list[str]:
    if fit.subsamples.structure.family == "binomial" or not is_unlogged_offset(fit.fitted):
        return []
    return [
        "The logarithm of offset_feature fits far better than the column does. An offset is added "
        "to the logarithm of the mean, so for an exposure pass its logarithm. If the column is a "
        "logarithm already, drop offset_feature, and its coefficient is estimated."
    ]


def _classes_of_counts(fit: Fit, context: Context) -> list[str]:
    structure, fitted, n_lines = fit.subsamples.structure, fit.fitted, len(fit.sizes)
    trials, block = fitted.sample.design.observed.target.trials, fitted.sample.block
    is_yes_no = structure.family == "binomial" and np.max(trials) <= 1
    is_single = block.group_starts is None or len(block.group_starts) == len(block.y)
    findings = []
    if is_yes_no and is_single and len(fit.model.shares) > 1:
        findings.append(
            "One yes/no outcome for each row barely identifies a mixture: other classes would fit "
            "about as well. Pass group_ids with several outcomes each, or a trials_feature."
        )
    findings = findings or unsupported_classes(fit, context.is_chosen)
    if not findings and structure.family == "poisson" and n_lines > 1 and is_overdispersion(fitted):
        findings.append(
            "These Poisson classes only patch overdispersion: fewer classes fit better with "
            "family='negative_binomial'."
        )
    return findings + _separation(fit)


def _separation(fit: Fit) -> list[str]:
    """Where the maximum lies at infinity, a Newton step stays long however far it has come."""
    fitted, problem = fit.fitted, fit.subsamples.whole.problem
    prediction, trials = fitted.prediction, fitted.sample.design.observed.target.trials
    means = prediction.family.mean(prediction.lines, trials)
    room = np.minimum(means, prediction.family.mean(prediction.lines + 100, trials) - means)
    leans = fitted.expectation.membership > 0.5 * fit.model.shares[: len(means), None]
    is_certain = leans & (room < 1e-3) & (np.asarray(trials) > 0)
    if not is_certain.any():
        return []
    sums = evaluate(problem, fitted.mixture, for_curvature=True).sums
    step = maximize(sums, fitted.mixture, problem.constraints).mixture.coef - fitted.mixture.coef
    is_moving = (is_certain & (np.abs(fitted.sample.design.terms.times(step)) > 0.5)).any(axis=1)
    is_lost = (is_certain & (room < 1e-9)).sum(axis=1) > 0.9 * fit.sizes  # too far for a step
    classes = np.flatnonzero(is_moving | (is_lost & (problem.constraints.ridge is None)))
    if not len(classes):
        return []
    zeros = ", or for a class of zeros zero_inflated=True" * (
        not fit.subsamples.structure.zero_class
    )
    return [
        f"Separation in class {', '.join(map(str, classes))}: the columns predict some targets "
        f"perfectly, so those coefficients are large and arbitrary. Set alpha above 0{zeros}."
    ]


def dispersion_at_floor(table: Table, model: Model, row_unit: float) -> list[str]:
    """For a report. A class's dispersion is there if the likelihood is as high without any."""
    if model.family.is_continuous or not model.family.has_scale:
        return []
    reached, classes = measure_likelihood(table, model).total, []
    for k, own in enumerate(np.eye(len(model.scale), dtype=bool)):
        without = model._replace(scale=np.where(own, LEAST_COUNT_SCALE, model.scale))
        if measure_likelihood(table, without).total > reached - _NO_LOSS * min(row_unit, 1.0):
            classes.append(str(k))
    if not classes:
        return []
    cure = " family='poisson' fits as well." * (len(classes) == len(model.scale))
    return [
        f"The dispersion of class {', '.join(classes)} is at its floor: those counts vary no more "
        f"than Poisson counts do. An estimate at a bound has no error bar.{cure}"
    ]

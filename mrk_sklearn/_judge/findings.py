"""What misleads in a fit, in words that say what to do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._fit.fit import Fit
from .._mixture.em import em_step
from .._mixture.solution import evaluate
from .._rows.coding import Coding
from .._search.settings import Settings
from .._utils.typing import Array
from .bounds import classes_of_bounds, columns_of_bounds
from .comparison import Rival, finding_of, strongest
from .known import contradicted_labels, inflated_shares, known_rows_tell_every_line
from .rivals import RIVALS
from .support import (
    classes_on_ties,
    is_identified,
    most_classes,
    nearly_empty,
    stray_rows,
    unidentified_effects,
    unsupported_classes,
)
from .width import too_few_groups_a_term, too_few_rows_a_term

_TIMES_ITS_SHARE = 2.0  # a class with more labels contradicts it
_LEAST_EXCESS, _LEAST_EXCESS_ROWS = 0.05, 8  # of all the rows; less is left to the report
_LONGER_SEARCH = "For a longer search, use model.set_params(n_init='thorough')"


class Verdict(NamedTuple):
    fit: Fit
    rivals: Sequence[Rival] = ()
    instability: str = ""
    findings: Sequence[str] = ()
    candidates: dict[str, Array] | None = None  # the numbers of classes that "auto" tried
    objections: Sequence[tuple[int, str]] = ()  # to those that are not eligible
    changed_parts: Sequence[str] = ()  # so that the fit predicts; see `skill.changes_of_form`
    notes: Sequence[str] = ()  # which need no action, and are left to the report
    all_fits: Sequence[Fit] = ()  # that "auto" chose from, from the fewest classes up

    @property
    def coding(self) -> Coding:
        return self.fit.stages.settings.coding


def judge(verdict: Verdict, settings: Settings) -> Verdict:
    """With all its findings. It comes with those of the choice of the number of classes."""
    fit = verdict.fit
    findings = _doubts_of_classes(verdict, settings)
    labels = _misleading_labels(fit) if settings.labels_nearest else ""
    if labels and findings:  # a finding ends in its cure, and theirs may change the classes
        findings[0] = f"{labels}; assignment='posterior' avoids that. {findings[0]}"
    elif labels:
        findings = [f"{labels}. Use model.set_params(assignment='posterior')"]
    findings += unidentified_effects(fit.stages.table, fit.model, settings.coding)
    findings += _dropped_gate(fit, settings)
    if fit.n_classes <= most_classes(fit):  # or `unsupported_classes` says worse
        findings += too_few_rows_a_term(fit, nearly_empty(fit)) + too_few_groups_a_term(fit)
    return verdict._replace(findings=findings)


def _doubts_of_classes(verdict: Verdict, settings: Settings) -> list[str]:
    """Only the root cause is named."""
    fit, rival = verdict.fit, strongest(verdict.rivals)
    if rival and RIVALS[rival.kind].is_misreading:
        return [finding_of([rival])]
    findings = _single_outcomes(fit) or classes_on_ties(fit, settings)
    findings = findings or contradicted_labels(fit)
    findings = findings or classes_of_bounds(fit, settings) or columns_of_bounds(fit, settings)
    if not findings and rival and is_identified(fit):
        findings = [finding_of(verdict.rivals)]
    if not findings:
        findings = unsupported_classes(fit, settings.chooses_classes) + stray_rows(fit, settings)
        findings += verdict.findings
        findings = findings or inflated_shares(fit)
    findings += _separation(fit)
    if verdict.instability and findings:  # their cure comes before a longer search
        findings[0] = f"{verdict.instability} {findings[0]}"
    elif verdict.instability and settings.n_init == "auto":
        findings = [f"{verdict.instability} {_LONGER_SEARCH}"]
    return findings


def _dropped_gate(fit: Fit, settings: Settings) -> list[str]:
    is_wanted = "gate_features" in settings.given and settings.gate and len(fit.model.shares) > 1
    if fit.model.has_gate or settings.structure.selects or not is_wanted:
        return []
    return [
        "The gate was dropped, since gate_features do not tell the classes apart well enough "
        "for BIC, and those columns are now unused. To keep it, set gate='logistic'."
    ]


def _single_outcomes(fit: Fit) -> list[str]:
    block, target = fit.sample.block, fit.sample.design.observed.target
    is_yes_no = fit.model.family.has_trials and np.max(target.trials) <= 1
    is_single = block.group_starts is None or len(block.group_starts) == len(block.y)
    if not (is_yes_no and is_single and len(fit.model.shares) > 1):
        return []
    if known_rows_tell_every_line(fit):
        return []
    return [
        "One yes/no outcome for each row barely identifies a mixture: other classes would fit "
        "about as well. Pass group_ids with several outcomes each, or a trials_feature."
    ]


def _misleading_labels(fit: Fit) -> str:
    """Where the nearest line gives a class far more rows than the model does."""
    block, weight = fit.sample.block, fit.sample.block.weight
    if block.group_starts is not None or len(fit.model.shares) == 1:
        return ""
    expected = fit.fitted.expectation.membership @ weight
    labels = fit.model.label(block, nearest=True)
    labelled = (labels == np.arange(len(expected))[:, None]) @ weight
    least_excess = max(_LEAST_EXCESS * weight.sum(), _LEAST_EXCESS_ROWS * weight.mean())
    excess = (labelled - expected) * (labelled > _TIMES_ITS_SHARE * expected)
    if excess.max() <= least_excess:
        return ""
    k = excess.argmax()
    return (
        f"Labelling by the nearest line gives class {k} {labelled[k] / weight.sum():.0%} of the "
        f"rows, though its share is {fit.model.shares[k]:.1%}"
    )


def _separation(fit: Fit) -> list[str]:
    """Where the maximum lies at infinity, a Newton step stays long however far it has come."""
    if fit.model.family.is_continuous:
        return []
    fitted, stage = fit.fitted, fit.stages.whole
    prediction, trials = fitted.prediction, fitted.sample.design.observed.target.trials
    means = prediction.family.mean(prediction.lines, trials)
    room = np.minimum(means, prediction.family.mean(prediction.lines + 100, trials) - means)
    leans = fitted.expectation.membership > 0.5 * fit.model.shares[: len(means), None]
    is_certain = leans & (room < 1e-3) & (np.asarray(trials) > 0)
    if not is_certain.any():
        return []
    sums = evaluate(stage, fitted.mixture, with_curvature=True).sums
    step = em_step(fitted.mixture, sums, stage).coef - fitted.mixture.coef
    is_moving = (is_certain & (np.abs(fitted.sample.design.terms.times(step)) > 0.5)).any(axis=1)
    is_lost = (is_certain & (room < 1e-9)).sum(axis=1) > 0.9 * fit.sizes  # too far for a step
    classes = np.flatnonzero(is_moving | (is_lost & (stage.ridge is None)))
    if not len(classes):
        return []
    zeros = ", or for a class of zeros zero_inflated=True" * (not stage.structure.zero_class)
    return [
        f"Separation in class {', '.join(map(str, classes))}: the columns predict some targets "
        f"perfectly, so those coefficients are large and arbitrary. Set alpha above 0{zeros}."
    ]

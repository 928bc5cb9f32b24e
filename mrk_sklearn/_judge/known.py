"""What known rows change in the judgement of a fit, and whether they have misled it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, logit

from .._fit.fit import Fit
from .._mixture.class_size import is_well_filled
from .._mixture.design import Design, Rows
from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop, maximize
from .._mixture.stage import Stage
from .._rows.table import UNKNOWN, Result
from .._search.candidates import Candidate
from .._search.known import summed_by_known_class
from .._utils.typing import Array

_FALSE_ALARMS = 1e-3  # the chance that sound labels fail one test
_MOST_INFLATION = 2.0  # of a class's odds
_MAX_STEPS, _TOLERANCE = 60, 0.01  # the latter of log-likelihood
LABEL_EVENLY = (
    "A class that is labelled more often than its share gets too large a share, and can swallow "
    "another: label the classes about in proportion to their sizes."
)


def contradicted_labels(fit: Fit) -> list[str]:
    """Rows of one class are T times likelier in another with a chance under 1 / T (Markov)."""
    if not (named := fit.sample.named_classes):
        return []
    by_class = fit.stages.whole.rows.total(partial(_fit_of_known_rows, named, fit.fitted.mixture))
    return [
        f"The known rows of class {k} fit class {own.argmax()} far better than their own, so class "
        f"{k} may not be what they stand for. Check their labels. {LABEL_EVENLY}"
        for k, own in zip(named, by_class, strict=True)
        if own.max() - own[k] > -np.log(_FALSE_ALARMS)
    ]


def _fit_of_known_rows(named: list[int], mixture: Mixture, design: Design) -> Array:
    return summed_by_known_class(named, design.observed, design.expect(mixture).fit.log_likelihood)


def inflated_shares(fit: Fit) -> list[str]:
    """Of the classes that are labelled too often, those that shrink once the labels are gone."""
    stage, mixture = fit.stages.whole, fit.fitted.mixture
    if stage.known_weight is None or len(mixture.shares) == 1 or fit.fitted.is_well_separated:
        return []
    known = stage.known_weight[: fit.sample.fewest_classes]
    shares, of_others = mixture.shares[: len(known)], known.sum() - known
    binomial_tail = betainc(known + 1e-9, of_others + 1, shares)
    is_favoured = (known > 0) & ((of_others == 0) | (binomial_tail < _FALSE_ALARMS))
    if not is_favoured.any():
        return []
    unlabelled = _relabelled(stage, np.full(len(known), UNKNOWN))
    stop = Stop(_MAX_STEPS, _TOLERANCE / stage.n_rows)
    without = maximize(unlabelled, mixture, stop).mixture.shares[: len(known)]
    is_inflated = is_favoured & (logit(shares) - logit(without) > np.log(_MOST_INFLATION))
    return [
        f"Class {k} has a share of {shares[k]:.1%}, and without known_classes it shrinks to "
        f"{without[k]:.1%}. {LABEL_EVENLY}"
        for k in np.flatnonzero(is_inflated)
    ]


def known_rows_tell_every_line(fit: Fit) -> bool:
    block = fit.sample.block
    sizes = np.equal.outer(np.arange(fit.n_classes), block.known) @ np.maximum(block.weight, 1)
    return bool(is_well_filled(sizes, fit.fitted.own_terms).all())


def stage_for_classes(stage: Stage, kept: Array) -> Stage:
    """The same rows, for a mixture that has only the `kept` classes, with all the named ones."""
    return _relabelled(stage, np.cumsum(kept) - 1)


def with_only_classes(fitted: Candidate, kept: Array) -> Candidate:
    """On the same sample, whose known rows are numbered for them."""
    design = _with_numbers(np.cumsum(kept) - 1, fitted.sample.design)
    return Candidate(fitted.sample.changed(design=design), fitted.mixture.reduced_to(kept))


def _relabelled(stage: Stage, numbers: Array) -> Stage:
    """A row that was known to be of class k is now of `numbers[k]`."""
    return stage.changed(rows=_RelabelledRows(stage.rows, numbers))


class _RelabelledRows(NamedTuple):
    rows: Rows
    numbers: Array

    def total(self, function: Callable[[Design], Result]) -> Result:
        return self.rows.total(partial(_on_relabelled, function, self.numbers))


def _on_relabelled(function: Callable[[Design], Result], numbers: Array, design: Design) -> Result:
    return function(_with_numbers(numbers, design))


def _with_numbers(numbers: Array, design: Design) -> Design:
    if (known := design.observed.known) is None:
        return design
    known = np.where(known == UNKNOWN, UNKNOWN, numbers[known])
    return replace(design, observed=design.observed._replace(known=known))

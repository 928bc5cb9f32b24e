"""Choosing curves and interactions, together with the classes.

Classes can stand in for a term, and a term for classes. So a set of terms is judged by a whole fit
of its own, with a search. The best fit so far proposes the next set: each number of its classes
picks terms, and those that promise the lowest BIC get a trial.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._fit.fit import Fit
from .._mixture.mixture import Mixture
from .._mixture.price import on_table
from .._rows.coding import Coding
from .._search.sample import Sample
from .._search.settings import Settings
from .comparison import bic_gap_between, boundaries_beyond, most_useful_classes
from .findings import Verdict
from .fitting import Base, fit_base, fit_new_terms, refitted
from .rivals import extension_by
from .skill import fit_that_predicts, predicts_worse
from .terms import Menu, Picks, bendable_columns, knots_menu, pick_terms_that_pay, scanned_columns

_MOST_TRIALS = 3  # beyond the fit with the named terms alone


class _Proposal(NamedTuple):
    picks: Picks
    bic: float  # that it promises, with its charge


class _Trial(NamedTuple):
    verdict: Verdict
    returned: Fit  # if it is chosen; it may have lost a part of its noise, or gained a gate
    bic: float  # of that fit, with its charge


def has_terms_to_choose(settings: Settings) -> bool:
    """A curve that is named leaves the number of its knots open."""
    return settings.picks_curves or settings.picks_interactions or bool(settings.coding.curves)


def choose_terms(fit: Callable[[Settings], Verdict], settings: Settings) -> Verdict:
    """The `settings` have the terms that are named."""
    best = _trial(fit(settings), log_choices=0.0)
    tried = {_form(settings.coding)}
    # One line's picks always get a trial: only a search under a curve finds classes that all bend.
    of_one_line, *others = _proposals(best.verdict, settings)
    proposals = [of_one_line._replace(bic=-np.inf), *others]
    for _ in range(_MOST_TRIALS):
        untried = [each for each in proposals if _form(each.picks.coding) not in tried]
        proposal = min(untried, key=attrgetter("bic"), default=None)
        if proposal is None or proposal.bic >= best.bic:
            break
        tried.add(_form(proposal.picks.coding))
        trial = _trial(fit(settings.under(proposal.picks.coding)), proposal.picks.log_choices)
        # A class's curve can run wild where that class has no rows, at no cost in likelihood.
        if trial.bic < best.bic and not predicts_worse(trial.returned, best.returned):
            best = trial
            proposals += _proposals(best.verdict, settings)
    return best.verdict


def _trial(verdict: Verdict, log_choices: float) -> _Trial:
    returned = fit_that_predicts(verdict.fit)
    charge = _charge(verdict, returned.fitted.mixture, log_choices)
    return _Trial(verdict, returned, returned.criterion("bic") + charge)


def _form(coding: Coding) -> tuple:
    """Other rows move the knots a little, which is not worth a trial."""
    return tuple((each.columns, len(each.terms)) for each in coding.derived)


def _charge(verdict: Verdict, mixture: Mixture, log_choices: float) -> float:
    """In the units of BIC, what `comparison.py` charges for picked terms and for regions of X."""
    stages = verdict.fit.stages
    boundaries = boundaries_beyond(stages.sample.fewest_classes, mixture, stages.whole)
    return on_table(stages.whole, log_choices + boundaries * stages.settings.chooses_classes)


def _proposals(verdict: Verdict, settings: Settings) -> list[_Proposal]:
    """From each of the `_starts` in turn, and the most promising of each first."""
    fit, sample = verdict.fit, verdict.fit.stages.sample
    menu, own = _menu(sample, settings), refitted(sample, fit.fitted.mixture)

    def promised_bic(picks: Picks, base: Base) -> float:
        may_be_chosen = settings.chooses_classes or len(base.plain.mixture.coef) == fit.n_classes
        if not may_be_chosen or _form(picks.coding) == _form(verdict.coding):
            return np.inf
        extension = extension_by(picks, "", verdict.coding, sample)
        refit = fit_new_terms(fit.stages, extension, base)
        charge = _charge(verdict, refit.mixture, picks.log_choices)
        return fit.criterion("bic") + bic_gap_between(own, refit) + charge

    proposals = []
    for start in _starts(verdict):
        base = fit_base(sample, start)
        # Flexible noise hides a missing term in its tails, and plain noise follows stray rows.
        fits = [base.plain, base.noisy] if start.noise_parts else [base.plain]
        picked = [pick_terms_that_pay(each, verdict.coding, menu) for each in fits]
        distinct = {_form(picks.coding): picks for picks in picked}.values()
        of_start = [_Proposal(picks, promised_bic(picks, base)) for picks in distinct]
        proposals += sorted(of_start, key=attrgetter("bic"))
    return proposals


def _starts(verdict: Verdict) -> list[Mixture]:
    """The fewest classes first. "auto" goes on to one more than it chose."""
    fit = verdict.fit
    if verdict.all_fits:
        return [
            each.fitted.mixture for each in verdict.all_fits if each.n_classes <= fit.n_classes + 1
        ]
    return [*most_useful_classes(fit.fitted)[:1], fit.fitted.mixture]


def _menu(sample: Sample, settings: Settings) -> Menu:
    named = settings.coding
    menu = knots_menu(sample, named, [curve.column for curve in named.curves])
    if settings.picks_curves:
        menu = menu._replace(curves=bendable_columns(sample, named))
    if settings.picks_interactions:
        menu = menu._replace(interactions=scanned_columns(sample, named))
    return menu

"""Choosing the number of classes.

Each number is grown from the last, fitted on a sample, and scored on all the rows. Only those that
may win are then fitted to all the rows.
"""

from typing import NamedTuple

import numpy as np

from .._fit.exploration import Entries, explore
from .._fit.heat import Result
from .._fit.pipeline import Fit, conclude, finish, fit_mixture, settle_noise, with_finalized_run
from .._fit.settings import Settings
from .._fit.subsamples import Subsamples
from .._mixture.records import Mixture
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.moves import split
from .._search.noise import without_noise
from .._search.search import Search
from .._search.starts import Attempt
from .._utils.typing import Array
from .criteria import CRITERIA, measure_likelihood
from .eligibility import OBJECTIONS, Entry, best_of, vetted
from .rivals import optimize_on, same_lines
from .support import most_classes, nearly_empty

_PATIENCE = 2  # numbers of classes beyond the best that still get a full search
_SAMPLE_CLASSES = 4  # that the sample is sized for
_CLEAR_GAIN = 3.0  # of log-likelihood


class Selection(NamedTuple):
    fit: Fit
    candidates: dict[str, Array]
    findings: list[str]


def select_classes(
    table: Table,
    data_summary: DataSummary,
    max_classes: int,
    criterion: str,
    settings: Settings,
    rng: np.random.Generator,
) -> Selection:
    structure = settings.structure
    if settings.flexible:  # only a maximum of the likelihood can tell the shape of the noise
        structure = structure._replace(finish="likelihood")
    subsamples = Subsamples(table, data_summary, min(max_classes, _SAMPLE_CLASSES), structure, rng)
    selector = _Selector(
        subsamples, criterion, settings._replace(structure=structure, initial=None), rng
    )
    entries = selector.entries
    while not entries or len(entries) < min(max_classes, most_classes(entries[0].fit)):
        selector.add_entry()
    selector.finish_close_calls()
    best = selector.finalize_best()
    candidates = _columns(entries)
    findings = _overruled(best, min(entries, key=lambda entry: entry.value))
    if best is entries[-1] and max_classes < most_classes(best.fit):
        selector.add_entry()
        if best_of(entries).n_classes > max_classes:
            findings.append(
                f"n_classes='auto' stopped at max_classes={max_classes} with "
                f"{criterion.upper()} still falling. Raise max_classes."
            )
    if structure.finish == settings.structure.finish:
        return Selection(best.fit, candidates, findings)
    fitted = best.fit.fitted
    start = subsamples.scaling.to_model(without_noise(fitted.sample, fitted.mixture))
    by_steps = settings._replace(initial=start, n_init="auto", flexible=False)
    fit = fit_mixture(table, data_summary, best.n_classes, by_steps, rng)
    return Selection(fit._replace(n_starts=best.fit.n_starts), candidates, findings)


def _overruled(best: Entry, leader: Entry) -> list[str]:
    if leader.objection is None:
        return []
    return [
        f"n_classes='auto' chose {best.n_classes}, though {best.criterion.upper()} prefers "
        f"{leader.n_classes}: {OBJECTIONS[leader.objection]}."
    ]


class _Selector:
    def __init__(
        self, subsamples: Subsamples, criterion: str, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.subsamples, self.criterion, self.settings, self.rng = (
            subsamples,
            criterion,
            settings,
            rng,
        )
        self.entries: list[Entry] = []

    def add_entry(self) -> None:
        """With one class more than the last."""
        if not self.entries:
            return self.entries.append(self._finished(self._explored([])))
        seeds = self._seeds()
        entry = self._vetted(self._glance(seeds)) if self._is_unlikely() else None
        if entry is None or entry.beats(best_of(self.entries)):
            entry = self._searched(seeds if entry is None else [entry.fit.fitted.mixture])
        self.entries.append(self._vetted(entry) if self._improves_an_earlier(entry) else entry)

    def _is_unlikely(self) -> bool:
        best, patience = best_of(self.entries), _PATIENCE
        if best.n_classes > 1 and best.fit.fitted.is_well_separated:
            patience = 0 if self.subsamples.is_small else 1  # a large table may hide a rare class
        has_likelihood = self.settings.structure.finish == "likelihood"
        return has_likelihood and len(self.entries) >= best.n_classes + patience

    def _seeds(self) -> list[Mixture]:
        last = Candidate(self.subsamples.sample, self.entries[-1].fit.fitted.mixture)
        loosest = int((last.widths * last.mixture.shares[: len(last.widths)]).argmax())
        search = Search(last.sample, len(last.widths) + 1, self.settings.scope, self.rng)
        grown = search.refill(last, np.ones(len(last.widths), bool), 1, Attempt(0, 200))
        return [grown, split(last, loosest, "slope", self.rng)]

    def _glance(self, seeds: list[Mixture]) -> Entry:
        gate = "logistic" if self.settings.gate == "logistic" else None
        scope = self.settings.scope._replace(flexible=False, gate=gate)
        search = Search(self.subsamples.sample, len(self.entries) + 1, scope, self.rng)
        found = search.run("glance", seeds)[0]
        result = Result(found, optimize_on(found.sample, found.mixture))
        return self._entry(result, search.n_starts, is_final=False)

    def _explored(self, seeds: list[Mixture]) -> Entries:
        n_init = "choice" if self.settings.n_init == "auto" else self.settings.n_init
        settings = self.settings._replace(n_init=n_init)
        return explore(self.subsamples, len(self.entries) + 1, settings, self.rng, seeds)

    def _searched(self, seeds: list[Mixture]) -> Entry:
        found = self._explored(seeds)
        entry = self._vetted(self._finished(found))
        if entry.objection != "same":
            return entry
        # A lesser optimum may have a real line more.
        for racer in [racer for racer in found.racers if not same_lines(racer)][:1]:
            other = self._vetted(self._finished(Entries([racer], [], found.n_starts)))
            entry = other if other.beats(best_of(self.entries)) else entry
        return entry

    def _improves_an_earlier(self, entry: Entry) -> bool:
        """Spare classes make the others easier to find. Without them, those may beat an entry."""
        fitted, best = entry.fit.fitted, best_of(self.entries)
        is_spare = nearly_empty(entry.fit)
        is_spare[[spare for _, spare in same_lines(fitted)]] = True
        is_spare[fitted.usefulness.argmin()] |= not is_spare.any()
        place = entry.n_classes - int(is_spare.sum()) - 1
        is_sound = fitted.is_well_separated and not entry.objection
        is_settled = best.n_classes > 1 and best.fit.fitted.is_well_separated
        if place < 1 or is_sound or is_settled:
            return False
        earlier = self.entries[place]
        rival = best if earlier.objection else earlier
        sample, start = fitted.sample, fitted.mixture.reduced_to(~is_spare)
        needed = (
            sample.subsample.penalized_likelihood(optimize_on(sample, rival.fit.fitted.mixture))
            + _CLEAR_GAIN
        )
        run = optimize_on(sample, start, sample.subsample.likelihood_needed(needed, start))
        fewer = Candidate(sample, run.mixture, sample.subsample.penalized_likelihood(run))
        if fewer.objective <= needed or (self.settings.flexible and same_lines(fewer)):
            return False
        pruned = self._vetted(self._finished(Entries([fewer], [], earlier.fit.n_starts)))
        if pruned.beats(rival):
            self.entries[place] = pruned
        return self.entries[place] is pruned

    def _finished(self, found: Entries) -> Entry:
        subsamples, settings = self.subsamples, self.settings
        if found.racers:
            result = settle_noise(found, subsamples, settings, self.rng)
            return self._entry(result, found.n_starts, is_final=len(subsamples.larger) == 1)
        result = finish(found, subsamples, [subsamples.whole], settings, self.rng)
        return self._entry(result, found.n_starts, is_final=True)

    def _entry(self, result: Result, n_starts: int, is_final: bool) -> Entry:
        fit = conclude(result, self.subsamples, n_starts)
        likelihood = measure_likelihood(self.subsamples.table, fit.model)
        return Entry(fit, result, likelihood, self.criterion, is_final)

    def _vetted(self, entry: Entry) -> Entry:
        return vetted(entry, self.entries[: entry.n_classes - 1], self.settings.flexible)

    def finish_close_calls(self) -> None:
        """Fit to all the rows the best, and the next if it could catch up."""
        best = best_of(self.entries)
        if best.n_classes == 1 or not best.fit.fitted.is_well_separated:
            for rival in self.entries[best.n_classes :][:1]:
                if not rival.objection and rival.could_catch(best):
                    self._finish_on_all_rows(rival)
        while not (best := best_of(self.entries)).is_final:
            self._finish_on_all_rows(best)

    def finalize_best(self) -> Entry:
        best = best_of(self.entries)
        result = with_finalized_run(best.result, self.subsamples, self.settings)
        if result.run is not best.result.run:
            self.entries[best.n_classes - 1] = self._entry(result, best.fit.n_starts, is_final=True)
        return self.entries[best.n_classes - 1]

    def _finish_on_all_rows(self, entry: Entry) -> None:
        fit, subsamples = entry.fit, self.subsamples
        found = Entries([fit.fitted], [], fit.n_starts, is_clear=fit.fitted.is_well_separated)
        stages = [subsamples.whole] if found.is_clear else subsamples.larger[-2:]
        result = finish(found, subsamples, stages, self.settings, self.rng)
        entry = self._entry(result, fit.n_starts, is_final=True)
        is_same = self.settings.flexible and same_lines(entry.fit.fitted)
        self.entries[entry.n_classes - 1] = entry._replace(objection="same" if is_same else None)


def _columns(entries: list[Entry]) -> dict[str, Array]:
    rows = [
        {
            "n_classes": len(fit.sizes),
            "log_likelihood": likelihood.total,
            "n_parameters": fit.n_parameters,
            **{name: likelihood.criterion(name, fit.n_parameters) for name in CRITERIA},
            "eligible": objection is None,
        }
        for fit, _, likelihood, *_, objection in entries
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}

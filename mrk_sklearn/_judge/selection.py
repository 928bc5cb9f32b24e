"""Choosing the number of classes.

Each number is grown from the last, fitted on a sample, and scored on all the rows. Only those that
may win are then fitted to all the rows.
"""

from typing import NamedTuple

import numpy as np

from .._fit.exploration import Entries, explore
from .._fit.heat import Result
from .._fit.ladder import Ladder
from .._fit.pipeline import Fit, conclude, finalized, finish, fit_mixture, settle_noise
from .._fit.settings import Settings
from .._mixture.records import Mixture
from .._rows.sampling import Census
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.moves import split
from .._search.noise import without_noise
from .._search.search import Search
from .._search.starts import Attempt
from .._utils.typing import Array
from .criteria import CRITERIA, measure_likelihood
from .eligibility import OBJECTIONS, Entry, best_of, vetted
from .rivals import climb_on, same_lines
from .support import most_classes, nearly_empty

_PATIENCE = 2  # numbers of classes beyond the best that still get a full search
_SAMPLE_CLASSES = 4  # that the sample is sized for
_CLEAR_GAIN = 3.0  # of log-likelihood


class Selection(NamedTuple):
    fit: Fit
    candidates: dict[str, Array]
    doubts: list[str]


def select_classes(
    table: Table,
    census: Census,
    max_classes: int,
    criterion: str,
    settings: Settings,
    rng: np.random.Generator,
) -> Selection:
    structure = settings.structure
    if settings.flexible:  # only a maximum of the likelihood can tell the shape of the noise
        structure = structure._replace(finish="likelihood")
    ladder = Ladder(table, census, min(max_classes, _SAMPLE_CLASSES), structure, rng)
    selector = _Selector(
        ladder, criterion, settings._replace(structure=structure, initial=None), rng
    )
    entries = selector.entries
    while not entries or len(entries) < min(max_classes, most_classes(entries[0].fit)):
        selector.add_entry()
    selector.finish_close_calls()
    best = selector.finalize_best()
    candidates = _columns(entries)
    doubts = _overruled(best, min(entries, key=lambda entry: entry.value))
    if best is entries[-1] and max_classes < most_classes(best.fit):
        selector.add_entry()
        if best_of(entries).n_classes > max_classes:
            doubts.append(
                f"n_classes='auto' stopped at max_classes={max_classes} with "
                f"{criterion.upper()} still falling. Raise max_classes."
            )
    if structure.finish == settings.structure.finish:
        return Selection(best.fit, candidates, doubts)
    fitted = best.fit.fitted
    start = ladder.frame.to_model(without_noise(fitted.sample, fitted.mixture))
    by_steps = settings._replace(initial=start, n_init="auto", flexible=False)
    fit = fit_mixture(table, census, best.n_classes, by_steps, rng)
    return Selection(fit._replace(n_starts=best.fit.n_starts), candidates, doubts)


def _overruled(best: Entry, leader: Entry) -> list[str]:
    if leader.objection is None:
        return []
    return [
        f"n_classes='auto' chose {best.n_classes}, though {best.criterion.upper()} prefers "
        f"{leader.n_classes}: {OBJECTIONS[leader.objection]}."
    ]


class _Selector:
    def __init__(
        self, ladder: Ladder, criterion: str, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.ladder, self.criterion, self.settings, self.rng = ladder, criterion, settings, rng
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
        if best.n_classes > 1 and best.fit.fitted.is_convincing:
            patience = 0 if self.ladder.is_small else 1  # a large table may hide a rare class
        has_likelihood = self.settings.structure.finish == "likelihood"
        return has_likelihood and len(self.entries) >= best.n_classes + patience

    def _seeds(self) -> list[Mixture]:
        last = Candidate(self.ladder.sample, self.entries[-1].fit.fitted.mixture)
        loosest = int((last.widths * last.mixture.shares[: len(last.widths)]).argmax())
        search = Search(last.sample, len(last.widths) + 1, self.settings.scope, self.rng)
        grown = search.refill(last, np.ones(len(last.widths), bool), 1, Attempt(0, 200))
        return [grown, split(last, loosest, "slope", self.rng)]

    def _glance(self, seeds: list[Mixture]) -> Entry:
        gate = "logistic" if self.settings.gate == "logistic" else None
        scope = self.settings.scope._replace(flexible=False, gate=gate)
        search = Search(self.ladder.sample, len(self.entries) + 1, scope, self.rng)
        found = search.run("glance", seeds)[0]
        result = Result(found, climb_on(found.sample, found.mixture))
        return self._entry(result, search.n_starts, is_final=False)

    def _explored(self, seeds: list[Mixture]) -> Entries:
        n_init = "choice" if self.settings.n_init == "auto" else self.settings.n_init
        settings = self.settings._replace(n_init=n_init)
        return explore(self.ladder, len(self.entries) + 1, settings, self.rng, seeds)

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
        is_sound = fitted.is_convincing and not entry.objection
        is_settled = best.n_classes > 1 and best.fit.fitted.is_convincing
        if place < 1 or is_sound or is_settled:
            return False
        earlier = self.entries[place]
        rival = best if earlier.objection else earlier
        sample, start = fitted.sample, fitted.mixture.reduced_to(~is_spare)
        needed = sample.rung.merit(climb_on(sample, rival.fit.fitted.mixture)) + _CLEAR_GAIN
        run = climb_on(sample, start, sample.rung.needed_for(needed, start))
        fewer = Candidate(sample, run.mixture, sample.rung.merit(run))
        if fewer.merit <= needed or (self.settings.flexible and same_lines(fewer)):
            return False
        pruned = self._vetted(self._finished(Entries([fewer], [], earlier.fit.n_starts)))
        if pruned.beats(rival):
            self.entries[place] = pruned
        return self.entries[place] is pruned

    def _finished(self, found: Entries) -> Entry:
        ladder, settings = self.ladder, self.settings
        if found.racers:
            result = settle_noise(found, ladder, settings, self.rng)
            return self._entry(result, found.n_starts, is_final=len(ladder.larger) == 1)
        result = finish(found, ladder, [ladder.whole], settings, self.rng)
        return self._entry(result, found.n_starts, is_final=True)

    def _entry(self, result: Result, n_starts: int, is_final: bool) -> Entry:
        fit = conclude(result, self.ladder, n_starts)
        likelihood = measure_likelihood(self.ladder.table, fit.model)
        return Entry(fit, result, likelihood, self.criterion, is_final)

    def _vetted(self, entry: Entry) -> Entry:
        return vetted(entry, self.entries[: entry.n_classes - 1], self.settings.flexible)

    def finish_close_calls(self) -> None:
        """Fit to all the rows the best, and the next if it could catch up."""
        best = best_of(self.entries)
        if best.n_classes == 1 or not best.fit.fitted.is_convincing:
            for rival in self.entries[best.n_classes :][:1]:
                if not rival.objection and rival.could_catch(best):
                    self._finish_on_all_rows(rival)
        while not (best := best_of(self.entries)).is_final:
            self._finish_on_all_rows(best)

    def finalize_best(self) -> Entry:
        best = best_of(self.entries)
        result = finalized(best.result, self.ladder, self.settings)
        if result.run is not best.result.run:
            self.entries[best.n_classes - 1] = self._entry(result, best.fit.n_starts, is_final=True)
        return self.entries[best.n_classes - 1]

    def _finish_on_all_rows(self, entry: Entry) -> None:
        fit, ladder = entry.fit, self.ladder
        found = Entries([fit.fitted], [], fit.n_starts, is_crisp=fit.fitted.is_convincing)
        rungs = [ladder.whole] if found.is_crisp else ladder.larger[-2:]
        result = finish(found, ladder, rungs, self.settings, self.rng)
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

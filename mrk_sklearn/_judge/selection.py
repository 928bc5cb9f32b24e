"""Choosing the number of classes.

Each number is grown from the last, fitted on a sample, and scored on all the rows. A candidate
that leads must also be eligible: its classes must be more than chance, and under flexible noise
they must be different lines, and not pieces of a curve.
"""

from typing import NamedTuple

import numpy as np

from .._fit.exploration import Entries, explore
from .._fit.finish import Result
from .._fit.ladder import Ladder
from .._fit.pipeline import Fit, conclude, finish, settle_noise
from .._fit.settings import Settings
from .._mixture.records import Mixture
from .._rows.sampling import Census
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.moves import split
from .._search.noise import without_noise
from .._search.search import Search
from .._search.starts import Attempt
from .._typing import Array
from .criteria import CRITERIA, Likelihood, measure_likelihood
from .findings import SPLINE_CURE
from .rivals import climb_on, fewer_classes, is_smooth_curve, same_lines
from .support import most_classes, nearly_empty

_PATIENCE = 2  # numbers of classes beyond the best that still get a full search
_SAMPLE_CLASSES = 4
_FEW_ROWS = 8  # for each term; in larger classes, luck fades
_CLEAR_GAIN = 3.0  # of log-likelihood
_OBJECTIONS = {
    "chance": "that lead rests on a few rows, through which any line could pass. More rows "
    "would tell",
    "same": "those classes patch the shape of the noise, and are not all different lines. To see "
    "them, give that n_classes",
    "curve": f"those classes are pieces of smooth curves. {SPLINE_CURE}",
}


class Selection(NamedTuple):
    fit: Fit
    candidates: dict[str, Array]
    doubts: list[str]


class _Entry(NamedTuple):
    fit: Fit
    likelihood: Likelihood
    is_final: bool  # fitted to all the rows
    objection: str | None = None

    def value(self, criterion: str) -> float:
        return self.likelihood.criterion(criterion, self.fit.n_parameters)


def select_classes(
    table: Table,
    census: Census,
    max_classes: int,
    criterion: str,
    settings: Settings,
    rng: np.random.Generator,
) -> Selection:
    # Only a maximum of the likelihood can tell the shape of the noise.
    structure = (
        settings.structure._replace(finish="likelihood")
        if settings.flexible
        else settings.structure
    )
    ladder = Ladder(table, census, min(max_classes, _SAMPLE_CLASSES), structure, rng)
    selector = _Selector(
        ladder, criterion, settings._replace(structure=structure, initial=None), rng
    )
    entries = selector.entries
    while not entries or len(entries) < min(max_classes, most_classes(entries[0].fit)):
        selector.add_candidate()
    selector.finish_close_calls()
    best, listed, doubts = selector.best, list(entries), []
    leader = min(listed, key=lambda entry: entry.value(criterion))
    if leader.objection:
        doubts.append(
            f"n_classes='auto' chose {len(best.fit.sizes)}, though {criterion.upper()} prefers "
            f"{len(leader.fit.sizes)}: {_OBJECTIONS[leader.objection]}."
        )
    if best is entries[-1] and max_classes < most_classes(best.fit):
        selector.add_candidate()
        if selector.best is not best:
            doubts.append(
                f"n_classes='auto' stopped at max_classes={max_classes} with "
                f"{criterion.upper()} still falling. Raise max_classes."
            )
    fit = best.fit
    if structure is not settings.structure and settings.structure.finish != "likelihood":
        ladder = Ladder(table, census, len(fit.sizes), settings.structure, rng)
        plain = fit.ladder.frame.to_model(without_noise(fit.fitted.sample, fit.fitted.mixture))
        steps = settings._replace(initial=plain, n_init="auto", flexible=False)
        again = finish(
            explore(ladder, len(fit.sizes), steps, rng), ladder, [ladder.whole], steps, rng
        )
        fit = conclude(again, ladder, fit.n_starts)
    return Selection(fit, _columns(listed), doubts)


class _Selector:
    def __init__(
        self, ladder: Ladder, criterion: str, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.ladder, self.criterion, self.settings, self.rng = ladder, criterion, settings, rng
        self.entries: list[_Entry] = []

    @property
    def best(self) -> _Entry:
        eligible = [entry for entry in self.entries if not entry.objection]
        return min(eligible, key=lambda entry: entry.value(self.criterion))

    def add_candidate(self) -> None:
        n_classes, seeds = len(self.entries) + 1, self._seeds()
        if self.entries and self.settings.structure.finish == "likelihood":
            best = self.best.fit
            is_settled = len(best.sizes) > 1 and best.fitted.is_convincing and self.ladder.is_small
            if is_settled or n_classes > len(best.sizes) + _PATIENCE - (
                len(best.sizes) > 1 and best.fitted.is_convincing
            ):
                entry = self._vetted(self._glance(n_classes, seeds))
                if entry.objection or entry.value(self.criterion) >= self.best.value(
                    self.criterion
                ):
                    self.entries.append(entry)
                    return
                seeds = [entry.fit.fitted.mixture]
        entry = self._searched(n_classes, seeds)
        if self.entries and self._improves_the_last(entry):
            entry = self._vetted(entry._replace(objection=None))
        self.entries.append(entry)

    def _improves_the_last(self, entry: _Entry) -> bool:
        """A spare class makes the others easier to find. Without it, they may beat the last fit."""
        fitted, last = entry.fit.fitted, self.entries[-1]
        if len(self.entries) == 1 or fitted.is_convincing or entry.objection == "chance":
            return False
        sample, kept = fitted.sample, np.argsort(-fitted.usefulness)[:-1]
        needed = sample.rung.merit(climb_on(sample, last.fit.fitted.mixture)) + _CLEAR_GAIN
        start = fewer_classes(fitted, kept)
        run = climb_on(sample, start, sample.rung.needed_for(needed, start))
        if sample.rung.merit(run) <= needed:
            return False
        fewer = self._finished(
            Entries([Candidate(sample, run.mixture, 0.0)], [], last.fit.n_starts)
        )
        self.entries.pop()
        fewer = self._vetted(fewer)
        is_better = fewer.value(self.criterion) < last.value(self.criterion)
        self.entries.append(
            fewer if is_better and (last.objection or not fewer.objection) else last
        )
        return self.entries[-1] is fewer

    def _seeds(self) -> list[Mixture]:
        if not self.entries:
            return []
        last = Candidate(self.ladder.sample, self.entries[-1].fit.fitted.mixture)
        loosest = int((last.widths * last.mixture.shares[: len(last.widths)]).argmax())
        search = Search(last.sample, len(last.widths) + 1, self.settings.scope, self.rng)
        grown = search.refill(last, np.ones(len(last.widths), bool), 1, Attempt(0, 200))
        return [grown, split(last, loosest, "slope", self.rng)]

    def _glance(self, n_classes: int, seeds: list[Mixture]) -> _Entry:
        """For a number that is unlikely to be chosen."""
        scope = self.settings.scope._replace(
            flexible=False, gate=self.settings.gate if self.settings.gate == "logistic" else None
        )
        search = Search(self.ladder.sample, n_classes, scope, self.rng)
        found = search.run("glance", seeds)[0]
        result = Result(found, climb_on(found.sample, found.mixture))
        return self._entry(result, search.n_starts, is_final=False)

    def _searched(self, n_classes: int, seeds: list[Mixture]) -> _Entry:
        ladder, settings = self.ladder, self.settings
        if settings.n_init == "auto":
            settings = settings._replace(n_init="choice")
        entries = explore(ladder, n_classes, settings, self.rng, seeds)
        entry = self._finished(entries)
        if not self.entries:
            return entry
        entry = self._vetted(entry)
        if entry.objection == "same":  # a lesser optimum may have a real line more
            others = [racer for racer in entries.racers if not same_lines(racer)][:1]
            if others:
                other = self._vetted(self._finished(Entries(others, [], entries.n_starts)))
                if not other.objection and other.value(self.criterion) < self.best.value(
                    self.criterion
                ):
                    return other
        return entry

    def _finished(self, entries: Entries) -> _Entry:
        ladder, settings = self.ladder, self.settings
        if entries.racers:
            result = settle_noise(entries, ladder, settings, self.rng)
            return self._entry(result, entries.n_starts, len(ladder.larger) == 1)
        result = finish(entries, ladder, [ladder.whole], settings, self.rng)
        return self._entry(result, entries.n_starts, is_final=True)

    def _entry(self, result: Result, n_starts: int, is_final: bool) -> _Entry:
        fit = conclude(result, self.ladder, n_starts)
        return _Entry(fit, measure_likelihood(self.ladder.table, fit.model), is_final)

    def _vetted(self, entry: _Entry) -> _Entry:
        fit, rival = entry.fit, self.best
        lead = rival.value(self.criterion) - entry.value(self.criterion)
        if nearly_empty(fit).any() or 0 < lead < _unearned_lead(fit, rival.fit):
            return self._without_chance(entry, rival.fit)
        if self.settings.flexible and same_lines(fit.fitted):
            return entry._replace(objection="same")
        for other in self.entries:  # what patches better with fewer classes explains this lead too
            if other.objection in ("same", "curve") and other.value(self.criterion) < entry.value(
                self.criterion
            ):
                return entry._replace(objection=other.objection)
        may_lead = self._could_lead(entry) and not fit.fitted.is_exact
        if (
            self.settings.flexible
            and may_lead
            and is_smooth_curve(fit.fitted, rival.fit.fitted.mixture)
        ):
            return entry._replace(objection="curve")
        return entry

    def _without_chance(self, entry: _Entry, rival: Fit) -> _Entry:
        """It is listed with no class narrower than one of the rival's rows would leave it."""
        fit, model = entry.fit, entry.fit.model
        if model.family.is_continuous:
            spare = np.maximum(fit.sizes - fit.fitted.n_own_terms, 0)
            model = model._replace(
                scale=np.hypot(model.scale, rival.model.scale.max() / np.sqrt(spare + 1))
            )
        likelihood = measure_likelihood(self.ladder.table, model)
        return entry._replace(likelihood=likelihood, objection="chance")

    def _could_lead(self, entry: _Entry) -> bool:
        """A class that was fitted to a sample has yet to gain from the rest of the rows."""
        best, ladder = self.best, self.ladder
        n_more = max(entry.fit.n_parameters - best.fit.n_parameters, 0)
        growth = 0.0 if entry.is_final else 1 / ladder.larger[0].fraction - 1
        allowance = n_more * growth * ladder.row_unit / 2
        return entry.value(self.criterion) - allowance <= best.value(self.criterion)

    def finish_close_calls(self) -> None:
        """Fit to all the rows the best, and the next if it could catch up."""
        place = len(self.best.fit.sizes)
        rivals = (
            self.entries[place : place + 1]
            if not self.best.fit.fitted.is_convincing or place == 1
            else []
        )
        for entry in [entry for entry in rivals if not entry.objection and self._could_lead(entry)]:
            self._finish_on_all_rows(entry)
        while not self.best.is_final:
            self._finish_on_all_rows(self.best)

    def _finish_on_all_rows(self, entry: _Entry) -> None:
        fit, ladder = entry.fit, self.ladder
        entries = Entries([fit.fitted], [], fit.n_starts, is_crisp=fit.fitted.is_convincing)
        rungs = [ladder.whole] if entries.is_crisp else ladder.larger[-2:]
        result = finish(entries, ladder, rungs, self.settings, self.rng)
        entry = self._entry(result, fit.n_starts, is_final=True)
        is_same = self.settings.flexible and same_lines(entry.fit.fitted)
        self.entries[len(fit.sizes) - 1] = entry._replace(objection="same" if is_same else None)


def _columns(entries: list[_Entry]) -> dict[str, Array]:
    rows = [
        {
            "n_classes": len(fit.sizes),
            "log_likelihood": likelihood.total,
            "n_parameters": fit.n_parameters,
            **{name: likelihood.criterion(name, fit.n_parameters) for name in CRITERIA},
            "eligible": objection is None,
        }
        for fit, likelihood, _, objection in entries
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _unearned_lead(fit: Fit, rival: Fit) -> float:
    """The part of a lead in the criterion that comes from rows through which any line could pass.

    On a small table, many narrow classes that each run through a few rows would otherwise win.
    """
    if not fit.model.family.is_continuous:
        return 0.0
    broadest, n_terms = rival.fitted.widths.max(), fit.fitted.n_own_terms

    def luck(other: Fit) -> float:
        """Each slope lets a class pass through one more row, which tells most on the smallest."""
        narrowness = np.log(broadest / other.fitted.widths).clip(0)
        counted = np.minimum(other.sizes, _FEW_ROWS * n_terms)
        return float(narrowness @ (counted / np.maximum(other.sizes - n_terms, 0.5)))

    return 2 * max(n_terms - 1, 0.5) * fit.ladder.row_unit * (luck(fit) - luck(rival))

"""Choosing the number of classes.

Each number is grown from the last, fitted on a sample, and scored on all the rows. Only those that
may win are then fitted to all the rows.
"""

import numpy as np

from .._fit.exploration import Finalists, explore
from .._fit.pipeline import conclude, finish, fit_mixture, settle_noise, with_finalized_run
from .._fit.refinement import Result
from .._fit.settings import Settings
from .._fit.subsamples import Subsamples
from .._mixture.optimize import Stop, evaluate, optimize
from .._mixture.records import Mixture
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .._search.budget import Budget
from .._search.candidates import Candidate
from .._search.edits import with_twin
from .._search.evolution import successive_halving
from .._search.noise import without_noise
from .._search.search import Search
from .._utils.typing import Array
from .comparison import Context, Rival, Rivals, strongest
from .criteria import CRITERIA
from .duplicates import same_lines
from .eligibility import OBJECTIONS, Entry, best_of, vet
from .findings import Verdict
from .stability import NEARLY_EQUAL, instability
from .support import most_classes

_PATIENCE = 2  # numbers of classes beyond the best that still get a full search
_SAMPLE_CLASSES = 4  # that the sample is sized for
_N_PARENTS = 3  # of the elite, from which the next number of classes grows
_SEARCH_SHARE = 0.3  # of the budget, for each number of classes that may be chosen
_FIRST_LOOK_SHARE = 0.25  # of that, for the others
_ROUGH = Stop(30, 1e-5)


def select_classes(
    table: Table,
    data_summary: DataSummary,
    max_classes: int,
    criterion: str,
    settings: Settings,
    context: Context,
    rng: np.random.Generator,
) -> Verdict:
    structure = settings.structure
    if settings.flexible:  # only a maximum of the likelihood can tell the shape of the noise
        structure = structure._replace(finish="likelihood")
    subsamples = Subsamples(table, data_summary, min(max_classes, _SAMPLE_CLASSES), structure, rng)
    rivals = Rivals(subsamples, settings._replace(structure=structure, initial=None), context)
    selector = _Selector(rivals, criterion, rng)
    entries = selector.entries
    while not entries or len(entries) < min(max_classes, most_classes(entries[0].fit)):
        selector.add_entry()
    selector.finish_close_calls()
    best = selector.finalize_best()
    tried, notes = _judged(best, entries, rivals)
    findings: list[str] = []
    doubt = instability(best.fit, _nearly_equal(best, entries))
    objections = [(entry.n_classes, entry.objection) for entry in entries if entry.objection]
    verdict = Verdict(best.fit, tried, doubt, findings, _columns(entries), objections, notes=notes)
    if best is entries[-1] and max_classes < most_classes(best.fit):
        selector.add_entry()
        if best_of(entries).n_classes > max_classes:
            findings.append(
                f"n_classes='auto' stopped at max_classes={max_classes} with "
                f"{criterion.upper()} still falling. Raise max_classes: "
                f"use model.set_params(max_classes={2 * max_classes})"
            )
    if structure.finish == settings.structure.finish:
        return verdict
    fitted = best.fit.fitted
    start = subsamples.scaling.to_model(without_noise(fitted.sample, fitted.mixture))
    by_steps = settings._replace(
        initial=start, budget=Budget("auto"), flexible=False, tries_effects=False
    )
    fit = fit_mixture(table, data_summary, best.n_classes, by_steps, rng)
    return verdict._replace(fit=fit._replace(found=best.fit.found))


def _judged(best: Entry, entries: list[Entry], rivals: Rivals) -> tuple[list[Rival], list[str]]:
    """The rivals of the choice, or of the classes that a curve overruled; or a note on others."""
    leader = min(entries, key=lambda entry: entry.value)
    opening = (
        f"n_classes='auto' chose {best.n_classes}, though {best.criterion.upper()} prefers "
        f"{leader.n_classes}"
    )
    if leader.objection == "curve":
        tried = rivals.against(leader.claim(entries, fallback=best))
        if strongest(tried):
            return [rival._replace(reason=f"{opening}. {rival.reason}") for rival in tried], []
    tried = rivals.against(best.claim(entries))
    if leader.objection is None:
        return tried, []
    noise = ", noise='flexible'" * rivals.settings.flexible
    cure = f"To see them, use model.set_params(n_classes={leader.n_classes}{noise})"
    return tried, [f"{opening}: {OBJECTIONS[leader.objection]}. {cure}"]


def _nearly_equal_limit(entry: Entry) -> float:
    """The criterion up to which another fit counts as nearly as good."""
    n_draws = entry.fit.subsamples.data_summary.total_weight / entry.fit.fitted.rows_per_draw
    return entry.value + 2 * NEARLY_EQUAL * n_draws


def _nearly_equal(best: Entry, entries: list[Entry]) -> list[Mixture]:
    limit = _nearly_equal_limit(best)
    others = [entry for entry in entries if entry is not best and not entry.objection]
    return [entry.fit.fitted.mixture for entry in others if entry.value < limit]


class _Selector:
    def __init__(self, rivals: Rivals, criterion: str, rng: np.random.Generator) -> None:
        self.rivals, self.subsamples, self.criterion = rivals, rivals.subsamples, criterion
        self.settings, self.rng = rivals.settings.with_share(_SEARCH_SHARE), rng
        self.entries: list[Entry] = []
        self.elite: list[Mixture] = []  # with as many classes as the last entry

    def add_entry(self) -> None:
        """With one class more than the last."""
        n_classes, elite = len(self.entries) + 1, []
        entry = self._first_look() if self.entries and self._is_unlikely() else None
        if entry is None or entry.beats(best_of(self.entries)):
            parents = [with_twin(mixture) for mixture in self.elite]
            parents = parents if entry is None else [entry.fit.fitted.mixture, *parents]
            found = explore(self.subsamples, n_classes, self.settings, self.rng, parents)
            entry, elite = self._best_eligible(found), found.elite
        if self._repair_last(entry):  # then it is vetted anew, against the better fit
            entry = self._vetted(self._entry(entry.result, entry.fit.found, entry.is_final))
        self.entries.append(entry)
        self.elite = [entry.fit.fitted.mixture, *(other.mixture for other in elite[1:_N_PARENTS])]

    def _repair_last(self, larger: Entry) -> bool:
        """Put the `larger` fit, less one class, in place of the last entry if that is far better.

        Random effects or heavy tails hide a missed class, and the search for one more may then have
        found it. Returns whether the entry was replaced.
        """
        if len(self.entries) < 2:
            return False
        last, fitted = self.entries[-1], larger.fit.fitted
        if larger.value >= last.value:
            return False
        reduced = fitted.mixture.reduced_to(np.argsort(-fitted.usefulness)[:-1])
        if not reduced.effects:  # random effects must be fitted anew before they can be compared
            problem = self.subsamples.sample.problem
            new, old = (evaluate(problem, m).objective for m in (reduced, last.fit.fitted.mixture))
            if new <= old:
                return False
        found = Finalists([Candidate(fitted.sample, reduced)], [], last.fit.found.tally)
        other = self._finished(found)
        is_better = not other.objection and last.value > _nearly_equal_limit(other)
        if is_better:
            self.entries[-1] = other
        return is_better

    def _is_unlikely(self) -> bool:
        best, patience = best_of(self.entries), _PATIENCE
        fitted = best.fit.fitted
        # A broad class may be two lines that lie close together, and far from all the others.
        if best.n_classes > 1 and fitted.is_well_separated and not fitted.has_broad_class:
            patience = 0 if self.subsamples.is_small else 1  # a large table may hide a rare class
        has_likelihood = self.settings.structure.finish == "likelihood"
        return has_likelihood and len(self.entries) >= best.n_classes + patience

    def _first_look(self) -> Entry:
        """One generation from the last entry, on the sample alone."""
        sample, leading = self.subsamples.sample, best_of(self.entries).fit.fitted.mixture
        run = optimize(sample.problem, leading, _ROUGH, shrink_variances=True)
        must_reach = sample.penalized_likelihood(run)
        search = Search(sample, sample, self.settings.with_share(_FIRST_LOOK_SHARE).scope, self.rng)
        parents = search.members([with_twin(self.elite[0])])
        children = search.breed(parents, n_generations=0)
        best = successive_halving(parents + children, search, must_reach)[0]
        run = optimize(sample.problem, best.mixture, Stop(1, 0), shrink_variances=True)
        return self._vetted(self._entry(Result(best, run), Finalists([], []), is_final=False))

    def _best_eligible(self, found: Finalists) -> Entry:
        entry = self._finished(found)
        if entry.objection != "same" or not entry.could_catch(best_of(self.entries)):
            return entry
        if entry.fit.model.effects:  # of the many optima, one would have other lines by chance
            return entry
        # A lesser optimum may have a real line more.
        for candidate in [each for each in found.elite if not same_lines(each)][:1]:
            other = self._finished(Finalists([candidate], [], found.tally))
            entry = other if other.beats(best_of(self.entries)) else entry
        return entry

    def _finished(self, found: Finalists) -> Entry:
        subsamples, settings = self.subsamples, self.settings
        if found.elite:
            result = settle_noise(found, subsamples, settings, self.rng)
        else:
            result = finish(found, subsamples, [subsamples.whole], settings, self.rng)
        is_final = not found.elite or len(subsamples.larger) == 1
        return self._vetted(self._entry(result, found, is_final))

    def _entry(self, result: Result, found: Finalists, is_final: bool) -> Entry:
        return Entry(conclude(result, self.subsamples, found), result, self.criterion, is_final)

    def _vetted(self, entry: Entry) -> Entry:
        if fewer := self.entries[: entry.n_classes - 1]:
            vet(entry, fewer, self.rivals)
        return entry

    def finish_close_calls(self) -> None:
        """Fit to all the rows the best, and the next if it could catch up."""
        best = best_of(self.entries)
        if best.n_classes == 1 or not best.fit.fitted.is_well_separated:
            for larger in self.entries[best.n_classes :][:1]:
                if not larger.objection and larger.could_catch(best):
                    self._finish_on_all_rows(larger)
        while not (best := best_of(self.entries)).is_final:
            self._finish_on_all_rows(best)

    def finalize_best(self) -> Entry:
        best = best_of(self.entries)
        result = with_finalized_run(best.result, self.subsamples, self.settings)
        if result.run is not best.result.run:
            self.entries[best.n_classes - 1] = self._entry(result, best.fit.found, is_final=True)
        return self.entries[best.n_classes - 1]

    def _finish_on_all_rows(self, entry: Entry) -> None:
        fit, subsamples = entry.fit, self.subsamples
        found = Finalists([fit.fitted], [])
        stages = [subsamples.whole] if fit.fitted.is_well_separated else subsamples.larger[-2:]
        result = finish(found, subsamples, stages, self.settings, self.rng)
        entry = self._entry(result, fit.found, is_final=True)
        if self.settings.flexible and same_lines(entry.fit.fitted):
            entry.objection = "same"
        self.entries[entry.n_classes - 1] = entry


def _columns(entries: list[Entry]) -> dict[str, Array]:
    rows = [
        {
            "n_classes": entry.n_classes,
            "log_likelihood": entry.likelihood.total,
            "n_parameters": entry.fit.n_parameters,
            **{name: entry.likelihood.criterion(name, entry.fit.n_parameters) for name in CRITERIA},
            "eligible": entry.objection is None,
        }
        for entry in entries
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}

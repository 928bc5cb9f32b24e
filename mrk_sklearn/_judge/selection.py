"""Choosing the number of classes.

Each number is grown from the last, fitted on a sample, and scored on all the rows. Only those that
may win are then fitted to all the rows.
"""

from dataclasses import replace

import numpy as np

from .._fit.exploration import explore
from .._fit.final import finalize
from .._fit.fit import Finalists, Fit
from .._fit.pipeline import finish, fit_mixture, settle_noise
from .._fit.selected import fit_selected, on_all_terms, selected_from
from .._fit.stages import Stages
from .._mixture.class_size import rows_for_classes
from .._mixture.criteria import CRITERIA
from .._mixture.known import with_named_in_place
from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop, maximize
from .._mixture.solution import evaluate
from .._rows.sampling import DataSummary
from .._rows.table import Table
from .._search.candidates import Candidate
from .._search.edits import with_twin
from .._search.evolution import successive_halving
from .._search.noise import without_noise
from .._search.search import Search
from .._search.settings import Settings
from .._utils.typing import Array
from .comparison import Rival, Rivals, most_useful_classes, strongest
from .duplicates import same_lines
from .eligibility import OBJECTIONS, best_of, could_catch, rivals_of, vet, with_fewer_classes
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
    table: Table, data_summary: DataSummary, settings: Settings, rng: np.random.Generator
) -> Verdict:
    max_classes, structure = settings.max_classes, settings.structure
    if settings.flexible:  # only a maximum of the likelihood can tell the shape of the noise
        structure = structure._replace(finish="likelihood")
    for_each = settings.with_share(_SEARCH_SHARE)._replace(structure=structure, initial=None)
    selector = (_SparseSelector if structure.selects else _Selector)(
        Stages(table, data_summary, min(max_classes, _SAMPLE_CLASSES), for_each, rng)
    )
    fits = selector.fits
    while not fits or selector.may_grow(max_classes):
        selector.add_fit()
    best = selector.finish_best()
    rivals, notes = _judged(best, fits, selector.rivals)
    verdict = Verdict(
        fit=best,
        rivals=rivals,
        instability=instability(best, _nearly_equal(best, fits)),
        candidates=_columns(fits),
        objections=[(fit.n_classes, fit.objection) for fit in fits if fit.objection],
        notes=notes,
        all_fits=[] if structure.selects else fits,
    )
    is_at_limit = best is fits[-1] and best.n_classes == max_classes
    if is_at_limit and max_classes < most_classes(best):
        selector.add_fit()
        if best_of(fits).n_classes > max_classes:
            finding = (
                f"n_classes='auto' stopped at max_classes={max_classes} with "
                f"{settings.criterion.upper()} still falling. Raise max_classes: "
                f"use model.set_params(max_classes={2 * max_classes})"
            )
            verdict = verdict._replace(findings=[finding])
    if structure.finish == settings.structure.finish:
        return verdict
    start = best.sample.scaling.to_model(without_noise(best.sample, best.fitted.mixture))
    by_steps = fit_mixture(table, data_summary, best.n_classes, settings.starting_from(start), rng)
    return verdict._replace(fit=replace(by_steps, found=best.found))


def _judged(best: Fit, fits: list[Fit], rivals: Rivals) -> tuple[list[Rival], list[str]]:
    """The rivals of the choice, or of the classes that a curve overruled; or a note on others."""
    settings = best.stages.settings
    opening = (
        f"n_classes='auto' chose {best.n_classes}, though {settings.criterion.upper()} prefers"
    )
    bent = min((fit for fit in fits if fit.objection in (None, "curve")), key=Fit.criterion)
    if bent.objection and strongest(tried := rivals_of(bent, fits, rivals, best)):
        opening = f"{opening} {bent.n_classes}"
        return [rival._replace(reason=f"{opening}. {rival.reason}") for rival in tried], []
    leader, tried = min(fits, key=Fit.criterion), rivals_of(best, fits, rivals)
    if leader.objection is None:
        return tried, []
    noise = ", noise='flexible'" * settings.flexible
    cure = f"To see them, use model.set_params(n_classes={leader.n_classes}{noise})"
    return tried, [f"{opening} {leader.n_classes}: {OBJECTIONS[leader.objection]}. {cure}"]


def _nearly_equal_limit(fit: Fit) -> float:
    """The criterion up to which another fit counts as nearly as good."""
    n_draws = fit.stages.data_summary.total_weight / fit.fitted.rows_per_draw
    return fit.criterion() + 2 * NEARLY_EQUAL * n_draws


def _nearly_equal(best: Fit, fits: list[Fit]) -> list[Mixture]:
    others = [
        fit for fit in fits if fit is not best and fit.stages is best.stages and not fit.objection
    ]
    return [fit.fitted.mixture for fit in others if fit.criterion() < _nearly_equal_limit(best)]


class _Selector:
    def __init__(self, stages: Stages) -> None:
        self.stages, self.rivals = stages, Rivals(stages)
        self.fits: list[Fit] = []  # from the fewest classes up

    def may_grow(self, max_classes: int) -> bool:
        return self.fits[-1].n_classes < min(max_classes, most_classes(self.fits[0]))

    def add_fit(self) -> None:
        """With one class more than the last."""
        fit = self._searched(self.stages.sample.fewest_classes + len(self.fits))
        if self._repair_last(fit):  # then a copy is vetted anew, against the better fit
            fit = self._vetted(replace(fit))
        self.fits.append(fit)

    def _searched(self, n_classes: int) -> Fit:
        fit = self._first_look() if self.fits and self._is_unlikely() else None
        if fit is None or self._leads(fit):
            parents = [] if fit is None else [fit.fitted.mixture]
            for last in self.fits[-1:]:
                others = [each.mixture for each in last.found.elite[1:_N_PARENTS]]
                parents += map(with_twin, [last.fitted.mixture, *others])
            fit = self._best_eligible(explore(self.stages, n_classes, parents))
        return fit

    def _place(self, fit: Fit) -> int:
        """Among the `fits`."""
        return fit.n_classes - self.stages.sample.fewest_classes

    def _leads(self, fit: Fit) -> bool:
        return not fit.objection and fit.criterion() < best_of(self.fits).criterion()

    def _repair_last(self, larger: Fit) -> bool:
        """Put the `larger` fit, less one class, in place of the last one if that is far better.

        Random effects or heavy tails hide a missed class, and the search for one more may then have
        found it. Returns whether the fit was replaced.
        """
        if len(self.fits) < 2 or larger.criterion() >= self.fits[-1].criterion():
            return False
        last = self.fits[-1]
        other = self._with_a_class_less(larger.fitted, last)
        is_better = not other.objection and last.criterion() > _nearly_equal_limit(other)
        if is_better:
            self.fits[-1] = other
        return is_better

    def _with_a_class_less(self, larger: Candidate, last: Fit) -> Fit:
        """The `last` fit itself, if that shows no promise."""
        reduced = most_useful_classes(larger)[-1]
        if not reduced.effects:  # random effects must be fitted anew before they can be compared
            new, old = (evaluate(self.stages.sample, m) for m in (reduced, last.fitted.mixture))
            if new.objective <= old.objective:
                return last
        return self._finished(Finalists([Candidate(larger.sample, reduced)], [], last.found.tally))

    def _is_unlikely(self) -> bool:
        best, patience = best_of(self.fits), _PATIENCE
        # A broad class may be two lines that lie close together, and far from all the others.
        if best.n_classes > 1 and best.fitted.is_well_separated and not best.fitted.has_broad_class:
            patience = 0 if self.stages.is_small else 1  # a large table may hide a rare class
        return best.sample.moves_lines and len(self.fits) > self._place(best) + patience

    def _first_look(self) -> Fit:
        """One generation from the last fit, on the sample alone."""
        stages, sample = self.stages, self.stages.sample
        must_reach = maximize(sample.rough, best_of(self.fits).fitted.mixture, _ROUGH).penalized
        search = Search(sample, sample, stages.settings.with_share(_FIRST_LOOK_SHARE), stages.rng)
        parents = search.members([with_twin(self.fits[-1].fitted.mixture)])
        children = search.breed(parents, n_generations=0)
        best = successive_halving(parents + children, search, must_reach)[0]
        solution = maximize(sample.rough, best.mixture, Stop(1, 0))
        return self._vetted(Fit(stages, sample, solution, Finalists([], [])))

    def _best_eligible(self, found: Finalists) -> Fit:
        fit = self._finished(found)
        if fit.objection != "same" or not could_catch(fit, best_of(self.fits)):
            return fit
        if fit.model.effects:  # of the many optima, one would have other lines by chance
            return fit
        # A lesser optimum may have a real line more.
        for candidate in [each for each in found.elite if not same_lines(each)][:1]:
            other = self._finished(Finalists([candidate], [], found.tally))
            fit = other if self._leads(other) else fit
        return fit

    def _finished(self, found: Finalists) -> Fit:
        stages = self.stages
        if not found.elite:
            return self._vetted(finish(stages, found, [stages.whole]))
        fit = settle_noise(stages, found)
        if stages.known_rows.were_added and not fit.is_on_all_rows:
            # A subsample's shares are then wrong, by more than numbers of classes differ.
            fit = replace(fit, solution=maximize(stages.whole.rough, fit.solution.mixture, _ROUGH))
        return self._vetted(fit)

    def _vetted(self, fit: Fit) -> Fit:
        if fewer := with_fewer_classes(self.fits, fit.n_classes):
            vet(fit, fewer, self.rivals)
        return fit

    def finish_best(self) -> Fit:
        """It is fitted to all the rows, and so is the next if that could catch up."""
        best = best_of(self.fits)
        if best.n_classes == 1 or not best.fitted.is_well_separated:
            for larger in self.fits[self._place(best) + 1 :][:1]:
                if not larger.objection and could_catch(larger, best):
                    self._finish_on_all_rows(larger)
        while not (best := best_of(self.fits)).is_on_all_rows:
            self._finish_on_all_rows(best)
        best = self.fits[self._place(best)] = finalize(best)
        return best

    def _finish_on_all_rows(self, fit: Fit) -> None:
        stages = self.stages
        route = [stages.whole] if fit.fitted.is_well_separated else stages.larger[-2:]
        fit = replace(finish(stages, Finalists([fit.fitted], []), route), found=fit.found)
        if self._place(fit) and stages.settings.flexible and same_lines(fit.fitted):
            fit.objection = "same"
        self.fits[self._place(fit)] = fit


class _SparseSelector(_Selector):
    """Each number of classes selects its own terms, and so is fitted in full on its own stages."""

    def may_grow(self, max_classes: int) -> bool:
        """More classes may each need fewer terms than one did, so one term each is assumed."""
        n_classes = self.fits[-1].n_classes
        has_rows = rows_for_classes(n_classes + 1, 1) <= self.stages.data_summary.n_with_repeats
        return n_classes < max_classes and has_rows and not self._is_unlikely()

    def _searched(self, n_classes: int) -> Fit:
        parents = [with_twin(on_all_terms(last.fitted, self.stages)) for last in self.fits[-1:]]
        return self._vetted(fit_selected(self.stages, n_classes, parents))

    def _with_a_class_less(self, larger: Candidate, last: Fit) -> Fit:
        """Any of them, since the others may take over a class's terms with its rows."""
        mixture, named = on_all_terms(larger, self.stages), larger.sample.named_classes
        classes = np.arange(len(mixture.coef))
        starts = [
            mixture.reduced_to(with_named_in_place(classes[classes != k], named))
            for k in np.setdiff1d(classes, named)
        ]
        return self._vetted(replace(selected_from(self.stages, starts), found=last.found))

    def finish_best(self) -> Fit:
        return best_of(self.fits)


def _columns(fits: list[Fit]) -> dict[str, Array]:
    return {
        "n_classes": np.array([fit.n_classes for fit in fits]),
        "log_likelihood": np.array([fit.likelihood.total for fit in fits]),
        "n_parameters": np.array([fit.n_parameters for fit in fits]),
        **{name: np.array([fit.plain_criterion(name) for fit in fits]) for name in CRITERIA},
        **(
            {"charge": np.array([fit.charge for fit in fits])}
            if fits[0].sample.structure.selects
            else {}
        ),
        "eligible": np.array([fit.objection is None for fit in fits]),
    }

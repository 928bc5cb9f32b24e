"""The search beyond the first sample, whose results are judged on the next larger stage.

A sample ranks unrelated optima poorly, and a search that goes on in it only learns its chance
patterns. So other samples get searches of their own, until they agree.
"""

import numpy as np

from .._mixture.price import tolerance
from .._mixture.stage import Stage
from .._search.boundaries import cut_starts
from .._search.budget import most_samples
from .._search.candidates import Candidate
from .._search.evolution import FULL_CYCLES, N_ELITE, best_distinct, evolve
from .._search.search import Search
from .._utils.typing import Array
from .stages import Stages

_LEAST_SEARCHED = 0.15  # of the rows; generations on fewer would fit their chance patterns
_CUT_CYCLES, _CUTS_KEPT = 7, 12
_FINISHED_FROM_EACH = 2  # sample


def contenders(elite: list[Candidate], ranked_on: Stage) -> list[Candidate]:
    """Those that may yet be the best on the whole table."""
    return [each for each in elite if each.objective >= elite[0].objective - tolerance(ranked_on)]


class FurtherSearch:
    def __init__(self, stages: Stages, stage: Stage) -> None:
        self.stages, self.stage = stages, stage
        self.settings = stages.settings._replace(is_brief=True)
        self.search = Search(stages.sample, stage, self.settings, stages.rng)
        self.optima: list[Candidate] = []  # all that were met on this stage, with the best first
        self.moved_from: list[Candidate] = []  # whose neighbours have been tried

    def elite_after(self, first_elite: list[Candidate]) -> list[Candidate]:
        """The best optima on this stage, given those of the first sample."""
        most = most_samples(self.settings, first_elite)
        if most == 1:
            winners = self._add(contenders(first_elite, self.stages.sample))[:1]
        else:
            winners = [self._winner_of(first_elite)]
        while len(winners) < most and not self._agree(winners):
            winners.append(self._winner_of(self._search_another_sample(len(winners) % 2 == 1)))
        # Where the samples differed, their searches have used the time of these generations.
        is_due = len(winners) <= 2 and self.stage.fraction > _LEAST_SEARCHED
        if is_due and self.settings.searches_freely:
            self._remember(evolve(self.optima[:N_ELITE], self.search)[0])
        return self.optima[:N_ELITE]

    def untried_neighbours(self, best: Candidate) -> list[Candidate]:
        """New optima near the best of a later stage, which these rows cannot tell to be worse."""
        if not self.settings.searches_freely or self._is_among(best, self.moved_from):
            return []
        self.moved_from.append(best)
        known = self.optima
        found = self._add(self.search.neighbours(best))
        return [
            each
            for each in found
            if each.objective >= self._least_contending() and not self._is_among(each, known)
        ]

    def _search_another_sample(self, by_cuts: bool) -> list[Candidate]:
        """From cuts between the levels of factors, if there are any; or else as on the first."""
        sample, leader = self.stages.another_sample(), self.optima[0].mixture
        search = Search(sample, sample, self.settings, self.stages.rng)
        if by_cuts and (starts := cut_starts(Candidate(sample, leader), self.stages.rng)):
            improved = search.improve(search.members(starts), _CUT_CYCLES, -np.inf)
            return best_distinct(improved, search.resolution)[:_CUTS_KEPT]
        return evolve(search.first_elite(len(leader.coef)), search)[0]

    def _winner_of(self, elite: list[Candidate]) -> Candidate:
        """One cycle on these rows ranks a sample's elite far better than that sample did."""
        if len(elite) > _FINISHED_FROM_EACH:
            elite = best_distinct(self.search.improve(elite, 1, -np.inf), resolution=0.0)
        return self._add(elite[:_FINISHED_FROM_EACH])[0]

    def _agree(self, winners: list[Candidate]) -> bool:
        """Whether the best has won on most samples, and on more than there are contenders."""
        n_won = sum(self._is_among(self.optima[0], [winner]) for winner in winners)
        return n_won > max(len(winners) / 2, len(contenders(self.optima, self.stage)))

    def _least_contending(self) -> float:
        return self.optima[0].objective - tolerance(self.stage) if self.optima else -np.inf

    def _add(self, starts: list[Candidate]) -> list[Candidate]:
        """Their distinct optima on this stage, with the best first."""
        found = self._distinct(self.search.improve(starts, FULL_CYCLES, self._least_contending()))
        self._remember(found)
        return found

    def _remember(self, found: list[Candidate]) -> None:
        self.optima = self._distinct(self.optima + found)

    def _distinct(self, candidates: list[Candidate]) -> list[Candidate]:
        distinct: list[Candidate] = []
        for each in sorted(candidates, key=lambda candidate: -candidate.objective):
            if not self._is_among(each, distinct):
                distinct.append(each)
        return distinct

    def _is_among(self, candidate: Candidate, others: list[Candidate]) -> bool:
        """By the divergence of two densities: about half the mean square of their log ratio.

        Their objectives would not do: two optima may tie here, and differ on the whole table.
        """
        sample, own = self.stages.sample, self._log_densities(candidate)
        weight = sample.design.observed.unit_weight * self.stage.n_rows / sample.n_rows
        return any(
            weight @ (own - self._log_densities(other)) ** 2 / 2 < self.search.resolution
            for other in others
        )

    def _log_densities(self, candidate: Candidate) -> Array:
        """Of the first sample's units. A rare class's candidate comes with another sample."""
        if candidate.sample is not self.stages.sample:
            candidate = Candidate(self.stages.sample, candidate.mixture)
        return candidate.expectation.by_unit

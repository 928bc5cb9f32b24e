"""A search for mixtures: the loop of `evolution.py`, given this package's model."""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np

from .._mixture.mixture import Mixture
from .._mixture.price import could_gate_pay, tolerance
from .._mixture.stage import Stage
from .._utils.seeds import private_rng
from . import budget
from .boundaries import moved_boundaries
from .candidates import Candidate
from .edits import mixture_around, with_gate, with_noise_of
from .evolution import FIRST_CYCLES, FULL_CYCLES, N_ELITE, successive_halving
from .improver import Improver, SelectingImprover
from .levels import with_solved_levels
from .mutations import Breeder
from .sample import Sample
from .settings import Settings
from .sparse_starts import SparseStarts
from .starts import Starts

# Optima are told apart this much finer than a stage ranks them, and EM stops finer again.
_FINER = 10
_FINER_WITH_EFFECTS = 30  # which flatten the likelihood, so that its optima lie close together
_MOST_NEIGHBOURS = 6
_BATCHES = 3  # of the first starts


class Search:
    """Children are made from the rows of the `sample`, and improved on those of the `stage`."""

    def __init__(
        self, sample: Sample, stage: Stage, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.sample, self.settings, self.rng = sample, settings, rng
        finer = _FINER_WITH_EFFECTS if sample.structure.has_effects else _FINER
        self.resolution = tolerance(stage) / finer
        kind = SelectingImprover if sample.structure.searches_terms else Improver
        self.improver = kind(sample, stage, self.resolution / _FINER, settings.max_iter)
        self.improve = self.improver.improve
        self.level_rng = private_rng()  # so that a polish which gains nothing changes nothing

    def first_elite(self, n_lines: int, parents: Sequence[Mixture] = ()) -> list[Candidate]:
        """The best of some fresh starts, and of any `parents` with their children."""
        self.settings.report("search")
        sample = self.sample
        breeder = self._breeder(self.members(parents), n_lines, n_generations=0)

        def fresh_start() -> Mixture:
            mixture = breeder.fresh_mixture(n_lines)
            return breeder.finished(with_noise_of(parents[0], mixture) if parents else mixture)

        starts = [fresh_start(), *parents]
        if n_lines == 1 and not (sample.scaling.family.is_additive or sample.structure.selects):
            # Under a link, a random line can be so far off at an extreme row that no step returns.
            starts.append(mixture_around(sample, sample.equations, sample.pooled_line[0]))
        if self._has_many_optima(n_lines):
            size = budget.n_children(self.settings, self.improver.step_cost(starts[-1])) // 2
            n_fresh, n_bred = (size // 2, size) if parents else (size, 0)
            if not parents and budget.is_worth_scouting(self.settings, sample, n_lines):
                starts = self._scouted(starts, fresh_start, n_fresh)
            else:
                starts += [fresh_start() for _ in range(n_fresh)]
            starts += [breeder.child() for _ in range(n_bred)]
        elite = successive_halving(self.members(starts), self)
        if breeder.may_toggle_gate and not parents:  # clear classes get no further generation
            gated = Candidate(sample, with_gate(sample, elite[0].mixture))
            (gated,) = self.improve([gated], FULL_CYCLES, elite[0].objective)
            if gated.objective > elite[0].objective:
                elite.insert(0, gated)
        return elite[:N_ELITE]

    def _scouted(
        self, starts: list[Mixture], fresh_start: Callable[[], Mixture], n_more: int
    ) -> list[Mixture]:
        """They take their first steps a few at a time, since clear classes end a search."""
        scouted: list[Mixture] = []
        n_all = len(starts) + n_more
        batch_size = max(n_all // _BATCHES, 1)
        while len(scouted) < n_all:
            starts += [fresh_start() for _ in range(batch_size - len(starts))]
            batch = self.improve(self.members(starts), FIRST_CYCLES, -inf)
            best = max(batch, key=lambda candidate: candidate.objective)
            if best.is_well_separated:
                return [best.mixture]
            scouted, starts = scouted + [each.mixture for each in batch], []
        return scouted

    def most_promising(self, members: list[Candidate]) -> Candidate:
        """The best after the first round of successive halving."""
        improved = self.improve(members, FIRST_CYCLES, -inf)
        return max(improved, key=lambda candidate: candidate.objective)

    def members(self, mixtures: Sequence[Mixture]) -> list[Candidate]:
        if self.settings.gate == "logistic":
            mixtures = [with_gate(self.sample, mixture) for mixture in mixtures]
        return [Candidate(self.sample, mixture) for mixture in mixtures]

    def breed(self, elite: list[Candidate], n_generations: int) -> list[Candidate]:
        self.settings.report("search")
        best = elite[0].mixture
        breeder = self._breeder(elite, len(best.coef), n_generations + 1)
        size = budget.n_children(self.settings, self.improver.step_cost(best))
        return self.members([breeder.child() for _ in range(size)])

    def polish(self, best: Candidate) -> Candidate:
        """Its factors' levels are solved or moved, and the rest is refitted, while that gains."""
        if isinstance(self.improver, SelectingImprover):
            return self.improver.polish(best)
        is_free = self.sample.moves_lines and self.sample.dummies
        while is_free and self._has_many_optima(len(best.mixture.coef)) and not best.is_exact:
            forms = [best]
            if best.mixture.gate is not None:  # which may have learnt a level's mistake
                forms.append(Candidate(self.sample, best.mixture._replace(gate=None)))
            solved = [(form, with_solved_levels(form, self.level_rng)) for form in forms]
            starts = self.members([new.mixture for form, new in solved if new is not form])
            starts += self.neighbours(best)
            needed = best.objective + self.resolution
            better = [c for c in self.improve(starts, FULL_CYCLES, needed) if c.objective > needed]
            if not better:
                break
            best = max(better, key=lambda candidate: candidate.objective)
        return best

    def neighbours(self, best: Candidate) -> list[Candidate]:
        """Starts in which its gate gives one level to another class."""
        affordable = budget.n_children(self.settings, self.improver.step_cost(best.mixture))
        return self.members(moved_boundaries(best, min(affordable, _MOST_NEIGHBOURS)))

    def is_finished(self, best: Candidate, n_generations: int, n_idle: int) -> bool:
        if best.is_exact or not self._has_many_optima(len(best.mixture.coef)):
            return True
        return budget.is_spent(self.settings, best, n_generations, n_idle)

    def _has_many_optima(self, n_lines: int) -> bool:
        return n_lines > 1 or self.sample.structure.outliers

    def _breeder(self, elite: list[Candidate], n_lines: int, n_generations: int) -> Breeder:
        run_length = budget.run_length(self.settings, self.sample, n_lines, n_generations)
        may_toggle_gate = self.settings.gate == "auto" and self._could_pay_for_gate(n_lines)
        starts: Starts = self.settings.starts
        if self.sample.structure.selects:
            starts = SparseStarts(self.settings.starts, self.sample.scaling)
        return Breeder(
            sample=self.sample,
            elite=elite,
            starts=starts,
            run_length=run_length,
            may_toggle_gate=may_toggle_gate,
            may_separate_effects=self.settings.tries_scales and n_lines > 1,
            rng=self.rng,
        )

    def _could_pay_for_gate(self, n_lines: int) -> bool:
        sample, n_units = self.sample, self.sample.design.observed.unit_weight.sum()
        n_slopes = sample.scaling.gate.n_terms - 1
        if not (sample.has_cheap_lines and could_gate_pay(sample, n_lines, n_slopes, n_units)):
            return False
        # Groups with the same mean row leave a gate idle and free, so that chance would keep it.
        return sample.block.group_starts is None or sample.count_gate_slopes() > 0

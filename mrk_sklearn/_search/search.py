"""The search: starts, each polished and repaired, until they agree or the effort is spent.

The first starts are plain. Where they leave the classes unclear, a gate and flexible noise are
tried, and later starts take the form of the best mixture so far.
"""

from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import numpy as np

from .._mixture.optimize import Run, Stop, optimize
from .._mixture.records import Mixture
from .._utils.progress import Report
from . import moves
from .candidates import SAME_MERIT, Candidate, mixture_around, with_gate, with_noise_of
from .consensus import MAX_CONSENSUS_TERMS, by_consensus
from .effort import Effort
from .noise import choose_noise, with_heavy_tails
from .regions import by_regions, random_regions
from .sample import Equations, Sample, slack_on
from .starts import Attempt, Starts

_POLISH_ITERATIONS = 50
_POLISH_GAIN = 0.005  # of the slack
_VARIATIONS = 5  # for each fresh start
_MAX_REPAIR_LENGTH = 1000  # steps per unknown: with a good class kept, the rest is easier
_NARROWEST = 0.2
_PLAIN_STARTS = 3
LARGE = 0.05  # a table is large if its sample is a smaller part of it
_UNANIMOUS = 20, 7  # starts; the second for large tables
_LAST_RESORT = 1e7  # of merit


class Scope(NamedTuple):
    """What a search may try."""

    starts: Starts
    gate: str | None  # "auto": where it pays; "logistic": always
    flexible: bool
    max_iter: int
    report: Report


class Search:
    def __init__(
        self, sample: Sample, n_classes: int, scope: Scope, rng: np.random.Generator
    ) -> None:
        self.sample, self.n_classes, self.scope, self.rng = sample, n_classes, scope, rng
        self.effort = Effort(sample, n_classes)
        self.found: list[Candidate] = []  # distinct optima, the best first
        self.n_starts, self.n_fresh, self.is_widened = 0, 0, False
        self.repair_styles, self.variations = count(), count()
        # What a mixture may trail by on these rows, and still be the best on the whole table.
        self.slack = slack_on(sample.subsample, len(sample.block.y))
        self.progress = self.slack / 6

    def run(self, n_init: int | str, seeds: Iterable[Mixture] = ()) -> list[Candidate]:
        """It can be called again, to go on with more effort."""
        self.effort.aim(n_init)
        for seed in seeds:
            polished = self.polish(seed)
            self.add(
                polished
                if self.found or n_init == "glance"
                else self.repair(polished, self.effort.attempt(0))
            )
        while not self.found or not self.is_done():
            attempt = self.effort.attempt(self.n_fresh)
            self.add_with_gate(self.repair(self.polish(self.start(attempt)), attempt))
            self.n_fresh += 1
            if self.n_fresh >= _PLAIN_STARTS and self.effort.has_plenty:
                self.widen()
            if self.n_fresh > _PLAIN_STARTS and isinstance(n_init, str):
                self.wander()
        self.widen()
        return self.found

    def add(self, candidate: Candidate, n_agreeing: int = 1) -> None:
        self.n_starts += n_agreeing
        self.scope.report("search")
        if not self.found or candidate.objective > self.found[0].objective + self.progress:
            self.effort.note_progress()
        twins = [
            other for other in self.found if abs(other.objective - candidate.objective) < SAME_MERIT
        ]
        candidate = max([candidate, *twins], key=lambda other: other.objective)
        candidate.n_agreeing = n_agreeing + sum(twin.n_agreeing for twin in twins)
        others = [other for other in self.found if not any(other is twin for twin in twins)]
        self.found = sorted([*others, candidate], key=lambda other: -other.objective)

    def is_done(self) -> bool:
        best = self.found[0]
        if best.is_exact or (self.n_classes == 1 and not self.sample.structure.outliers):
            return True
        return self.is_unanimous or self.effort.is_enough(self.n_starts, best.n_agreeing, best.blur)

    @property
    def is_unanimous(self) -> bool:
        """Whether most starts, and many, have led to the best optimum."""
        close = [c for c in self.found if c.objective > self.found[0].objective - self.progress / 2]
        n_agreeing = sum(candidate.n_agreeing for candidate in close)
        enough = _UNANIMOUS[self.sample.subsample.fraction < LARGE]
        is_free = self.effort.n_init in ("auto", "choice")
        return is_free and n_agreeing >= max(enough, self.n_starts / 2)

    def wander(self) -> None:
        """Where classes overlap, better optima lie near good ones more often than near a start."""
        for turn in range(_VARIATIONS * (self.n_classes > 1 and self.effort.has_plenty)):
            best = self.found[0]
            if best.is_well_separated or best.is_exact or self.effort.is_spent:
                return
            if turn % 2 == self.n_fresh % 2 == 0:
                best = next((c for c in self.found if c.mixture.gate is None), best)
            if turn:
                start = moves.vary(best, next(self.variations), self.rng)
            else:
                free = moves.classes_to_free(best, int(self.rng.integers(4)), self.rng)
                start = self.refill(best, ~free, int(free.sum()), self.effort.attempt(self.n_fresh))
            self.add_with_gate(self.polish(start))

    def propose(self, rows: Equations, n_lines: int, attempt: Attempt) -> Mixture:
        sample = self.sample
        is_narrow = rows.Z.shape[1] <= MAX_CONSENSUS_TERMS and isinstance(rows.Z, np.ndarray)
        is_repair = rows is not sample.equations and sample.scaling.family.is_continuous
        if is_narrow and attempt.turn % 2 and (rows.has_outliers or is_repair):
            self.effort.spent += 5e-4 * n_lines * (6 if rows.has_outliers else 1)
            return by_consensus(sample, rows, n_lines, self.rng)
        if sample.scaling.family.is_continuous:
            lines, n_visits = self.scope.starts.propose(rows, n_lines, attempt, self.rng)
        else:  # such a target is not standardised
            line, spread = sample.pooled_line
            about = rows._replace(y=rows.residuals(line)[0] / max(spread, 1e-9))
            lines, n_visits = self.scope.starts.propose(about, n_lines, attempt, self.rng)
            lines = line + spread * lines * (n_lines > 1 or rows is not sample.equations)
        self.effort.charge_steps(n_visits, n_lines)
        return mixture_around(sample, rows, lines)

    def start(self, attempt: Attempt) -> Mixture:
        best = self.found[0] if self.is_widened else None
        is_due = best is not None and (best.mixture.gate is not None or attempt.turn % 2)
        if best and is_due and attempt.is_short and self.scope.gate and self.has_regions():
            return (by_regions if attempt.turn % 3 else random_regions)(best, self.rng)
        mixture = self.propose(self.sample.equations, self.n_classes, attempt)
        is_plain = mixture.family.is_continuous and mixture.outlier_share <= 0.1
        if attempt.is_short and is_plain and self.effort.has_plenty:
            # Equal noise levels seldom lead to a narrow class that lies inside a broad one.
            narrowing = self.rng.permutation(np.geomspace(1.5, _NARROWEST, self.n_classes))
            scale = np.maximum(mixture.scale * narrowing, mixture.floor)
            mixture = mixture._replace(scale=scale, shares=narrowing / narrowing.sum())
        # A gate would lead every start to regions of X, and away from classes that share them.
        return mixture if best is None else with_noise_of(best.mixture, mixture)

    def best_like(self, mixture: Mixture) -> float:
        """The best merit so far; for a mixture without a gate, among those that have none."""
        rivals = (c for c in self.found if mixture.gate is not None or c.mixture.gate is None)
        return max((rival.objective for rival in rivals), default=-np.inf)

    def add_with_gate(self, fresh: Candidate) -> None:
        """An optimum that is nearly the best without a gate is also tried with one."""
        is_good = fresh.objective > self.best_like(fresh.mixture) - self.slack
        is_open = self.is_widened and self.scope.gate and fresh.mixture.gate is None
        if is_open and is_good and self.has_regions():
            pays = self.found[0].mixture.gate is not None
            if pays or not self.is_known(fresh):
                self.add(self.polish(with_gate(self.sample, fresh.mixture)), n_agreeing=int(pays))
                return self.add(fresh, n_agreeing=int(not pays))
        self.add(fresh)

    def is_known(self, candidate: Candidate) -> bool:
        return any(abs(candidate.objective - other.objective) < SAME_MERIT for other in self.found)

    def optimize(self, mixture: Mixture) -> Run:
        subsample, max_iter = self.sample.subsample, min(_POLISH_ITERATIONS, self.scope.max_iter)
        stop = Stop(max_iter, _POLISH_GAIN * self.slack / len(self.sample.block.y))
        stop = stop._replace(
            must_reach=subsample.likelihood_needed(self.best_like(mixture) - self.slack, mixture)
        )
        run = optimize(subsample.problem, mixture, stop, shrink_variances=True)
        self.effort.charge_passes(len(run.history), mixture)
        return run

    def polish(self, mixture: Mixture) -> Candidate:
        if self.scope.gate == "logistic":
            mixture = with_gate(self.sample, mixture)
        run = self.optimize(mixture)
        polished = Candidate(
            self.sample, run.mixture, self.sample.subsample.penalized_likelihood(run)
        )
        is_contender = polished.objective > self.best_like(run.mixture) - self.slack
        if is_contender and polished.sits_on_ties:
            polished.objective -= _LAST_RESORT
        return polished

    def repair(self, candidate: Candidate, attempt: Attempt) -> Candidate:
        """Repair until that stops helping. An optimum that was seen before is left alone."""
        failures = 0
        while failures < min(self.n_classes - 1, 4) and not self.effort.is_spent:
            if self.is_known(candidate) or candidate.is_exact or candidate.is_well_separated:
                break
            free = moves.classes_to_free(candidate, failures * (self.n_classes > 2), self.rng)
            repaired = self.polish(self.refill(candidate, ~free, int(free.sum()), attempt))
            failures = 0 if repaired.objective > candidate.objective + 1 else failures + 1
            candidate = max(candidate, repaired, key=lambda candidate: candidate.objective)
        return candidate

    def refill(
        self, candidate: Candidate, kept: np.ndarray, n_new: int, attempt: Attempt
    ) -> Mixture:
        """The kept classes, and new ones from the rows that those do not explain."""
        rows = moves.unexplained_rows(candidate, kept, n_new)
        length = min(attempt.steps_per_unknown, _MAX_REPAIR_LENGTH)
        new = self.propose(rows, n_new, Attempt(next(self.repair_styles), length))
        share = rows.weight.sum() / self.sample.design.total_weight * (1 - new.outlier_share)
        return moves.splice(self.sample, candidate.mixture.select(kept), new, share)

    def widen(self) -> None:
        """Once, where the classes are unclear: the other forms that the mixture may take."""
        best, sample = self.found[0], self.sample
        if self.is_widened or best.is_exact or not sample.subsample.problem.constraints.move_lines:
            return
        self.is_widened = True
        if self.scope.flexible:
            runs = [self.optimize(best.mixture)]
            if not best.is_well_separated and not best.mixture.noise_parts:
                runs.append(self.optimize(with_heavy_tails(sample, best.mixture)))
            run = choose_noise(
                sample,
                sample.subsample,
                max(runs, key=sample.subsample.penalized_likelihood),
                shrink_variances=True,
            )
            self.add(
                Candidate(sample, run.mixture, sample.subsample.penalized_likelihood(run)),
                n_agreeing=0,
            )
        best = self.found[0]
        has_rival = any(other.objective > best.objective - self.slack for other in self.found[1:])
        # The finish tries a gate too, but only on its winner.
        is_open = has_rival or not best.is_well_separated or sample.subsample.fraction < 1
        if self.scope.gate and is_open and self.has_regions():
            plain = [candidate for candidate in self.found[:2] if candidate.mixture.gate is None]
            starts = [with_gate(sample, candidate.mixture) for candidate in plain]
            if not best.is_well_separated:
                starts += [cut(best, self.rng) for cut in (random_regions, by_regions) * 2]
            for start in starts[: 1 if best.is_well_separated else None]:
                self.add(self.polish(start), n_agreeing=0)

    def has_regions(self) -> bool:
        """Whether a gate can be searched for, and could ever pay."""
        design, subsample, mixture = (
            self.sample.design,
            self.sample.subsample,
            self.found[0].mixture,
        )
        n_classes, n_slopes = len(mixture.shares), self.sample.scaling.gate.n_terms - 1
        most_to_gain = (
            design.unit_weight.sum() * np.log(n_classes) / subsample.problem.constraints.row_unit
        )
        parameter_penalty = (
            subsample.parameter_penalty * (n_classes - 1) * n_slopes * (self.scope.gate == "auto")
        )
        return self.n_classes > 1 and not design.terms.is_wide and parameter_penalty < most_to_gain

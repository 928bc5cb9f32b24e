"""The search: starts, each polished and repaired, until they agree or the effort is spent."""

from itertools import count

import numpy as np

from .._mixture.em import run_em
from .._mixture.records import Design, Mixture
from .candidates import Candidate, mixture_around
from .effort import Effort
from .repairs import classes_to_free, splice, unexplained_rows
from .sample import Sample
from .settings import Settings
from .starts import Attempt

_POLISH_ITERATIONS = 30
_POLISH_GAIN = 0.02  # of log-likelihood
_MAX_REPAIR_LENGTH = 1000  # steps per unknown: with a good class kept, the rest is easier
_NARROWEST = 0.2
SAME_SCORE = 0.3


class Search:
    def __init__(
        self, sample: Sample, n_classes: int, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.sample, self.n_classes, self.settings, self.rng = sample, n_classes, settings, rng
        self.effort = Effort(settings.n_init, sample.design, n_classes)
        self.found: list[Candidate] = []  # one for each start
        self.repair_styles = count()

    def run(self, initial: Mixture | None = None) -> list[Candidate]:
        """The outcome of each start, in the order of the starts."""
        if initial is not None:
            self.found.append(self.polish(initial))
            if self.settings.n_init == "auto":
                return self.found
        while not self.found or not self.is_done():
            attempt = self.effort.attempt(len(self.found))
            self.found.append(self.repair(self.polish(self.start(attempt)), attempt))
            self.settings.report("search")
        return self.found

    def is_done(self) -> bool:
        best = max(self.found, key=lambda candidate: candidate.score)
        if best.is_exact or (self.n_classes == 1 and not self.settings.structure.outliers):
            return True
        n_agreeing = sum(found.score > best.score - SAME_SCORE for found in self.found)
        return self.effort.is_enough(len(self.found), n_agreeing, best.blur)

    def propose(self, design: Design, n_lines: int, attempt: Attempt) -> Mixture:
        lines, n_visits = self.settings.starts.propose(design, n_lines, attempt, self.rng)
        self.effort.charge_steps(n_visits, n_lines)
        return mixture_around(design, lines, self.sample.rules.min_noise)

    def start(self, attempt: Attempt) -> Mixture:
        mixture = self.propose(self.sample.design, self.n_classes, attempt)
        if not attempt.is_short:
            return mixture
        # Equal noise levels seldom lead to a narrow class that lies inside a broad one.
        narrowing = self.rng.permutation(np.geomspace(1.5, _NARROWEST, self.n_classes))
        noise_std = np.maximum(mixture.noise_std * narrowing, self.sample.rules.min_noise)
        return mixture._replace(noise_std=noise_std, shares=narrowing / narrowing.sum())

    def polish(self, mixture: Mixture) -> Candidate:
        design, rules = self.sample.design, self.sample.rules._replace(shrink_noise=True)
        max_iter = min(_POLISH_ITERATIONS, self.settings.max_iter)
        run = run_em(design, mixture, rules, max_iter, _POLISH_GAIN / len(design.y))
        self.effort.charge_passes(len(run.history))
        return Candidate(self.sample, run.mixture, run.history[-1] / rules.row_unit)

    def repair(self, candidate: Candidate, attempt: Attempt) -> Candidate:
        """Repair until that stops helping. An optimum that was seen before is left alone."""
        failures = 0
        while failures < min(self.n_classes - 1, 4) and not self.effort.is_spent:
            is_known = any(abs(candidate.score - found.score) < SAME_SCORE for found in self.found)
            if is_known or candidate.is_exact or candidate.is_convincing:
                break
            style = failures if self.n_classes > 2 else 0
            free = classes_to_free(candidate, style, self.rng)
            rows = unexplained_rows(candidate, free)
            length = min(attempt.steps_per_unknown, _MAX_REPAIR_LENGTH)
            new = self.propose(rows, free.sum(), Attempt(next(self.repair_styles), length))
            share = rows.total_weight / self.sample.design.total_weight
            repaired = self.polish(splice(candidate.mixture, free, new, share))
            failures = 0 if repaired.score > candidate.score + 1 else failures + 1
            candidate = max(candidate, repaired, key=lambda candidate: candidate.score)
        return candidate

"""The part of a fit that runs on a sample: the search, and a first finish."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._mixture.em import Run, run_em
from .._mixture.frame import Frame, FramedTable
from .._mixture.model import Model
from .._mixture.records import Design, Mixture, Rows, Rules
from .._rows.memory import require_memory
from .._rows.sampling import Census, all_rows, draw_rows, join
from .._rows.table import Block, Table
from .candidates import Candidate, mixture_around
from .finish import maximize_on_sample
from .kaczmarz_finish import finish_by_steps
from .minority import leftover_rows
from .sample import Sample, make_sample
from .search import Search
from .settings import Settings

# A sample's maximum is only the starting point for the table's.
_SAMPLE_TOL, _SAMPLE_ITERATIONS = 1e-5, 50
_TRIAL_PASSES = 2
_MAX_FRESH_ROWS = 50_000


class Outcome(NamedTuple):
    best: Candidate
    rules: Rules  # under which it was reached
    n_starts: int
    run: Run | None  # that led to it


@dataclass
class Exploration:
    table: Table
    census: Census
    frame: Frame
    is_whole: bool  # the sample is the whole table
    n_classes: int
    settings: Settings
    rng: np.random.Generator

    def explore(self, block: Block) -> Outcome:
        sample, n_init = self._sample(block), self.settings.n_init
        if self.settings.initial is not None:
            return self._from_initial(sample, self.settings.initial)
        if self.is_whole:
            return self._search(sample, n_init)
        outcomes = []
        for outcome in self._searches(sample):
            if outcome.best.is_convincing:
                return outcome
            outcomes.append(outcome)
        return outcomes[0] if len(outcomes) == 1 else max(outcomes, key=self._on_trial)

    def _searches(self, sample: Sample) -> Iterator[Outcome]:
        """Quick first: a long search for a class that the sample lacks would be spent in vain."""
        n_init = self.settings.n_init
        for effort in ("quick", n_init) if isinstance(n_init, str) else (n_init,):
            yield (outcome := self._search(sample, effort))
            leftovers = leftover_rows(self.table, outcome.best, self.census.n_rows, self.rng)
            if leftovers is not None:
                yield self._search(self._sample(join([sample.block, leftovers])), n_init)
                return

    def on_all_rows(self, outcome: Outcome) -> tuple[Rows, Mixture, Rules]:
        """What EM needs to go on from an outcome."""
        sample, mixture, rules = outcome.best.sample, outcome.best.mixture, outcome.rules
        if self.is_whole:
            return sample.design, mixture, rules
        ridge = self.frame.ridge(self.settings.structure.alpha)
        rules = rules._replace(
            row_unit=self.census.total_weight / self.census.n_rows,
            ridge=None if ridge is None else ridge.toarray(),
        )
        return FramedTable(self.table, self.frame), sample.to_frame(mixture), rules

    def _on_trial(self, outcome: Outcome) -> float:
        """Outcomes on different samples can only be compared on the whole table."""
        return run_em(*self.on_all_rows(outcome), _TRIAL_PASSES, 0.0).history[-1]

    def _sample(self, block: Block) -> Sample:
        total_weight = self.census.total_weight
        return make_sample(block, self.frame, self.settings, self.table, total_weight)

    def _search(self, sample: Sample, n_init: int | str, first: Mixture | None = None) -> Outcome:
        settings = self.settings._replace(n_init=n_init)
        return self._finish(Search(sample, self.n_classes, settings, self.rng).run(first))

    def _finish(self, found: list[Candidate]) -> Outcome:
        sample, settings = found[0].sample, self.settings
        if not sample.rules.move_lines:
            best = max(found, key=lambda candidate: candidate.score)
            run, rules = finish_by_steps(
                best, partial(self._fresh_rows, sample), settings, self.rng
            )
        elif self.is_whole:
            run, rules = maximize_on_sample(found, settings)
        else:
            rough = settings._replace(tol=_SAMPLE_TOL, max_iter=_SAMPLE_ITERATIONS)
            run, rules = maximize_on_sample(found, rough)
        return Outcome(Candidate(sample, run.mixture), rules, len(found), run)

    def _from_initial(self, sample: Sample, model: Model) -> Outcome:
        """Start from the user's lines, or go on from an earlier fit."""
        if np.isnan(model.intercept).any():
            offsets = sample.block.y - model.coef @ sample.block.X.T
            model = model._replace(intercept=np.median(offsets, axis=1))
        given = sample.from_frame(self.frame.from_model(model))
        start = mixture_around(sample.design, given.coef, sample.exact_noise)
        is_earlier_fit = not np.isnan(given.noise_std).any()
        if is_earlier_fit:
            widening = max(1.0, start.noise_std[0] / given.noise_std.max())  # rows may be noisier
            start = start._replace(noise_std=given.noise_std * widening, shares=given.shares)
        if not (is_earlier_fit and self.settings.n_init == "auto"):
            return self._search(sample, self.settings.n_init, start)
        if self.is_whole or not sample.rules.move_lines:
            floored = np.maximum(start.noise_std, sample.rules.min_noise)
            return self._finish([Candidate(sample, start._replace(noise_std=floored))])
        # EM on the sample would lose a rare class.
        is_exact = start.noise_std.max() <= 1.01 * sample.exact_noise
        rules = sample.rules._replace(min_noise=sample.exact_noise) if is_exact else sample.rules
        floored = np.maximum(start.noise_std, rules.min_noise)
        return Outcome(Candidate(sample, start._replace(noise_std=floored)), rules, 1, None)

    def _fresh_rows(self, sample: Sample) -> Design:
        """Whitened rows for a round of Kaczmarz steps."""
        if self.is_whole:
            return sample.design
        n_rows, n_columns = self.census.n_rows, self.table.shape[1]
        if self.settings.structure.finish == "extended":
            cure = "refine='extended' copies X; refine='auto' does not."
            require_memory(4 * n_rows * n_columns, self.table.shape, cure)
            block = all_rows(self.table)
        else:
            block = draw_rows(self.table, self.census, min(n_rows, _MAX_FRESH_ROWS), self.rng)
        design = self.frame.design(block)
        return replace(design, Z=design.Z @ sample.basis)

"""A fit with a given number of classes: precondition, search, finish, gate, diagnose."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._mixture.em import Run, run_em
from .._mixture.frame import Frame, FramedTable
from .._mixture.model import Model
from .._mixture.records import Design, Mixture, Rows, Rules
from .._rows.memory import require_memory
from .._rows.sampling import Census, all_rows, draw_rows, join
from .._rows.table import Block, LocalTable, Table
from .._typing import Array
from . import diagnosis
from .candidates import Candidate, mixture_around
from .finish import maximize_on_sample
from .gating import try_gate
from .kaczmarz_finish import finish_by_steps
from .minority import leftover_rows, rare_category_rows
from .precondition import choose_frame
from .sample import Sample, choose_rows, make_sample
from .search import Search
from .settings import Settings

_SAMPLE_TOL = 1e-5  # a sample's maximum is only the starting point for the table's
_TRIAL_PASSES = 3
_SWOLLEN = 1.15
_MAX_FRESH_ROWS = 50_000


class Fit(NamedTuple):
    model: Model
    frame: Frame
    rules: Rules
    sample_rows: Block
    history: Array  # of the log-likelihood, in the user's units
    converged: bool
    n_starts: int
    n_rows: int  # distinct ones, as far as is known
    rank: int  # of the design, intercept included
    n_gate_parameters: int
    has_thin_class: bool
    is_convincing: bool
    problems: list[str]

    @property
    def n_parameters(self) -> int:
        """As R's flexmix counts them: coefficients, variances, shares and the gate's slopes."""
        n_classes = len(self.model.shares)
        n_variances = 1 if self.rules.tied else n_classes
        n_shares = n_classes - 1 + (self.model.background is not None)
        return n_classes * self.rank + n_variances + n_shares + self.n_gate_parameters


class _Outcome(NamedTuple):
    """A finished search, in the coordinates of its sample."""

    sample: Sample
    run: Run
    rules: Rules
    n_starts: int


def fit_mixture(
    table: Table, census: Census, n_classes: int, settings: Settings, rng: np.random.Generator
) -> Fit:
    block, is_whole = choose_rows(table, census, n_classes, rng)
    if not is_whole and (rare := rare_category_rows(table, block, n_classes, rng)) is not None:
        block = join([block, rare])
    frame = choose_frame(block, census.y_range, settings.structure)
    return _Pipeline(table, census, frame, is_whole, n_classes, settings, rng).run(block)


@dataclass
class _Pipeline:
    table: Table
    census: Census
    frame: Frame
    is_whole: bool
    n_classes: int
    settings: Settings
    rng: np.random.Generator

    def run(self, block: Block) -> Fit:
        outcome = self.search(block)
        if not self.is_whole and self.settings.initial is None:
            outcome = self.rescue_minority(outcome)
        rows, start, rules = self.on_all_rows(outcome)
        run, n_gate_parameters = self.finish(outcome, rows, start, rules), 0
        if self.settings.try_gate:
            run, n_gate_parameters = try_gate(rows, outcome.sample, run, rules, self.settings)
        return self.describe(outcome, rows, run, rules, n_gate_parameters)

    def finish(self, outcome: _Outcome, rows: Rows, start: Mixture, rules: Rules) -> Run:
        """Carry the sample's result over to all the rows."""
        settings, exact_noise = self.settings, outcome.sample.exact_noise
        if rules.move_lines and self.is_whole:
            return outcome.run
        if rules.move_lines and start.noise_std.max() <= exact_noise:
            # If the lines pass through all the other rows too, only the shares were left to count.
            counted = run_em(rows, start, rules._replace(move_lines=False), 1, settings.tol)
            if counted.mixture.noise_std.max() <= exact_noise:
                return counted._replace(converged=True)
        run = run_em(rows, start, rules, settings.max_iter, settings.tol, settings.report)
        if rules.move_lines:
            return run
        return run._replace(history=outcome.run.history, converged=outcome.run.converged)

    def search(self, block: Block) -> _Outcome:
        settings, total_weight = self.settings, self.census.total_weight
        sample = make_sample(block, self.frame, settings, self.table.dtype, total_weight)
        found = Search(sample, self.n_classes, settings, self.rng).run(self.initial(sample))
        if settings.structure.finish == "likelihood":
            tol = settings.tol if self.is_whole else _SAMPLE_TOL
            run, rules = maximize_on_sample(found, settings, tol)
        else:
            best = max(found, key=lambda candidate: candidate.score)
            run, rules = finish_by_steps(best, lambda: self.fresh_rows(sample), settings, self.rng)
        return _Outcome(sample, run, rules, len(found))

    def initial(self, sample: Sample) -> Mixture | None:
        """The user's starting lines, or the earlier fit, in the sample's coordinates."""
        model = self.settings.initial
        if model is None:
            return None
        if np.isnan(model.intercept).any():
            offsets = sample.block.y - model.coef @ sample.block.X.T
            model = model._replace(intercept=np.median(offsets, axis=1))
        given = sample.from_frame(self.frame.from_model(model))
        guess = mixture_around(sample.design, given.coef, sample.rules.min_noise)
        if np.isnan(given.noise_std).any():
            return guess
        # The new rows may be noisier than the old.
        widening = max(1.0, guess.noise_std[0] / given.noise_std.max())
        return guess._replace(noise_std=given.noise_std * widening, shares=given.shares)

    def fresh_rows(self, sample: Sample) -> Design:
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

    def rescue_minority(self, outcome: _Outcome) -> _Outcome:
        """Search again with the leftover rows added, and let the whole table judge the two."""
        best = Candidate(outcome.sample, outcome.run.mixture)
        leftovers = leftover_rows(self.table, best, self.census.n_rows, self.rng)
        if leftovers is None:
            return outcome

        def on_trial(outcome: _Outcome) -> float:
            return run_em(*self.on_all_rows(outcome), _TRIAL_PASSES, 0.0).history[-1]

        return max(outcome, self.search(join([outcome.sample.block, leftovers])), key=on_trial)

    def on_all_rows(self, outcome: _Outcome) -> tuple[Rows, Mixture, Rules]:
        sample, mixture, rules = outcome.sample, outcome.run.mixture, outcome.rules
        if self.is_whole:
            return sample.design, mixture, rules
        ridge = self.frame.ridge(self.settings.structure.alpha)
        rules = rules._replace(
            # A class that is thin in the sample may have rows enough in the table.
            min_noise=min(np.min(rules.min_noise), sample.rules.min_noise),
            row_unit=self.census.total_weight / self.census.n_rows,
            ridge=None if ridge is None else ridge.toarray(),
        )
        return FramedTable(self.table, self.frame), sample.to_frame(mixture), rules

    def describe(
        self, outcome: _Outcome, rows: Rows, run: Run, rules: Rules, n_gate_parameters: int
    ) -> Fit:
        """Order the classes by falling share, go back to the user's units, and look for trouble."""
        sample, frame, n_classes = outcome.sample, self.frame, self.n_classes
        order = np.argsort(-run.mixture.shares, kind="stable")
        mixture = run.mixture.select(order)
        rules = rules._replace(min_noise=np.broadcast_to(rules.min_noise, n_classes)[order])
        n_terms = sample.design.Z.shape[1]
        if self.is_whole:
            fitted = Candidate(sample, mixture)
            model = frame.to_model(sample.to_frame(mixture))
            scopes = [(rows, mixture, rules)]
            n_rows = len(sample.design.y)
        else:
            fitted = Candidate(sample, sample.from_frame(mixture))
            model = frame.to_model(mixture)
            scopes = [(sample.design, fitted.mixture, sample.rules), (rows, mixture, rules)]
            n_rows = self.census.n_rows
            fitted.sizes = run.sums.row_mass[order] / rules.row_unit

        problems = diagnosis.too_few_rows(n_rows, n_classes, n_terms)
        if not problems:
            problems += diagnosis.thin_classes(
                fitted.sizes, fitted.is_thin, self.settings.structure.outliers
            )
            problems += diagnosis.spare_classes(fitted, scopes)
        # Stray rows that distort a fit swell its noise, so the table is read only if that grew.
        has_swollen = (run.mixture.noise_std > _SWOLLEN * outcome.run.mixture.noise_std).any()
        suspects = self.table if has_swollen else LocalTable(*sample.block[:3])
        problems += diagnosis.stray_rows(suspects, model, n_rows, frame.y_scale)
        return Fit(
            model,
            frame,
            rules,
            sample.block,
            np.array(run.history) - self.census.total_weight * np.log(frame.y_scale),
            bool(run.converged),
            outcome.n_starts,
            n_rows,
            n_terms,
            n_gate_parameters,
            bool(fitted.is_thin.any()),
            n_classes > 1 and fitted.is_convincing,
            problems,
        )

"""Fitting each rival on the sample, and comparing it with the classes by BIC.

A rival *stands* if its BIC is the lower, by more than a charge for having been picked. On a large
table the gap on the sample is scaled up to all the rows.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._fit.settings import Settings
from .._fit.subsamples import Subsamples
from .._mixture.optimize import Run, Stop, evaluate, optimize_freely
from .._mixture.records import Mixture
from .._search.candidates import Candidate
from .._search.edits import carried_over, with_noise_of
from .._search.noise import choose_noise, with_heavy_tails, without_noise
from .._search.objective import least_rows, scored
from .._search.sample import Sample
from .cures import roles_of
from .rivals import RIVALS, Case, Extension

_STEPS, _TOLERANCE = 40, 0.02  # of log-likelihood
_BEYOND_SHAPE = 0.5  # a lead for each row that no further part of the noise can make up


class Context(NamedTuple):
    """What the estimator knows, and the words of a finding need."""

    is_chosen: bool  # the number of classes, by "auto"
    labels_nearest: bool
    named_gate_features: bool
    names: list[str] | None  # of the columns of X


class Rival(NamedTuple):
    """Its fields are stored with a model."""

    kind: str
    name: str
    n_classes: int
    bic: float
    charge: float  # in the units of BIC
    stands: bool
    cure: str
    reason: str


class Claim(NamedTuple):
    """Some classes, as an account of the table."""

    fitted: Candidate
    bic: float
    fewer: Sequence[Mixture] = ()  # with 1, 2, ... classes, from which the rivals start
    fallback_bic: float | None = None  # of the fit that "auto" gives if these are overruled

    def charge(self, n_fewer: int) -> float:
        """Where "auto" picks regions of X, each further boundary is the best of about n."""
        mixture, sample = self.fitted.mixture, self.fitted.sample
        if self.fallback_bic is None or mixture.gate is None:
            return 0.0
        return (len(mixture.coef) - n_fewer) * float(np.log(sample.n_rows / sample.fraction))


class _Fitted(NamedTuple):
    candidate: Candidate  # with the objective of the search
    log_likelihood: float  # of the user's targets, on the sample


def _rank(rival: Rival) -> tuple[float, float]:
    """The plainest of those that stand, or else the closest."""
    return rival.n_classes if rival.stands else np.inf, rival.bic + rival.charge


def strongest(rivals: Iterable[Rival]) -> Rival | None:
    """Of those that stand."""
    standing = [rival for rival in rivals if rival.stands]
    misreadings = [rival for rival in standing if RIVALS[rival.kind].is_misreading]
    return misreadings[0] if misreadings else min(standing, key=_rank, default=None)


def finding_of(rivals: Sequence[Rival]) -> str:
    """The strongest one's reason, the others that stand, and last its cure."""
    if (first := strongest(rivals)) is None:
        return ""
    others = "; ".join(rival.name for rival in rivals if rival.stands and rival is not first)
    also = f" report(...).rivals has other such accounts: {others}." * bool(others)
    return f"{first.reason}.{also} Use {first.cure}"


class Rivals:
    """The rivals on one table. Each is fitted once, however many fits it is compared with.

    Unless it `is_thorough`, it leaves out those that are dear and have little chance.
    """

    def __init__(
        self,
        subsamples: Subsamples,
        settings: Settings,
        context: Context,
        is_thorough: bool = False,
    ) -> None:
        self.subsamples, self.settings, self.context = subsamples, settings, context
        self.is_thorough, n_columns = is_thorough, subsamples.table.shape[1]
        self.names = context.names or [f"x{j}" for j in range(n_columns)]
        self._bases: dict[tuple, tuple[Candidate, Candidate]] = {}
        self._fits: dict[tuple, list[tuple[Extension, _Fitted]]] = {}

    def against(self, claim: Claim, kinds: Iterable[str] = RIVALS) -> list[Rival]:
        """The best of each kind."""
        fitted = self._on_random_rows(claim.fitted)
        y_range, by_use = self.subsamples.data_summary.y_range, np.argsort(-fitted.usefulness)
        case = Case(fitted, self.settings.flexible, y_range, self.names)
        fewer = claim.fewer or [
            fitted.mixture.reduced_to(by_use[:n]) for n in range(1, len(by_use))
        ]
        rivals, own = [], cache(lambda: _refitted(fitted.sample, fitted.mixture))
        for kind in kinds:
            if RIVALS[kind].is_misreading:
                starts = [*fewer, fitted.mixture] if any(RIVALS[kind].propose(case, fitted)) else []
            else:
                starts = list(fewer) if self._may_be_plainer(fitted) else []
            tried: list[Rival] = []
            for start in starts:
                if not any(rival.stands for rival in tried):
                    tried += self._tried(kind, case, claim, own(), start)
            rivals += sorted(tried, key=_rank)[:1]
        return rivals

    def _on_random_rows(self, fitted: Candidate) -> Candidate:
        """Rows that the search added to the sample bias a gap, but a rare class needs them."""
        if fitted.sample is self.subsamples.sample:
            return fitted
        random = Candidate(self.subsamples.sample, fitted.mixture)
        return random if random.sizes.min() >= least_rows(random.sample) else fitted

    def _may_be_plainer(self, fitted: Candidate) -> bool:
        if fitted.is_exact or self.settings.structure.finish != "likelihood":
            return False
        # No function of X stands in for clear classes that a gate could not tell from X.
        is_blind = self.settings.gate is not None and fitted.mixture.gate is None
        return self.is_thorough or not (is_blind and fitted.is_well_separated)

    def _tried(
        self, kind: str, case: Case, claim: Claim, own: _Fitted, start: Mixture
    ) -> Iterator[Rival]:
        """The rivals of one kind with the `start`'s number of classes."""
        sample, n_classes = case.fitted.sample, len(start.coef)
        propose, is_misreading = RIVALS[kind]
        plain, noisy = self._base(sample, start)
        # An extension must also beat as few classes without it.
        unextended = -np.inf if is_misreading else max(plain.objective, noisy.objective)
        charge = claim.charge(n_classes) * sample.fraction
        if (key := (sample, kind, n_classes)) not in self._fits:
            may_give_up = not (self.is_thorough or is_misreading)
            must_reach = (
                max(own.candidate.objective - charge, unextended) if may_give_up else -np.inf
            )
            self._fits[key] = [
                (extension, rival)
                for extension in propose(case, plain)
                if extension.is_promising or self.is_thorough
                if (rival := self._fit(extension, plain, noisy.mixture, must_reach))
            ]
        for extension, rival in self._fits[key]:
            bic, stands = claim.bic + self._bic_gap(own, rival), True
            reason = extension.reason or _account(extension.name, n_classes, case.fitted)
            if extension.least_scale < np.inf:
                classes = _no_narrower(own, extension.least_scale)
                own_bic = claim.bic + self._bic_gap(own, classes)
                needed = max(classes.candidate.objective - charge, unextended)
                lead = rival.candidate.objective - needed
                is_better = bic < max(own_bic, claim.fallback_bic or -np.inf)
                stands = bool(is_better and lead > extension.charge * sample.fraction)
                reason += f" (BIC {bic:.0f} against {own_bic:.0f})"
            name, cure = extension.name, self._cure(extension, sample, n_classes)
            yield Rival(kind, name, n_classes, bic, 2 * extension.charge, stands, cure, reason)

    def _base(self, sample: Sample, start: Mixture) -> tuple[Candidate, Candidate]:
        """That many classes without an extension: with plain noise, and with their own."""
        if (key := (sample, len(start.coef))) not in self._bases:
            start = start._replace(ridged=None)
            plain = noisy = _scored(sample, _optimized(sample, without_noise(sample, start)))
            if start.noise_parts:
                noisy = _scored(sample, _optimized(sample, start))
            self._bases[key] = plain.candidate, noisy.candidate
        return self._bases[key]

    def _fit(
        self, extension: Extension, plain: Candidate, noisy: Mixture, must_reach: float
    ) -> _Fitted | None:
        """None if it was given up, with that objective out of reach."""
        sample = plain.sample
        if "noise" in extension.change.options:
            return _with_flexible_noise(sample, plain.mixture, must_reach)
        structure, block = extension.change.apply(sample.block)
        sample = self.subsamples.sample_under(structure._replace(finish="likelihood"), block)
        must_reach -= extension.log_jacobian / sample.problem.constraints.row_unit
        has_noise = bool(noisy.noise_parts) and sample.scaling.family.is_additive
        runs = [
            _optimized(sample, carried_over(plain, sample), -np.inf if has_noise else must_reach)
        ]
        if has_noise:
            parts = carried_over(Candidate(plain.sample, noisy), sample, with_noise=True)
            runs.append(_optimized(sample, with_noise_of(parts, runs[0].mixture), must_reach))
        best = max(runs, key=sample.penalized_likelihood)
        if not best.converged and sample.penalized_likelihood(best) < must_reach:
            return None
        if best.mixture.gate is not None and self.settings.gate == "auto":
            ungated = best.mixture._replace(gate=None)
            runs.append(_optimized(sample, ungated, sample.penalized_likelihood(best)))
        if self.settings.flexible and sample.scaling.family.is_additive:
            runs.append(choose_noise(sample, sample, max(runs, key=sample.penalized_likelihood)))
        rivals = [_scored(sample, run, extension.log_jacobian) for run in runs]
        return max(rivals, key=lambda rival: rival.candidate.objective)

    def _bic_gap(self, first: _Fitted, second: _Fitted) -> float:
        """The second's BIC less the first's, on all the rows."""
        (one, other), sample = (first.candidate, second.candidate), first.candidate.sample
        n_more = other.sample.count_parameters(other.mixture) - sample.count_parameters(one.mixture)
        gain = (second.log_likelihood - first.log_likelihood) / sample.problem.constraints.row_unit
        # Each parameter gains 1/2 on a sample by chance, which does not grow with the rows.
        gain = (gain - (1 - sample.fraction) * n_more / 2) / sample.fraction
        penalty = np.log(self.subsamples.data_summary.total_weight) * n_more
        return float(penalty - 2 * gain * self.subsamples.row_unit)

    def _cure(self, extension: Extension, sample: Sample, n_classes: int) -> str:
        change, context, table = extension.change, self.context, self.subsamples.table
        options: dict[str, object] = {} if context.is_chosen else {"n_classes": n_classes}
        if change.estimator is not None:
            options.setdefault("n_classes", "auto")
        elif self.settings.initial is not None:
            options |= {"init": "random", "warm_start": False}
        if change.estimator is not None or change.added or change.replaced:
            options |= roles_of(change.apply(sample.block)[0])
        return change.as_code(options, context.names or [*range(table.shape[1])], table.is_sparse)


def _account(name: str, n_classes: int, fitted: Candidate) -> str:
    lines = "One line with {} fits" if n_classes == 1 else f"{n_classes} lines with {{}} fit"
    return (
        f"{lines.format(name)} as well as {len(fitted.mixture.coef)} classes, so the "
        "classes cannot be told from that plainer account"
    )


def _optimized(sample: Sample, start: Mixture, must_reach: float = -np.inf) -> Run:
    """`must_reach` is a penalised likelihood."""
    stop = Stop(_STEPS, _TOLERANCE / sample.n_rows, sample.likelihood_needed(must_reach, start))
    return optimize_freely(sample.problem, start, stop)


def _with_flexible_noise(sample: Sample, start: Mixture, must_reach: float) -> _Fitted | None:
    within_reach = must_reach - _BEYOND_SHAPE * sample.n_rows
    run = _optimized(sample, with_heavy_tails(sample, start), within_reach)
    if sample.penalized_likelihood(run) < within_reach:
        return None
    run = choose_noise(sample, sample, run)
    return _scored(sample, run) if run.mixture.noise_parts else None


def _refitted(sample: Sample, mixture: Mixture) -> _Fitted:
    """To the sample's rows, as its rivals are."""
    if sample.fraction < 1:
        return _scored(sample, _optimized(sample, mixture))
    return _evaluated(sample, mixture)


def _no_narrower(fitted: _Fitted, least_scale: float) -> _Fitted:
    if not least_scale:
        return fitted
    sample, mixture = fitted.candidate.sample, fitted.candidate.mixture
    scale = np.maximum(mixture.scale, least_scale / sample.scaling.y_scale)
    return _evaluated(sample, mixture._replace(scale=scale))


def _evaluated(sample: Sample, mixture: Mixture) -> _Fitted:
    return _scored(sample, Run(mixture, evaluate(sample.problem, mixture).sums, [], True))


def _scored(sample: Sample, run: Run, log_jacobian: float = 0.0) -> _Fitted:
    log_likelihood = run.sums.log_likelihood + log_jacobian
    return _Fitted(scored(sample, sample, run.mixture, log_likelihood, run.sizes), log_likelihood)

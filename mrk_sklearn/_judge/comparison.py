"""Comparing each rival with the classes by BIC.

A rival *stands* if its BIC is the lower, by more than its charge for having been picked. Classes
that "auto" picked as regions of X bear a charge too. On a large table the gap on the sample is
scaled up to all the rows.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._fit.settings import Settings
from .._fit.subsamples import Subsamples
from .._mixture.records import Mixture
from .._rows.coding import Coding
from .._search.candidates import Candidate
from .._search.objective import least_rows
from .._search.sample import Sample
from .fitting import Base, Fitted, fit_base, fit_extension, no_narrower, refitted
from .rivals import RIVALS, Case, Extension


class Context(NamedTuple):
    """What the estimator knows, and the words of a finding need."""

    labels_nearest: bool
    coding: Coding
    given: dict[str, Any]  # the parameters that differ from their defaults
    max_classes: int
    is_stream: bool

    def as_changes(self, options: dict[str, Any]) -> dict[str, Any]:
        """For `set_params`: those that differ, and no start from a fit of another form."""
        changes = {name: value for name, value in options.items() if self.given.get(name) != value}
        if "init" in self.given or "warm_start" in self.given:
            changes |= {"init": "random", "warm_start": False}
        return changes

    @property
    def is_chosen(self) -> bool:
        """The number of classes, by "auto"."""
        return self.given.get("n_classes") == "auto"

    @property
    def named_gate_features(self) -> bool:
        return "gate_features" in self.given

    @property
    def declines_effects(self) -> bool:
        return self.given.get("random_effects", "auto") is None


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
    fallback_bic: float = -np.inf  # of the fit that "auto" gives, if it may overrule these

    @property
    def may_be_overruled(self) -> bool:
        return self.fallback_bic > -np.inf

    def charge(self, n_fewer: int) -> float:
        """Where "auto" picks regions of X, each further boundary is the best of about n."""
        mixture, sample = self.fitted.mixture, self.fitted.sample
        if not self.may_be_overruled or mixture.gate is None:
            return 0.0
        return (len(mixture.coef) - n_fewer) * float(np.log(sample.n_rows / sample.fraction))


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
    others = "; ".join(rival.name for rival in rivals if rival.stands and rival.name != first.name)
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
        self.is_thorough = is_thorough
        self._bases: dict[tuple, Base] = {}
        self._fits: dict[tuple, list[tuple[Extension, Fitted]]] = {}

    def against(self, claim: Claim, kinds: Iterable[str] = RIVALS) -> list[Rival]:
        """The best of each kind."""
        fitted = self._on_random_rows(claim.fitted)
        y_range = self.subsamples.data_summary.y_range
        effects = self.settings.tries_effects, self.context.declines_effects
        case = Case(fitted, self.settings.flexible, y_range, self.context.coding, *effects)
        fewer = claim.fewer or _most_useful_classes(fitted)
        own = cache(lambda: refitted(fitted.sample, fitted.mixture))  # only if a rival is tried
        rivals = []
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
        self, kind: str, case: Case, claim: Claim, own: Fitted, start: Mixture
    ) -> Iterator[Rival]:
        """The rivals of one kind with the `start`'s number of classes."""
        sample, n_classes = case.fitted.sample, len(start.coef)
        base, is_misreading = self._base(sample, start), RIVALS[kind].is_misreading

        def to_beat(classes: Fitted, by_chance: float = 0.0) -> float:
            """The classes' objective, and also that of as few classes without an extension."""
            charged = classes.objective - claim.charge(n_classes) * sample.fraction
            without = max(each.objective for each in base) + by_chance
            return charged if is_misreading else max(charged, without)

        may_give_up = not (self.is_thorough or is_misreading)
        must_reach = to_beat(own) if may_give_up else -np.inf
        for extension, rival in self._extended(kind, case, base, must_reach):
            bic = claim.bic + self._bic_gap(own, rival)
            reason = extension.reason or _account(extension.name, n_classes, case.fitted)
            if extension.is_comparable:
                classes = no_narrower(own, extension.least_scale)
                classes_bic = claim.bic + self._bic_gap(own, classes)
                # The table's price is scaled down to the sample, but the picking was done there.
                by_chance = (1 - sample.fraction) * extension.picking_charge + sample.chance_margin
                lead = rival.objective - to_beat(classes, by_chance)
                covers_charge = lead > extension.charge * sample.fraction
                has_lower_bic = bic < max(classes_bic, claim.fallback_bic)
                stands = bool(covers_charge and has_lower_bic)
                reason += f" (BIC {bic:.0f} against {classes_bic:.0f})"
            else:
                stands = True
            name, cure = extension.name, self._cure(extension, case.fitted, n_classes)
            yield Rival(kind, name, n_classes, bic, 2 * extension.charge, stands, cure, reason)

    def _base(self, sample: Sample, start: Mixture) -> Base:
        if (key := (sample, len(start.coef))) not in self._bases:
            self._bases[key] = fit_base(sample, start)
        return self._bases[key]

    def _extended(
        self, kind: str, case: Case, base: Base, must_reach: float
    ) -> list[tuple[Extension, Fitted]]:
        """Each extension of that kind with its fit, unless that objective was out of its reach."""
        n_classes = len(base.plain.mixture.coef)
        if (key := (base.plain.sample, kind, n_classes)) not in self._fits:
            self._fits[key] = [
                (each, rival)
                for each in RIVALS[kind].propose(case, base.plain)
                if each.is_promising or self.is_thorough
                if (rival := fit_extension(each, base, self.subsamples, self.settings, must_reach))
            ]
        return self._fits[key]

    def _bic_gap(self, first: Fitted, second: Fitted) -> float:
        """The second's BIC less the first's, on all the rows."""
        (one, other), sample = (first.candidate, second.candidate), first.candidate.sample
        n_more = other.sample.count_parameters(other.mixture) - sample.count_parameters(one.mixture)
        gain = (second.log_likelihood - first.log_likelihood) / sample.problem.constraints.row_unit
        # Each parameter gains 1/2 on a sample by chance, which does not grow with the rows.
        gain = (gain - (1 - sample.fraction) * n_more / 2) / sample.fraction
        penalty = np.log(self.subsamples.data_summary.total_weight) * n_more
        return float(penalty - 2 * gain * self.subsamples.row_unit)

    def _cure(self, extension: Extension, fitted: Candidate, n_classes: int) -> str:
        change, context, table = extension.change, self.context, self.subsamples.table
        # A rival had no search, so more classes than its own may be best. A stream needs a number.
        is_open = not context.is_stream and context.given.get("n_classes") != 1
        options: dict[str, Any] = {"n_classes": "auto" if is_open else n_classes}
        if is_open and len(fitted.mixture.coef) > context.max_classes:
            options["max_classes"] = len(fitted.mixture.coef)
        if change.estimator is None:
            options = context.as_changes(options)
            if "refine" in context.given:
                options["refine"] = "auto"  # by which every rival is fitted
        if change.estimator is not None or change.added or change.replaced:
            options |= change.roles(fitted.sample.block, context.coding)
        return change.as_code(options, context.given, context.coding, table.is_sparse)


def _most_useful_classes(fitted: Candidate) -> list[Mixture]:
    """The best one, the best two, and so on, short of all."""
    order = np.argsort(-fitted.usefulness)
    return [fitted.mixture.reduced_to(order[:n]) for n in range(1, len(order))]


def _account(name: str, n_classes: int, fitted: Candidate) -> str:
    lines, fit = ("One line", "fits") if n_classes == 1 else (f"{n_classes} lines", "fit")
    return (
        f"{lines} with {name} {fit} as well as {len(fitted.mixture.coef)} classes, so the "
        "classes cannot be told from that plainer account"
    )

"""Comparing each rival with the classes by BIC.

On a sample that is a part f of the table, with L the search's objective, a rival *stands* if

    L(rival) - f (charge + log m)  >  L(classes) - f (boundaries)       it beats the classes, and
    L(rival) - f charge - picking price  >  L(as few classes without it)    it earns its place.

It was picked from m, and the charge is for what no count of parameters shows. Only classes that
"auto" picked as regions of X pay for their further boundaries. A misreading of the data need only
beat the classes. Its BIC, scaled up to all the rows, must be the lower too.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._fit.stages import Stages
from .._mixture.class_size import rows_to_trust
from .._mixture.known import with_named_in_place
from .._mixture.mixture import Mixture
from .._mixture.price import (
    bic_gap,
    boundary_price,
    count_parameters,
    on_stage,
    on_table,
    picking_price,
)
from .._mixture.stage import Stage
from .._search.candidates import Candidate
from .fitting import Base, fit_base, fit_extension, no_narrower, refitted, with_knots_chosen_again
from .rivals import RIVALS, Case, Extension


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

    def __init__(self, stages: Stages, is_thorough: bool = False) -> None:
        self.stages, self.settings, self.is_thorough = stages, stages.settings, is_thorough
        self._bases: dict[tuple, Base] = {}
        self._fits: dict[tuple, list[tuple[Extension, Candidate]]] = {}

    def against(
        self,
        fitted: Candidate,
        bic: float,
        kinds: Iterable[str] = RIVALS,
        fewer: Sequence[Mixture] = (),
        fallback_bic: float = -np.inf,
    ) -> list[Rival]:
        """The best of each kind. They start from mixtures with `fewer` classes, fewest first."""
        fitted = self._on_first_sample(fitted)
        case = Case(fitted, self.settings, self.stages.data_summary.y_range, bic, fallback_bic)
        fewer = fewer or most_useful_classes(fitted)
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
                    tried += self._tried(kind, case, own(), start)
            rivals += sorted(tried, key=_rank)[:1]
        if self.stages.known_rows.were_added:  # so no gap on the sample scales up to the table
            return [rival._replace(bic=np.nan) for rival in rivals]
        return rivals

    def _on_first_sample(self, fitted: Candidate) -> Candidate:
        """Rows that the search added to the sample bias a gap, but a rare class needs them."""
        sample = self.stages.sample
        if fitted.sample is sample:
            return fitted
        random = Candidate(sample, fitted.mixture)
        return random if (random.sizes >= rows_to_trust(random.own_terms)).all() else fitted

    def _may_be_plainer(self, fitted: Candidate) -> bool:
        if fitted.is_exact or not fitted.sample.moves_lines:
            return False
        # No function of X stands in for clear classes that a gate could not tell from X.
        is_blind = self.settings.gate is not None and fitted.mixture.gate is None
        return self.is_thorough or not (is_blind and fitted.is_well_separated)

    def _tried(self, kind: str, case: Case, own: Candidate, start: Mixture) -> Iterator[Rival]:
        """The rivals of one kind with the `start`'s number of classes."""
        sample, n_classes = own.sample, len(start.coef)
        if (key := (sample, n_classes)) not in self._bases:
            self._bases[key] = fit_base(sample, start)
        base, is_misreading = self._bases[key], RIVALS[kind].is_misreading
        without = -np.inf if is_misreading else max(base.plain.objective, base.noisy.objective)
        may_be_overruled = case.fallback_bic > -np.inf
        boundaries = boundaries_beyond(n_classes, own.mixture, sample) * may_be_overruled
        must_reach = max(own.objective - on_stage(sample, boundaries), without)
        may_give_up = not (self.is_thorough or is_misreading)
        for each, rival in self._extended(kind, case, base, must_reach if may_give_up else -np.inf):
            bic, stands = case.bic + bic_gap_between(own, rival), True
            reason = each.reason or _account(each.name, n_classes, case.fitted)
            if each.is_comparable:
                classes = no_narrower(own, each.least_scale)
                classes_bic = case.bic + bic_gap_between(own, classes)
                charged = rival.objective - on_stage(sample, each.charge)
                lead = charged - classes.objective
                beats_classes = lead > on_stage(sample, each.log_choices - boundaries)
                earns_place = charged - without > picking_price(sample, each.log_choices)
                has_lower_bic = bic < max(classes_bic, case.fallback_bic)
                stands = bool(beats_classes and earns_place and has_lower_bic)
                if not self.stages.known_rows.were_added:
                    reason += f" (BIC {bic:.0f} against {classes_bic:.0f})"
            yield Rival(
                kind=kind,
                name=each.name,
                n_classes=n_classes,
                bic=bic,
                charge=on_table(sample, on_stage(sample, each.charge + each.log_choices)),
                stands=stands,
                cure=self._cure(each, case.fitted, n_classes),
                reason=reason,
            )

    def _extended(
        self, kind: str, case: Case, base: Base, must_reach: float
    ) -> list[tuple[Extension, Candidate]]:
        """Each extension of that kind with its fit, unless that objective was out of its reach."""
        n_classes = len(base.plain.mixture.coef)
        if (key := (base.plain.sample, kind, n_classes)) not in self._fits:
            self._fits[key] = [
                with_knots_chosen_again(self.stages, each, rival)
                for each in RIVALS[kind].propose(case, base.plain)
                if each.is_promising or self.is_thorough
                if (rival := fit_extension(self.stages, each, base, must_reach))
            ]
        return self._fits[key]

    def _cure(self, extension: Extension, fitted: Candidate, n_classes: int) -> str:
        change, settings, given = extension.change, self.settings, self.settings.given
        # A rival had no search, so more classes than its own may be best. A stream needs a number.
        is_open = not settings.is_stream and given.get("n_classes") != 1
        options: dict[str, Any] = {"n_classes": "auto" if is_open else n_classes}
        if is_open and len(fitted.mixture.coef) > settings.max_classes:
            options["max_classes"] = len(fitted.mixture.coef)
        if change.estimator is None:
            options = settings.as_changes(options)
            if "refine" in given:
                options["refine"] = "auto"  # by which every rival is fitted
        if settings.picks_alpha and change.structure.plain_family().has_dispersion:
            options |= settings.changes_to_select  # since that family refuses alpha="auto"
        code = change.as_code(options, given, settings.coding, self.stages.table.is_sparse)
        if change.target is not None and self.stages.table.kept is not None:
            code += "  # on the complete rows alone, since this wrapper takes no gaps in y"
        return code


def boundaries_beyond(n_classes: int, mixture: Mixture, stage: Stage) -> float:
    """The charge for a mixture's further classes, if a gate makes them regions of X."""
    if mixture.gate is None:
        return 0.0
    return (len(mixture.coef) - n_classes) * boundary_price(stage)


def bic_gap_between(first: Candidate, second: Candidate) -> float:
    """The second's BIC less the first's, on all the rows."""
    n_first, n_second = (count_parameters(each.sample, each.mixture) for each in (first, second))
    return bic_gap(first.sample, second.log_likelihood - first.log_likelihood, n_second - n_first)


def most_useful_classes(fitted: Candidate) -> list[Mixture]:
    """The best one, the best two, and so on, short of all. No named class is left out."""
    sample, usefulness = fitted.sample, fitted.usefulness.copy()
    usefulness[sample.named_classes] = np.inf
    order = np.argsort(-usefulness)
    return [
        fitted.mixture.reduced_to(with_named_in_place(order[:n], sample.named_classes))
        for n in range(sample.fewest_classes, len(order))
    ]


def _account(name: str, n_classes: int, fitted: Candidate) -> str:
    lines, fit = ("One line", "fits") if n_classes == 1 else (f"{n_classes} lines", "fit")
    return (
        f"{lines} with {name} {fit} as well as {len(fitted.mixture.coef)} classes, so the "
        "classes cannot be told from that plainer account"
    )

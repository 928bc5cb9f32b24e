"""Whether a number of classes that leads in the criterion may be chosen.

Its classes must be more than chance. Under flexible noise they must also be different lines, and
not pieces of a curve.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._fit.pipeline import Fit
from .._fit.refinement import Result
from .._mixture.model import Model
from .._rows.table import Block
from .._search.candidates import Candidate
from .._utils.typing import Array
from .comparison import Claim, Rivals, strongest
from .criteria import Likelihood, measure_likelihood
from .duplicates import same_lines
from .support import is_on_ties, nearly_empty

_LEAST_GAIN = 0.03  # of log-likelihood, for each row of the smallest class
_FEW_ROWS = 8  # for each term; in larger classes, luck fades
OBJECTIONS = {
    "chance": "that lead rests on rounding, or on a few rows through which any line could pass",
    "same": "those classes patch the shape of the noise, and are not all different lines",
    "curve": "those classes cannot be told from pieces of a curve",
}


@dataclass(eq=False)
class Entry:
    """The fit with one number of classes."""

    fit: Fit
    result: Result  # that it was concluded from
    criterion: str
    is_final: bool  # fitted to all the rows
    objection: str | None = None  # one of `OBJECTIONS`

    @cached_property
    def likelihood(self) -> Likelihood:
        """On all the rows."""
        return measure_likelihood(self.fit.subsamples.table, self.fit.model)

    @property
    def n_classes(self) -> int:
        return len(self.fit.sizes)

    @property
    def value(self) -> float:
        return self.likelihood.criterion(self.criterion, self.fit.n_parameters)

    @property
    def bic(self) -> float:
        return self.likelihood.criterion("bic", self.fit.n_parameters)

    def claim(self, entries: list["Entry"], fallback: "Entry | None" = None) -> Claim:
        fewer = [entry.fit.fitted.mixture for entry in entries[: self.n_classes - 1]]
        return Claim(self.fit.fitted, self.bic, fewer, fallback.bic if fallback else -np.inf)

    def beats(self, other: "Entry") -> bool:
        return not self.objection and self.value < other.value

    def could_catch(self, other: "Entry") -> bool:
        """A class that was fitted to a sample has yet to gain from the rest of the rows."""
        subsamples = self.fit.subsamples
        n_more = max(self.fit.n_parameters - other.fit.n_parameters, 0)
        growth = 0.0 if self.is_final else 1 / subsamples.larger[0].fraction - 1
        return self.value - n_more * growth * subsamples.row_unit / 2 <= other.value


def best_of(entries: list[Entry]) -> Entry:
    return min((entry for entry in entries if not entry.objection), key=lambda entry: entry.value)


def vet(entry: Entry, fewer: list[Entry], rivals: Rivals) -> None:
    """Give the entry its objection, if any, beside those with `fewer` classes."""
    entry.objection = _objection(entry, fewer, rivals)
    if entry.objection is None:
        _vet_curve(entry, fewer, rivals)
    elif entry.objection == "chance" and entry.fit.model.family.is_continuous:
        entry.likelihood = _likelihood_without_chance(entry.fit, best_of(fewer).fit)


def _objection(entry: Entry, fewer: list[Entry], rivals: Rivals) -> str | None:
    if nearly_empty(entry.fit).any() or is_on_ties(entry.fit):
        return "chance"
    best, flexible = best_of(fewer), rivals.settings.flexible
    fitted, lead = entry.fit.fitted, best.value - entry.value
    if 0 < lead < _unearned_lead(entry.fit, best.fit) + _lead_from_heavy_groups(entry, best):
        return "chance"
    # With both noises on their floor, a lead measures the floors and not the data.
    if fitted.is_exact_in_groups and best.fit.fitted.is_exact_in_groups:
        return "chance"
    # No shape of the noise is exact, so on many rows a class can always gain a little.
    gain = (entry.likelihood.total - best.likelihood.total) / entry.fit.subsamples.row_unit
    n_draws = entry.fit.sizes.min() / (1 if fitted.mixture.noise_parts else fitted.rows_per_draw)
    is_slight = lead > 0 and gain < _LEAST_GAIN * n_draws
    is_plain = not (fitted.mixture.noise_parts or fitted.mixture.effects)
    if flexible and (same_lines(fitted) or (is_slight and not is_plain)):
        return "same"
    for other in fewer:  # what patches better with fewer classes explains this lead too
        if other.objection in ("same", "curve") and other.value < entry.value:
            return other.objection
    return None


def _vet_curve(entry: Entry, fewer: list[Entry], rivals: Rivals) -> None:
    best = best_of(fewer)
    if not (rivals.settings.flexible and entry.could_catch(best)):
        return
    if curve := strongest(rivals.against(entry.claim(fewer, best), ["curve", "surface"])):
        entry.objection, lines = "curve", fewer[curve.n_classes - 1]
        if lines.objection == "curve":  # they are needed even when they may bend
            lines.objection = None


def _likelihood_without_chance(fit: Fit, fewer: Fit) -> Likelihood:
    """With no class narrower than one row of the `fewer` classes, or rounding, would leave it."""
    spare = np.maximum(fit.sizes - fit.fitted.sample.n_own_terms, 0)
    least = fewer.model.scale.max() / np.sqrt(spare + 1)
    model = fit.model._replace(scale=np.hypot(fit.model.scale, least))
    total, classified, weight = measure_likelihood(fit.subsamples.table, model)
    sample = fit.fitted.sample
    scale = model.scale / sample.scaling.y_scale
    gain = Candidate(sample, fit.fitted.mixture._replace(scale=scale)).rounding_gain
    return Likelihood(total - gain * weight, classified - gain * weight, weight)


def _unearned_lead(fit: Fit, fewer: Fit) -> float:
    """The part of a lead that comes from rounding, or from rows through which any line could pass.

    On a small table, many narrow classes that each run through a few rows would otherwise win.
    """
    if not fit.model.family.is_continuous:
        return 0.0
    broadest, n_terms = fewer.fitted.widths.max(), fit.fitted.sample.n_own_terms

    def luck(other: Fit) -> float:
        """Each slope lets a class pass through one more row, which tells most on the smallest."""
        narrowness = np.log(broadest / other.fitted.widths).clip(0)
        counted = np.minimum(other.sizes, _FEW_ROWS * n_terms)
        by_slope = float(narrowness @ (counted / np.maximum(other.sizes - n_terms, 0.5)))
        gains = max(n_terms - 1, 0.5) * by_slope, other.fitted.rounding_gain * fit.subsamples.n_rows
        # Exact lines owe their whole density to either cause, so those do not add up.
        return max(gains) if other.fitted.is_exact else sum(gains)

    return 2 * fit.subsamples.row_unit * (luck(fit) - luck(fewer))


def _lead_from_heavy_groups(entry: Entry, fewer: Entry) -> float:
    """A weight repeats a group's luck, so a class of a few heavy groups gains by chance.

    Its gain is divided by a design effect: Kish's Σw² / Σw in that class, over that of all groups.
    """
    model, table = entry.fit.model, entry.fit.subsamples.table
    is_weighted = model.weighs_groups and table.has_groups and table.is_weighted
    if not (is_weighted and model.family.is_continuous):  # equal counts are no repeats
        return 0.0
    totals, squares = table.total(partial(_weights_by_class, model))
    smallest = totals.argmin()
    design_effect = (squares[smallest] / totals[smallest]) / (squares.sum() / totals.sum())
    return 2 * (entry.likelihood.total - fewer.likelihood.total) * (1 - 1 / max(design_effect, 1))


def _weights_by_class(model: Model, block: Block) -> Array:
    """(2, K) the sums of the groups' weights, and of their squares."""
    weight = model.unit_weights(block)
    return np.array([weight, weight**2]) @ model.expect(block).posterior.T

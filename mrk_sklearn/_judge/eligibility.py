"""Whether a number of classes that leads in the criterion may be chosen.

Its classes must be more than chance. Under flexible noise they must also be different lines, and
not pieces of a curve.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from .._fit.fit import Fit
from .._mixture.model import Model
from .._mixture.price import chance_gain, on_table
from .._rows.table import Block
from .._utils.typing import Array
from .comparison import Rival, Rivals, strongest
from .duplicates import same_lines
from .rivals import RIVALS
from .support import is_on_ties, nearly_empty

_LEAST_GAIN = 0.03  # of log-likelihood, for each row of the smallest class
OBJECTIONS = {
    "chance": "that lead rests on rounding, or on a few rows through which any line could pass",
    "same": "those classes patch the shape of the noise, and are not all different lines",
    "curve": "those classes cannot be told from pieces of a curve",
}


def best_of(fits: list[Fit]) -> Fit:
    return min((fit for fit in fits if not fit.objection), key=Fit.criterion)


def with_fewer_classes(fits: Iterable[Fit], n_classes: int) -> list[Fit]:
    return [fit for fit in fits if fit.n_classes < n_classes]


def could_catch(fit: Fit, other: Fit) -> bool:
    """Further parameters that were fitted to a subsample have yet to gain from the other rows.

    They lose about their `chance_gain` there, of which half is allowed for.
    """
    stage, n_more = fit.stages.larger[0], max(fit.n_parameters - other.n_parameters, 0)
    to_gain = 0.0 if fit.is_on_all_rows else on_table(stage, chance_gain(stage, n_more)) / 2
    return fit.criterion() - to_gain <= other.criterion()


def rivals_of(
    fit: Fit,
    fits: list[Fit],
    rivals: Rivals,
    fallback: Fit | None = None,
    kinds: Iterable[str] = RIVALS,
) -> list[Rival]:
    """They start from the `fits` with fewer classes. If one stands, "auto" gives `fallback`."""
    fewer = [each.fitted.mixture for each in with_fewer_classes(fits, fit.n_classes)]
    if fit.sample.structure.selects:  # those with fewer classes have other terms
        rivals, fewer = Rivals(fit.stages), []
    # A rival keeps the fit's terms, so it would pay the fit's charge.
    fallback_bic = -np.inf if fallback is None else fallback.criterion("bic") - fit.charge
    return rivals.against(fit.fitted, fit.plain_criterion("bic"), kinds, fewer, fallback_bic)


def vet(fit: Fit, fewer: list[Fit], rivals: Rivals) -> None:
    """Give the fit its objection, if any, beside those with `fewer` classes."""
    fit.objection, best = _objection(fit, fewer), best_of(fewer)
    if fit.objection == "chance":  # or `candidates_` would show a likelihood that has no bound
        gain = max(fit.likelihood.total - best.likelihood.total, 0.0)
        fit.likelihood = fit.likelihood.less(min(_unearned(fit, best) / 2, gain))
    if fit.objection or not (fit.stages.settings.flexible and could_catch(fit, best)):
        return
    if curve := strongest(rivals_of(fit, fewer, rivals, best, ["curve", "surface"])):
        fit.objection = "curve"
        [lines] = [each for each in fewer if each.n_classes == curve.n_classes]
        if lines.objection == "curve":  # they are needed even when they may bend
            lines.objection = None


def _objection(fit: Fit, fewer: list[Fit]) -> str | None:
    best, fitted = best_of(fewer), fit.fitted
    if nearly_empty(fit).any() or is_on_ties(fit):
        return "chance"
    lead = best.criterion() - fit.criterion()
    if 0 < lead < _unearned(fit, best) - _unearned(best, best) + _lead_from_heavy_groups(fit, best):
        return "chance"
    # With both noises on their floor, a lead measures the floors and not the data.
    if fitted.is_exact_in_groups and best.fitted.is_exact_in_groups:
        return "chance"
    is_slight = lead > 0 and _is_slight(fit, best)
    if fit.stages.settings.flexible and (is_slight or same_lines(fitted)):
        return "same"
    for other in fewer:  # what patches better with fewer classes explains this lead too
        if other.objection in ("same", "curve") and other.criterion() < fit.criterion():
            return other.objection
    return None


def _is_slight(fit: Fit, fewer: Fit) -> bool:
    """No shape of the noise or the effects is exact, so on many rows a class always gains a little.

    BIC's price grows as log n, and such a gain as n. So there is a least gain for each draw.
    """
    mixture = fit.fitted.mixture
    n_draws = fit.sizes.min() / (1 if mixture.noise_parts else fit.fitted.rows_per_draw)
    least = on_table(fit.stages.whole, _LEAST_GAIN * n_draws)
    is_plain = not (mixture.noise_parts or mixture.effects)
    return not is_plain and 2 * (fit.likelihood.total - fewer.likelihood.total) < least


def _unearned(fit: Fit, fewer: Fit) -> float:
    """What the criterion owes to narrow classes, beside the broadest of the `fewer`.

    On a small table, many that each run through a few rows would otherwise win.
    """
    gain = fit.fitted.unearned_gain(fit.sizes, fewer.fitted.widths.max(), fit.stages.n_rows)
    return on_table(fit.stages.whole, gain)


def _lead_from_heavy_groups(fit: Fit, fewer: Fit) -> float:
    """A weight repeats a group's luck, so a class of a few heavy groups gains by chance.

    Its gain is divided by a design effect: Kish's Σw² / Σw in that class, over that of all groups.
    """
    model, table = fit.model, fit.stages.table
    is_weighted = model.weighs_groups and table.has_groups and table.is_weighted
    if not (is_weighted and model.family.is_continuous):  # equal counts are no repeats
        return 0.0
    totals, squares = table.total(partial(_weights_by_class, model))
    smallest = totals.argmin()
    design_effect = (squares[smallest] / totals[smallest]) / (squares.sum() / totals.sum())
    return 2 * (fit.likelihood.total - fewer.likelihood.total) * (1 - 1 / max(design_effect, 1))


def _weights_by_class(model: Model, block: Block) -> Array:
    """(2, K) the sums of the groups' weights, and of their squares."""
    weight = model.unit_weights(block)
    return np.array([weight, weight**2]) @ model.expect(block).posterior.T

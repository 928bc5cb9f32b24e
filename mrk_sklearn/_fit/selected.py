"""A fit that selects its terms: a search among them all, then an ordinary fit on its picks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._mixture.mixture import Mixture
from .._mixture.optimize import Stop
from .._mixture.subset import Subset, with_support
from .._search.candidates import Candidate
from .._search.edits import with_gate
from .._search.picker import Picked, Picker
from .._search.sample import Sample
from .._utils.typing import Array
from .exploration import explore
from .fit import Finalists, Fit
from .pipeline import fit_from
from .stages import Stages

_STEPS, _TOLERANCE = 60, 0.01  # the latter of log-likelihood
_MOST_FITS = 3


def fit_selected(stages: Stages, n_classes: int, parents: Sequence[Mixture] = ()) -> Fit:
    """The `stages` and the `parents` have all the terms. The fit has stages of its own."""
    settings, parents = stages.settings, [with_support(m, stages.sample.scaling) for m in parents]
    plain = settings._replace(gate=None, flexible=False, tries_effects=False)
    found = explore(stages.under(plain), n_classes, [each._replace(gate=None) for each in parents])
    fit = selected_from(stages, [each.mixture for each in found.elite[:1] + found.direct])
    is_clear = fit.fitted.is_exact or fit.fitted.is_well_separated
    if n_classes > 1 and not is_clear and settings.initial is None:
        other = selected_from(stages, _best_on_picks(stages, fit, parents))
        fit = min(fit, other, key=Fit.criterion)
    return replace(fit, found=found)


def _best_on_picks(stages: Stages, fit: Fit, parents: Sequence[Mixture]) -> list[Mixture]:
    """By an ordinary search, which sees classes that only a gate or flexible noise brings out."""
    wide, mixtures = stages.sample.scaling, [on_all_terms(fit.fitted, stages), *parents]
    used = [Subset.used_by(each, wide).of_scaling(wide) for each in mixtures]
    terms = np.any([each.lines.columns | each.gate.columns for each in used], axis=0)
    ordinary = stages.without_selection(wide.structure.whole_sets(terms))
    starts = [_moved(each, stages.sample, ordinary.sample) for each in mixtures]
    found = explore(ordinary, fit.n_classes, starts)
    return [_moved(c.mixture, c.sample, stages.sample) for c in found.elite[:1] + found.direct]


def _moved(mixture: Mixture, source: Sample, target: Sample) -> Mixture:
    model = source.scaling.to_model(mixture._replace(support=None, ridged=None))
    return target.scaling.from_model(model, target.floor)


def selected_from(stages: Stages, starts: list[Mixture]) -> Fit:
    """With no search: the best of the `starts` picks its terms on all the rows, and is fitted."""
    gate = stages.settings.gate
    stop = Stop(_STEPS, _TOLERANCE / stages.n_rows, report=stages.settings.report)
    picker = Picker(stages.whole, lambda own: stages.narrowed(own).whole, stop)

    def picked_from(start: Mixture) -> Picked:
        start = with_gate(stages.sample, start) if gate == "logistic" else start
        return picker.polished(start, gate)

    mixture = max(map(picked_from, starts), key=lambda picked: picked.penalized).mixture
    for _ in range(_MOST_FITS):
        fit = _fit_on_picks(stages, mixture)
        fitted = on_all_terms(fit.fitted, stages)
        if _form_of_noise(fitted) == _form_of_noise(mixture):
            break
        mixture = picked_from(fitted).mixture  # other noise finds other terms worth their price
        if np.array_equal(_picks(stages, mixture), _picks(stages, fitted)):
            break
    return fit


def on_all_terms(fitted: Candidate, stages: Stages) -> Mixture:
    """The mixture of a selected fit, for the `stages` that it was selected from."""
    wide, own = stages.sample.scaling, fitted.sample.scaling
    subset = Subset(
        wide.lines.terms_among(own.lines.columns), wide.gate.terms_among(own.gate.columns)
    )
    return subset.widen(fitted.mixture)


def _fit_on_picks(stages: Stages, mixture: Mixture) -> Fit:
    """The lines are offered the gate's columns, in which a rival may find a curve.

    Without a gate, one is offered the lines' columns, so that the model can be made to predict.
    """
    scaling = stages.sample.scaling
    subset = Subset.used_by(mixture, scaling)
    own = subset.of_scaling(scaling)
    offered = scaling.structure.whole_sets(own.gate.columns)
    subset = subset._replace(lines=subset.lines | scaling.lines.terms_among(offered))
    if mixture.gate is None:
        subset = subset._replace(gate=scaling.gate.terms_among(own.lines.columns))
    narrow = stages.narrowed(subset)
    return fit_from(narrow, Finalists([Candidate(narrow.sample, subset.narrow(mixture), 0.0)], []))


def _form_of_noise(mixture: Mixture) -> tuple:
    columns = mixture.effects and mixture.effects.columns
    return mixture.noise_parts, columns, mixture.has_separate_effects


def _picks(stages: Stages, mixture: Mixture) -> Array:
    return np.append(mixture.terms_in_use, Subset.used_by(mixture, stages.sample.scaling).gate)

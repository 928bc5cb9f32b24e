"""What a report adds to the fit's own findings."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import entr

from .._checks.arguments import is_one_of
from .._estimators.wrapped import Unwrapped
from .._fit.stages import Stages
from .._fitted.state import load_model, load_rivals, load_structure
from .._inference.uncertainty import Uncertainty
from .._judge.comparison import Rival, Rivals, finding_of, strongest
from .._judge.rivals import RIVALS
from .._mixture.criteria import measure_likelihood
from .._mixture.model import Model
from .._mixture.prediction import sides_of
from .._mixture.structure import Structure
from .._rows.coding import Coding
from .._rows.sampling import summarize_data
from .._rows.table import Block, Table
from .._search.candidates import Candidate
from .._utils.messages import name_some
from .._utils.progress import stay_silent
from .._utils.seeds import private_rng
from .._utils.typing import Array, Data

_NO_DISPERSION = 1e-10  # as a scale
_NO_LOSS = 1e-3  # of log-likelihood
_ALL_BUT_DECIDED = 0.7  # of the entropy of the classes, which the gate removes
_MINOR_COLUMN = 1 / 3  # of the strongest column's effect on the gate
_MANY_RELABELLED = 0.1  # of all the rows
_MOST_OF_A_LABEL = 0.5
_MOSTLY_BOUNDS = 0.8


def all_rivals(
    estimator: Any, table: Table, log_likelihood: float, bic: float
) -> tuple[list[Rival], list[str]]:
    """Those of the fit, and the kinds that it left out as too dear; and any new finding."""
    rows, model = summarize_data(table), load_model(estimator)
    if model.custom_gate is not None:  # which is no part of the likelihood that was maximised
        maximised = measure_likelihood(table, model._replace(custom_gate=None)).total
        return load_rivals(estimator, rows, maximised), []
    known = load_rivals(estimator, rows, log_likelihood)
    settings = estimator._settings(stay_silent)._replace(structure=load_structure(estimator))
    stages = Stages(table, rows, len(model.coef), settings, private_rng())
    sample = stages.sample
    floor = min(sample.floor, model.scale.min() / sample.scaling.y_scale)
    fitted = Candidate(sample, sample.scaling.from_model(model, floor))
    kinds = [kind for kind in RIVALS if all(kind != rival.kind for rival in known)]
    tried = known + Rivals(stages, is_thorough=True).against(fitted, bic, kinds)
    return tried, [finding_of(tried)] if strongest(tried) and not strongest(known) else []


def gaps_note(inner: Unwrapped, table: Table, sample_weight: Data) -> list[str]:
    if table.kept is None:
        return []
    values = {"y": inner.y, "sample_weight": sample_weight}
    return [inner.estimator._find_gaps(inner.X, values, inner.names).account]


def bounds_note(table: Table, model: Model, structure: Structure) -> list[str]:
    if structure.censoring_column is None:
        return []
    bounds, rows = table.total(partial(_weigh_bounds, model))
    if not bounds.any():
        return []
    shares = bounds / np.maximum(rows, 1e-300)
    note = f"{bounds.sum() / rows.sum():.0%} of the targets are bounds, which the profile takes at "
    note += "their values."
    if classes := np.flatnonzero(shares > _MOSTLY_BOUNDS).tolist():
        note += (
            f" In class {name_some(classes)} they are {shares[classes].min():.0%} or more, so its "
            "line and its predictions lie far beyond what was seen, and rest on the shape of the "
            "noise alone."
        )
    return [note]


def _weigh_bounds(model: Model, block: Block) -> Array:
    """(2, K) the weight of each class's bounds, and of all its rows."""
    is_bound = sides_of(model.family, block) != 0
    return np.array([block.weight * is_bound, block.weight]) @ model.expect(block).membership.T


def instability_note(estimator: Any) -> list[str]:
    """A fit warns of it only where a longer search can be advised."""
    return [] if estimator._instability in " ".join(estimator._doubts) else [estimator._instability]


def changed_parts_note(estimator: Any) -> list[str]:
    changes = [
        "with a gate" if part == "gate" else f"without {part}" for part in estimator._changed_parts
    ]
    if not changes:
        return []
    return [
        "The fit with the lowest BIC predicted its own rows badly, so it was fitted again "
        f"{' and '.join(changes)}. The number of classes and the rivals were judged before that."
    ]


def ridge_note(structure: Structure) -> list[str]:
    if not structure.has_chosen_ridge:
        return []
    return [
        f"These rows chose alpha={structure.alpha:.3g} for the standardised terms. The slopes are "
        "shrunk toward 0, and their errors ignore that the ridge was chosen."
    ]


def selection_note(structure: Structure, coding: Coding) -> list[str]:
    if not structure.selects:
        return []
    return [
        f"Of {len(coding.term_names):,} terms, only the selected ones are listed, and the others "
        "are exactly 0. Errors and tests ignore the selection, so the kept terms look surer than "
        "they are. One that is left out may matter a little, or a correlated one may stand for it."
    ]


def derived_notes(estimator: Any, coding: Coding) -> list[str]:
    notes = []
    if coding.curves or (coding.interactions and is_one_of(estimator.interactions, ["auto"])):
        notes.append(
            "Errors and tests ignore how the terms were picked. These rows chose the knots of each "
            "curve, and whatever 'auto' added, so those terms look surer than they are."
        )
    origins = {
        f"{coding.column_names[j]} - {origin!r}": None
        for each in coding.interactions
        for j, origin in zip(each.columns, each.origins, strict=True)
        if origin
    }
    if origins:
        notes.append(
            f"For columns that lie far from 0, interactions take {', '.join(origins)}. The other "
            "column's own coefficient is its effect where that is 0."
        )
    return notes


def regions_note(uncertainty: Uncertainty, coding: Coding) -> list[str]:
    """Where X alone all but decides the class."""
    model, block = uncertainty.model, uncertainty.precision.sample
    if model.gate_coef is None:
        return []
    prior, weight = model.prior(block), block.weight / block.weight.sum()
    if entr(prior).sum(axis=0) @ weight > (1 - _ALL_BUT_DECIDED) * entr(prior @ weight).sum():
        return []
    scaler = uncertainty.precision.scaling.gate
    effects = np.ptp(model.gate_coef[:, scaler.columns], axis=0) / scaler.inverse_scale
    order = np.argsort(-effects)[: (effects > _MINOR_COLUMN * effects.max()).sum()]
    columns = name_some(coding.names_of(np.flatnonzero(scaler.columns)[order]))
    return [
        f"The classes are regions of X, above all of {columns}: the gate alone decides "
        f"{prior.max(axis=0) @ weight:.0%} of the rows. They may be subgroups that differ in X, or "
        "pieces of one surface that is not flat."
    ]


def labels_note(relabelled: Array, labelled: Array) -> list[str]:
    """Of the weight that has each label, that which is likelier in another class."""
    share, by_class = relabelled.sum() / labelled.sum(), relabelled / np.maximum(labelled, 1e-300)
    if share < _MANY_RELABELLED and by_class.max() <= _MOST_OF_A_LABEL:
        return []
    return [
        f"For {share:.0%} of the rows the nearest line is not the likeliest class, and for "
        f"{by_class.max():.0%} of those labelled {by_class.argmax()}. To label by the likeliest, "
        "which takes the shares, the noise and any gate into account, set assignment='posterior'."
    ]


def dispersion_at_floor(table: Table, model: Model) -> list[str]:
    """A class's dispersion is there if the likelihood is as high without any."""
    if model.family.is_continuous or not model.family.has_scale:
        return []
    reached, classes = measure_likelihood(table, model), []
    least = reached.total - _NO_LOSS * min(reached.total_weight / table.shape[0], 1.0)
    for k, own in enumerate(np.eye(len(model.scale), dtype=bool)):
        without = model._replace(scale=np.where(own, _NO_DISPERSION, model.scale))
        if measure_likelihood(table, without).total > least:
            classes.append(str(k))
    if not classes:
        return []
    plain = "binomial" if model.family.has_trials else "poisson"
    cure = f" family={plain!r} fits as well." * (len(classes) == len(model.scale))
    return [
        f"The dispersion of class {', '.join(classes)} is at its floor: those counts vary no more "
        f"than {plain} counts do. An estimate at a bound has no error bar.{cure}"
    ]

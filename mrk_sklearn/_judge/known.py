"""What known rows change in the judgement of a fit, and whether the fit contradicts them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._fit.fit import Fit
from .._mixture.class_size import is_well_filled
from .._mixture.design import Design, Rows
from .._mixture.stage import Stage
from .._rows.table import UNKNOWN, Result
from .._search.candidates import Candidate
from .._search.known import summed_by_known_class
from .._utils.typing import Array

_FALSE_ALARMS = 1e-3  # at most, for each pair of classes
LABEL_EVENLY = (
    "A class that is labelled more often than its share gets too large a share, and can swallow "
    "another: label the classes about in proportion to their sizes."
)


def contradicted_labels(fit: Fit) -> list[str]:
    """Rows of one class are T times likelier in another with a chance under 1 / T (Markov)."""
    sample, named = fit.sample, fit.sample.named_classes
    if sample.design.observed.known is None:
        return []
    by_class = summed_by_known_class(sample, fit.fitted.expectation.fit.log_likelihood)
    return [
        f"The known rows of class {k} fit class {own.argmax()} far better than their own, so class "
        f"{k} may not be what they stand for. Check their labels. {LABEL_EVENLY}"
        for k, own in zip(named, by_class, strict=True)
        if own.max() - own[k] > -np.log(_FALSE_ALARMS)
    ]


def known_rows_tell_every_line(fit: Fit) -> bool:
    block = fit.sample.block
    sizes = np.equal.outer(np.arange(fit.n_classes), block.known) @ np.maximum(block.weight, 1)
    return bool(is_well_filled(sizes, fit.sample.n_own_terms).all())


def among(kept: Array, stage: Stage) -> Stage:
    """The same rows, for a mixture that has only the `kept` classes. It has all named ones."""
    return stage.changed(rows=_Renumbered(stage.rows, kept))


def only(kept: Array, fitted: Candidate) -> Candidate:
    """The `kept` classes, with the sample's rows numbered for them."""
    sample = fitted.sample.changed(design=_renumbered(kept, fitted.sample.design))
    return Candidate(sample, fitted.mixture.reduced_to(kept))


class _Renumbered(NamedTuple):
    rows: Rows
    kept: Array

    def total(self, function: Callable[[Design], Result]) -> Result:
        return self.rows.total(partial(_on_renumbered, function, self.kept))


def _on_renumbered(function: Callable[[Design], Result], kept: Array, design: Design) -> Result:
    return function(_renumbered(kept, design))


def _renumbered(kept: Array, design: Design) -> Design:
    if (known := design.observed.known) is None:
        return design
    places = np.where(known == UNKNOWN, UNKNOWN, np.cumsum(kept)[known] - 1)
    return replace(design, observed=design.observed._replace(known=places))

"""Some of a stage's terms. A sparse mixture is fitted on those that it uses, as an ordinary one.

Under `select_features` the terms are the standardised columns themselves, so a narrow stage has the
coordinates of the wide one.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._rows.table import as_floats
from .._utils.typing import Array
from .design import Design
from .mixture import Mixture
from .scaling import KEPT, Scaler, Scaling
from .terms import Terms

_MOST_FIRST_TERMS = 100


def with_kept_and_akin(sets: Array, is_used: Array) -> Array:
    """A mask of the terms that are always kept, or go with one that is used."""
    is_picked = np.zeros(sets.max() + 2, dtype=bool)
    is_picked[sets[is_used]] = is_picked[KEPT] = True
    return is_picked[sets]


def with_support(mixture: Mixture, scaling: Scaling) -> Mixture:
    """Each line uses the terms for which it has a coefficient, and those that go with them.

    A dense start keeps only its largest, since to drop a term costs the cube of their number.
    """
    is_used = mixture.coef != 0
    if mixture.support is None:
        is_used &= np.argsort(-np.abs(mixture.coef)).argsort() < _MOST_FIRST_TERMS
    support = np.array([with_kept_and_akin(scaling.line_sets, own) for own in is_used])
    return mixture._replace(support=support, coef=mixture.coef * support)


class Subset(NamedTuple):
    lines: Array  # (p,) a mask
    gate: Array  # (g,) a mask

    @classmethod
    def used_by(cls, mixture: Mixture, scaling: Scaling) -> "Subset":
        in_lines: Any = mixture.terms_in_use.any(axis=0)
        in_gate: Any = np.zeros(scaling.gate.n_terms, dtype=bool)
        if not in_lines.any():  # with no intercept either: an idle term keeps the shapes whole
            in_lines[0] = True
        if mixture.gate is not None:
            in_gate = mixture.gate.any(axis=0)
        return cls(in_lines, with_kept_and_akin(scaling.gate_sets, in_gate))

    def narrow(self, mixture: Mixture) -> Mixture:
        return mixture._replace(
            coef=mixture.coef.compress(self.lines, axis=1),
            support=None if mixture.support is None else mixture.support[:, self.lines],
            gate=None if mixture.gate is None else mixture.gate.compress(self.gate, axis=1),
            ridged=None,
            variance={name: coef[self.lines] for name, coef in mixture.variance.items()},
        )

    def widen(self, mixture: Mixture) -> Mixture:
        return mixture._replace(
            coef=_spread(mixture.coef, self.lines),
            support=None if mixture.support is None else _spread(mixture.support, self.lines),
            gate=None if mixture.gate is None else _spread(mixture.gate, self.gate),
            ridged=None,
            variance={name: _spread(coef, self.lines) for name, coef in mixture.variance.items()},
        )

    def of_scaling(self, scaling: Scaling) -> Scaling:
        lines, gate = _narrowed(scaling.lines, self.lines), _narrowed(scaling.gate, self.gate)
        return scaling._replace(
            structure=scaling.structure.narrowed(lines.columns, gate.columns),
            lines=lines,
            gate=gate,
            shared=None if scaling.shared is None else scaling.shared[self.lines],
        )

    def of_design(self, design: Design) -> Design:
        return replace(
            design,
            terms=_only(design.terms, self.lines),
            make_gate_terms=lambda: _only(design.gate_terms, self.gate),
        )


def _spread(values: Array, mask: Array) -> Array:
    spread = np.zeros((*values.shape[:-1], len(mask)), values.dtype)
    spread[..., mask] = values
    return spread


def _narrowed(scaler: Scaler, terms: Array) -> Scaler:
    kept = terms[: len(scaler.center)]
    return Scaler(
        columns=_spread(kept, scaler.columns),
        center=scaler.center[kept],
        inverse_scale=scaler.inverse_scale[kept],
        constant=scaler.constant,
    )


def _only(terms: Terms, mask: Array) -> Terms:
    return Terms(as_floats(terms.columns[:, np.flatnonzero(mask)])).settled()

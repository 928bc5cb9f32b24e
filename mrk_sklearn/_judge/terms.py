"""The curves and interactions that a mixture's lines lack.

Forward selection adds one while it earns its price, and that of being picked as the best of m.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .._mixture.price import parameter_price, picking_price
from .._rows.coding import Coding
from .._rows.curves import N_SIZES, Curve
from .._rows.interactions import Interaction
from .._rows.table import as_floats
from .._search.candidates import Candidate
from .._search.sample import Sample
from .._utils.typing import Array, Matrix
from .residuals import Residuals, Unexplained

_MAX_PAIRS, _MAX_BENT = 60, 8  # of the most promising, from which terms are selected
_MAX_PRODUCTS = 200  # in those pairs together
_ROWS_PER_TERM = 10
_NO_GAIN = 1e-6


class Menu(NamedTuple):
    """What may be picked."""

    kept: Coding  # its derived terms stay, though a curve may grow
    curves: Sequence[int] = ()  # columns
    interactions: Sequence[int] = ()  # columns, of which any two may interact


class Picks(NamedTuple):
    coding: Coding  # with them
    log_choices: float  # log m, summed over them
    pay: bool  # if not, they are none, or the one that comes closest, for the report's rivals


class _Option(NamedTuple):
    source: Curve | Interaction
    values: Matrix  # (n, m) of its terms
    log_choices: float


def scanned_columns(sample: Sample, coding: Coding) -> list[int]:
    return coding.columns_of(sample.scanned_terms[0])


def bendable_columns(sample: Sample, coding: Coding) -> list[int]:
    """Those of the scanned ones that have more than two values."""
    positions, z = sample.scanned_terms
    is_number = ~np.isin(coding.term_columns[positions], list(coding.factors))
    positions, z = positions[is_number], as_floats(z[:, is_number])
    is_flag = ((z == z.min(axis=0)) | (z == z.max(axis=0))).all(axis=0)
    return coding.columns_of(positions[~is_flag])


def knots_menu(sample: Sample, coding: Coding, columns: list[int]) -> Menu:
    """The curves in those columns stay, and grow anew from their fewest knots."""
    for column in columns:
        if sizes := coding.possible_curves(column, sample.block, sample.structure.fit_intercept):
            coding = coding.including(sizes[0])
    return Menu(coding, curves=columns)


def pick_terms_that_pay(fitted: Candidate, coding: Coding, menu: Menu) -> Picks:
    picks = pick_terms(fitted, coding, menu)
    return picks if picks.pay else Picks(menu.kept, 0.0, pay=False)


def pick_terms(fitted: Candidate, coding: Coding, menu: Menu) -> Picks:
    """For a mixture under that `coding`, whose derived terms count only if the menu keeps them."""
    sample, kept = fitted.sample, menu.kept
    if not menu.curves and len(menu.interactions) < 2:
        return Picks(kept, 0.0, pay=False)
    residuals = Residuals(fitted)
    options = [*_curves(residuals, coding, menu), *_interactions(residuals, coding, menu)]
    if not options:
        return Picks(kept, 0.0, pay=False)
    derived = kept.all_terms(sample.block.X)[:, kept.n_plain_terms :]
    rest = residuals.unexplained(derived, [option.values for option in options])
    return _select_forward(sample, rest, options, kept)


def _select_forward(
    sample: Sample, rest: Unexplained, options: list[_Option], kept: Coding
) -> Picks:
    sizes = np.array([option.values.shape[1] for option in options])
    places = np.split(np.arange(sizes.sum()), sizes.cumsum()[:-1])
    term_price = len(rest.sizes) * parameter_price(sample)
    room = sample.n_rows // _ROWS_PER_TERM // len(rest.sizes)
    picks = Picks(kept, 0.0, pay=False)
    while True:
        is_first = picks.coding is kept
        most_new = max(room, 1) if is_first else room  # the smallest table has a rival too
        # A larger curve takes the place of a smaller one, whose column has been paid for.
        n_in_use = np.array([len(picks.coding.derived_in(each.source.columns)) for each in options])
        n_new = sizes - n_in_use
        log_choices = np.where(n_in_use, 0.0, [option.log_choices for option in options])
        gains = _gains(rest, places, (n_new > 0) & (n_new <= most_new))
        surplus = gains - term_price * n_new - picking_price(sample, log_choices)
        best = int(surplus.argmax())
        if gains[best] < _NO_GAIN or (surplus[best] <= 0 and not is_first):
            return picks
        coding = picks.coding.including(options[best].source)
        picks = Picks(coding, picks.log_choices + log_choices[best], pay=surplus[best] > 0)
        if not picks.pay:
            return picks
        rest, room = rest.after(places[best]), room - n_new[best]


def _gains(rest: Unexplained, places: list[Array], is_open: Array) -> Array:
    gains, sizes = np.full(len(places), -np.inf), np.array(list(map(len, places)))
    for size in set(sizes[is_open]):
        own = np.flatnonzero(is_open & (sizes == size))
        gains[own] = rest.gains(np.array([places[i] for i in own]))
    return gains


def _curves(residuals: Residuals, coding: Coding, menu: Menu) -> Iterator[_Option]:
    """In the columns that have one, and in the most promising others. None has a kink."""
    sample, block = residuals.sample, residuals.sample.block
    positions, z = sample.scanned_terms
    is_offered = np.isin(coding.term_columns[positions], menu.curves)
    columns, z = coding.term_columns[positions[is_offered]], as_floats(z[:, is_offered])
    promise = (residuals.promise(z, z) + residuals.promise(z, z * z)).diagonal()
    curved = [curve.column for curve in coding.curves if curve.column in menu.curves]
    straight = [j for j in columns[np.argsort(-promise)].tolist() if j not in curved]
    for column in curved + straight[:_MAX_BENT]:
        log_choices = math.log(len(menu.curves) * N_SIZES)
        for curve in coding.possible_curves(column, block, sample.structure.fit_intercept):
            yield _Option(curve, coding.derived_terms(block.X, curve), log_choices)


def _interactions(residuals: Residuals, coding: Coding, menu: Menu) -> Iterator[_Option]:
    """Those in use, and the most promising others. A pair is as promising as its best product."""
    if len(menu.interactions) < 2:
        return
    block, (positions, z) = residuals.sample.block, residuals.sample.scanned_terms
    columns, starts = np.unique(coding.term_columns[positions], return_index=True)
    by_column = np.maximum.reduceat(residuals.promise(z, z), starts)
    by_pair = np.maximum.reduceat(by_column, starts, axis=1)
    promise = dict(zip(product(columns.tolist(), repeat=2), by_pair.flat, strict=True))
    promise |= {tuple(sorted(each.columns)): np.inf for each in coding.interactions}
    pairs = sorted(combinations(menu.interactions, 2), key=lambda pair: -promise[pair])
    room = _MAX_PRODUCTS
    for left, right in pairs[:_MAX_PAIRS]:
        size = len(coding.terms_of([left])) * len(coding.terms_of([right]))
        if size > room or menu.kept.derived_in((left, right)):
            continue
        may_shift = residuals.sample.structure.absorbs_origins(coding, (left, right))
        interaction = coding.interaction_of((left, right), block, may_shift)
        values = coding.derived_terms(block.X, interaction)
        if abs(values).max() < 1e300:
            room -= size
            yield _Option(interaction, values, math.log(len(pairs)))

"""The terms that a mixture's lines lack, by least squares on their residuals.

Forward selection adds a term while it earns its price, and that of being picked as the best of m.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from .._fit.precondition import quantile
from .._mixture.price import parameter_price, picking_price
from .._rows.coding import Coding
from .._search.candidates import Candidate
from .._utils.typing import Array

_MAX_PAIRS, _MAX_BENT = 60, 8  # of the most promising, from which terms are selected
_MAX_PRODUCTS = 200  # in those pairs together
_MAX_PICKS = 8
MAX_DEGREE, _MAX_MONOMIALS = 5, 30
_ROWS_PER_TERM = 10
_COLLINEAR = 1e-9
# By their number of terms beyond a straight line, splines as (knots, degree). Each one's terms are
# the first of these: z², z³, and for the knot at each quantile the cube of z's excess over it.
_SPLINES = {1: (2, 2), 2: (2, 3), 3: (3, 3), 5: (5, 3), 9: (9, 3)}
_KNOT_LEVELS = np.array([4, 2, 6, 1, 3, 5, 7]) / 8


class Picks(NamedTuple):
    terms: Sequence[tuple[int, ...]]  # as each function says
    log_choices: float  # log m, for each
    pay: bool  # if not, they are the one term that comes closest


_NONE = Picks([], 0.0, False)


class _Residuals:
    """Each class's weighted least-squares problem: one step of IRLS from its line."""

    def __init__(self, fitted: Candidate) -> None:
        self.sample = sample = fitted.sample
        expectation = sample.design.expect(fitted.mixture, with_derivatives=True)
        weight = expectation.responsibility
        curvature = np.maximum(expectation.fit.derivatives.curvature, 1e-12)
        self.sizes, self.root_weight = weight.sum(axis=1), np.sqrt(weight * curvature)
        self.residuals = self.root_weight * expectation.fit.derivatives.by_line / curvature
        self.positions, self.columns = sample.scanned_columns
        n_lines = len(self.sizes)  # a gate sees the new columns too
        n_slopes = n_lines + (n_lines - 1) * (fitted.mixture.gate is not None)
        self.term_price = n_slopes * parameter_price(sample)

    def promise(self, left: Array, right: Array) -> Array:
        """The score statistic of each product of a `left` and a `right` column, taken alone."""
        statistics = np.zeros((left.shape[1], right.shape[1]))
        for root, residuals in zip(self.root_weight, self.residuals, strict=True):
            information = (left.T * root) ** 2 @ right**2 * np.mean(residuals**2)
            statistics += ((left.T * (root * residuals)) @ right) ** 2 / (information + 1e-100)
        return statistics

    def most_bent(self, is_straight: Array, alone: bool) -> Array:
        """The columns of the mask that have more than two values, the most promising first."""
        z = self.columns
        is_flag = ((z == z.min(axis=0)) | (z == z.max(axis=0))).all(axis=0)
        allowed = np.flatnonzero(is_straight[self.positions] & ~is_flag)
        z = z[:, allowed]
        promise = self.promise(z, z) + self.promise(z, z * z)
        promise = promise.diagonal() if alone else (promise + promise.T).max(axis=0, initial=0)
        return allowed[np.argsort(-promise)]

    def select(
        self, terms: Array, options: list[list[int]], log_choices: float
    ) -> tuple[list, bool]:
        """The options, each some columns of `terms`, in the order picked; and whether they pay."""
        grams = self._grams(terms)
        picked: list[list[int]] = []
        room = len(terms) // _ROWS_PER_TERM // len(grams)
        sizes = np.array([len(option) for option in options])
        for _ in range(_MAX_PICKS):
            gains = np.full(len(options), -np.inf)
            for size in set(sizes[sizes <= max(room, not picked)]):
                own = np.flatnonzero(sizes == size)
                gains[own] = self._gains(grams, np.array([options[i] for i in own]))
            surplus = gains - self.term_price * sizes - picking_price(self.sample, log_choices)
            best = options[surplus.argmax()]
            if surplus.max() <= 0:
                return (picked, True) if picked else ([best] * bool(gains.max() > 1e-6), False)
            picked.append(best)
            grams, room = _swept(grams, best), room - len(best)
        return picked, True

    def _grams(self, terms: Array) -> Array:
        """(K, m + 1, m + 1) of the terms and the residuals, with the present terms swept out."""
        Z, grams = self.sample.equations.Z, []
        for root, residuals in zip(self.root_weight, self.residuals, strict=True):
            rows = np.column_stack([np.hstack([Z, terms]) * root[:, None], residuals])
            gram = rows.T @ rows
            length = np.sqrt(gram.diagonal()) + 1e-100
            grams.append(gram / np.outer(length, length))
        n_known = Z.shape[1]
        return _swept(np.array(grams), list(range(n_known)))[:, n_known:, n_known:]

    def _gains(self, grams: Array, options: Array) -> Array:
        """-n/2 log(1 - R²), summed over the classes, for options of one size."""
        squares = grams[:, options[:, :, None], options[:, None, :]]
        moments = grams[:, options, -1]
        change = _solve(squares, moments[..., None])[..., 0]
        explained = (moments * change).sum(axis=2) / (np.abs(grams[:, -1, -1:]) + _COLLINEAR)
        return -self.sizes @ np.log1p(-explained.clip(0, 1 - _COLLINEAR)) / 2


def _solve(squares: Array, moments: Array) -> Array:
    return np.linalg.solve(squares + _COLLINEAR * np.eye(squares.shape[-1]), moments)


def _swept(grams: Array, terms: list[int]) -> Array:
    """The Gram matrices of what those terms leave unexplained."""
    return grams - grams[:, :, terms] @ _solve(grams[:, terms][:, :, terms], grams[:, terms])


def best_products(fitted: Candidate, coding: Coding) -> Picks:
    """Each term is a pair of the user's columns, and has the products of all their terms."""
    problem = _Residuals(fitted)
    z, sources = problem.columns, coding.term_columns[problem.positions]
    columns, starts = np.unique(sources, return_index=True)
    pairs = np.transpose(np.triu_indices(len(columns), 1))
    if not len(pairs):
        return _NONE
    log_choices, promise = math.log(len(pairs)), problem.promise(z, z)
    # A pair of columns is as promising as the best pair of their terms.
    promise = np.maximum.reduceat(np.maximum.reduceat(promise, starts), starts, axis=1)
    blocks: list[Array] = []
    options = {}
    for pair in columns[pairs[np.argsort(-promise[*pairs.T])[:_MAX_PAIRS]]]:
        left, right = (z[:, sources == j] for j in pair)
        first, size = sum(block.shape[1] for block in blocks), left.shape[1] * right.shape[1]
        if first + size <= _MAX_PRODUCTS:
            blocks.append(products_of(left, right))
            options[tuple(range(first, first + size))] = tuple(pair.tolist())
    if not options:
        return _NONE
    picked, pay = problem.select(np.hstack(blocks), list(map(list, options)), log_choices)
    return Picks([options[tuple(option)] for option in picked], log_choices * len(picked), pay)


def products_of(left: Array, right: Array) -> Array:
    """Of each column of one with each column of the other."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def best_splines(fitted: Candidate, is_straight: Array) -> Picks:
    """Each term is a column, its knots and its degree. None has a kink: those are real classes."""
    problem = _Residuals(fitted)
    z, allowed, options = problem.columns, problem.most_bent(is_straight, alone=True), {}
    if not len(allowed):
        return _NONE
    blocks: list[Array] = []
    for j in allowed[:_MAX_BENT]:
        first, column = sum(block.shape[1] for block in blocks), int(problem.positions[j])
        blocks.append(_spline_terms(z[:, j], fitted.sample.block.weight))
        for size, spline in _SPLINES.items():
            if size <= blocks[-1].shape[1]:
                options[tuple(range(first, first + size))] = (column, *spline)
    log_choices = math.log(len(allowed) * len(_SPLINES))
    picked, pay = problem.select(np.hstack(blocks), list(map(list, options)), log_choices)
    splines = [options[tuple(option)] for option in picked]
    terms = list({spline[0]: spline for spline in splines}.values())  # a later pick refines
    return Picks(terms, log_choices * len(terms), pay)


def _spline_terms(z: Array, weight: Array) -> Array:
    """As many as these values can tell apart: knots must differ, and have values between them."""
    values, places = np.unique(z, return_inverse=True)
    counts = np.bincount(places, weight)
    knots = np.array([quantile(values, counts, level) for level in _KNOT_LEVELS])
    excess = np.maximum(z[:, None] - knots, 0)
    terms = np.column_stack([z * z, z * z * z, excess * excess * excess])
    is_new = [knot not in (*knots[:i], values[0], values[-1]) for i, knot in enumerate(knots)]
    n_distinct = [*is_new, False].index(False)
    return terms[:, : min(2 + n_distinct, len(values) - 2)]


def best_polynomial(fitted: Candidate, is_straight: Array) -> Picks:
    """The one term is a degree, and then two columns or more."""
    problem = _Residuals(fitted)
    allowed = problem.most_bent(is_straight, alone=False)
    places: dict[tuple[int, ...], int] = {}  # of the monomials, among the terms
    options = {}
    for n_columns, degree in product(range(2, _MAX_BENT), range(2, MAX_DEGREE + 1)):
        columns, degrees = allowed[:n_columns], range(2, degree + 1)
        monomials = [each for n in degrees for each in combinations_with_replacement(columns, n)]
        if len(columns) == n_columns and len(monomials) <= _MAX_MONOMIALS:
            option = tuple(places.setdefault(each, len(places)) for each in monomials)
            options[option] = (degree, *sorted(problem.positions[columns].tolist()))
    if not options:
        return _NONE
    terms = np.column_stack([problem.columns[:, each].prod(axis=1) for each in places])
    log_choices = math.log(len(options) * len(allowed))
    picked, pay = problem.select(terms, list(map(list, options)), log_choices)
    # Terms that X has already would leave the cure without standard errors.
    if not picked or not _are_new(terms[:, picked[0]], fitted.sample.equations.Z):
        return _NONE
    is_mixed = [len(set(monomial)) > 1 for monomial in places]
    powers, mixed = ([i for i in picked[0] if is_mixed[i] == each] for each in (False, True))
    parts, parts_pay = problem.select(terms, [powers, mixed], 0.0)  # either alone is another rival
    return Picks([options[tuple(picked[0])]], log_choices, pay and parts_pay and len(parts) > 1)


def _are_new(terms: Array, known: Array) -> bool:
    ranks = [np.linalg.matrix_rank(each, 1e-6) for each in (known, np.hstack([known, terms]))]
    return ranks[1] - ranks[0] == terms.shape[1]

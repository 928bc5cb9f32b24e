"""The factors among a sample's columns, whoever coded them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._mixture.scaling import Scaler
from .._utils.typing import Array, Matrix

_MOST_FACTORS = 20  # each costs a pass over the sample; a bag of words would have thousands


class Dummies(NamedTuple):
    """Columns of two values each, of which at most one is high in any row."""

    columns: Array  # (L,) positions in X
    low: Array  # (L,)
    high: Array  # (L,)
    levels: Array  # (n,) the place of the column that is high; L for the reference, where none is
    n_columns: int  # of X

    @property
    def n_levels(self) -> int:
        return len(self.columns) + 1

    def effects_of(self, slopes: Array) -> Array:
        """(K, levels) how far each level lifts lines with those slopes above the reference."""
        effects = slopes[:, self.columns] * (self.high - self.low)
        return np.column_stack([effects, np.zeros(len(slopes))])

    def line_of(self, values: Array) -> tuple[Array, Array]:
        """The slopes and intercepts of lines that have those (K, levels) values."""
        slopes, reference = np.zeros((len(values), self.n_columns)), values[:, -1]
        slopes[:, self.columns] = (values[:, :-1] - reference[:, None]) / (self.high - self.low)
        return slopes, reference - slopes[:, self.columns] @ self.low


class _Set(NamedTuple):
    members: list[tuple[int, float, float]]  # each column, with its two values
    places: Array  # of each row among the members, or -1


def find_dummies(X: Matrix, lines: Scaler) -> list[Dummies]:
    """Each column joins the latest set with whose rows it does not overlap. The largest stay."""
    sets: list[_Set] = []
    for column, low, high, rows in _two_valued(X, np.flatnonzero(lines.columns)):
        if low and not lines.constant:  # no coefficient then moves its high rows alone
            continue
        chosen = next((each for each in reversed(sets) if each.places[rows].max() < 0), None)
        if chosen is None:
            if len(sets) == _MOST_FACTORS:
                del sets[np.argmin([len(each.members) for each in sets])]
            sets.append(chosen := _Set([], np.full(X.shape[0], -1)))
        chosen.places[rows] = len(chosen.members)
        chosen.members.append((column, low, high))
    found = []
    for each in sets:
        columns, lows, highs = map(np.array, zip(*each.members, strict=True))
        levels = np.where(each.places < 0, len(columns), each.places)
        found.append(Dummies(columns, lows, highs, levels, X.shape[1]))
    return found


def _two_valued(X: Matrix, columns: Array) -> Iterator[tuple[int, float, float, Array]]:
    """Each such column, its two values, and the rows in which it is high."""
    if sparse.issparse(X):
        X = sparse.csc_array(X)
        X.eliminate_zeros()
        for column in columns:
            stored = slice(X.indptr[column], X.indptr[column + 1])
            values = X.data[stored]
            if 0 < len(values) < X.shape[0] and values.min() == values.max():
                yield column, 0.0, float(values[0]), X.indices[stored]
        return
    low, high = X.min(axis=0), X.max(axis=0)
    is_high = high == X
    has_two_values = (is_high | (low == X)).all(axis=0) & (low < high)
    for column in columns[has_two_values[columns]]:
        yield column, float(low[column]), float(high[column]), np.flatnonzero(is_high[:, column])

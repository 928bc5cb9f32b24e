"""Tables on this machine: arrays, memory maps and sparse matrices, read in blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.typing import Array, Matrix
from .threads import in_parallel

Result = TypeVar("Result")
AnyTable = TypeVar("AnyTable", bound="Table")

_EPS = float(np.finfo(np.float64).eps)
_BLOCK_CELLS = 2**18  # a block's working copy stays in the processor's cache
_MIN_BLOCK_ROWS, _MAX_BLOCK_ROWS = 256, 16_384
MAX_EXPANDED_COLUMNS = 100  # the samples of a wider sparse table stay sparse
UNKNOWN = -1  # a row's class
# The values that travel with each row of X, by the name of their argument, and their defaults.
ROW_VALUES = {"y": 0.0, "sample_weight": 1.0, "known_classes": float(UNKNOWN)}


class Block(NamedTuple):
    """Some rows of a table. A group's rows are adjacent, and never split between blocks."""

    X: Matrix
    values: dict[str, Array]  # each of the `ROW_VALUES`
    group_starts: Array | None = None
    first_row: int = 0  # its place in the table: the same in every pass

    @classmethod
    def of(cls, X: Matrix, **given: Array) -> "Block":
        """With the default of each value that is not given."""
        values = {
            name: given[name].astype(np.float64) if name in given else np.full(X.shape[0], default)
            for name, default in ROW_VALUES.items()
        }
        return cls(X, values)

    @property
    def y(self) -> Array:
        return self.values["y"]

    @property
    def weight(self) -> Array:
        return self.values["sample_weight"]

    @property
    def known(self) -> Array:
        return self.values["known_classes"]

    def with_values(self, **values: Array) -> "Block":
        return self._replace(values=self.values | values)

    def take(self, rows: Array) -> "Block":
        """The rows at those positions, as a sample holds them, and without groups."""
        return Block(as_sample(self.X[rows]), {name: v[rows] for name, v in self.values.items()})

    def only(self, mask: Array) -> "Block":
        """Those rows as they are stored, in their groups."""
        rows, starts = np.flatnonzero(mask), self.group_starts
        if starts is not None:
            starts = starts_of_runs(starts.searchsorted(rows, side="right"))
        values = {name: each[rows] for name, each in self.values.items()}
        return Block(self.X[rows], values, starts, self.first_row)


class Table(ABC):
    """Rows that can be visited in blocks. Results never depend on who visits them."""

    shape: tuple[int, int]
    column_precision: Array  # the relative rounding error of each column as it is stored
    values: dict[str, Any]
    is_sparse = False
    has_groups = False
    has_shared_groups = False  # some group has several rows
    n_threads = 1
    make_terms: Callable[[Matrix], Matrix] | None = None  # from a block of X, as it is stored
    kept: Array | None = None  # a mask of the user's rows that it has, if some were left out

    @property
    def is_weighted(self) -> bool:
        return "sample_weight" in self.values

    @property
    def target_precision(self) -> float:
        return precision_of([self.values["y"].dtype])[0]

    @property
    def named_classes(self) -> list[int]:
        """Those of which some row is known to be, in order."""
        known = np.unique(self.values.get("known_classes", UNKNOWN))
        return known[known != UNKNOWN].astype(int).tolist()

    @property
    def n_rows_passed(self) -> int:
        """With those that were left out."""
        return self.shape[0] if self.kept is None else len(self.kept)

    @property
    def rows_kept(self) -> Array | slice:
        """An index that lines up with this table anything that has all the user's rows."""
        return slice(None) if self.kept is None else self.kept

    def users_row(self, row: int) -> int:
        """Its place among all the rows that were passed."""
        return int(row if self.kept is None else np.flatnonzero(self.kept)[row])

    def with_values(self, **values: Array) -> Self:
        other = copy(self)
        other.values = self.values | values
        return other

    def with_terms(self, make_terms: Callable[[Matrix], Matrix], precision: Array) -> Self:
        """The same rows, whose blocks have a term for each `precision`."""
        other = copy(self)
        other.make_terms, other.column_precision = make_terms, precision
        other.shape = self.shape[0], len(precision)
        return other

    @abstractmethod
    def where(self, is_kept: Callable[[Block], Array]) -> Self:
        """The table that those rows alone would have made, which may have none."""

    @abstractmethod
    def collect(self, function: Callable[[Block], Result]) -> list[Result]:
        """The function's result for each block, in order."""

    @abstractmethod
    def total(self, function: Callable[[Block], Result]) -> Result:
        """The sum of the function's results over the blocks."""

    @abstractmethod
    def per_row(self, function: Callable[[Block], Array]) -> Any:
        """The function's results, which have one entry per row, joined in the user's row order."""


class LocalTable(Table):
    def __init__(
        self,
        X: Matrix,
        values: dict[str, Array],
        group_codes: Array | None = None,
        n_threads: int = 1,
        first_row: int = 0,
        column_precision: Array | None = None,
    ) -> None:
        """`values` are those of the `ROW_VALUES` that were given."""
        self.X, self.values = X, values
        self.n_threads, self.first_row, self.shape = n_threads, first_row, X.shape
        if column_precision is None:
            column_precision = np.repeat(precision_of([X.dtype]), X.shape[1])
        self.column_precision = column_precision
        self.is_sparse = sparse.issparse(X)
        self._set_groups(group_codes)

    def _set_groups(self, codes: Array | None) -> None:
        self.group_codes, self.has_groups = codes, codes is not None
        self.has_shared_groups = codes is not None and codes.max(initial=0) + 1 < len(codes)
        self.order = None if codes is None else np.argsort(codes, kind="stable")

    @classmethod
    def of_block(cls, block: Block) -> "LocalTable":
        starts = block.group_starts
        codes = None if starts is None else np.isin(np.arange(len(block.y)), starts).cumsum() - 1
        return cls(block.X, block.values, codes)

    def take(self, rows: Array | slice, first_row: int = 0) -> Block:
        """The given rows, which must list each group's rows together."""
        X = self.X[rows] if sparse.issparse(self.X) else np.asarray(self.X[rows])
        if self.make_terms is not None:
            X = self.make_terms(X)
        block = Block.of(X, **{name: values[rows] for name, values in self.values.items()})
        starts = None if self.group_codes is None else starts_of_runs(self.group_codes[rows])
        return block._replace(group_starts=starts, first_row=self.first_row + first_row)

    def where(self, is_kept: Callable[[Block], Array]) -> Self:
        if (kept := self.per_row(is_kept)).all():
            return self
        other, rows = copy(self), np.flatnonzero(kept)
        other.X, other.shape, other.kept = self.X[rows], (len(rows), self.shape[1]), kept
        other.values = {name: each[rows] for name, each in self.values.items()}
        if self.group_codes is not None:
            other._set_groups(pd.factorize(self.group_codes[rows])[0])
        return other

    def collect(self, function: Callable[[Block], Result]) -> list[Result]:
        return list(self._visit(function))

    def total(self, function: Callable[[Block], Result]) -> Result:
        return reduce(add, self._visit(function))

    def per_row(self, function: Callable[[Block], Array]) -> Array:
        joined = np.empty(0)
        for (start, stop), part in zip(self._spans(), self._visit(function), strict=True):
            if start == 0:
                joined = np.empty((self.shape[0], *part.shape[1:]), part.dtype)
            joined[self._rows(start, stop)] = part
        return joined

    def _rows(self, start: int, stop: int) -> Array | slice:
        return slice(start, stop) if self.order is None else self.order[start:stop]

    def _spans(self) -> list[tuple[int, int]]:
        """By X alone: `with_terms` must not move blocks that were summarised."""
        n_rows, n_columns = self.X.shape
        fewest = 16 * _MIN_BLOCK_ROWS if sparse.issparse(self.X) else _MIN_BLOCK_ROWS
        size = min(max(_BLOCK_CELLS // n_columns, fewest), _MAX_BLOCK_ROWS)
        cuts: Any = range(0, n_rows, size)
        if self.group_codes is not None:
            group_starts = starts_of_runs(self.group_codes[self.order])
            cuts = np.unique(group_starts[group_starts.searchsorted(cuts, "right") - 1]).tolist()
        return list(pairwise([*cuts, n_rows]))

    def _visit(self, function: Callable[[Block], Result]) -> Iterator[Result]:
        def on_span(span: tuple[int, int]) -> Result:
            return function(self.take(self._rows(*span), span[0]))

        return in_parallel(on_span, self._spans(), self.n_threads)


def dense(table: AnyTable) -> AnyTable:
    """The same rows, whose blocks are expanded as they are read."""
    if not table.is_sparse:
        return table
    expanded = table.with_terms(partial(_expanded, table.make_terms), table.column_precision)
    expanded.is_sparse = False
    return expanded


def _expanded(make_terms: Callable[[Matrix], Matrix] | None, X: Matrix) -> Array:
    return as_floats(X) if make_terms is None else make_terms(as_floats(X))


def add(left: Any, right: Any) -> Any:
    """Add numbers and arrays, or named tuples of them field by field."""
    if isinstance(left, tuple):
        return type(left)(*map(add, left, right))
    return None if left is None else left + right


def precision_of(dtypes: list[Any]) -> Array:
    """The relative rounding error of values of each NumPy or pandas type, once they are float64."""
    plain = (
        np.dtype(getattr(t, "numpy_dtype", getattr(t, "subtype", t)) if _is_float(t) else float)
        for t in dtypes
    )
    return np.array([max(float(np.finfo(dtype).eps), _EPS) for dtype in plain])


def _is_float(dtype: Any) -> bool:
    return getattr(dtype, "kind", None) == "f"


def starts_of_runs(codes: Array) -> Array:
    return np.flatnonzero(np.diff(codes, prepend=-1))


def as_floats(X: Matrix) -> Array:
    """A block's values as a dense float array. Blocks are small, so sparse ones may be expanded."""
    if sparse.issparse(X):
        return X.astype(np.float64, copy=False).toarray()
    return X if X.dtype in (np.float64, np.float32) else X.astype(np.float64)


def as_sample(X: Matrix) -> Matrix:
    """As dense floats, unless it is sparse and wide."""
    return X if sparse.issparse(X) and X.shape[1] > MAX_EXPANDED_COLUMNS else as_floats(X)


def with_column(X: Matrix, position: int, values: Any) -> Matrix:
    """A copy, in which that column has those values."""
    if not sparse.issparse(X):
        X = X.astype(np.result_type(X.dtype, np.float32))
        X[:, position] = values
        return X
    column = sparse.csr_array(np.full(X.shape[0], values, dtype=np.float64)[:, None])
    return sparse.hstack([X[:, :position], column, X[:, position + 1 :]], format="csr")


def column_of(X: Matrix, position: int) -> Array:
    return as_floats(X[:, [position]])[:, 0].astype(np.float64)

"""Tables spread over Dask workers. Each partition is visited as a local table, where it lies."""

from collections.abc import Callable
from copy import copy
from functools import reduce
from typing import Any, NamedTuple, Self

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .._utils.typing import Array, Matrix
from .table import Block, LocalTable, Result, Table, add
from .threads import single_threaded_blas

_PROBE = -1  # the place of a made-up row, which only shows the type of a result
_FAN_IN = 8  # sums that one task adds up
_ROWS_APART = 2**40  # keeps the blocks of partitions of unknown length distinct


class ShuffledFrame(NamedTuple):
    """Dask frames whose rows come in a new order each time that they are computed."""

    X: Any
    y: Any
    to_numbers: Callable[[Any], Array]


class DaskTable(Table):
    def __init__(
        self, X: Any, values: dict[str, Any], precision: Array, shuffled: ShuffledFrame | None
    ) -> None:
        """X is a Dask array with known chunk sizes; the `values` may be NumPy or Dask arrays."""
        self.shape, self.chunks, self.shuffled = X.shape, X.chunks[0], shuffled
        self.X, self.values, self.column_precision = X, values, precision
        self.partitions = self._partition()

    def with_values(self, **values: Array) -> Self:
        other = super().with_values(**values)
        other.partitions = other._partition()
        return other

    def where(self, is_kept: Callable[[Block], Array]) -> Self:
        """The rows are picked anew in each pass, since a shuffle may have changed their order."""
        masks = self._tasks(LocalTable.per_row, is_kept)
        seen = dask.compute(*masks)
        if (kept := np.concatenate(seen)).all():
            return self
        sizes = tuple(int(mask.sum()) for mask in seen)

        def picked(array: Any, parts: tuple[Any, ...]) -> Any:
            if isinstance(array, np.ndarray):
                return array[kept]
            rows = [part[mask] for part, mask in zip(parts, masks, strict=True)]
            return stack_parts(rows, sizes, np.empty((0, *array.shape[1:]), array.dtype))

        _, *parts_by_array = zip(*self.partitions, strict=True)
        other = copy(self)
        other.X, *values = map(picked, (self.X, *self.values.values()), parts_by_array)
        other.values = dict(zip(self.values, values, strict=True))
        other.shape, other.chunks = (sum(sizes), self.shape[1]), sizes
        other.kept, other.shuffled = kept, None
        other.partitions = other._partition() if any(sizes) else []
        return other

    def _partition(self) -> list[tuple]:
        """Of each one that has rows: the place of the first, its part of X, and its values."""
        sizes = tuple(size for size in self.chunks if size)
        # Optimised apart, X and y would each compute the source that they share.
        columns = [np.cumsum([0, *sizes[:-1]]).tolist()]
        for array in (self.X, *self.values.values()):
            aligned = da.asarray(array).rechunk((sizes, -1)[: array.ndim])
            columns.append(aligned.to_delayed(optimize_graph=False).ravel())
        return list(zip(*columns, strict=True))

    def collect(self, function: Callable[[Block], Result]) -> list[Result]:
        parts = dask.compute(*self._tasks(LocalTable.collect, function))
        return [result for part in parts for result in part]

    def total(self, function: Callable[[Block], Result]) -> Result:
        tasks, add_up = self._tasks(LocalTable.total, function), dask.delayed(_add_up)
        while len(tasks) > 1:
            tasks = [add_up(*tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
        return tasks[0].compute()

    def per_row(self, function: Callable[[Block], Array]) -> Any:
        """An array with the chunks of X; for a shuffled frame, a series or a frame on its index."""
        empty = function(Block.of(np.zeros((1, self.shape[1])))._replace(first_row=_PROBE))[:0]
        if self.shuffled is not None:
            X, y = self.shuffled.X, self.shuffled.y
            by_row = self._visit(LocalTable.per_row, function)
            visit = _VisitFrame(by_row, self.shuffled.to_numbers, empty)
            return X.map_partitions(visit, y, meta=visit(X._meta, None), enforce_metadata=False)
        tasks = iter(self._tasks(LocalTable.per_row, function))
        parts = [next(tasks) if size else dask.delayed(empty) for size in self.chunks]
        return stack_parts(parts, self.chunks, empty)

    def _visit(self, method: Callable[..., Any], function: Callable[[Block], Any]) -> "_Visit":
        return _Visit(method, function, self.make_terms, self.column_precision)

    def _tasks(self, method: Callable[..., Any], function: Callable[[Block], Any]) -> list[Any]:
        visit = dask.delayed(self._visit(method, function), name="mrk-sklearn", pure=False)
        return [
            visit(first_row, X, **dict(zip(self.values, values, strict=True)))
            for first_row, X, *values in self.partitions
        ]


def stack_parts(parts: list[Any], sizes: tuple[int, ...], example: Array) -> Any:
    """Delayed blocks as an array with a chunk for each, as Dask needs to pair it with a frame."""
    shapes = [(size, *example.shape[1:]) for size in sizes]
    blocks = [
        da.from_delayed(p, shape, meta=example) for p, shape in zip(parts, shapes, strict=True)
    ]
    stacked = da.concatenate(blocks)  # which drops the empty ones
    return stacked.rechunk((sizes, -1)[: example.ndim]) if any(sizes) else stacked


def _add_up(*parts: Any) -> Any:
    return reduce(add, parts)


class _Visit:
    """A task without side effects, so that Dask can run it again when a worker is lost."""

    def __init__(
        self,
        method: Callable[..., Any],
        function: Callable[[Block], Any],
        make_terms: Callable[[Matrix], Array] | None,
        precision: Array,
    ) -> None:
        self.method, self.function = method, function
        self.make_terms, self.precision = make_terms, precision

    def __call__(self, first_row: int, X: Array, **values: Array) -> Any:
        table = LocalTable(X, values, first_row=first_row)
        if self.make_terms is not None:
            table = table.with_terms(self.make_terms, self.precision)
        with single_threaded_blas():
            return self.method(table, self.function)


class _VisitFrame:
    """A step in the frame's own graph, so that its result stays with the rows that it is of."""

    def __init__(self, visit: _Visit, to_numbers: Callable[[Any], Array], empty: Array) -> None:
        self.visit, self.to_numbers, self.empty = visit, to_numbers, empty

    def __call__(self, X: pd.DataFrame, y: Any, partition_info: Any = None) -> Any:
        if y is not None and not y.index.equals(X.index):
            raise ValueError("The rows of X and y came in different orders. persist() the frame.")
        values = self.empty
        if len(X):
            given = {} if y is None else {"y": self.to_numbers(pd.DataFrame(y).iloc[:, 0])}
            first_row = _ROWS_APART * partition_info["number"]
            values = self.visit(first_row, self.to_numbers(X), **given)
        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, index=X.index)

"""Tables spread over Dask workers. Each partition is visited as a local table, where it lies."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .._utils.typing import Array
from .table import Block, LocalTable, Result, Table, add, precision_of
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
        self, X: Any, y: Any, weight: Any, column_precision: Array, shuffled: ShuffledFrame | None
    ) -> None:
        """X is a Dask array with known chunk sizes; y and weight may be NumPy or Dask arrays."""
        self.shape, self.chunks, self.shuffled = X.shape, X.chunks[0], shuffled
        self.column_precision, self.is_weighted = column_precision, weight is not None
        self.target_precision = precision_of([np.float64 if y is None else y.dtype])[0]
        sizes = tuple(size for size in self.chunks if size)
        # Optimised apart, X and y would each compute the source that they share.
        columns = [np.cumsum([0, *sizes[:-1]]).tolist()]
        for array in (X, y, weight):
            if array is None:
                columns.append([None] * len(sizes))
            else:
                aligned = da.asarray(array).rechunk((sizes, -1)[: array.ndim])
                columns.append(aligned.to_delayed(optimize_graph=False).ravel())
        self.partitions = list(zip(*columns, strict=True))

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
        empty = function(
            Block(np.zeros((1, self.shape[1])), np.zeros(1), np.ones(1), None, _PROBE)
        )[:0]
        if self.shuffled is not None:
            X, y, to_numbers = self.shuffled
            visit = _VisitFrame(function, to_numbers, empty)
            return X.map_partitions(visit, y, meta=visit(X._meta, None), enforce_metadata=False)
        tasks = iter(self._tasks(LocalTable.per_row, function))
        parts = [next(tasks) if size else dask.delayed(empty) for size in self.chunks]
        return stack_parts(parts, self.chunks, empty)

    def _tasks(self, method: Callable[..., Any], function: Callable[[Block], Any]) -> list[Any]:
        visit = dask.delayed(_Visit(method, function), name="mrk-sklearn", pure=False)
        return [visit(*partition) for partition in self.partitions]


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

    def __init__(self, method: Callable[..., Any], function: Callable[[Block], Any]) -> None:
        self.method, self.function = method, function

    def __call__(self, first_row: int, X: Array, y: Array | None, weight: Array | None) -> Any:
        with single_threaded_blas():
            return self.method(LocalTable(X, y, weight, first_row=first_row), self.function)


class _VisitFrame:
    """A step in the frame's own graph, so that its result stays with the rows that it is of."""

    def __init__(
        self, function: Callable[[Block], Array], to_numbers: Callable[[Any], Array], empty: Array
    ) -> None:
        self.visit, self.to_numbers = _Visit(LocalTable.per_row, function), to_numbers
        self.empty = empty

    def __call__(self, X: pd.DataFrame, y: Any, partition_info: Any = None) -> Any:
        if y is not None and not y.index.equals(X.index):
            raise ValueError("The rows of X and y came in different orders. persist() the frame.")
        values = self.empty
        if len(X):
            target = None if y is None else self.to_numbers(pd.DataFrame(y).iloc[:, 0])
            first_row = _ROWS_APART * partition_info["number"]
            values = self.visit(first_row, self.to_numbers(X), target, None)
        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, index=X.index)

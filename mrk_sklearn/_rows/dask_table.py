"""Tables spread over Dask workers. Each partition is visited as a local table, where it lies."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._typing import Array
from .table import Block, LocalTable, Result, Table, add, precision_of
from .threads import single_threaded_blas


class DaskTable(Table):
    def __init__(self, X: Any, y: Any = None, weight: Any = None) -> None:
        """X is a Dask array with known chunk sizes; y and weight may be NumPy or Dask arrays."""
        sizes = tuple(size for size in X.chunks[0] if size)
        self.shape, self.precision, self.sizes = X.shape, precision_of(X, y), sizes
        columns = [X.rechunk((sizes, -1)).to_delayed().ravel()]
        for vector in (y, weight):
            if vector is None:
                columns.append([None] * len(sizes))
            else:
                columns.append(da.asarray(vector).rechunk((sizes,)).to_delayed())
        self.partitions = list(zip(*columns, strict=True))

    def collect(self, function: Callable[[Block], Result]) -> list[Result]:
        parts = dask.compute(*self._tasks(LocalTable.collect, function))
        return [result for part in parts for result in part]

    def total(self, function: Callable[[Block], Result]) -> Result:
        return reduce(add, dask.compute(*self._tasks(LocalTable.total, function)))

    def per_row(self, function: Callable[[Block], Array]) -> Any:
        example = function(Block(np.zeros((1, self.shape[1])), np.zeros(1), np.ones(1)))
        tasks = self._tasks(LocalTable.per_row, function)
        return da.concatenate(
            [
                da.from_delayed(task, (size, *example.shape[1:]), example.dtype)
                for task, size in zip(tasks, self.sizes, strict=True)
            ]
        )

    def _tasks(self, method: Callable[..., Any], function: Callable[[Block], Any]) -> list[Any]:
        visit = dask.delayed(_Visit(method, function), name="mrk-sklearn", pure=False)
        return [visit(index, *partition) for index, partition in enumerate(self.partitions)]


class _Visit:
    """A task without side effects, so that Dask can run it again when a worker is lost."""

    def __init__(self, method: Callable[..., Any], function: Callable[[Block], Any]) -> None:
        self.method, self.function = method, function

    def __call__(self, index: int, X: Array, y: Array | None, weight: Array | None) -> Any:
        with single_threaded_blas():
            return self.method(LocalTable(X, y, weight, partition=index), self.function)

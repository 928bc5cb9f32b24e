"""A linear system as the kernels see it: one row at a time, whether dense or sparse."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload
from scipy import sparse

from .._utils.compile import OPTIONS
from .._utils.csr import entries
from .._utils.typing import Array, Matrix


class System(NamedTuple):
    """The equations M x = b."""

    M: Any  # a C-ordered array, or the `entries` of a sparse matrix
    b: Array
    squared_norms: Array


def make_system(M: Matrix, b: Array) -> System:
    if not sparse.issparse(M):
        M = np.ascontiguousarray(M)
        return System(M, b, np.einsum("ij,ij->i", M, M, dtype=np.float64))
    M = sparse.csr_array(M, dtype=np.float64)
    return System(entries(M), b, M.power(2).sum(axis=1))


def row_dot(M: Any, row: int, x: Array, k: int) -> float:
    """M[row] @ x[k]."""
    return (_dense_dot if isinstance(M, np.ndarray) else _sparse_dot)(M, row, x, k)


def add_row(M: Any, row: int, factor: float, x: Array, k: int) -> None:
    """x[k] += factor * M[row]."""
    (_dense_add if isinstance(M, np.ndarray) else _sparse_add)(M, row, factor, x, k)


# Compiled code makes the same choices, once, from the types.
@overload(row_dot, jit_options=OPTIONS, strict=False)
def _row_dot(M: Any, row: int, x: Array, k: int) -> Callable[..., float]:
    return _dense_dot if isinstance(M, types.Array) else _sparse_dot


@overload(add_row, jit_options=OPTIONS, strict=False)
def _add_row(M: Any, row: int, factor: float, x: Array, k: int) -> Callable[..., None]:
    return _dense_add if isinstance(M, types.Array) else _sparse_add


def _dense_dot(M: Any, row: int, x: Array, k: int) -> float:
    total = 0.0
    for column in range(M.shape[1]):
        total += M[row, column] * x[k, column]
    return total


def _sparse_dot(M: Any, row: int, x: Array, k: int) -> float:
    data, indices, indptr = M
    total = 0.0
    for entry in range(indptr[row], indptr[row + 1]):
        total += data[entry] * x[k, indices[entry]]
    return total


def _dense_add(M: Any, row: int, factor: float, x: Array, k: int) -> None:
    for column in range(M.shape[1]):
        x[k, column] += factor * M[row, column]


def _sparse_add(M: Any, row: int, factor: float, x: Array, k: int) -> None:
    data, indices, indptr = M
    for entry in range(indptr[row], indptr[row + 1]):
        x[k, indices[entry]] += factor * data[entry]

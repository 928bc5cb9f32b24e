"""Sparse matrices as compiled code takes them."""

from scipy import sparse

from .typing import Array, Matrix


def short_indexed(matrix: Matrix) -> Matrix:
    """In CSR, with indices of 32 bits wherever they fit. SciPy's own choice varies between runs."""
    matrix = matrix.tocsr()
    if matrix.indices.itemsize == 4 or max(matrix.nnz, *matrix.shape) >= 2**31:
        return matrix
    parts = matrix.data.copy(), matrix.indices.astype("i4"), matrix.indptr.astype("i4")
    return sparse.csr_array(parts, matrix.shape)


def entries(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The values, the columns and the rows' starts, for a kernel.

    The last two are unsigned, or each lookup would test for a negative index.
    """
    matrix = short_indexed(matrix)
    columns, starts = (each.view(f"u{each.itemsize}") for each in (matrix.indices, matrix.indptr))
    return matrix.data, columns, starts

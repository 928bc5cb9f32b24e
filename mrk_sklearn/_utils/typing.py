"""Type aliases."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a two-dimensional NumPy array or a SciPy CSR array
Data: TypeAlias = Any  # whatever a user passes: a list, an array, a data frame, a Dask collection

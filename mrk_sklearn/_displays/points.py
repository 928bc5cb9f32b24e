"""The rows that a picture shows."""

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks.lazy import is_dask
from .._utils.seeds import private_rng
from .._utils.typing import Array, Data

_MIN_POINTS_PER_CLASS = 100


def require_drawable(X: Data, y: Data) -> None:
    if is_dask(X):
        raise ValueError("X must be in memory to be drawn. Compute a sample of the Dask data.")
    if y is None:
        raise ValueError("y is needed to draw the rows. Pass the targets.")


def thin_out(labels: Array, max_points: int) -> Array:
    if len(labels) <= max_points:
        return np.arange(len(labels))
    rng, classes = private_rng(), np.unique(labels)
    reserve = min(_MIN_POINTS_PER_CLASS, max_points // len(classes))
    fraction = (max_points - reserve * len(classes)) / len(labels)
    members = [np.flatnonzero(labels == k) for k in classes]
    return np.concatenate([rng.permutation(m)[: reserve + int(fraction * len(m))] for m in members])


def column_values(data: Data, position: int) -> Array:
    if sparse.issparse(data):
        return sparse.csr_array(data)[:, [position]].toarray()[:, 0]
    if isinstance(data, pd.DataFrame | pd.Series):
        return pd.DataFrame(data).iloc[:, position].to_numpy(np.float64, na_value=np.nan)
    values = np.asarray(data)
    return values.reshape(len(values), -1)[:, position].astype(np.float64)

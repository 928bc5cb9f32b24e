"""Turning users' ids into codes."""

import numpy as np
import pandas as pd

from .._typing import Array, Data


def encode_ids(name: str, ids: Data) -> Array:
    """Number any hashable ids from 0, in the order of first appearance."""
    if isinstance(ids, list | tuple):  # NumPy would turn tuples into columns, and 1 into "1"
        ids = np.fromiter(ids, dtype=object, count=len(ids))
    elif not isinstance(ids, pd.Series | pd.Index):
        ids = np.asarray(ids)
        ids = ids[:, 0] if ids.ndim == 2 and ids.shape[1] == 1 else ids
    if ids.ndim != 1:
        raise ValueError(f"{name} must hold one value for each row; its shape is {ids.shape}.")
    try:
        codes, _ = pd.factorize(ids)
    except TypeError as error:
        raise ValueError(f"{name} must hold hashable values, such as numbers or text.") from error
    if (codes < 0).any():
        raise ValueError(f"{name} has missing values. Give every row one, or drop those rows.")
    return codes

"""Telling lazy collections apart, without importing their libraries."""

import re
from numbers import Real

from .._utils.typing import Data

# The tasks that deliver a partition's rows in whatever order they arrive.
_SHUFFLE_TASK = re.compile("diskshuffle|p2pshuffle|hashjoinp2p")


def is_dask(data: Data) -> bool:
    return hasattr(type(data), "__dask_graph__") and not type(data).__module__.startswith("xarray")


def unbox(name: str, data: Data) -> Data:
    """The array inside an xarray, and an error for a collection that is no table."""
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "xarray":
        if kind == "Dataset":
            raise ValueError(f"{name} is an xarray Dataset. Pass {name}.to_dataframe().")
        return data.data
    if library == "polars" and kind == "LazyFrame":
        raise ValueError(f"{name} is a polars LazyFrame. Pass {name}.collect().")
    if library == "dask" and kind not in ("Array", "DataFrame", "Series", "Index"):
        raise ValueError(f"{name} is a Dask {kind}. Compute it, or pass a Dask array or frame.")
    return data


def require_same_order(arguments: dict[str, Data]) -> bool:
    """Refuse rows that cannot be paired. Return whether they come out of a shuffle."""
    shuffles = {
        name: _shuffles_behind(data)
        for name, data in arguments.items()
        if not (data is None or isinstance(data, Real))
    }
    for name, own in shuffles.items():
        if own != shuffles.get("X", own):
            raise ValueError(
                f"The rows of X and {name} cannot be paired: a Dask merge, shuffle, sort or "
                "set_index orders them anew each time, and they do not come from the same one. "
                "Pass columns of one Dask frame, or persist() that frame before you split it."
            )
    return any(shuffles.values())


def _shuffles_behind(data: Data) -> set[str]:
    if not is_dask(data):
        return set()
    names = {key[0] if isinstance(key, tuple) else key for key in data.__dask_graph__()}
    return {name for name in map(str, names) if _SHUFFLE_TASK.search(name)}

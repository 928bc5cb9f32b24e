"""The one way in which this package calls Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: Any = {
    # Reordered sums vectorise. The other fast-math flags would mishandle infinities.
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    # No kernel allocates, so none needs reference counts, which slow both steps and compilation.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the result on disk where possible."""
    try:
        return cast(Function, njit(cache=True, nogil=True, **OPTIONS)(function))
    except RuntimeError:  # Numba found no writable folder for its cache
        return cast(Function, njit(nogil=True, **OPTIONS)(function))

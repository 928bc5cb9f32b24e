"""Refusing work that cannot fit in memory, before allocating for it."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_BYTES = 2**36  # where the system does not say


def memory_limit() -> int:
    """In bytes: the machine's, or this process's own cap if that is less."""
    with suppress(ImportError):  # Windows has no such cap
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            return min(cap, _machine_memory())
    return _machine_memory()


@cache
def _machine_memory() -> int:
    """The machine's memory in bytes, or the container's if that is less."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_BYTES)


def require_memory(
    n_floats: float,
    shape: tuple[int, ...],
    cure: str = "Use fewer columns or classes, or a sparse matrix if X is mostly zeros.",
) -> None:
    if 8 * n_floats > memory_limit():
        raise MemoryError(
            f"Working on {shape[0]:,} rows and {shape[1]:,} columns would need about "
            f"{8 * n_floats / 2**30:,.0f} GiB of memory, and there are "
            f"{memory_limit() / 2**30:,.0f} GiB. {cure}"
        )

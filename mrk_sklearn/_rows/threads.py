"""How many threads a pass may use."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock, current_thread, get_ident
from typing import Any

from joblib import cpu_count
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

_TASKS_PER_THREAD = 16  # bounds both the results in memory and the wait for Ctrl-C
_WORKER = "mrk-sklearn"


def in_parallel(function: Callable[[Any], Any], items: Sequence[Any], n_threads: int) -> Iterator:
    """`map` on threads. Inside one of those threads it is plain `map`."""
    if n_threads == 1 or len(items) == 1 or current_thread().name.startswith(_WORKER):
        yield from map(function, items)
        return
    wave = _TASKS_PER_THREAD * n_threads
    with ThreadPoolExecutor(n_threads, _WORKER) as pool:
        for first in range(0, len(items), wave):
            yield from pool.map(function, items[first : first + wave])


def count_threads(n_jobs: int | None) -> int:
    """Resolve `n_jobs`. "All cores" inside another parallel job means that job's share of them."""
    if n_jobs is None or n_jobs > 0:
        return n_jobs or 1
    # joblib tells each worker process its share through this variable, and worker threads nothing.
    share = os.environ.get("OMP_NUM_THREADS", "")
    if share.isdigit():
        available = min(int(share), cpu_count())
    else:
        available = 1 if get_active_backend()[0].nesting_level else cpu_count()
    return max(1, available + 1 + n_jobs)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _release_control() -> None:
    """Let another thread lift the limit: threadpoolctl 3.8 heeds only the one that set it."""
    for library in _controller().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


_lock = Lock()
_limit = ExitStack()
_holders: list[int] = []  # the thread of each call that is under way


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from adding its threads to ours, and from changing the order of sums.

    The limit holds for the whole process, so concurrent fits share it and the last one lifts it.
    """
    with _lock:
        if not _holders:
            _limit.callback(_release_control)
            _limit.callback(_controller().limit(limits=1).restore_original_limits)
            _release_control()
        _holders.append(get_ident())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(get_ident())
            if not _holders:
                _limit.close()


def _forget_other_threads() -> None:
    """A forked child has one thread, so the others' calls will never end there."""
    _holders[:] = [thread for thread in _holders if thread == get_ident()]
    _lock.release()
    if not _holders:
        _limit.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
    )

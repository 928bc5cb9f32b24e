"""How many threads a pass may use."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from joblib import cpu_count
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController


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
_n_holders = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from adding its threads to ours, and from changing the order of sums.

    The limit holds for the whole process, so concurrent fits share it and the last one lifts it.
    """
    global _n_holders
    with _lock:
        if _n_holders == 0:
            _limit.callback(_release_control)
            _limit.callback(_controller().limit(limits=1).restore_original_limits)
            _release_control()
        _n_holders += 1
    try:
        yield
    finally:
        with _lock:
            _n_holders -= 1
            if _n_holders == 0:
                _limit.close()

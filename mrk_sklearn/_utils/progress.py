"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Report: TypeAlias = Callable[..., None]  # report(stage, n_done=1)


def stay_silent(stage: str, n_done: int = 1) -> None:
    """The report of a run that nobody watches."""


@contextmanager
def progress_bar(verbose: int, total: int | None = None) -> Iterator[Report]:
    """A bar on standard error. Without a `total` it counts, since a search stops when it can."""
    if not verbose:
        yield stay_silent
        return
    from tqdm import tqdm

    with tqdm(total=total) as bar:

        def report(stage: str, n_done: int = 1) -> None:
            bar.set_description_str(stage, refresh=bar.desc != stage)
            bar.update(n_done)

        yield report

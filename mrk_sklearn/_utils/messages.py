"""Users' names in tables, errors and warnings."""

import inspect
import warnings
from collections.abc import Container, Iterable
from typing import Any

from ..exceptions import LatentClassWarning

_MAX_NAMED = 10
_PACKAGE = "mrk_sklearn."


def name_some(names: list[Any]) -> str:
    rest = len(names) - _MAX_NAMED
    return ", ".join(map(repr, names[:_MAX_NAMED])) + (f" and {rest} more" if rest > 0 else "")


def warn_of(findings: Iterable[str]) -> None:
    """At the line that called this package."""
    for finding in findings:
        frame, stacklevel = inspect.currentframe(), 1
        while frame is not None and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
            frame, stacklevel = frame.f_back, stacklevel + 1
        warnings.warn(finding, LatentClassWarning, stacklevel=stacklevel)


def unused_name(name: Any, taken: Container[Any]) -> Any:
    while name in taken:
        name = f"({name})"
    return name

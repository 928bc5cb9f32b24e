"""Users' names in tables, errors and warnings."""

import inspect
import warnings
from collections.abc import Container, Iterable
from typing import Any

from ..exceptions import LatentClassWarning

_MAX_NAMED = 10
_LONGEST_VALUE = 80  # characters
_PACKAGE = "mrk_sklearn."


def name_some(names: list[Any]) -> str:
    rest = len(names) - _MAX_NAMED
    return ", ".join(map(repr, names[:_MAX_NAMED])) + (f" and {rest} more" if rest > 0 else "")


def brief(value: Any) -> str:
    """As its `repr`; but an array that a user has passed in the wrong place is only described."""
    text = repr(value)
    if len(text) <= _LONGEST_VALUE and "\n" not in text:
        return text
    if isinstance(value, tuple) and len(value) <= _MAX_NAMED:
        return f"({', '.join(map(brief, value))})"
    if isinstance(value, list | tuple | set | dict):
        return f"a {type(value).__name__} of length {len(value):,}"
    if hasattr(value, "shape"):
        return f"values of shape {value.shape}"
    return f"{' '.join(text.split())[:_LONGEST_VALUE]}..."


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

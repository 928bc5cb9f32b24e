"""Users' names in tables, errors and warnings."""

import warnings
from collections.abc import Container, Iterable
from typing import Any

from ..exceptions import LatentClassWarning

_MAX_NAMED = 10


def name_some(names: list[Any]) -> str:
    rest = len(names) - _MAX_NAMED
    return ", ".join(map(repr, names[:_MAX_NAMED])) + (f" and {rest} more" if rest > 0 else "")


def warn_of(findings: Iterable[str], stacklevel: int) -> None:
    """`stacklevel` counts from the caller."""
    for finding in findings:
        warnings.warn(finding, LatentClassWarning, stacklevel=stacklevel + 1)


def unused_name(name: Any, taken: Container[Any]) -> Any:
    while name in taken:
        name = f"({name})"
    return name

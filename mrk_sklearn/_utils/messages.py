"""Users' names in tables, errors and warnings."""

from collections.abc import Container
from typing import Any

_MAX_NAMED = 10


def name_some(names: list[Any]) -> str:
    rest = len(names) - _MAX_NAMED
    return ", ".join(map(repr, names[:_MAX_NAMED])) + (f" and {rest} more" if rest > 0 else "")


def unused_name(name: Any, taken: Container[Any]) -> Any:
    while name in taken:
        name = f"({name})"
    return name

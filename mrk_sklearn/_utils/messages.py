"""Users' names in errors and warnings."""

from typing import Any

_MAX_NAMED = 10


def name_some(names: list[Any]) -> str:
    rest = len(names) - _MAX_NAMED
    return ", ".join(map(repr, names[:_MAX_NAMED])) + (f" and {rest} more" if rest > 0 else "")

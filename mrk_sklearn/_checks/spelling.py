"""Text that tells rows apart, as levels and ids do, and that may not mean what it says."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from .._utils.messages import name_some

_SPACE_BETWEEN_DIGITS = re.compile(r"(?<=\d)\s+(?=\d)")  # "1 11" is not "11 1"


def is_blank(value: Any) -> bool:
    return isinstance(value, str | bytes) and not value.strip()


def doubts_of_spelling(values: Sequence[Any], noun: str, owner: str) -> list[str]:
    """Of the distinct values of their `owner`, each of which is a "level" or an "id"."""
    findings = []
    if blanks := [value for value in values if is_blank(value)]:
        findings.append(
            f"The blank {name_some(blanks)} of {owner} is taken as one {noun}, which all those "
            f"rows share. If it means that the {noun} is missing, drop them; if not, rename it."
        )
    spellings = defaultdict(list)
    for value in values:
        spellings[_plain(value)].append(value)
    spellings.pop("", None)
    if alike := [value for same in spellings.values() if len(same) > 1 for value in same]:
        findings.append(
            f"The {noun}s {name_some(alike)} of {owner} differ only in case or spaces, and are "
            "fitted apart. If they mean the same, merge them, for example with "
            ".str.replace(r'\\s', '', regex=True).str.lower(); if not, rename them."
        )
    return findings


def _plain(value: Any) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = unicodedata.normalize("NFKC", text).casefold()
    return "".join(_SPACE_BETWEEN_DIGITS.sub("\0", text).split())

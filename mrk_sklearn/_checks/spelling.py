"""Text that tells rows apart, as levels and ids do, and that may not mean what it says."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from .._utils.messages import name_some

_SPACE_BETWEEN_DIGITS = re.compile(r"\s(?<=\d\s)\s*(?=\d)")  # "1 11" is not "11 1"
_SEPARATOR = "\0"


def is_blank(value: Any) -> bool:
    return isinstance(value, str | bytes) and not value.strip()


def doubts_of_spelling(values: Sequence[Any], noun: str, owner: str) -> list[str]:
    """Of the distinct values of their `owner`, each of which is a "level" or an "id"."""
    findings, plain = [], _plain(values)
    if "" in plain and (blanks := [value for value in values if is_blank(value)]):
        findings.append(
            f"The blank {name_some(blanks)} of {owner} is taken as one {noun}, which all those "
            f"rows share. If it means that the {noun} is missing, drop them; if not, rename it."
        )
    if len(set(plain)) == len(plain):
        return findings
    spellings = defaultdict(list)
    for value, spelling in zip(values, plain, strict=True):
        spellings[spelling].append(value)
    spellings.pop("", None)
    if alike := [value for same in spellings.values() if len(same) > 1 for value in same]:
        findings.append(
            f"The {noun}s {name_some(alike)} of {owner} differ only in case or spaces, and are "
            "fitted apart. If they mean the same, merge them, for example with "
            ".str.replace(r'\\s', '', regex=True).str.lower(); if not, rename them."
        )
    return findings


def _plain(values: Sequence[Any]) -> list[str]:
    """Without case, spaces or NULs. As one text, a million ids are done in a moment."""
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    joined = _SEPARATOR.join(text.replace(_SEPARATOR, "") for text in texts)
    joined = unicodedata.normalize("NFKC", joined).casefold()
    joined = "".join(_SPACE_BETWEEN_DIGITS.sub("_", joined).split())
    return joined.split(_SEPARATOR) if len(values) else []

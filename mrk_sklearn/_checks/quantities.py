"""Telling amounts and dates from labels, in text of any form and language.

Labels are told apart by their words, and quantities by their numbers alone. Two kinds of label are
too, and are known by their shape: numbered names, as in "Market 12", and bands, as in "25-34".
"""

import re
from collections import Counter
from itertools import pairwise

_FEW_LEVELS = 10  # so few cost little as a factor, whatever they are
_NUMBER = re.compile(r"\d+(?:[.,]\d+)*")
_WORD = re.compile(r"[^\W\d_]+")
_NUMBERED_NAME = re.compile(r"[^\W\d][\w\s#-]*?\d+")
_YEAR = re.compile(r"(?:19|20)\d\d")
_CURRENCY_FIRST = re.compile(r"(?:[A-Z]{3}\s?|[^\W\d]{2}\s)\d")  # "USD 5" or "kr 5" is no name


def quantities_among(levels: list[str]) -> list[str]:
    """Those that read as amounts or dates, if they are many and most of the levels."""
    words = [set(_WORD.findall(level)) for level in levels]
    counts = Counter(word for own in words for word in own)
    found = []
    for level, own in zip(levels, words, strict=True):
        has_word_of_its_own = any(counts[word] == 1 for word in own)
        if _NUMBER.search(level) and not has_word_of_its_own and not _is_name(level):
            found.append(level)
    are_many = len(found) > max(_FEW_LEVELS, len(levels) / 2)
    return found if are_many and not _are_bands(found) else []


def _is_name(level: str) -> bool:
    text = level.strip()
    numbers = _NUMBER.findall(text)
    if len(numbers) > 1 or _YEAR.fullmatch(numbers[0]) or _CURRENCY_FIRST.match(text):
        return False
    return _NUMBERED_NAME.fullmatch(text) is not None


def _are_bands(levels: list[str]) -> bool:
    """Ranges that do not overlap. The first and the last may be open, as "85+" is."""
    pairs = [numbers for numbers in map(_NUMBER.findall, levels) if len(numbers) == 2]
    ranges = sorted((_as_digits(low), _as_digits(high)) for low, high in pairs)
    ends = [end for both in ranges for end in both]
    return len(ranges) >= len(levels) - 2 and all(low <= high for low, high in pairwise(ends))


def _as_digits(number: str) -> int:
    """Without marks of thousands or decimals. Numbers with equal decimals keep their order."""
    return int(re.sub(r"\D", "", number))

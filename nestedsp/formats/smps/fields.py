"""What a single field may hold, and what is wrong with one that is no number."""

import math
import re
from collections.abc import Iterable

INFINITY = 1e20
"""Bounds, right-hand sides and ranges of this size or more are infinite."""

_RESPELL = str.maketrans({"D": "e", "d": "e", "\N{MINUS SIGN}": "-"})


def parse_number(word: str) -> float | None:
    """The word's value, NaN included; None if it is no number."""
    try:
        return None if "_" in word else float(word.translate(_RESPELL))
    except ValueError:
        return None


def has_number(words: Iterable[str]) -> bool:
    return any(parse_number(word.replace(",", "")) is not None for word in words)


def number_fault(word: str) -> tuple[str, str | None]:
    """Why the word is no usable number, and the likely fix."""
    value = parse_number(word)
    if value is not None and math.isnan(value):
        return f"{word!r} is not a number (NaN)", "Check the program that wrote the file."
    if re.fullmatch(r"[-+]?[\d.]*\d?,[\d.,]+([eEdD][-+]?\d+)?", word):
        return (
            f"the number {word!r} has a comma: a decimal comma or a thousands separator",
            "Write numbers with a decimal point and no separators, such as 1234.5.",
        )
    if word.endswith("%"):
        return f"{word!r} is a percentage", "Write it as a fraction, such as 0.25."
    return f"expected a number, not {word!r}", None

"""What a single field may hold, and what a wrong one was probably meant to be."""

import difflib
import math
import re
from collections.abc import Iterable
from itertools import islice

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


def suggestion(word: str, known: Iterable[str]) -> str | None:
    """A hint that names the nearest known name."""
    names = list(known)
    folded = word.casefold()
    for name in names:
        if name.casefold() == folded:
            return f"{word!r} and {name!r} differ only in case, and names are case-sensitive."
    # difflib is slow, so it sees only names that share an end with the word, if there are many.
    if len(names) > 5000:
        half = len(word) // 2
        names = [
            name for name in names if name.startswith(word[:half]) or name.endswith(word[half:])
        ]
    short = (name for name in names if len(name) <= 300)
    close = difflib.get_close_matches(word[:300], list(islice(short, 20_000)), n=1, cutoff=0.5)
    return f"Did you mean {close[0]!r}?" if close else None


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a message, cut off if there are many."""
    every = list(names)
    shown = ", ".join(every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"

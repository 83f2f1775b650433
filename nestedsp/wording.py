"""Small pieces of text: counts, lists of names, hints, and names that are not yet taken."""

from collections.abc import Container, Iterable
from decimal import Decimal
from itertools import islice


def format_count(count: int) -> str:
    """A count of any size, readably."""
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.1e}"


def counted(count: int, noun: str) -> str:
    """Such as "1 stage" or "1,200 nodes"."""
    return f"{format_count(count)} {noun}{'' if count == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str | None:
    """A hint that names the nearest known name."""
    from difflib import get_close_matches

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
    close = get_close_matches(word[:300], list(islice(short, 20_000)), n=1, cutoff=0.5)
    return f"Did you mean {close[0]!r}?" if close else None


def choices(names: Iterable[str]) -> str:
    """A hint that lists what may be given."""
    return f"Choose from: {', '.join(names)}."


def unused(name: str, taken: Container[str]) -> str:
    """The name, with underscores added until it is not taken."""
    while name in taken:
        name += "_"
    return name


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a message, cut off if there are many."""
    every = list(names)
    shown = ", ".join(every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"

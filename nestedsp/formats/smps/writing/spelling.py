"""How names and numbers are written, so that any reader takes them as they are meant."""

import math
import unicodedata
from collections.abc import Collection, Iterable

_LONGEST = 200
_MISREAD = ("MARKER", "PERIODS", "ENDATA")


def safe_names(names: Iterable[str], reserved: Collection[str] = ()) -> list[str]:
    """Distinct single words. Names that are safe already stay as they are.

    `reserved` holds further words, in capitals, to keep clear of.
    """
    given = list(names)
    words = [_word(name, reserved) for name in given]
    kept = {word for word, name in zip(words, given, strict=True) if word == name}
    used: set[str] = set()
    copies: dict[str, int] = {}
    for position, (word, name) in enumerate(zip(words, given, strict=True)):
        unique = word
        while unique in used or (unique in kept and unique != name):
            copies[word] = copies.get(word, 1) + 1
            unique = f"{word}~{copies[word]}"
        used.add(unique)
        words[position] = unique
    return words


def _word(name: str, reserved: Collection[str]) -> str:
    word = unicodedata.normalize("NFC", name)[:_LONGEST]
    if " " in word or not word.isprintable():
        word = "".join(c if c.isprintable() and c != " " else "_" for c in word)
    if not word or word[0] in "$*'\"" or word.upper() in _MISREAD or word.upper() in reserved:
        word = f"_{word}"
    return word


def number(value: float) -> str:
    """The shortest text that reads back as exactly this value."""
    if math.isinf(value):
        return "1e30" if value > 0 else "-1e30"
    return repr(float(value) + 0.0).removesuffix(".0")


def record(code: str, *fields: str) -> str:
    """A data line, in the fixed columns as far as the fields fit them."""
    widths = (8, 8, 13, 8, 0)
    padded = "  ".join(field.ljust(width) for field, width in zip(fields, widths, strict=False))
    return f" {code:<2} {padded}".rstrip() + "\n"

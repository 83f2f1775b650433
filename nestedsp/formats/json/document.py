"""A JSON file's values, each of which knows its place, so that an error can give line and path."""

import json
import math
import re
import sys
import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from nestedsp.errors import InputError, NestedspWarning, TooLargeError
from nestedsp.formats.limits import Limits
from nestedsp.formats.smps.fields import INFINITY
from nestedsp.formats.source import read_text
from nestedsp.wording import listed, suggestion

MAX_DEPTH = 200
"""Of nested lists and objects. The formats need about ten, and Python's stack holds this many."""

_SPACE = re.compile(r"[\s,:]*")
_BRACKETS = re.compile(r'"(?:[^"\\]|\\.)*+"?|([\[{])|([\]}])', re.DOTALL)
_SURROGATE = re.compile("[\ud800-\udfff]")
_NOUNS = {dict: "an object", list: "a list", str: "a string", float: "a number", bool: "a boolean"}

T = TypeVar("T")


class _Repeating(dict[str, Any]):
    """An object that has this key twice."""

    key: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        members = _Repeating(members)
        members.key = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_int=float, strict=False)


@dataclass(frozen=True)
class Document:
    """A file's text, and the kinds of warning that it has had."""

    name: str
    text: str
    warned: set[str] = field(default_factory=set)

    def error(
        self, cause: str, at: int, hint: str | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        # A whole file may be one line, so only what follows the place is shown.
        shown = "".join(filter(str.isprintable, self.text[at : at + 80].partition("\n")[0]))
        return kind(cause, self.name, self.text.count("\n", 0, at) + 1, shown, hint)

    def find(self, keys: Iterable[str | int]) -> int:
        """Where the value at this path starts."""
        at = self._skip(0)
        for key in keys:
            at = self._skip(at + 1)
            if isinstance(key, int):
                for _ in range(key):
                    at = self._take(at)[1]
            else:
                name, at = self._take(at)
                while name != key:
                    name, at = self._take(self._take(at)[1])
        return at

    def _take(self, at: int) -> tuple[Any, int]:
        value, end = _DECODER.raw_decode(self.text, at)
        return value, self._skip(end)

    def _skip(self, at: int) -> int:
        return space.end() if (space := _SPACE.match(self.text, at)) else at


@dataclass(slots=True, eq=False)
class Item:
    """A value in a document. Its methods give it as the kind asked for, or raise InputError."""

    document: Document
    value: Any
    parent: "Item | None" = None
    key: str | int = ""

    def __getitem__(self, key: str) -> "Item":
        members = self.object()
        if key not in members:
            hint = f"It has {listed(map(repr, members))}." if members else None
            raise self.error(f"the key {key!r} is missing", hint)
        return Item(self.document, members[key], self, key)

    def __contains__(self, key: str) -> bool:
        return self.object().get(key) is not None

    def get(self, key: str, default: Any) -> "Item":
        return self[key] if key in self else Item(self.document, default, self, key)

    def object(self) -> dict[str, Any]:
        if isinstance(self.value, _Repeating):
            raise self.error(f"the key {self.value.key!r} is given twice")
        return self._as(dict)

    def members(self) -> dict[str, "Item"]:
        return {key: Item(self.document, x, self, key) for key, x in self.object().items()}

    def elements(self) -> list["Item"]:
        return [Item(self.document, x, self, index) for index, x in enumerate(self._as(list))]

    def boolean(self) -> bool:
        return self._as(bool)

    def text(self) -> str:
        text = self._as(str)
        if not text.isascii() and _SURROGATE.search(text):
            raise self.error("the string holds half of a Unicode character")
        return text

    def one_of(self, known: Collection[str], what: str) -> str:
        if self.text() not in known:
            raise self.unknown(what, self.value, known)
        return self._as(str)

    def number(self, unbounded: bool = False) -> float:
        """The value, which may be infinite only if `unbounded`."""
        value = self._as(float)
        if abs(value) < INFINITY:
            return value
        if math.isnan(value):
            raise self.error("expected a number, not NaN")
        if not unbounded:
            hint = "Sizes of 1e20 or more mean infinity, which only a bound or a row's end may be."
            raise self.error("the number is infinite", hint)
        return math.copysign(math.inf, value)

    def numbers(self) -> dict[str, float]:
        """An object of finite numbers."""
        members = self.object()
        if not all(type(x) is float and -INFINITY < x < INFINITY for x in members.values()):
            for member in self.members().values():
                member.number()
        return members

    def whole(self) -> int:
        value = self.number()
        if value < 0 or not value.is_integer():
            raise self.error(f"expected a whole number from 0 up, not {value:g}")
        return int(value)

    def error(
        self, cause: str, hint: str | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        keys = self._keys()
        steps = (f".{k}" if isinstance(k, str) and k.isidentifier() else f"[{k!r}]" for k in keys)
        return self.document.error(
            f"${''.join(steps)}: {cause}", self.document.find(keys), hint, kind
        )

    def unknown(self, what: str, name: str, known: Collection[str]) -> InputError:
        hint = suggestion(name, known) or f"Known: {listed(map(repr, known)) or 'none'}."
        return self.error(f"there is no {what} {name!r}", hint)

    def warn(self, cause: str, topic: str) -> None:
        """Warns, unless the file has had a warning on this topic."""
        if topic not in self.document.warned:
            self.document.warned.add(topic)
            error = self.error(cause)
            warnings.warn(f"{error.file}:{error.line}: {error.cause}", NestedspWarning, 2)

    def _keys(self) -> list[str | int]:
        """The path to this value, or to its parent if this is a default."""
        if self.parent is None:
            return []
        given = isinstance(self.key, int) or self.key in self.parent.value
        return [*self.parent._keys(), *([self.key] if given else [])]

    def _as(self, kind: type[T]) -> T:
        if not isinstance(self.value, kind):
            found = next((x for own, x in _NOUNS.items() if isinstance(self.value, own)), "null")
            raise self.error(f"expected {_NOUNS[kind]}, not {found}")
        return self.value


def load(path: Path, limits: Limits) -> Item:
    """The file's outermost value. Its lines may be of any length."""
    document = Document(str(path), read_text(path, replace(limits, line_length=sys.maxsize)))
    try:
        value = _DECODER.decode(document.text)
        if not _too_deep(value):
            return Item(document, value)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        hint = None if document.text[error.pos :].strip() else "The file may be cut short."
        cause = f"not valid JSON at column {error.colno}: {cause[0].lower()}{cause[1:]}"
        raise document.error(cause, error.pos, hint) from None
    except RecursionError:
        pass
    depth = at = 0
    for token in _BRACKETS.finditer(document.text):
        depth, at = depth + bool(token[1]) - bool(token[2]), token.start()
        if depth > MAX_DEPTH:
            break
    cause = f"lists and objects are nested more than {MAX_DEPTH} deep"
    raise document.error(cause, at, kind=TooLargeError)


def _too_deep(value: Any) -> bool:
    level: list[Any] = [[value]]
    for _ in range(MAX_DEPTH + 1):
        inner = (own.values() if isinstance(own, dict) else own for own in level)
        level = [
            x for own in inner for x in own if type(x) is not float and isinstance(x, dict | list)
        ]
    return bool(level)

"""Splits a file into section headers and data records, and places errors in it."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

from nestedsp.errors import InputError, TooLargeError, UnsupportedError
from nestedsp.formats.smps.fields import INFINITY, has_number, number_fault, parse_number
from nestedsp.wording import suggestion

T = TypeVar("T")

_TITLES = ("NAME", "TIME", "STOCH")
_NAME_FIELDS = ((4, 12), (14, 22), (39, 47))
_DECLARING = re.compile("(?i)[NLGE]|OBJNAME|UP|LO|FX|FR|MI|PL|BV|UI|LI|BL|SC|CP|RV")
"""The word after one of these is a name, perhaps a new one."""
_WORD = re.compile(r"\S+")


@dataclass(frozen=True)
class Source:
    """A file's name and text."""

    name: str
    text: str

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(block.split("\n") for block in self._blocks())

    def margin(self) -> int:
        """The indentation that all lines share."""
        if re.search(r"(?m)^[^ \n]", self.text):
            return 0
        return min((len(x) - len(x.lstrip(" ")) for x in self.lines() if x.strip()), default=0)

    def _blocks(self) -> Iterator[str]:
        begin = 0
        while (end := self.text.find("\n", begin + (1 << 18))) >= 0:
            yield self.text[begin:end]
            begin = end + 1
        yield self.text[begin:]

    def error(
        self, line: int, cause: str, hint: str | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        text = next(islice(self.lines(), max(line - 1, 0), None), "").strip()
        text = text if len(text) <= 200 else text[:200] + "..."
        text = "".join(c if c.isprintable() or c == "\t" else repr(c)[1:-1] for c in text)
        return kind(cause, self.name, line or None, text if line else None, hint)


@dataclass(frozen=True)
class Grammar:
    """The headers of one kind of file."""

    sections: Mapping[str, int]
    """Each keyword, and the most words that its header has."""
    refused: Mapping[str, str]
    """Keywords that are valid but not solved, and what they stand for."""
    may_be_bare: bool = False
    """Whether a file without its first header may lack ENDATA too."""


class Records:
    """One pass over a file: `sections` yields headers, and iterating yields a section's data."""

    def __init__(self, source: Source, grammar: Grammar, fixed: bool, dollars: set[str]) -> None:
        self.source, self.fixed = source, fixed
        self.dollars = dollars
        """Names that start with $, and so start no comment. All three files add to it."""
        self.line = 0
        self.title: str | None = None
        self._grammar = grammar
        self._keywords = {"ENDATA": 1, **dict.fromkeys(grammar.refused, 2), **grammar.sections}
        margin = source.margin()
        lines = (line[margin:] for line in source.lines()) if margin else source.lines()
        self._lines = enumerate(lines, 1)
        self._indented = re.search(rf"\n[^\S\n]{{{margin + 1},}}\S", source.text) is not None
        self._header: list[str] | None = None
        self._last_keyword = ""
        self._notes: dict[str, tuple[str, int]] = {}

    def sections(self) -> Iterator[list[str]]:
        """Headers, the keyword in capitals. Ends at ENDATA."""
        while (header := self._next_header()) and header[0] != "ENDATA":
            keyword = header[0]
            if keyword in self._grammar.refused:
                raise self.refusal(f"{keyword} sections ({self._grammar.refused[keyword]})")
            if keyword not in _TITLES:
                yield header
            elif self.title is None:
                self.title = " ".join(header[1:])
            else:
                raise self.error(f"a second {keyword} header")
        if not header:
            self.warn("the file has neither a STOCH header nor ENDATA; check that it is complete")
        elif next(iter(self), None) or self._header:
            raise self.error("text after ENDATA", "Remove it, or move ENDATA to the end.")

    def _next_header(self) -> list[str] | None:
        if self._header is None and next(iter(self), None):
            hint = f"Sections here: {', '.join(self._grammar.sections)}. Comments start with *."
            raise self.error("expected a section header", hint)
        header, self._header = self._header, None
        return header

    def __iter__(self) -> Iterator[list[str]]:
        split, keywords = _split_fixed if self.fixed else str.split, self._keywords
        # PuLP puts OBJSENSE before NAME.
        opening = self.title is None and self._last_keyword in ("", "OBJSENSE")
        for line, text in self._lines:
            self.line = line
            fields = split(text)
            if not fields:
                continue
            plain = text[0] == " " and "$" not in text and "*" not in text
            if opening or not plain or fields[0].upper() in keywords:
                fields = self._without_comment(text, fields)
                if not fields:
                    continue
                if self._is_header(text, fields, opening):
                    self._last_keyword = fields[0].upper()
                    self._header = [self._last_keyword, *fields[1:]]
                    return
            yield fields
        self._check_end()

    def _without_comment(self, text: str, fields: list[str]) -> list[str]:
        if text[0] in "*!#" or not fields[0].strip("*"):
            return []
        for position, field in enumerate(fields):
            if field[0] != "$" or field in self.dollars:
                continue
            declared = position == 1 and _DECLARING.fullmatch(fields[0])
            period = position == 2 and self._last_keyword == "PERIODS"
            if position == 0 or (field != "$" and (declared or period)):
                self.dollars.add(field)
                continue
            if field != "$" and len(fields) == position + 2 and has_number(fields[-1:]):
                self.warn(f"{field!r} is no known name, so it is read as a comment's start", "$")
            return fields[:position]
        return fields

    def _check_end(self) -> None:
        if not self._last_keyword:
            raise self.error("the file is empty", line=0)
        bare = self._grammar.may_be_bare and self.title is None
        if self._last_keyword != "ENDATA" and not bare:
            hint = "If nothing is missing, add a last line ENDATA."
            raise self.source.error(
                self.line, "the file ends without ENDATA: it may be cut short", hint
            )

    def _is_header(self, text: str, fields: list[str], opening: bool) -> bool:
        """Whether a line is a header. Some files indent headers, and some indent nothing."""
        word, flush = fields[0].upper(), not text[0].isspace()
        if word in _TITLES and (opening or (flush and len(fields) <= 2)):
            return True
        if word in self._keywords:
            if flush and self._indented:
                return not has_number(fields[2:]) or word in self._grammar.refused
            if word == self._last_keyword == "RHS":
                return False
            return len(fields) <= self._keywords[word] and not has_number(fields[1:])
        direction = self._last_keyword.startswith("OBJ") and len(fields) == 1
        if flush and self._indented and not has_number(fields[1:]) and not direction:
            hint = suggestion(word, self._keywords) or "Comments start with *, data with a blank."
            raise self.error(f"unknown section {fields[0]!r}", hint)
        return False

    def error(
        self,
        cause: str,
        hint: str | None = None,
        *,
        line: int | None = None,
        kind: type[InputError] = InputError,
    ) -> InputError:
        """An error at `line`, by default the one just read."""
        last = self.line > self.source.text.count("\n") and self._last_keyword not in ("", "ENDATA")
        if last and kind is not TooLargeError and self.title is not None:
            hint = "The file ends here, without ENDATA: it may be cut short."
        return self.source.error(self.line if line is None else line, cause, hint, kind)

    def refusal(self, what: str, hint: str | None = None) -> InputError:
        return self.error(f"{what} are not supported", hint, kind=UnsupportedError)

    def unknown(self, what: str, word: str, known: Iterable[str]) -> InputError:
        return self.error(f"unknown {what} {word!r}", suggestion(word, known))

    def misshapen(self, fields: list[str], form: str) -> InputError:
        """The error for a record with the wrong number of fields."""
        hint = None
        if any(mark in field for field in fields for mark in ",;"):
            hint = "Fields are separated by blanks, and numbers have a decimal point."
        elif len(fields) == 1:
            hint = suggestion(fields[0].upper(), self._keywords)
        return self.error(f"expected `{form}`, but the line has {len(fields)} field(s)", hint)

    def warn(self, cause: str, topic: str | None = None, line: int | None = None) -> None:
        """Notes a doubt. Only the first on a topic is spelt out."""
        message = f"{self.source.name}:{line or self.line}: {cause}"
        first, count = self._notes.get(topic or cause, (message, 0))
        self._notes[topic or cause] = first, count + 1

    def warnings(self) -> list[str]:
        return [
            message if count == 1 else f"{message} (and {count - 1:,} more like it)"
            for message, count in self._notes.values()
        ]

    def number(self, word: str, unbounded: bool = False) -> float:
        """The word's value, which may be infinite only if `unbounded`."""
        try:
            value = float(word)
            if -INFINITY < value < INFINITY and "_" not in word:
                return value
        except ValueError:
            pass
        unusual = parse_number(word)
        if unusual is None or math.isnan(unusual):
            raise self.error(*number_fault(word))
        if abs(unusual) < INFINITY:
            return unusual
        if not unbounded:
            hint = "Sizes of 1e20 or more mean infinity, which only a bound or a row's end may be."
            raise self.error(f"{word!r} is infinite", hint)
        return math.copysign(math.inf, unusual)


def parse(
    source: Source, grammar: Grammar, reader: Callable[[Records], T], core: Records | None = None
) -> tuple[T, list[str]]:
    """What `reader` makes of the file, and its warnings.

    If the core's layout fails, the other is tried. Of two errors, the later in the file stands.
    """
    fixed, dollars = (core.fixed, core.dollars) if core else (False, set())
    records = Records(source, grammar, fixed, dollars)
    try:
        return reader(records), records.warnings()
    except InputError as error:
        first_error, reached = error, records.line
    if type(first_error) is InputError and any(
        _split_fixed(line) != line.split() for line in islice(source.lines(), reached)
    ):
        records = Records(source, grammar, not fixed, dollars)
        try:
            return reader(records), records.warnings()
        except InputError:
            if records.line > reached:
                raise
    raise first_error


def refuse_sections(source: Source, grammar: Grammar) -> None:
    """Raises if the file has a refused section, without reading what comes before it."""
    keywords = "|".join(["ENDATA", *grammar.refused])
    for header in re.finditer(rf"(?im)^[ \t]*({keywords})((?:[ \t].*)?)$", source.text):
        keyword, words = header[1].upper(), header[2].partition("$")[0].split()
        if keyword == "ENDATA":
            return
        if len(words) <= 1 and not has_number(words):
            line = source.text.count("\n", 0, header.start()) + 1
            cause = f"{keyword} sections ({grammar.refused[keyword]}) are not supported"
            raise source.error(line, cause, kind=UnsupportedError) from None


def _split_fixed(text: str) -> list[str]:
    """Like `str.split`, but words that share a name's columns stay together."""
    if not text[:1].isspace():
        return text.split()
    text = text.expandtabs()
    spans: list[tuple[int, int]] = []
    for word in _WORD.finditer(text):
        begin, end = word.span()
        if spans and any(low <= spans[-1][0] and end <= high for low, high in _NAME_FIELDS):
            begin = spans.pop()[0]
        spans.append((begin, end))
    return [text[begin:end] for begin, end in spans]

"""A table from a CSV file, as people and spreadsheets save them, or from a DataFrame."""

import csv
import io
import math
import os
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from nestedsp.errors import InputError
from nestedsp.files import PathLike
from nestedsp.formats.limits import Limits
from nestedsp.formats.source import read_text

PATH_HEADS, STAGE_HEADS = ("path", "scenario"), ("stage", "period")
_HEADS = {*PATH_HEADS, *STAGE_HEADS, "value"}
_FAILED = re.compile(r"#N/A|#[A-Z/0]+[!?]|(?i:nan|n/a)")
"""What a spreadsheet or a program writes in place of a number."""
_LONGEST_ROW = 1 << 24
"""In bytes. One row may hold all the data of a long path."""
_SEPARATORS = "\t;|,"
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_NUMERIC = re.compile(r"[-+]?([\d.,]*\d[\d.,]*([eE][-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_SPACING = str.maketrans("\u2212\u2013\uff0e", "--.", " '\u2019\xa0\u202f\u2009")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
"""By decimal mark, a number with its thousands set apart."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows of text, all as wide as the header, whose names are empty if the table has none."""

    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    file: str | None = None
    separator: str = ","

    def column(self, *names: str) -> int | None:
        """The first column that has one of these names, in any case."""
        folded = [name.casefold() for name in self.header]
        return next((folded.index(name) for name in names if name in folded), None)

    def is_numeric(self, column: int) -> bool:
        return any(_is_number(row[column]) for row in self.rows)

    def number(self, row: int, column: int) -> float:
        """A cell's value; NaN where it is missing."""
        cell = self.rows[row][column]
        text, mark = cell.translate(_SPACING), self._decimal_mark
        if text.casefold() in _MISSING:
            return math.nan
        if mark is None and "," in text:
            hint = "Save the file without separators between thousands, and with decimal points."
            raise self.error(row, f"the comma in {cell!r} may mark decimals or thousands", hint)
        if mark and _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        elif mark == "," and "." in text:
            raise self.error(row, f"{cell!r} has a point, but other numbers have decimal commas")
        try:
            return float(text.replace(mark or ".", ".") if _is_number(cell) else "")
        except ValueError:
            raise self.error(row, f"{cell!r} is not a number ({self.title(column)})") from None

    def title(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def error(self, row: int | None, cause: str, hint: str | None = None) -> InputError:
        if row is not None and self.file is None:
            return InputError(f"row {self.lines[row]} of the table: {cause}", hint=hint)
        return InputError(cause, self.file, None if row is None else self.lines[row], hint=hint)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The decimal mark of most of the numbers that can be read in only one way."""
        votes = Counter[str]()
        for text in {cell.translate(_SPACING) for row in self.rows for cell in row}:
            readings = [mark for mark in ".," if _is_number(text) and _fits(text, mark)]
            votes.update(readings if len(readings) == 1 else ())
        if votes:
            return votes.most_common(1)[0][0]
        has_comma = any("," in cell and _is_number(cell) for row in self.rows for cell in row)
        return "," if self.separator == ";" and has_comma else None


def read_sheet(path: PathLike) -> Sheet:
    """Reads a CSV file, less titles above the header, `#` notes, and empty rows and columns."""
    name, text = os.fspath(path), read_text(Path(path), Limits(line_length=_LONGEST_ROW))
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        found = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"not a table: {error}", name, reader.line_num) from None
    found = [(line, row) for line, row in found if any(row) and not _is_note(row[0])]
    header, first = _header([row for _, row in found], name)
    lines, rows = zip(*(pair for pair in found[first:] if pair[1] != header), strict=True)
    for line, row in zip(lines, rows, strict=True):
        if header and any(row[len(header) :]):
            hint = "A number with a decimal comma needs quotes, or semicolons between cells."
            raise InputError("the row has more cells than the header", name, line, hint=hint)
    width = max(map(len, (header, *rows)))
    table = [row + [""] * (width - len(row)) for row in (header, *rows)]
    kept = [column for column in range(width) if any(row[column] for row in table)]
    header, *cells = ([row[column] for column in kept] for row in table)
    return Sheet(header, cells, list(lines), name, separator)


def _header(rows: list[list[str]], file: str) -> tuple[list[str], int]:
    """The header, which may be empty, and the place of the first row of data."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = Counter(reversed(filled)).most_common(1)[0][0] if rows else 0
    # Above a full row of names, even a number is part of a title.
    full = next((n for n, count in enumerate(filled) if count >= usual), 0)
    top, least = full if rows and not _is_data(rows[full]) else 0, min(usual, 2)
    data = (n for n in range(top, len(rows)) if _is_data(rows[n]) and filled[n] >= least)
    if (first := next(data, None)) is None:
        raise InputError("there is no row of numbers", file)
    heads = [n for n in range(first) if filled[n] >= max(filled[first] - 1, least)]
    # Under a header that is known by its words, a row without a number is bad data, or units.
    if known := [n for n in heads if _HEADS.intersection(map(str.casefold, rows[n]))]:
        has_units = known[-1] + 1 < first and rows[known[-1] + 1][0][:1] in "-[("
        return rows[known[-1]], known[-1] + 1 + has_units
    return rows[first - 1] if first - 1 in heads else [], first


def frame_sheet(frame: Any) -> Sheet:
    """A DataFrame as a sheet. The levels of its index become columns if they have names."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    header = ["" if isinstance(name, int) else str(name) for name in frame.columns]
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Sheet(header, [list(map(str, row)) for row in rows], list(range(1, len(rows) + 1)))


def _separator(text: str) -> str:
    """The first separator that most lines have. Commas come last, as they may mark decimals."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text.split("\n", 200)[:200] if line.strip()]
    common = (mark for mark in _SEPARATORS if 2 * sum(mark in ln for ln in lines) > len(lines))
    return next(common, ",")


def _is_note(cell: str) -> bool:
    return cell.startswith("#") and not _FAILED.fullmatch(cell)


def _is_number(cell: str) -> bool:
    """Whether a cell is a number, which a date such as 1.2.2030 is not."""
    text = cell.translate(_SPACING)
    return bool(_NUMERIC.fullmatch(text)) and (_fits(text, ".") or _fits(text, ","))


def _fits(number: str, mark: str) -> bool:
    other = "," if mark == "." else "."
    return bool(_GROUPED[mark].fullmatch(number)) or (
        other not in number and number.count(mark) < 2
    )


def _is_data(row: list[str]) -> bool:
    """Whether a row holds data. Numbers after `path`, or counting on from a blank, are a header."""
    corner, *rest = row
    start = int(rest[0]) if rest and rest[0].isdecimal() and len(rest[0]) < 9 else 0
    counting = (
        not corner
        and len(rest) > bool(start)
        and rest == [str(start + n) for n in range(len(rest))]
    )
    has_value = any(_is_number(cell) or _FAILED.fullmatch(cell) for cell in row)
    return has_value and not counting and corner.casefold() not in PATH_HEADS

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

_SEPARATORS = "\t;|,"
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_NUMERIC = re.compile(r"[-+]?([\d.,]*\d[\d.,]*([eE][-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_SPACING = str.maketrans("\u2212\u2013", "--", " '\u2019\xa0\u202f\u2009")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
"""By decimal mark, a number with its thousands set apart."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """All rows are as wide as the header, whose names are empty if the table has none."""

    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    file: str | None = None
    separator: str = ","

    def column(self, *names: str) -> int | None:
        """The first that has one of these names, in any case."""
        folded = [name.casefold() for name in self.header]
        return next((folded.index(name) for name in names if name in folded), None)

    def is_numeric(self, column: int) -> bool:
        return any(_is_number(row[column]) for row in self.rows)

    def number(self, row: int, column: int) -> float:
        """NaN where it is missing."""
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
            name = self.header[column] or f"column {column + 1}"
            raise self.error(row, f"{cell!r} is not a number ({name})") from None

    def error(self, row: int | None, cause: str, hint: str | None = None) -> InputError:
        if row is not None and self.file is None:
            return InputError(f"row {self.lines[row]} of the table: {cause}", hint=hint)
        return InputError(cause, self.file, None if row is None else self.lines[row], hint=hint)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The one that most numbers show, of those that can be read in only one way."""
        votes = Counter[str]()
        for text in {cell.translate(_SPACING) for row in self.rows for cell in row}:
            readings = [mark for mark in ".," if _is_number(text) and _fits(text, mark)]
            votes.update(readings if len(readings) == 1 else ())
        if votes:
            return votes.most_common(1)[0][0]
        has_comma = any("," in cell and _is_number(cell) for row in self.rows for cell in row)
        return "," if self.separator == ";" and has_comma else None


def read_sheet(path: PathLike) -> Sheet:
    """Titles above the header, notes after `#`, and empty rows and columns are left out."""
    name, text = os.fspath(path), read_text(Path(path), Limits())
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        found = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"not a table: {error}", name, reader.line_num) from None
    found = [(line, row) for line, row in found if any(row) and not row[0].startswith("#")]
    filled = [sum(map(bool, row)) for _, row in found]
    usual = Counter(reversed(filled)).most_common(1)[0][0] if found else 0
    data = (n for n, (_, row) in enumerate(found) if _is_data(row) and filled[n] >= min(usual, 2))
    if (first := next(data, None)) is None:
        raise InputError("there is no row of numbers", name)
    has_header = first > 0 and filled[first - 1] >= max(filled[first] - 1, min(usual, 2))
    header = found[first - 1][1] if has_header else []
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


def frame_sheet(frame: Any) -> Sheet:
    """The levels of its index become columns if they have names."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    header = ["" if isinstance(name, int) else str(name) for name in frame.columns]
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Sheet(header, [list(map(str, row)) for row in rows], list(range(1, len(rows) + 1)))


def _separator(text: str) -> str:
    """The first that most lines have. The comma comes last, since it may mark decimals."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text.split("\n", 200)[:200] if line.strip()]
    common = (mark for mark in _SEPARATORS if 2 * sum(mark in ln for ln in lines) > len(lines))
    return next(common, ",")


def _is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell.translate(_SPACING)))


def _fits(number: str, mark: str) -> bool:
    other = "," if mark == "." else "."
    return bool(_GROUPED[mark].fullmatch(number)) or (
        other not in number and number.count(mark) < 2
    )


def _is_data(row: list[str]) -> bool:
    """Numbers that count the columns, after an empty corner, are a header."""
    counting = not row[0] and row[1:] == [str(number) for number in range(len(row) - 1)]
    return any(map(_is_number, row)) and not counting

"""The time file: which period each row and column belongs to."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.errors import TooLargeError
from nestedsp.formats.limits import Limits, raise_hint
from nestedsp.formats.smps.core.file import Mps
from nestedsp.formats.smps.records import Grammar, Records

GRAMMAR = Grammar({"PERIODS": 2, "ROWS": 1, "COLUMNS": 1, "COLS": 1}, {})


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods' names, and the period of each row and column in the core file's order."""

    names: tuple[str, ...]
    row: Ints
    column: Ints


def read_periods(records: Records, mps: Mps, limits: Limits) -> Periods:
    periods, explicit = None, False
    listed: dict[str, set[str]] = {"ROWS": set(), "COLUMNS": set()}
    for keyword, *words in records.sections():
        keyword = "COLUMNS" if keyword == "COLS" else keyword
        if keyword == "PERIODS" and periods is None:
            explicit = _is_explicit(records, words)
            periods = (_read_names if explicit else _read_starts)(records, mps, limits)
        elif keyword == "PERIODS":
            raise records.error("a second PERIODS section")
        elif periods is None or not explicit:
            raise records.error(f"{keyword} belongs after `PERIODS EXPLICIT`")
        elif keyword == "ROWS":
            _read_members(records, "row", mps.rows, periods.names, periods.row, listed[keyword])
        else:
            known, stage = mps.columns, periods.column
            _read_members(records, "column", known, periods.names, stage, listed[keyword])
    if periods is None or not periods.names:
        raise records.error("the time file lists no periods", "List them under PERIODS.")
    return periods


def _is_explicit(records: Records, words: list[str]) -> bool:
    form, known = " ".join(words).upper(), ("EXPLICIT", "IMPLICIT", "LP", "IP", "MIP")
    if form and form not in known and not form.isdigit():
        raise records.unknown("form of PERIODS", form, known)
    return form == "EXPLICIT"


def _add_name(records: Records, names: dict[str, None], words: list[str], limits: Limits) -> None:
    name = period_name(words)
    if name in names:
        raise records.error(f"duplicate period {name!r}", "Give each period its own name.")
    if len(names) >= limits.stages:
        cause = f"more periods than the limit of {limits.stages:,}"
        raise records.error(cause, raise_hint("stages"), kind=TooLargeError)
    names[name] = None


def period_name(words: list[str]) -> str:
    """A period's name may hold blanks in either layout, since its place on a line is known."""
    return " ".join(" ".join(words).split())


def _read_names(records: Records, mps: Mps, limits: Limits) -> Periods:
    names: dict[str, None] = {}
    for fields in records:
        if len(fields) > 2 and fields[0] in mps.columns and fields[1] in mps.rows:
            hint = "Lines of `column row period` belong under `PERIODS IMPLICIT`."
            raise records.error("expected only a period's name", hint)
        if period_name(fields[1:]) in names and (fields[0] in mps.columns or fields[0] in mps.rows):
            raise records.error(
                "expected only a period's name", "Is ROWS or COLUMNS missing above?"
            )
        _add_name(records, names, fields, limits)
    first = np.zeros(len(mps.sense), dtype=np.int64), np.zeros(len(mps.columns), dtype=np.int64)
    return Periods(tuple(names), *first)


def _read_members(
    records: Records,
    what: str,
    known: dict[str, int],
    names: tuple[str, ...],
    stage: Ints,
    listed: set[str],
) -> None:
    numbers = {name: number for number, name in enumerate(names)}
    for fields in records:
        if len(fields) < 2:
            raise records.misshapen(fields, f"{what} period")
        name, period = fields[0], period_name(fields[1:])
        if name not in known:
            raise records.unknown(what, name, known)
        if period not in numbers:
            raise records.unknown("period", period, names)
        if name in listed:
            raise records.error(f"duplicate period for {what} {name!r}", "Keep one.")
        listed.add(name)
        if known[name] >= 0:
            stage[known[name]] = numbers[period]


def _read_starts(records: Records, mps: Mps, limits: Limits) -> Periods:
    names: dict[str, None] = {}
    rows: list[int] = []
    columns: list[int] = []
    for fields in records:
        if len(fields) < 3:
            raise records.misshapen(fields, "column row period")
        if fields[0] not in mps.columns:
            raise records.unknown("column", fields[0], mps.columns)
        if fields[1] not in mps.rows:
            raise records.unknown("row", fields[1], mps.rows)
        _add_name(records, names, fields[2:], limits)
        row = mps.rows[fields[1]]
        if row < 0:
            row = mps.free_row_position[fields[1]] if rows else 0
        _add_start(records, columns, mps.columns[fields[0]], f"column {fields[0]!r}")
        _add_start(records, rows, row, f"row {fields[1]!r}")
    return Periods(tuple(names), _spread(rows, len(mps.sense)), _spread(columns, len(mps.columns)))


def _add_start(records: Records, starts: list[int], start: int, what: str) -> None:
    if starts and start < starts[-1]:
        raise records.error(
            f"in the core, {what} comes before the start of the period above",
            "List periods in order and sort the core by period, or use `PERIODS EXPLICIT`.",
        )
    if not starts and start > 0:
        records.warn(f"{what} is not the core's first; those before it join the first period")
    starts.append(start)


def _spread(starts: list[int], count: int) -> Ints:
    return np.searchsorted(np.array(starts[1:], dtype=np.int64), np.arange(count), side="right")

"""The core file: an LP in MPS format."""

import math
from array import array
from collections.abc import Iterator

import numpy as np

from nestedsp.formats.smps.core.dialects import Dialect
from nestedsp.formats.smps.core.sets import Sets
from nestedsp.formats.smps.fields import parse_number
from nestedsp.formats.smps.records import Grammar, Records
from nestedsp.problem.core import Sense
from nestedsp.wording import listed

OBJECTIVE, FREE_ROW = -1, -2
"""What `Mps.rows` holds for the objective and for other N rows."""

GRAMMAR = Grammar(
    {
        **dict.fromkeys(["ROWS", "COLUMNS"], 1),
        **dict.fromkeys(["RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJSENS", "OBJSEN", "OBJNAME"], 2),
    },
    {
        **dict.fromkeys(["QSECTION", "QUADOBJ", "QMATRIX", "QCMATRIX"], "quadratic terms"),
        **dict.fromkeys(["ARCS", "NODES", "SUPPLY", "DEMAND"], "network format"),
        **dict.fromkeys(["SOS", "SETS"], "special ordered sets"),
        **dict.fromkeys(["LAZYCONS", "USERCUTS", "INDICATORS", "GENCONS"], "integer programming"),
        "CSECTION": "cones",
        "PWLOBJ": "piecewise linear costs",
    },
)

_SENSES = {"L": Sense.LESS, "E": Sense.EQUAL, "G": Sense.GREATER}
_DIRECTIONS = {
    **dict.fromkeys(["MAX", "MAXIMIZE", "MAXIMISE", "MAXIMUM"], True),
    **dict.fromkeys(["MIN", "MINIMIZE", "MINIMISE", "MINIMUM"], False),
}
_VALUED_BOUNDS = ("UP", "LO", "FX", "UI", "LI")
_PLAIN_BOUNDS = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


def no_range(sense: int) -> float:
    """The range that leaves a row as it is without one."""
    return 0.0 if sense == Sense.EQUAL else math.inf


def unreachable(sense: int, limit: float) -> bool:
    """Whether this is an infinite limit that nothing meets, rather than none at all."""
    return math.isinf(limit) and not sense * limit < 0


class Mps:
    """A core file's contents, with rows and columns numbered in the file's order."""

    def __init__(self, records: Records, relax_integers: bool) -> None:
        self.records = records
        self.relax_integers = relax_integers
        self.maximize: bool | None = None
        self.objective: str | None = None
        self.rows: dict[str, int] = {}
        self.free_row_position: dict[str, int] = {}
        """For each N row, how many constraints come before it."""
        self.sense: list[int] = []
        self.columns: dict[str, int] = {}
        # Coefficients, costs among them, and the line of each.
        self.row, self.column, self.line = array("q"), array("q"), array("q")
        self.value = array("d")
        self.rhs: dict[int, float] = {}
        self.range: dict[int, float] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.sets: dict[str, list[str]] = {"RHS": [], "RANGES": [], "BOUNDS": []}
        """The names of the sets that count."""
        self.dialect = Dialect(records.source)
        self.constant_sign = 1.0 if self.dialect.is_glpk else -1.0
        """The objective's constant is its row's right-hand side times this."""
        self._integers: dict[str, int] = {}
        self._read()

    def _read(self) -> None:
        records, seen = self.records, set()
        for keyword, *words in records.sections():
            keyword = "OBJSENSE" if keyword.startswith("OBJSEN") else keyword
            if keyword in seen:
                raise records.error(f"a second {keyword} section", "Join the two.")
            if keyword in ("COLUMNS", "RHS", "RANGES", "BOUNDS") and "ROWS" not in seen:
                raise records.error(f"{keyword} comes before ROWS")
            if keyword == "OBJNAME" and "ROWS" in seen:
                raise records.error("OBJNAME must come before ROWS")
            seen.add(keyword)
            self._read_section(keyword, words)
        if not self.columns:
            raise records.error("the core has no columns", "Is this the core (MPS) file?")
        self._check_duplicates()
        self._check_integers()

    def _read_section(self, keyword: str, words: list[str]) -> None:
        if keyword == "OBJSENSE":
            word = self._single_word(words, "OBJSENSE MAX")
            if word.upper() not in _DIRECTIONS:
                raise self.records.unknown("objective sense", word.upper(), _DIRECTIONS)
            self.maximize = _DIRECTIONS[word.upper()]
        elif keyword == "OBJNAME":
            self.objective = self._single_word(words, "OBJNAME row")
        elif keyword == "ROWS":
            self._read_rows()
        elif keyword == "COLUMNS":
            self._read_columns()
        elif keyword == "BOUNDS":
            self._read_bounds()
        else:
            self._read_vector(keyword, self.rhs if keyword == "RHS" else self.range)
        if words and keyword in self.sets and not self.sets[keyword]:
            self.sets[keyword].append(" ".join(words))

    def _single_word(self, words: list[str], form: str) -> str:
        words = words or next(iter(self.records), [])
        if len(words) != 1:
            raise self.records.error(f"expected `{form}`, on one line or two")
        return words[0]

    def _read_rows(self) -> None:
        records, start = self.records, self.records.line
        for fields in records:
            if len(fields) != 2:
                raise records.misshapen(fields, "type row")
            code, name = fields[0].upper(), fields[1]
            if name in self.rows:
                raise records.error(f"duplicate row {name!r}", "Give each row its own name.")
            if code == "N":
                self.objective = self.objective or name
                self.rows[name] = OBJECTIVE if name == self.objective else FREE_ROW
                self.free_row_position[name] = len(self.sense)
                if name != self.objective:
                    records.warn(f"the N row {name!r} is not the objective and is dropped", "free")
            elif code in _SENSES:
                self.rows[name] = len(self.sense)
                self.sense.append(_SENSES[code])
            else:
                raise records.error(f"unknown row type {fields[0]!r}", "Use N, L, G or E.")
        if self.objective is None:
            records.warn("there is no N row, so every cost is 0", line=start)
        elif self.rows.get(self.objective) != OBJECTIVE:
            cause = f"OBJNAME names {self.objective!r}, which is not an N row"
            raise records.error(cause, f"N rows: {listed(self.free_row_position)}.", line=start)

    def _read_columns(self) -> None:
        records, columns, integer = self.records, self.columns, False
        for fields in records:
            if len(fields) > 2 and self._is_marker(fields):
                integer = self._marker(fields[-1].strip("'\"").upper())
                continue
            if len(fields) not in (3, 5):
                raise records.misshapen(fields, "column row value [row value]")
            column = columns.setdefault(fields[0], len(columns))
            if integer:
                self._integers.setdefault(fields[0], records.line)
            for _, row, word in self._pairs(fields, 1):
                value = records.number(word)
                if row != FREE_ROW:
                    self.row.append(row)
                    self.column.append(column)
                    self.value.append(value)
                    self.line.append(records.line)

    def _is_marker(self, fields: list[str]) -> bool:
        return fields[-2] not in self.rows and fields[-2].strip("'\"").upper() == "MARKER"

    def _marker(self, word: str) -> bool:
        if word in ("SOSORG", "SOSEND"):
            raise self.records.refusal(f"{word} markers (special ordered sets)")
        if word not in ("INTORG", "INTEND"):
            raise self.records.unknown("marker", word, ["INTORG", "INTEND"])
        return word == "INTORG"

    def _pairs(self, fields: list[str], first: int) -> Iterator[tuple[str, int, str]]:
        for position in range(first, len(fields), 2):
            name = fields[position]
            row = self.rows.get(name)
            if row is None:
                raise self.records.unknown("row", name, self.rows)
            yield name, row, fields[position + 1]

    def _read_vector(self, section: str, vector: dict[int, float]) -> None:
        records, sets = self.records, Sets[int](self.records, section)
        for fields in records:
            shifted = len(fields) > 1 and fields[0] not in self.rows and fields[1] in self.rows
            if len(fields) not in ((3, 5) if shifted else (2, 3, 4, 5)):
                raise records.misshapen(fields, "set row value [row value]")
            named = len(fields) % 2
            own = sets.named(fields[0] if named else None)
            for name, row, word in self._pairs(fields, named):
                value = records.number(word, unbounded=row != OBJECTIVE)
                if row < 0 and section == "RANGES":
                    raise records.error(f"the N row {name!r} cannot have a range")
                if row >= 0 and section == "RHS" and unreachable(self.sense[row], value):
                    raise records.error(f"no value can meet the right-hand side {word} of {name!r}")
                if row in own:
                    self._repeated(f"{section} value for row {name!r}", own[row][0] == value)
                if row != FREE_ROW:
                    own[row] = value, records.line
        self.sets[section], kept = sets.merge()
        vector.update((row, value) for row, (value, _) in kept.items())
        constant, line = kept.get(OBJECTIVE, (0.0, 0))
        if constant and self.dialect.is_glpk:
            cause = (
                f"the header is GLPK's, so the objective's constant is {constant:g}, as in GLPK; "
                f"without those comments it would be {-constant:g}, as in other solvers"
            )
            records.warn(cause, line=line)

    def _repeated(self, what: str, same: bool) -> None:
        if not same:
            raise self.records.error(f"duplicate {what}", "The two differ. Keep one.")
        self.records.warn(f"duplicate {what}, the same both times", "duplicate")

    def _read_bounds(self) -> None:
        records, sets = self.records, Sets[tuple[str, str]](self.records, "BOUNDS")
        seen: dict[tuple[int, str, str], tuple[float | None, float | None]] = {}
        integers: list[tuple[str | None, str, int]] = []
        for fields in records:
            code = fields[0].upper()
            group, name, lower, upper = self._bound(code, fields)
            if name not in self.columns:
                raise records.unknown("column", name, self.columns)
            if lower == math.inf or upper == -math.inf:
                raise records.error(f"no value can meet this infinite bound of {name!r}")
            own = sets.named(group)
            key = id(own), code, name
            if key in seen:
                self._repeated(f"{code} bound for column {name!r}", seen[key] == (lower, upper))
            seen[key] = lower, upper
            if code in ("BV", "UI", "LI"):
                integers.append((group, name, records.line))
            for side, value in (("lower", lower), ("upper", upper)):
                if value is not None:
                    own[side, name] = value, records.line
        self.sets["BOUNDS"], kept = sets.merge()
        counted = {None, *self.sets["BOUNDS"]}
        for group, name, line in integers:
            if group in counted:
                self._integers.setdefault(name, line)
        for (side, name), (value, line) in kept.items():
            (self.lower if side == "lower" else self.upper)[self.columns[name]] = value
            if value < 0 and ("lower", name) not in kept:
                self.lower[self.columns[name]] = -math.inf
                cause = f"{name!r} has a negative upper bound and no lower one, which becomes -inf"
                records.warn(cause, "negative", line)

    def _bound(
        self, code: str, fields: list[str]
    ) -> tuple[str | None, str, float | None, float | None]:
        """A BOUNDS line's set, column, lower bound and upper bound, where it has them."""
        records, names = self.records, fields[1:]
        if code in ("SC", "SI"):
            raise records.refusal(f"{code} bounds (semicontinuous columns)")
        lower: float | None
        upper: float | None
        if code in _VALUED_BOUNDS:
            if len(names) not in (2, 3):
                raise records.misshapen(fields, f"{code} set column value")
            value = records.number(names.pop(), unbounded=True)
            lower, upper = None if code[0] == "U" else value, None if code[0] == "L" else value
        elif code in _PLAIN_BOUNDS:
            valued = len(names) == 3 or (len(names) == 2 and names[1] not in self.columns)
            if valued and parse_number(names[-1]) is not None:
                names.pop()
            if len(names) not in (1, 2):
                raise records.misshapen(fields, f"{code} set column")
            lower, upper = _PLAIN_BOUNDS[code]
        else:
            known = ", ".join([*_VALUED_BOUNDS, *_PLAIN_BOUNDS])
            raise records.error(f"unknown bound type {fields[0]!r}", f"Use one of {known}.")
        return names[0] if len(names) == 2 else None, names[-1], lower, upper

    def _check_duplicates(self) -> None:
        keys = np.asarray(self.column) * (len(self.sense) + 1) + np.asarray(self.row)
        order = np.argsort(keys, kind="stable")
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        if len(repeats):
            first, second = order[repeats[0] : repeats[0] + 2]
            row = next(name for name, index in self.rows.items() if index == self.row[second])
            column = list(self.columns)[self.column[second]]
            cause = f"duplicate coefficient of column {column!r} in row {row!r}"
            hint = f"The first is on line {self.line[first]}. Keep one, or write their sum."
            raise self.records.error(cause, hint, line=self.line[second])

    @property
    def integers(self) -> list[int]:
        """The columns that must take whole values."""
        return [] if self.relax_integers else [self.columns[name] for name in self._integers]

    def _check_integers(self) -> None:
        for name, line in self._integers.items():
            if self.columns[name] not in self.upper and self.columns[name] not in self.lower:
                cause = f"the integer column {name!r} has no bounds; it gets [0, inf), not [0, 1]"
                self.records.warn(cause, "integer", line)

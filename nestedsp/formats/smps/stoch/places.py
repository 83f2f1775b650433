"""Turns the names on a stoch line into places in the core, and numbers those that are random."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.errors import UnsupportedError
from nestedsp.formats.smps.core.file import FREE_ROW, OBJECTIVE, Mps, no_range, unreachable
from nestedsp.formats.smps.fields import INFINITY, has_number
from nestedsp.formats.smps.records import Records
from nestedsp.formats.smps.time.file import period_name
from nestedsp.formats.smps.time.staging import linking_cause
from nestedsp.problem.core import Core, Entries, Kind, Sense
from nestedsp.wording import suggestion

_BOUNDS = {
    "UP": (Kind.UPPER,),
    "UI": (Kind.UPPER,),
    "LO": (Kind.LOWER,),
    "LI": (Kind.LOWER,),
    "FX": (Kind.LOWER, Kind.UPPER),
}
_FIXED_BOUNDS = ("FR", "MI", "PL", "BV")
_RANGE_NAMES = ("RANGES", "RANGE", "RNG")


class Places:
    """The random places met so far. Lists hold one item for each, in order of appearance."""

    def __init__(self, records: Records, mps: Mps, core: Core) -> None:
        self.records, self.core = records, core
        self.address: list[tuple[Kind, int, int]] = []
        self.stage: list[int] = []
        self.base: list[float] = []
        """The core's value, as a file writes it."""
        self.constant_stage = core.stages - 1
        """The stage that a random objective constant goes to."""
        self.named: dict[tuple[str, str], int] = {}
        """Places by the two names that they have been met under, for speed."""
        self._mps = mps
        self._sets = {section: dict.fromkeys(names) for section, names in mps.sets.items()}
        self._numbers: dict[tuple[Kind, int, int, int], int] = {}
        self._columns = {name: index for index, name in enumerate(core.column_names)}
        self._rows = mps.rows | {name: index for index, name in enumerate(core.row_names)}
        self._periods = {name: index for index, name in enumerate(core.stage_names)}
        stages = np.arange(core.stages)
        self._row_stage = np.repeat(stages, np.diff(core.row_start)).tolist()
        self._column_stage = np.repeat(stages, np.diff(core.column_start)).tolist()

    def code(self, fields: list[str]) -> str:
        """The line's first word in capitals, or "" if it is the name of an entry."""
        first = fields[0]
        named = first in self._columns or any(first in names for names in self._sets.values())
        if named and len(fields) > 2 and fields[1] in self._rows:
            second_pair = len(fields) == 5 and fields[3] in self._rows
            if first.upper() not in ("SC", "CP", "BL") or len(fields) == 3 or second_pair:
                return ""
        return first.upper()

    def split(self, fields: list[str]) -> tuple[list[int], list[str]]:
        """The places that a line starts with (two for FX), and the rest of the line."""
        code = self.code(fields)
        if code in _FIXED_BOUNDS:
            raise self.records.error(f"a {code} bound cannot be random", "Use UP, LO or FX.")
        if len(fields) < 3:
            raise self.records.misshapen(fields, "name row value")
        if code not in _BOUNDS:
            return self._find(fields[0], fields[1]), fields[2:]
        known = self._sets["BOUNDS"]
        unnamed = len(fields) == 3 or (
            fields[1] not in known and fields[1] in self._columns and fields[2] not in self._columns
        )
        if not unnamed and known and fields[1] not in known:
            raise self.records.unknown("BOUNDS set", fields[1], known)
        name, *rest = fields[1:] if unnamed else fields[2:]
        if name not in self._columns:
            raise self.records.unknown("column", name, self._columns)
        column = self._columns[name]
        integer = self.core.integer is not None and self.core.integer[column]
        if code[1] == "I" and not (integer or self._mps.relax_integers):
            cause = f"a {code} bound is for an integer column, and {name!r} is none in the core"
            hint = "Mark it as integer there, use UP or LO here, or give --relax-integers."
            raise self.records.error(cause, hint, kind=UnsupportedError)
        stage = self._column_stage[column]
        return [self._number(kind, -1, column, stage) for kind in _BOUNDS[code]], rest

    def pairs(self, fields: list[str]) -> Iterator[tuple[int, float]]:
        """The places and values of a line `name row value [row value]`."""
        places, rest = self.split(fields)
        if len(rest) not in (1, 3):
            raise self.records.misshapen(fields, "name row value [row value]")
        for place in places:
            yield place, self.value(place, rest[0])
        if len(rest) == 3:
            yield from self.pairs([*fields[:-4], *rest[1:]])

    def value(self, place: int, word: str) -> float:
        """A number for this place. Infinity is allowed where it lifts a limit."""
        kind, row, _ = self.address[place]
        value = self.records.number(word, kind in (Kind.LOWER, Kind.UPPER, Kind.RHS, Kind.RANGE))
        if math.isinf(value) and kind != Kind.RANGE:
            senses = {Kind.LOWER: Sense.GREATER, Kind.UPPER: Sense.LESS}
            if unreachable(senses[kind] if kind in senses else int(self.core.sense[row]), value):
                raise self.records.error(f"{self.describe(place)} cannot be {value}")
        return value

    def affine(self, place: int, modifier: str) -> tuple[float, float]:
        """Offset and scale that turn a number in the file into the place's value."""
        if modifier == "REPLACE":
            return 0.0, 1.0
        (kind, row, _), base = self.address[place], self.base[place]
        if kind == Kind.RANGE and np.isnan(self.core.range[row]):
            base = 0.0
        if math.isinf(base):
            cause = f"{modifier} needs a finite value in the core for {self.describe(place)}"
            raise self.records.error(cause, "Give it one, or use REPLACE.")
        return (base, 1.0) if modifier == "ADD" else (0.0, base)

    def modified(self, place: int, value: float, modifier: str) -> float:
        offset, scale = self.affine(place, modifier)
        result = offset + scale * value
        if modifier != "REPLACE" and not abs(result) < INFINITY:
            raise self.records.error(f"{modifier} makes {self.describe(place)} infinite")
        return result

    def period(self, words: list[str]) -> int:
        """The stage that these words name. With two periods, the random one is never in doubt."""
        name, names = period_name(words), self.core.stage_names
        if name in self._periods:
            return self._periods[name]
        # A number where the period belongs is far more likely a field out of place.
        shifted = name != "2" and has_number(name.split()[:1])
        if len(names) > 2 or shifted or name.casefold() == names[0].casefold():
            if not name:
                raise self.records.error("the period is missing", "Name one of the time file's.")
            raise self.records.unknown("period", name, names)
        if name:
            case = ", which differs only in case" * (name.casefold() == names[-1].casefold())
            cause = f"the time file has no period {name!r}; using {names[-1]!r}{case}"
            self.records.warn(cause, "period")
        return len(names) - 1

    def describe(self, place: int) -> str:
        kind, row, column = self.address[place]
        row_name = repr(self.core.row_names[row]) if row >= 0 else ""
        name = repr(self.core.column_names[column]) if column >= 0 else ""
        return {
            Kind.RHS: f"the right-hand side of {row_name}",
            Kind.RANGE: f"the range of {row_name}",
            Kind.COST: f"the cost of {name}",
            Kind.MATRIX: f"the coefficient of {name} in {row_name}",
            Kind.LOWER: f"the lower bound of {name}",
            Kind.UPPER: f"the upper bound of {name}",
            Kind.CONSTANT: "the objective's constant",
        }[kind]

    def note_restated(self, place: int, value: float, line: int) -> None:
        """Warns if a value that all outcomes share, though stated too late, is not the core's."""
        if value != self.base[place]:
            cause = (
                f"{self.describe(place)} is {value:.15g} in every outcome, "
                f"which replaces the core's {self.base[place]:.15g}"
            )
            self.records.warn(cause, "restated", line)

    def period_of(self, place: int) -> str:
        return self.core.stage_names[self.stage[place]]

    def by_stage(self) -> list[Ints]:
        """The places of each stage."""
        stage = np.array(self.stage, dtype=np.int64)
        ends = np.cumsum(np.bincount(stage, minlength=self.core.stages))
        return list(np.split(np.argsort(stage, kind="stable"), ends[:-1]))

    def entries(self, places: Ints) -> Entries:
        return Entries.of([self.address[place] for place in places.tolist()])

    def conversion(self) -> tuple[np.ndarray, np.ndarray]:
        """Offsets and signs from values as written to values as a core's entries take them.

        A file gives the whole constant, as a rule negated, and an entry what it adds to the core's.
        """
        constant = np.array([kind == Kind.CONSTANT for kind, _, _ in self.address], dtype=bool)
        sign = np.where(constant, self._mps.constant_sign, 1.0)
        return np.where(constant, -sign * self.base, 0.0), sign

    def _find(self, name: str, row_name: str) -> list[int]:
        row = self._rows.get(row_name)
        if row is None:
            if row_name in self._columns and name in self._columns:
                raise self.records.refusal("quadratic terms (entries of two columns)")
            if row_name in self._columns and name in self._sets["BOUNDS"]:
                raise self.records.error("the bound's type is missing", "Start with UP, LO or FX.")
            raise self.records.unknown("row", row_name, self._rows)
        kind, column = self._kind(name, row, row_name), self._columns.get(name, -1)
        if row == FREE_ROW:
            cause = f"random data of the dropped N row {row_name!r} have no effect"
            self.records.warn(cause, "free")
            return []
        if row == OBJECTIVE and kind == Kind.RANGE:
            raise self.records.error("the objective cannot have a range")
        if row == OBJECTIVE and kind == Kind.RHS:
            return [self._number(Kind.CONSTANT, -1, -1, self.constant_stage)]
        if row == OBJECTIVE:
            place = self._number(Kind.COST, -1, column, self._column_stage[column])
        elif kind == Kind.MATRIX:
            self._check_not_linking(row, column)
            place = self._number(kind, row, column, self._row_stage[row])
        else:
            place = self._number(kind, row, -1, self._row_stage[row])
        if name.upper() not in ("SC", "CP", "BL", "MK"):
            self.named[name, row_name] = place
        return [place]

    def _check_not_linking(self, row: int, column: int) -> None:
        core, early, late = self.core, self._row_stage[row], self._column_stage[column]
        if late > early:
            names = core.stage_names
            cause = linking_cause(
                core.row_names[row], names[early], core.column_names[column], names[late]
            )
            raise self.records.error(cause, kind=UnsupportedError)

    def _kind(self, name: str, row: int, row_name: str) -> Kind:
        """Whether the first name of an entry is a column, the RHS set or the RANGES set."""
        named = {
            Kind.RHS: name in self._sets["RHS"],
            Kind.RANGE: name in self._sets["RANGES"],
            Kind.MATRIX: name in self._columns,
        }
        kinds = [kind for kind, matches in named.items() if matches]
        if len(kinds) > 1:
            column = self._columns.get(name, -1)
            cost = row == OBJECTIVE and column >= 0 and self.core.cost[column] != 0
            held = {
                Kind.RHS: True,
                Kind.RANGE: row >= 0 and not np.isnan(self.core.range[row]),
                Kind.MATRIX: cost or (row, column) in self._coefficients,
            }
            kinds = [kind for kind in kinds if held[kind]]
            if len(kinds) != 1:
                cause = (
                    f"{name!r} is ambiguous in row {row_name!r}: columns or sets share this name"
                )
                raise self.records.error(cause, "Rename the RHS or RANGES set.")
        return kinds[0] if kinds else self._unnamed_set(name)

    def _unnamed_set(self, name: str) -> Kind:
        if name.upper() == "RHS":
            return Kind.RHS
        if name.upper() in _RANGE_NAMES and not self._sets["RANGES"]:
            return Kind.RANGE
        known = [*self._columns, *(name for names in self._sets.values() for name in names)]
        if self._sets["RHS"] or name.casefold() in map(str.casefold, known):
            raise self.records.unknown("column or set", name, known)
        self._sets["RHS"][name] = None
        doubt = suggestion(name, known) or ""
        self.records.warn(f"{name!r} is no column, and is read as the RHS set. {doubt}".strip())
        return Kind.RHS

    def _number(self, kind: Kind, row: int, column: int, stage: int) -> int:
        place = self._numbers.setdefault((kind, row, column, stage), len(self.address))
        if place == len(self.address):
            self.address.append((kind, row, column))
            self.stage.append(stage)
            self.base.append(float(self._core_value(kind, row, column)))
        return place

    def _core_value(self, kind: Kind, row: int, column: int) -> float:
        core = self.core
        if kind == Kind.MATRIX:
            return self._coefficients.get((row, column), 0.0)
        if kind == Kind.RANGE and np.isnan(core.range[row]):
            return no_range(core.sense[row])
        if kind in (Kind.RHS, Kind.RANGE):
            return (core.rhs if kind == Kind.RHS else core.range)[row]
        if kind == Kind.CONSTANT:
            return self._mps.constant_sign * core.constant
        return {Kind.COST: core.cost, Kind.LOWER: core.lower, Kind.UPPER: core.upper}[kind][column]

    @cached_property
    def _coefficients(self) -> dict[tuple[int, int], float]:
        matrix = self.core.matrix.tocoo()
        places = zip(matrix.row.tolist(), matrix.col.tolist(), strict=True)
        return dict(zip(places, matrix.data.tolist(), strict=True))

"""Writes a core as MPS."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from nestedsp.arrays import Bools
from nestedsp.formats.smps.core.file import no_range
from nestedsp.formats.smps.writing.spelling import number, record, safe_names
from nestedsp.problem.core import Core, Kind, Sense
from nestedsp.wording import unused

ROW_TYPES = {Sense.LESS.value: "L", Sense.EQUAL.value: "E", Sense.GREATER.value: "G"}
_MARKER = "    MARKER    'MARKER'                 '{}'\n"


@dataclass(frozen=True, eq=False)
class Names:
    """What a file calls a core's parts."""

    problem: str
    objective: str
    rows: list[str]
    columns: list[str]
    rhs: str = "RHS"
    ranges: str = "RNG"
    bounds: str = "BND"

    @classmethod
    def of(cls, core: Core) -> "Names":
        *rows, objective = safe_names([*core.row_names, core.objective_name])
        columns = safe_names(core.column_names)
        taken = {objective, *rows, *columns}
        sets = (unused(word, taken) for word in (cls.rhs, cls.ranges, cls.bounds))
        return cls(safe_names([core.name])[0], objective, rows, columns, *sets)


def mps_lines(core: Core, names: Names) -> Iterator[str]:
    """The MPS file's lines. Every random entry gets a placeholder, which other readers need."""
    yield f"NAME          {names.problem}\n"
    if core.maximize:
        yield "OBJSENSE\n    MAX\n"
    yield "ROWS\n"
    yield record("N", names.objective)
    for sense, name in zip(core.sense.tolist(), names.rows, strict=True):
        yield f" {ROW_TYPES[sense]}  {name}\n"
    yield "COLUMNS\n"
    yield from _columns(core, names)
    yield "RHS\n"
    if core.constant:
        yield record("", names.rhs, names.objective, number(-core.constant))
    for row in np.flatnonzero((core.rhs != 0) | _random_rows(core, Kind.RHS)):
        yield record("", names.rhs, names.rows[row], number(core.rhs[row]))
    ranged = np.flatnonzero(~np.isnan(core.range) | _random_rows(core, Kind.RANGE))
    if len(ranged):
        yield "RANGES\n"
    for row in ranged:
        width = no_range(core.sense[row]) if np.isnan(core.range[row]) else core.range[row]
        yield record("", names.ranges, names.rows[row], number(width))
    yield from _bounds(core, names)
    yield "ENDATA\n"


def _random_rows(core: Core, kind: Kind) -> Bools:
    random = np.zeros(len(core.rhs), dtype=bool)
    for entries in core.entries:
        random[entries.row[entries.kind == kind]] = True
    return random


def _random_columns(core: Core, *kinds: Kind) -> Bools:
    random = np.zeros(len(core.cost), dtype=bool)
    for entries in core.entries:
        random[entries.column[np.isin(entries.kind, kinds)]] = True
    return random


def _with_placeholders(core: Core) -> csc_array:
    fixed = core.matrix.tocoo()
    rows = np.concatenate([fixed.row, *(x.row[x.kind == Kind.MATRIX] for x in core.entries)])
    columns = np.concatenate([fixed.col, *(x.column[x.kind == Kind.MATRIX] for x in core.entries)])
    values = np.append(fixed.data, np.zeros(len(rows) - len(fixed.data)))
    return csc_array((values, (rows, columns)), shape=fixed.shape)


def _columns(core: Core, names: Names) -> Iterator[str]:
    matrix = _with_placeholders(core)
    starts = matrix.indptr
    priced = (core.cost != 0) | (np.diff(starts) == 0) | _random_columns(core, Kind.COST)
    # Where a run of integer columns begins, 1; just after it, -1.
    steps = np.diff(_integers(core).astype(int), prepend=0, append=0).tolist()
    for column, name in enumerate(names.columns):
        if steps[column] > 0:
            yield _MARKER.format("INTORG")
        if priced[column]:
            yield record("", name, names.objective, number(core.cost[column]))
        stored = slice(starts[column], starts[column + 1])
        pairs = zip(matrix.indices[stored].tolist(), matrix.data[stored].tolist(), strict=True)
        for row, value in pairs:
            yield f"    {name:<8}  {names.rows[row]:<8}  {number(value)}\n"
        if steps[column + 1] < 0:
            yield _MARKER.format("INTEND")


def _integers(core: Core) -> Bools:
    return np.zeros(len(core.cost), dtype=bool) if core.integer is None else core.integer


def _bounds(core: Core, names: Names) -> Iterator[str]:
    random = _random_columns(core, Kind.LOWER, Kind.UPPER, Kind.FIXED)
    integer = _integers(core)
    bounded = np.flatnonzero((core.lower != 0) | (core.upper != math.inf) | random | integer)
    if len(bounded):
        yield "BOUNDS\n"
    for column in bounded:
        lower, upper = core.lower[column], core.upper[column]
        place = names.bounds, names.columns[column]
        if lower == upper:
            yield record("FX", *place, number(lower))
        elif lower == -math.inf and upper == math.inf:
            yield record("FR", *place)
        else:
            # Readers disagree on a negative upper bound alone, so its lower bound is spelt out.
            if lower == -math.inf:
                yield record("MI", *place)
            elif lower != 0 or upper < 0 or random[column]:
                yield record("LO", *place, number(lower))
            if upper != math.inf:
                yield record("UP", *place, number(upper))
            elif integer[column]:
                # Other readers take an integer column without an upper bound as binary.
                yield record("PL", *place)

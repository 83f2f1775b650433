"""The core LP, split by stage, and the places in it that hold random values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.problem.names import Axis, Catalogue


class Kind(IntEnum):
    """What a random value stands for. The numbers are part of the checkpoint format."""

    RHS = 0
    RANGE = 1
    COST = 2
    MATRIX = 3
    LOWER = 4
    UPPER = 5
    FIXED = 6
    CONSTANT = 7
    """The objective's constant, which a stage's nodes add to the core's own."""


_ENTRY_NAMES = {
    Kind.RHS: "{row}",
    Kind.RANGE: "{row} range",
    Kind.COST: "{column} cost",
    Kind.MATRIX: "{column} {row}",
    Kind.LOWER: "{column} lower",
    Kind.UPPER: "{column} upper",
    Kind.FIXED: "{column} fixed",
    Kind.CONSTANT: "constant",
}


class Sense(IntEnum):
    """How a row relates to its right-hand side. The numbers are part of the checkpoint format."""

    LESS = -1
    EQUAL = 0
    GREATER = 1


@dataclass(frozen=True, eq=False)
class Entries:
    """One stage's random places, each listed once. Indices are the core's; -1 stands for none.

    A matrix entry belongs to its row's stage, and need not be in the core's matrix.
    """

    kind: Ints
    row: Ints
    column: Ints

    @classmethod
    def of(cls, places: list[tuple[Kind, int, int]]) -> "Entries":
        """The entries that (kind, row, column) triples name."""
        kind, row, column = np.array(places, dtype=np.int64).reshape(-1, 3).T
        return cls(kind, row, column)

    def __len__(self) -> int:
        return len(self.kind)


@dataclass(frozen=True, eq=False)
class Core:
    """One path's LP. Rows and columns are sorted by stage, and no row uses a later column.

    Stages count from 0. Stage t has columns `column_start[t]:column_start[t + 1]`, and rows
    likewise. A node's random values replace what the core holds at `entries[t]`.
    """

    name: str
    objective_name: str
    stage_names: tuple[str, ...]
    column_names: tuple[str, ...]
    row_names: tuple[str, ...]
    column_start: Ints
    row_start: Ints
    cost: Floats
    lower: Floats
    upper: Floats
    sense: Ints
    rhs: Floats
    range: Floats
    """As in MPS; NaN for a row without a range."""
    matrix: csr_array
    entries: tuple[Entries, ...]
    constant: float = 0.0
    maximize: bool = False
    sense_assumed: bool = False
    """Whether it is minimised only because its file states no sense."""
    integer: Bools | None = None
    """Which columns take whole values only; None if none does."""
    column_axes: Mapping[str, tuple[Axis, ...]] = field(default_factory=dict)
    """The axes of a Python model's arrays of variables, by names such as `hold@2`."""
    row_axes: Mapping[str, tuple[Axis, ...]] = field(default_factory=dict)

    @property
    def stages(self) -> int:
        return len(self.stage_names)

    def columns(self, stage: int) -> slice:
        return slice(int(self.column_start[stage]), int(self.column_start[stage + 1]))

    def rows(self, stage: int) -> slice:
        return slice(int(self.row_start[stage]), int(self.row_start[stage + 1]))

    def entry_names(self, stage: int) -> tuple[str, ...]:
        """What users call a stage's random values."""
        entries = self.entries[stage]
        rows, columns = (*self.row_names, ""), (*self.column_names, "")
        return tuple(
            _ENTRY_NAMES[Kind(kind)].format(row=rows[row], column=columns[column])
            for kind, row, column in zip(entries.kind, entries.row, entries.column, strict=True)
        )

    def variables(self) -> Catalogue:
        return Catalogue("variable", self.column_names, self.column_start, self.column_axes)

    def constraints(self) -> Catalogue:
        return Catalogue("constraint", self.row_names, self.row_start, self.row_axes)


def row_bounds(sense: Ints, rhs: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Lower and upper ends of rows, by the MPS rule for ranges. The arguments broadcast."""
    ranged = ~np.isnan(width)
    size = np.where(ranged, np.abs(width), np.where(sense == Sense.EQUAL, 0.0, np.inf))
    downward = (sense == Sense.LESS) | ((sense == Sense.EQUAL) & (width < 0))
    unlimited = np.isinf(size)
    finite = np.where(unlimited, 0.0, size)
    lower = np.where(downward, np.where(unlimited, -np.inf, rhs - finite), rhs)
    upper = np.where(downward, rhs, np.where(unlimited, np.inf, rhs + finite))
    return lower, upper

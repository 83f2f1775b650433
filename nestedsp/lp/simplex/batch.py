"""What goes into a call of the compiled simplex, and what comes out."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.lp.simplex import memory


class Coupling(Protocol):
    """The rows' entries on the incoming state. A `column` is a place in the state."""

    @property
    def row(self) -> Ints: ...
    @property
    def column(self) -> Ints: ...
    @property
    def value(self) -> Floats: ...


class Target(IntEnum):
    """What a number in an outcome is."""

    SHIFT = memory.SHIFT
    """Added to both ends of a row. Every other target is replaced."""
    COUPLING = memory.COUPLING
    """Indexed like the coupling's `value`."""
    COST = memory.COST
    COEFFICIENT = memory.COEFFICIENT
    """Indexed like the matrix's `values`, which must have the entry, if only as a zero."""
    LOWER = memory.LOWER_BOUND
    UPPER = memory.UPPER_BOUND
    ROW_LOWER = memory.ROW_LOWER
    ROW_UPPER = memory.ROW_UPPER


@dataclass(frozen=True, eq=False)
class Varying:
    """For each number in an outcome, its `Target` and which row, column or entry it is for."""

    target: Ints
    index: Ints


@dataclass(frozen=True, eq=False)
class Bases:
    """A table of bases, which jobs start from and overwrite. They are hints: any will do."""

    status: memory.Bytes
    """A row is a `Basis` of the columns, future costs and rows; or starts with -1 for none."""
    tight: memory.Longs
    """The numbers of the nonbasic cuts, then -1."""


@dataclass(frozen=True, eq=False)
class Jobs:
    """Job k has state `states[state[k]]` and outcome `outcomes[outcome[k]]`."""

    states: Floats
    state: Ints
    outcomes: Floats
    outcome: Ints
    group: Ints | None = None
    """If given, values and gradients are multiplied by `share` and summed by group."""
    share: Floats | None = None
    bases: Bases | None = None
    """If given, job k's own is row `basis[k]`. It starts there, or where the last job ended if
    that has proved cheaper."""
    basis: Ints | None = None
    pool: Ints | None = None
    """Each job's set of cuts, if the simplex has several."""


@dataclass(frozen=True, eq=False)
class Solutions:
    """A job that is not `solved` is left for the LP backend, and adds only zeros here."""

    solved: Bools
    linear: Floats
    """By job or group: the value, then its gradient by the state."""
    decisions: Floats
    """By job, without the future costs. Like `duals`, it has no columns unless asked for."""
    duals: Floats
    pivots: int
    bunched: int
    nonzeros: int
    """Of the LP at the end, with the cuts that it holds."""

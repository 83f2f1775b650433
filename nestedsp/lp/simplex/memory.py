"""All that the compiled code reads and writes, as one C structure of numbers and pointers.

The LP is held as [-A, I] z = rhs. Its variables z are the columns, then one *logical* a row,
which is the row's activity less its shift and has the row's ends as bounds. Tables are flat.
"""

import ctypes
import struct
from typing import TYPE_CHECKING, Any, TypeAlias, get_type_hints

import numpy as np
from numpy.typing import NDArray

from nestedsp.arrays import Floats

Longs: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.int8]


class _Program:
    columns: int
    own_columns: int
    """Without those for future costs."""
    rows: int
    own_rows: int
    """Without the cuts that are held."""
    cost: Floats
    lower: Floats
    upper: Floats
    rhs: Floats
    row_start: Longs
    row_column: Longs
    row_value: Floats
    column_start: Longs
    column_row: Longs
    column_value: Floats
    twin: Longs
    """Where each entry by rows is among the entries by columns."""


class _Basis:
    status: Bytes
    move: Bytes
    """Which way each variable may leave its place: 1, -1, `EITHER`, or 0 if basic or fixed."""
    x: Floats
    reduced: Floats
    weight: Floats
    basic: Longs
    """The variable that pivots in each row. The next three are its value and bounds."""
    value: Floats
    floor: Floats
    ceiling: Floats
    activity: Floats
    magnitude: Floats
    """The size of the terms in `activity`."""
    dual: Floats
    """Of the rows as they are held, so with the opposite of the usual sign."""
    reach: float
    """How far off a variable rests for want of a bound."""
    far: int
    """How many do."""
    stale: int
    """The first of the steps `MATRIX`, `FACTORS`, ... that must be redone."""


class _Factors:
    """The inverse of a basis is a product of *etas*: unit matrices but for one column."""

    first_eta: int
    etas: int
    factored: int
    """Where the etas of the factors end, and those of later pivots begin."""
    linked: int
    wear: int
    inverted: int
    inverse_room: int
    inverse: Floats
    product: Floats
    eta_room: int
    entry_room: int
    eta_row: Longs
    eta_scale: Floats
    eta_start: Longs
    entry_row: Longs
    entry_value: Floats
    entry_eta: Longs
    entry_next: Longs
    row_head: Longs
    eta_head: Longs
    eta_sum: Floats
    row_count: Longs
    row_sum: Longs
    column_count: Longs
    queue: Longs
    late_row: Longs
    late_start: Longs
    late_entry_row: Longs
    late_entry_value: Floats


class _Scratch:
    """Between uses, `row`, `column`, `spare`, `spread`, `alpha` and `listed` are zero."""

    row: Floats
    row_places: Longs
    column: Floats
    column_places: Longs
    spare: Floats
    spare_places: Longs
    spread: Floats
    alpha: Floats
    alpha_places: Longs
    dense: Floats
    suspects: Longs
    suspect_count: int
    listed: Bytes
    candidates: Longs
    rate: Floats
    room: Floats
    flips: int
    nonzeros: int
    """How many columns `queue` lists after `compute_activity`."""


class _Cuts:
    exits: int
    exit_width: int
    exit_columns: Longs
    pools: int
    """If not 0, there are so many runs of exits, and only job k's own, `pool_of[k]`, has force."""
    first_exit: int
    live_exits: int
    """These two are the exits in force."""
    cuts: int
    cut_room: int
    cut_count: Longs
    cut_table: Floats
    """By exit, then the intercept and each part of the gradient, then place."""
    cut_future: Longs
    """By *cell*, which is exit * `cut_room` + place, like `cut_number`."""
    cut_number: Longs
    cut_exit: Longs
    """By number, like `cut_place` and `is_held`."""
    cut_place: Longs
    is_held: Bytes
    slots: int
    held: Longs
    idle: Longs
    score: Floats
    worst: Floats
    worst_cut: Longs


class _Known:
    """Optimal bases kept for bunching. Their etas come before those of the live basis."""

    known: int
    known_room: int
    last_known: int
    loose_link: int
    credit: int
    pause: int
    next_pause: int
    known_key: Longs
    known_etas: Longs
    known_visit: Longs
    known_link: Longs
    known_basic: Longs
    known_status: Bytes
    known_x: Floats
    known_rhs: Floats
    known_floor: Floats
    known_ceiling: Floats
    known_dual: Floats
    known_value: Floats
    visit: int


class _Batch:
    couplings: int
    coupling_row: Longs
    coupling_column: Longs
    coupling_value: Floats
    state_width: int
    state_part: Floats
    applied_state: int
    """The state whose part of `rhs` that is, or -1."""
    outcome_width: int
    varying_kind: Longs
    varying_index: Longs
    states: Floats
    outcomes: Floats
    state_of: Longs
    outcome_of: Longs
    pool_of: Longs
    group_of: Longs
    share: Floats
    basis_of: Longs
    saved_status: Bytes
    saved_tight: Longs
    tight_width: int
    solved: Bytes
    linear: Floats
    decisions: Floats
    duals: Floats
    sums: int
    saves_bases: int
    wants_decisions: int
    wants_duals: int
    pivoting: int
    bunching: int
    hands_back: int
    tolerance: float
    sign_tolerance: float
    job: int
    jobs: int
    phase: int
    job_pivots: int
    job_work: int
    starts_own: int
    own_work: float
    neighbour_work: float
    """What a job has lately cost from its own basis, and from its neighbour's."""
    unprobed_work: float
    budget: int
    pivots: int
    bunched: int


class Memory(_Program, _Basis, _Factors, _Scratch, _Cuts, _Known, _Batch):
    """Arrays must be contiguous and of the declared type: the compiled code checks nothing."""

    def __init__(self) -> None:
        words = (ctypes.c_int64 * len(FIELDS))()
        vars(self).update(words=words)

    if TYPE_CHECKING:
        words: Any
    else:

        def __setattr__(self, name, value):
            slot, kind = FIELDS[name]
            if kind is int:
                self.words[slot] = value
            elif kind is float:
                struct.pack_into("d", self.words, 8 * slot, value)
            else:
                vars(self)[name] = value
                self.words[slot] = value.ctypes.data

        def __getattr__(self, name):
            slot, kind = FIELDS.get(name, (0, None))
            if kind is int:
                return self.words[slot]
            if kind is float:
                return struct.unpack_from("d", self.words, 8 * slot)[0]
            raise AttributeError(name)

    def allocate(self, size: int, names: str, zeroed: bool = True) -> None:
        for name in names.split():
            setattr(self, name, (np.zeros if zeroed else np.empty)(size, FIELDS[name][1]))


_KINDS = {int: int, float: float, Floats: np.float64, Longs: np.int64, Bytes: np.int8}
FIELDS: dict[str, tuple[int, Any]] = {
    name: (slot, _KINDS[hint]) for slot, (name, hint) in enumerate(get_type_hints(Memory).items())
}
"""Each field's word in the structure, and its type or that of its elements."""

LOWER, BASIC, UPPER = 0, 1, 2
EITHER = 2
MATRIX, FACTORS, DUALS, PLACES, ACTIVITY, NOTHING = range(6)
"""What may be stale. Redoing one means redoing those after it."""
BEGIN, RESUME, HANDED_BACK, LEARN = range(4)
"""The phase of the current job."""
SHIFT, COUPLING, COST, COEFFICIENT, LOWER_BOUND, UPPER_BOUND, ROW_LOWER, ROW_UPPER = range(8)

"""Fills a `Memory`, with room enough and indices in range, since the kernel checks neither."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedsp.arrays import Floats, Ints, offsets
from nestedsp.lp.contract import LinearProgram
from nestedsp.lp.simplex.batch import Coupling, Varying
from nestedsp.lp.simplex.memory import FACTORS, Longs, Memory

_NONE = np.zeros(0, dtype=np.int64)
_MOST_INVERTED = 256
"""Rows. The inverse then takes 512 KiB, which a core's own cache can hold."""
_MOST_KNOWN = 512
_KNOWN_CELLS = 250_000
"""These two keep the known bases of one LP to about 10 MB."""


def table(values: Any, shape: tuple[int, ...], name: str, kind: Any = np.float64) -> NDArray[Any]:
    array = np.ascontiguousarray(values, dtype=kind)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array


def indices(values: Any, count: int, limit: int | Ints, name: str) -> Longs:
    array = table(values, (count,), name, np.int64)
    # Read without a sign, a negative index is too large.
    if np.count_nonzero(array.view(np.uint64) >= limit):
        raise ValueError(f"an index in {name} is out of range")
    return array


def lay_out(
    lp: LinearProgram,
    coupling: Coupling | None,
    varying: Varying | None,
    exits: Ints | None,
    future_cost: Floats | None,
    pools: int,
) -> Memory:
    s = Memory()
    s.pools = pools
    s.own_columns, s.own_rows = len(lp.cost), len(lp.row_lower)
    lp = lp if future_cost is None else lp.with_columns(future_cost)
    s.columns, s.rows = len(lp.cost), s.own_rows
    _lay_out_exits(s, _NONE.reshape(0, 0) if exits is None else exits)
    _lay_out_program(s, lp)
    row, column, value = (
        (coupling.row, coupling.column, coupling.value) if coupling else (_NONE, _NONE, _NONE)
    )
    s.couplings = count = len(row)
    s.coupling_row = indices(row, count, s.rows, "the coupling").copy()
    s.coupling_column = indices(column, count, 2**62, "the coupling").copy()
    s.coupling_value = table(value, (count,), "the coupling").copy()
    varying = varying or Varying(_NONE, _NONE)
    rows, columns, entries = s.rows, s.columns, len(lp.matrix.values)
    limits = np.array([rows, count, columns, entries, columns, columns, rows, rows])
    s.outcome_width = width = len(varying.target)
    s.varying_kind = indices(varying.target, width, len(limits), "the targets").copy()
    s.varying_index = indices(varying.index, width, limits[s.varying_kind], "varying").copy()
    s.allocate(1, "known_etas")
    _make_room_for_factors(s, 1, 0)
    return s


def _lay_out_exits(s: Memory, exits: Ints) -> None:
    s.live_exits, s.exit_width = exits.shape
    exits = np.tile(exits, (s.pools or 1, 1))
    s.exits = len(exits)
    s.exit_columns = indices(exits.ravel(), exits.size, s.own_columns, "exits").copy()
    if exits.size and (np.diff(np.sort(exits), axis=1) == 0).any():
        raise ValueError("an exit has a column twice")
    futures = s.columns - s.own_columns
    # No more cuts can be nonbasic than they have columns.
    s.tight_width = min(s.live_exits * s.exit_width, s.own_columns) + futures if s.exits else 0
    s.slots = s.tight_width + 4 * (futures + s.live_exits)
    s.allocate(s.slots + futures + 1, "held idle worst worst_cut")
    s.allocate(s.exits + 1, "cut_count")
    s.allocate(0, "is_held cut_exit cut_place cut_table cut_future cut_number")


def _lay_out_program(s: Memory, lp: LinearProgram) -> None:
    """Lists have a place to spare, since they are written before it is known whether to count."""
    rows, matrix, own = s.rows + s.slots + 1, lp.matrix, len(lp.matrix.values)
    s.allocate(rows, "rhs basic value floor ceiling activity magnitude dual dense suspects listed")
    s.allocate(rows, "row row_places column column_places spare spare_places row_start")
    s.allocate(rows, "row_head row_count row_sum late_row late_start product spread state_part")
    s.inverse_room = min(rows, _MOST_INVERTED) ** 2
    s.allocate(s.inverse_room, "inverse", zeroed=False)
    size = s.columns + rows
    s.allocate(size, "cost lower upper status move x reduced weight column_start column_count")
    s.allocate(size, "queue alpha alpha_places candidates rate room")
    s.allocate(own + s.slots * (s.exit_width + 1) + 1, "row_column row_value")
    s.allocate(len(s.row_value), "column_row column_value twin")
    s.cost[: s.columns] = lp.cost
    s.lower[: s.columns + s.rows] = np.concatenate([lp.lower, lp.row_lower])
    s.upper[: s.columns + s.rows] = np.concatenate([lp.upper, lp.row_upper])
    s.row_start[: s.rows + 1] = indices(matrix.starts, s.rows + 1, own + 1, "the matrix")
    s.row_column[:own] = indices(matrix.columns, own, s.columns, "the matrix")
    s.row_value[:own] = -matrix.values
    places = np.sort(matrix.row_of_each_value() * s.columns + matrix.columns)
    if (places[1:] == places[:-1]).any():
        raise ValueError("the matrix has an entry twice")


def _make_room_for_factors(s: Memory, bases: int, more_entries: int) -> None:
    rows, entries = len(s.rhs), len(s.row_value)
    fill = min(rows * rows, 10 * entries)
    s.eta_room, s.entry_room = 2 * rows * bases + 110, 4 * (fill + entries + 4 * rows)
    s.entry_room += more_entries
    s.allocate(s.eta_room + 1, "eta_row eta_scale eta_start eta_head eta_sum")
    s.allocate(s.entry_room + 1, "entry_row entry_value entry_eta entry_next", zeroed=False)
    s.allocate(s.entry_room + 1, "late_entry_row late_entry_value", zeroed=False)
    s.stale = min(s.stale, FACTORS)


def make_room_for_known(s: Memory) -> None:
    size = s.columns + s.own_rows
    s.known_room = room = min(_MOST_KNOWN, _KNOWN_CELLS // (size + 1) + 1)
    s.allocate(room + 1, "known_key known_etas known_visit known_value")
    s.allocate(room * s.own_rows, "known_basic known_rhs known_floor known_ceiling known_dual")
    s.allocate(2 * room * s.own_rows, "known_link")
    s.allocate(room * size, "known_status known_x")
    _make_room_for_factors(s, room + 1, min(2 * room * len(s.row_value), _KNOWN_CELLS))


def add_cuts(s: Memory, exit_: Ints, future: Ints, intercept: Floats, gradient: Floats) -> None:
    count, known = len(exit_), s.cuts
    exit_ = indices(exit_, count, s.exits, "the cuts' exits")
    future = indices(future + 1, count, s.columns - s.own_columns + 1, "the cuts' futures") - 1
    content = np.empty((count, 1 + s.exit_width))
    content[:, 0], content[:, 1:] = intercept, gradient
    if not np.isfinite(content).all():
        raise ValueError("a cut is not finite")
    added = np.bincount(exit_, minlength=s.exits)
    place, order = s.cut_count[exit_], np.argsort(exit_, kind="stable")
    place[order] += np.arange(count) - offsets(added)[exit_[order]]
    if (needed := int(place.max(initial=0)) + 1) > s.cut_room:
        _make_room_for_cuts(s, 2 * needed + 6)
    s.cut_table[exit_, :, place] = content
    s.cut_future[exit_, place] = np.where(future < 0, -1, s.own_columns + future)
    s.cut_number[exit_, place] = np.arange(known, known + count)
    s.cut_exit[known : known + count], s.cut_place[known : known + count] = exit_, place
    s.cut_count[: s.exits] += added
    s.cuts = known + count


def _make_room_for_cuts(s: Memory, room: int) -> None:
    shapes = {
        "cut_table": (s.exits, 1 + s.exit_width, room),
        **dict.fromkeys(("cut_future", "cut_number"), (s.exits, room)),
        **dict.fromkeys(("cut_exit", "cut_place", "is_held"), (s.exits * room,)),
    }
    for name, shape in shapes.items():
        old = getattr(s, name)
        new = np.zeros(shape, dtype=old.dtype)
        if old.size:
            new[..., : old.shape[-1]] = old
        setattr(s, name, new)
    s.cut_room = room
    s.allocate(room, "score")

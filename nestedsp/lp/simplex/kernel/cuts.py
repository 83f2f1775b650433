"""The pool of cuts, of which the LP holds only a few as rows."""

from math import inf

from nestedsp.lp.simplex.memory import BASIC, MATRIX, Memory

_IDLE_ROUNDS = 3
"""A slack cut stays while this many more come in, since neighbours tend to need it again."""


def bring_in_cuts(s: Memory) -> int:
    """Hold the most violated cut of each future cost, and of each exit's feasibility.

    Returns how many there were, or -1 if there is no room.
    """
    owners = s.columns - s.own_columns + s.live_exits
    for owner in range(owners):
        s.worst[owner], s.worst_cut[owner] = 0.0, -1
    for exit_ in range(s.first_exit, s.first_exit + s.live_exits):
        _find_violated(s, exit_)
    found = 0
    for owner in range(owners):
        s.worst_cut[found] = s.worst_cut[owner]
        found += s.worst_cut[owner] >= 0
    if found:
        crowded = s.rows - s.own_rows + found > s.slots
        _release_slack(s, 0 if crowded else _IDLE_ROUNDS)
        if s.rows - s.own_rows + found > s.slots:
            return -1
        for k in range(found):
            hold(s, s.worst_cut[k])
    return found


def _find_violated(s: Memory, exit_: int) -> None:
    count, room, width = s.cut_count[exit_], s.cut_room, s.exit_width
    score, table, future, x = s.score, s.cut_table, s.cut_future, s.x
    first, cells, tolerance = exit_ * (width + 1) * room, exit_ * room, s.tolerance
    for k in range(count):
        score[k] = table[first + k]
    for part in range(width):
        amount, at = x[s.exit_columns[exit_ * width + part]], first + (part + 1) * room
        if amount != 0.0:
            for k in range(count):
                score[k] += amount * table[at + k]
    s.budget -= count * (1 + width // 4)
    for k in range(count):
        column = future[cells + k]
        excess = score[k] - (x[column] if column >= 0 else 0.0)
        if excess > tolerance:
            owner = s.live_exits + column - s.own_columns if column >= 0 else exit_ - s.first_exit
            if excess > s.worst[owner]:
                cut = s.cut_number[cells + k]
                # A large intercept cannot be met more closely than it is rounded.
                if excess > tolerance + 1e-14 * abs(table[first + k]) and not s.is_held[cut]:
                    s.worst[owner], s.worst_cut[owner] = excess, cut


def hold(s: Memory, cut: int) -> None:
    """Add the cut as a row, whose logical is basic."""
    exit_, place, width, row = s.cut_exit[cut], s.cut_place[cut], s.exit_width, s.rows
    first, stop = exit_ * (width + 1) * s.cut_room + place, s.row_start[row]
    for part in range(width):
        s.row_column[stop] = s.exit_columns[exit_ * width + part]
        s.row_value[stop] = s.cut_table[first + (part + 1) * s.cut_room]
        stop += s.row_value[stop] != 0.0
    s.row_column[stop], s.row_value[stop] = s.cut_future[exit_ * s.cut_room + place], -1.0
    s.row_start[row + 1] = stop + (s.row_column[stop] >= 0)
    j, slot = s.columns + row, row - s.own_rows
    s.lower[j], s.upper[j], s.status[j], s.weight[j] = s.cut_table[first], inf, BASIC, 1.0
    s.held[slot], s.idle[slot], s.is_held[cut] = cut, 0, 1
    s.rows, s.stale = row + 1, MATRIX


def _release_slack(s: Memory, patience: int) -> None:
    count = s.rows - s.own_rows
    s.rows = s.own_rows
    for slot in range(count):
        j, cut = s.columns + s.own_rows + slot, s.held[slot]
        status, weight = s.status[j], s.weight[j]
        idle = s.idle[slot] + 1 if status == BASIC else 0
        s.is_held[cut] = 0
        if idle <= patience:
            hold(s, cut)
            j = s.columns + s.rows - 1
            s.status[j], s.weight[j], s.idle[s.rows - 1 - s.own_rows] = status, weight, idle


def release_all(s: Memory) -> None:
    for slot in range(s.rows - s.own_rows):
        s.is_held[s.held[slot]], s.stale = 0, MATRIX
    s.rows = s.own_rows

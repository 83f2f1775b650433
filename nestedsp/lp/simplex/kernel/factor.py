"""Sparse LU factors of the basis: singletons first, then a left-looking elimination of the rest.

Any set of basic variables will do. Dependent ones leave, and logicals fill the gaps.
"""

from math import inf

from nestedsp.lp.simplex.kernel.etas import TINY, add_column, close_eta, solve_sparse
from nestedsp.lp.simplex.memory import BASIC, LOWER, Memory

_LEAST_PIVOT = 1e-10
_THRESHOLD = 0.1
"""A pivot's least share of its column's largest entry: the usual trade of fill for stability."""


def copy_by_columns(s: Memory) -> None:
    start, place, columns = s.column_start, s.column_count, s.row_column
    for j in range(s.columns):
        place[j] = 0
    for k in range(s.row_start[s.rows]):
        place[columns[k]] += 1
    for j in range(s.columns):
        start[j + 1], place[j] = start[j] + place[j], start[j]
    for i in range(s.rows):
        for k in range(s.row_start[i], s.row_start[i + 1]):
            at = place[columns[k]]
            place[columns[k]] = at + 1
            s.twin[k], s.column_row[at], s.column_value[at] = at, i, s.row_value[k]


def factor(s: Memory) -> bool:
    """False if the factors do not fit."""
    s.first_eta = s.etas = s.linked = s.known_etas[s.known]
    s.inverted = s.wear = 0
    waiting = _count_entries(s)
    singletons = _take_column_singletons(s, waiting)
    _take_row_singletons(s)
    if not _eliminate(s, waiting):
        return False
    for k in range(singletons - 1, -1, -1):
        _add_whole_column(s, s.row_places[k])
    for i in range(s.rows):
        if s.basic[i] < 0:
            s.basic[i], s.status[s.columns + i] = s.columns + i, BASIC
    s.factored = s.etas
    return True


def _count_entries(s: Memory) -> int:
    """List the basic columns in `candidates`, and count their entries in rows without a pivot.

    Where a count is one, the sum of the indices names the entry.
    """
    status, basic, row_count, row_sum = s.status, s.basic, s.row_count, s.row_sum
    rows, listed, waiting = s.column_row, s.candidates, 0
    for i in range(s.rows):
        basic[i] = s.columns + i if status[s.columns + i] == BASIC else -1
        row_count[i] = row_sum[i] = 0
    for j in range(s.columns):
        listed[waiting] = j
        waiting += status[j] == BASIC
    for at in range(waiting):
        j, count = listed[at], 0
        for k in range(s.column_start[j], s.column_start[j + 1]):
            count += basic[rows[k]] < 0
            row_count[rows[k]] += 1
            row_sum[rows[k]] += j
        s.column_count[j] = count
    return waiting


def _take_column_singletons(s: Memory, waiting: int) -> int:
    """Their rows go to `row_places`. A column that has its pivot gets a count of -1."""
    counts, queue, basic, status = s.column_count, s.queue, s.basic, s.status
    queued = taken = 0
    for at in range(waiting):
        queue[queued] = s.candidates[at]
        queued += counts[s.candidates[at]] == 1
    while queued:
        queued -= 1
        j = queue[queued]
        if counts[j] != 1:
            continue
        k = s.column_start[j]
        while basic[s.column_row[k]] >= 0:
            k += 1
        if abs(s.column_value[k]) < _LEAST_PIVOT:
            continue
        i = s.column_row[k]
        basic[i], counts[j], s.row_places[taken] = j, -1, i
        taken += 1
        if s.row_count[i] > 1:
            for k in range(s.row_start[i], s.row_start[i + 1]):
                other = s.row_column[k]
                counts[other] -= 1
                queue[queued] = other
                queued += (counts[other] == 1) & (status[other] == BASIC)
    return taken


def _take_row_singletons(s: Memory) -> None:
    counts, queue, basic, queued = s.row_count, s.queue, s.basic, 0
    for i in range(s.rows):
        queue[queued] = i
        queued += (counts[i] == 1) & (basic[i] < 0)
    while queued:
        queued -= 1
        i = queue[queued]
        if counts[i] != 1:
            continue
        j = s.row_sum[i]
        k = s.column_start[j]
        while s.column_row[k] != i:
            k += 1
        if abs(s.column_value[k]) < _LEAST_PIVOT:
            continue
        basic[i], s.column_count[j] = j, -1
        _add_whole_column(s, i)
        for k in range(s.column_start[j], s.column_start[j + 1]):
            other = s.column_row[k]
            counts[other] -= 1
            s.row_sum[other] -= j
            queue[queued] = other
            queued += (counts[other] == 1) & (basic[other] < 0)


def _add_whole_column(s: Memory, row: int) -> None:
    j, stop, pivot = s.basic[row], s.eta_start[s.etas], 1.0
    for k in range(s.column_start[j], s.column_start[j + 1]):
        i, value = s.column_row[k], s.column_value[k]
        s.entry_row[stop], s.entry_value[stop] = i, value
        stop += i != row
        pivot = value if i == row else pivot
    close_eta(s, row, pivot, stop)


def _eliminate(s: Memory, waiting: int) -> bool:
    """The etas of L go straight in. Those of U come after them in reverse, so they wait."""
    first, done = s.etas, 0
    spare = s.entry_room - s.row_start[s.rows] - 3 * s.rows
    for at in range(_sparsest_first(s, waiting)):
        # Full etas may take up to half of the room, and those of U must still fit.
        if max(s.eta_start[s.etas], s.entry_room // 2) + s.late_start[done] > spare:
            return False
        j = s.queue[at]
        count = add_column(s, j, 1.0, s.column, s.column_places, 0)
        count = solve_sparse(s, s.column, s.column_places, count, first)
        row = _choose_pivot(s, count)
        if row < 0:
            s.status[j] = LOWER
        else:
            s.basic[row], s.late_row[done] = j, row
            _split_column(s, count, row, done)
            done += 1
        for k in range(count):
            s.column[s.column_places[k]] = 0.0
        for k in range(s.column_start[j], s.column_start[j + 1]):
            s.row_count[s.column_row[k]] -= 1
    for at in range(done - 1, -1, -1):
        stop = s.eta_start[s.etas]
        for k in range(s.late_start[at], s.late_start[at + 1]):
            s.entry_row[stop], s.entry_value[stop] = s.late_entry_row[k], s.late_entry_value[k]
            stop += 1
        close_eta(s, s.late_row[at], 1.0, stop)
    return True


def _sparsest_first(s: Memory, waiting: int) -> int:
    """Sorts the columns without a pivot into `queue`, by counting."""
    counts, place, queued = s.column_count, s.spare_places, 0
    for count in range(s.rows + 1):
        place[count] = 0
    for k in range(waiting):
        if counts[s.candidates[k]] >= 0:
            place[counts[s.candidates[k]]] += 1
    for count in range(s.rows + 1):
        place[count], queued = queued, queued + place[count]
    for k in range(waiting):
        j = s.candidates[k]
        if counts[j] >= 0:
            s.queue[place[counts[j]]] = j
            place[counts[j]] += 1
    return queued


def _choose_pivot(s: Memory, count: int) -> int:
    """Of the free rows with a large entry, the one that the fewest columns to come have."""
    column, places, largest = s.column, s.column_places, 0.0
    free, found = s.spare_places, 0
    for k in range(count):
        i = places[k]
        free[found] = i
        found += s.basic[i] < 0
    for k in range(found):
        largest = max(largest, abs(column[free[k]]))
    best, least, enough = -1, inf, max(_THRESHOLD * largest, _LEAST_PIVOT)
    for k in range(found):
        i = free[k]
        size = abs(column[i])
        merit = s.row_count[i] * largest - size + (0.0 if size >= enough else inf)
        best, least = i if merit < least else best, min(merit, least)
    return best


def _split_column(s: Memory, count: int, row: int, done: int) -> None:
    stop, late = s.eta_start[s.etas], s.late_start[done]
    for k in range(count):
        i = s.column_places[k]
        value = s.column[i]
        kept, is_free = (i != row) & (abs(value) > TINY), s.basic[i] < 0
        s.entry_row[stop], s.entry_value[stop] = i, value
        s.late_entry_row[late], s.late_entry_value[late] = i, value
        stop += kept & is_free
        late += kept & (not is_free)
    s.late_start[done + 1] = late
    close_eta(s, row, s.column[row], stop)

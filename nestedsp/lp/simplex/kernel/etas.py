"""Solving with a basis, as a product of etas.

A sparse vector is a dense one with a list of its nonzero places. An eta with many entries is
stored *full*, with one for every row, so that the processor works on several numbers at once.
"""

from nestedsp.arrays import Floats
from nestedsp.lp.simplex.memory import Longs, Memory

TINY = 1e-14
"""Anything smaller is taken for rounding."""
_MARK = 1e-100
"""Stands for a zero whose place is listed."""
_DENSE = 8
"""Entries a row. With more, vectors fill up, so their nonzeros are best found afterwards."""
_FULL_SHARE, _LEAST_FULL = 5, 12
"""An eta is stored full if it has one row in so many, and at least so many entries."""


def are_dense(s: Memory, first: int) -> bool:
    return s.eta_start[s.etas] - s.eta_start[first] > _DENSE * s.rows


def add_at(vector: Floats, places: Longs, count: int, place: int, amount: float) -> int:
    """Add to one place of a sparse vector, and return its new count."""
    old = vector[place]
    places[count] = place
    new = old + amount
    vector[place] = new if new != 0.0 else _MARK
    return count + (old == 0.0)


def add_column(s: Memory, j: int, factor: float, vector: Floats, places: Longs, count: int) -> int:
    if j >= s.columns:
        return add_at(vector, places, count, j - s.columns, factor)
    rows, values = s.column_row, s.column_value
    for k in range(s.column_start[j], s.column_start[j + 1]):
        count = add_at(vector, places, count, rows[k], factor * values[k])
    return count


def gather(s: Memory, source: Floats, first: int, step: int, vector: Floats, places: Longs) -> int:
    """Make a sparse vector of a number a row, which lie in `source` at this distance."""
    count = 0
    for i in range(s.rows):
        value = source[first + i * step]
        kept = abs(value) > TINY
        vector[i], places[count] = value if kept else 0.0, i
        count += kept
    return count


def clear(vector: Floats, places: Longs, count: int) -> None:
    for k in range(count):
        vector[places[k]] = 0.0


def close_eta(s: Memory, row: int, pivot: float, stop: int) -> None:
    """The entries up to `stop` make the next eta."""
    eta, begin = s.etas, s.eta_start[s.etas]
    many = stop - begin >= max(_LEAST_FULL, s.rows // _FULL_SHARE)
    if many and 2 * (begin + s.rows) < s.entry_room:
        stop = _fill_out(s, begin, stop)
    if stop > begin or pivot != 1.0:
        s.eta_row[eta], s.eta_scale[eta], s.eta_start[eta + 1] = row, 1.0 / pivot, stop
        s.etas = eta + 1


def _fill_out(s: Memory, begin: int, stop: int) -> int:
    rows, values, spread = s.entry_row, s.entry_value, s.spread
    for k in range(begin, stop):
        spread[rows[k]] = values[k]
    for i in range(s.rows):
        rows[begin + i], values[begin + i], spread[i] = i, spread[i], 0.0
    return begin + s.rows


def _subtract(s: Memory, vector: Floats, amount: float, begin: int) -> None:
    """A multiple of the full eta that starts at `begin`."""
    values = s.entry_value
    for i in range(s.rows):
        vector[i] -= amount * values[begin + i]


def _dot(s: Memory, vector: Floats, begin: int) -> float:
    """With a full eta. Four sums do not wait for each other, and round alike on any processor."""
    values, whole = s.entry_value, s.rows // 4
    first = second = third = fourth = 0.0
    for block in range(whole):
        i = 4 * block
        first += values[begin + i] * vector[i]
        second += values[begin + i + 1] * vector[i + 1]
        third += values[begin + i + 2] * vector[i + 2]
        fourth += values[begin + i + 3] * vector[i + 3]
    for i in range(4 * whole, s.rows):
        first += values[begin + i] * vector[i]
    return (first + second) + (third + fourth)


def solve_dense(s: Memory, vector: Floats, first: int, last: int) -> None:
    eta_row, scale, start = s.eta_row, s.eta_scale, s.eta_start
    rows, values = s.entry_row, s.entry_value
    for eta in range(first, last):
        amount = vector[eta_row[eta]]
        if amount != 0.0:
            amount *= scale[eta]
            vector[eta_row[eta]] = amount
            if start[eta + 1] - start[eta] == s.rows:
                _subtract(s, vector, amount, start[eta])
                continue
            for k in range(start[eta], start[eta + 1]):
                vector[rows[k]] -= amount * values[k]


def solve_pair(s: Memory, one: Floats, other: Floats) -> None:
    """Two dense vectors in one sweep, since finding the etas that apply is most of the work."""
    eta_row, scale, start = s.eta_row, s.eta_scale, s.eta_start
    rows, values = s.entry_row, s.entry_value
    for eta in range(s.first_eta, s.etas):
        row = eta_row[eta]
        if abs(one[row]) + abs(other[row]) > TINY:
            amount, other_amount = one[row] * scale[eta], other[row] * scale[eta]
            one[row], other[row] = amount, other_amount
            if start[eta + 1] - start[eta] == s.rows:
                _subtract(s, one, amount, start[eta])
                _subtract(s, other, other_amount, start[eta])
                continue
            for k in range(start[eta], start[eta + 1]):
                i, value = rows[k], values[k]
                one[i] -= amount * value
                other[i] -= other_amount * value


def solve_sparse(s: Memory, vector: Floats, places: Longs, count: int, first: int) -> int:
    if are_dense(s, first):
        solve_dense(s, vector, first, s.etas)
        return gather(s, vector, 0, 1, vector, places)
    eta_row, scale, start = s.eta_row, s.eta_scale, s.eta_start
    rows, values = s.entry_row, s.entry_value
    for eta in range(first, s.etas):
        amount = vector[eta_row[eta]]
        if abs(amount) > TINY:
            amount *= scale[eta]
            vector[eta_row[eta]] = amount if amount != 0.0 else _MARK
            for k in range(start[eta], start[eta + 1]):
                count = add_at(vector, places, count, rows[k], -amount * values[k])
    return count


def solve_transposed(s: Memory, vector: Floats) -> None:
    eta_row, scale, start = s.eta_row, s.eta_scale, s.eta_start
    rows, values = s.entry_row, s.entry_value
    for eta in range(s.etas - 1, s.first_eta - 1, -1):
        total = vector[eta_row[eta]]
        if start[eta + 1] - start[eta] == s.rows:
            total -= _dot(s, vector, start[eta])
        else:
            for k in range(start[eta], start[eta + 1]):
                total -= values[k] * vector[rows[k]]
        vector[eta_row[eta]] = total * scale[eta]


def inverse_row(s: Memory, row: int) -> int:
    """Put this row of the inverse in `s.row`, touching only the entries that meet a nonzero."""
    _link_rows(s)
    vector, places, sums, eta_row = s.row, s.row_places, s.eta_sum, s.eta_row
    count = add_at(vector, places, 0, row, 1.0)
    _spread(s, s.row_head[row], 1.0)
    for eta in range(s.etas - 1, s.first_eta - 1, -1):
        place = eta_row[eta]
        if abs(sums[eta]) + abs(vector[place]) != 0.0:
            amount = (vector[place] - sums[eta]) * s.eta_scale[eta]
            sums[eta] = 0.0
            count = add_at(vector, places, count, place, 1.0)
            vector[place] = _MARK
            if abs(amount) > TINY:
                vector[place] = amount
                _spread(s, s.eta_head[eta], amount)
    return count


def _spread(s: Memory, entry: int, amount: float) -> None:
    sums, owner, values, following = s.eta_sum, s.entry_eta, s.entry_value, s.entry_next
    while entry >= 0:
        sums[owner[entry]] += amount * values[entry]
        entry = following[entry]


def _link_rows(s: Memory) -> None:
    """Chain each row's entries, from one eta that pivots in the row back to the one before."""
    head, rows, owner, following = s.row_head, s.entry_row, s.entry_eta, s.entry_next
    if s.linked == s.first_eta:
        for i in range(s.rows):
            head[i] = -1
    for eta in range(s.linked, s.etas):
        s.eta_head[eta], s.eta_sum[eta] = head[s.eta_row[eta]], 0.0
        head[s.eta_row[eta]] = -1
        for k in range(s.eta_start[eta], s.eta_start[eta + 1]):
            owner[k], following[k] = eta, head[rows[k]]
            head[rows[k]] = k
    s.linked = s.etas

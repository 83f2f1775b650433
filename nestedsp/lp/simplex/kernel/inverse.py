"""Solving with the live basis: by its etas, or by its explicit inverse once they fill up.

The inverse lies by columns, so that the processor works on several numbers at once.
"""

from nestedsp.arrays import Floats
from nestedsp.lp.simplex.kernel import etas
from nestedsp.lp.simplex.memory import Longs, Memory

_FACTOR_COST = 4
"""For each entry, in entries of etas that pivots go through. From 3 to 20 it matters little."""
_DENSE_GAIN = 8
"""How many entries of the inverse cost as much as one of an eta. 30 measured the same."""
_MOST_ETAS = 100
_MOST_UPDATES = 1000
"""Of the explicit inverse. If it loses accuracy sooner, a test fails and it is made anew."""


def is_worn(s: Memory) -> bool:
    """Whether the pivots' etas have cost about as much as new factors would."""
    if s.inverted:
        return s.wear > _MOST_UPDATES
    start = s.eta_start
    if s.etas + 1 >= s.eta_room or start[s.etas] + s.rows >= s.entry_room:
        return True
    own = start[s.factored] - start[s.first_eta]
    return s.etas - s.factored > _MOST_ETAS or s.wear > _FACTOR_COST * (own + s.rows + 20)


def inverse_pays(s: Memory) -> bool:
    entries = s.eta_start[s.etas] - s.eta_start[s.first_eta]
    return s.inverted > 0 or s.rows * s.rows <= min(_DENSE_GAIN * entries, s.inverse_room)


def invert(s: Memory) -> None:
    inverse, column, rows = s.inverse, s.product, s.rows
    for k in range(rows):
        for i in range(rows):
            column[i] = i == k
        etas.solve_dense(s, column, s.first_eta, s.etas)
        for i in range(rows):
            inverse[k * rows + i] = column[i]
    s.inverted = 1


def solve_dense(s: Memory, vector: Floats) -> None:
    if not s.inverted:
        etas.solve_dense(s, vector, s.first_eta, s.etas)
        return
    places, count = s.spare_places, 0
    for i in range(s.rows):
        places[count] = i
        count += abs(vector[i]) > etas.TINY
    _multiply(s, vector, places, count)
    for i in range(s.rows):
        vector[i] = s.product[i]


def solve_sparse(s: Memory, vector: Floats, places: Longs, count: int) -> int:
    if not s.inverted:
        return etas.solve_sparse(s, vector, places, count, s.first_eta)
    _multiply(s, vector, places, count)
    return etas.gather(s, s.product, 0, 1, vector, places)


def solve_column_and_row(s: Memory, count: int, row_count: int) -> int:
    """`s.column`, which stays sparse, and `s.row`, which becomes dense."""
    if s.inverted:
        _multiply(s, s.row, s.row_places, row_count)
        for i in range(s.rows):
            s.row[i] = s.product[i]
        return solve_sparse(s, s.column, s.column_places, count)
    etas.solve_pair(s, s.column, s.row)
    return etas.gather(s, s.column, 0, 1, s.column, s.column_places)


def solve_transposed(s: Memory, vector: Floats) -> None:
    if not s.inverted:
        etas.solve_transposed(s, vector)
        return
    inverse, given, rows = s.inverse, s.product, s.rows
    count = etas.gather(s, vector, 0, 1, given, s.spare_places)
    for k in range(rows):
        vector[k] = 0.0
    for at in range(count):
        i = s.spare_places[at]
        amount = given[i]
        for k in range(rows):
            vector[k] += amount * inverse[k * rows + i]


def inverse_row(s: Memory, row: int) -> int:
    """Into `s.row`."""
    if s.inverted:
        return etas.gather(s, s.inverse, row, s.rows, s.row, s.row_places)
    if not etas.are_dense(s, s.first_eta):
        return etas.inverse_row(s, row)
    s.row[row] = 1.0
    etas.solve_transposed(s, s.row)
    return etas.gather(s, s.row, 0, 1, s.row, s.row_places)


def replace_column(s: Memory, row: int, count: int) -> None:
    """`s.column` is the entering variable's, solved for."""
    column, rows = s.column, s.rows
    if s.inverted:
        inverse, scale = s.inverse, 1.0 / column[row]
        for k in range(rows):
            amount = inverse[k * rows + row] * scale
            if abs(amount) > etas.TINY * abs(scale):
                for i in range(rows):
                    inverse[k * rows + i] -= amount * column[i]
            inverse[k * rows + row] = amount
        s.wear += 1
        return
    stop = s.eta_start[s.etas]
    for k in range(count):
        i = s.column_places[k]
        s.entry_row[stop], s.entry_value[stop] = i, column[i]
        stop += (i != row) & (abs(column[i]) > etas.TINY)
    etas.close_eta(s, row, column[row], stop)
    s.wear += 1 + stop - s.eta_start[s.factored]


def _multiply(s: Memory, vector: Floats, places: Longs, count: int) -> None:
    inverse, product, rows = s.inverse, s.product, s.rows
    for i in range(rows):
        product[i] = 0.0
    for at in range(count):
        amount, first = vector[places[at]], places[at] * rows
        for i in range(rows):
            product[i] += amount * inverse[first + i]

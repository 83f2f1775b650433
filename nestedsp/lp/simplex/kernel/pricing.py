"""Which variable leaves the basis: dual steepest edge, over a list of the rows that may fail."""

from nestedsp.lp.simplex.memory import Memory


def list_suspects(s: Memory) -> None:
    value, floor, ceiling, suspects, listed = s.value, s.floor, s.ceiling, s.suspects, s.listed
    tolerance, count = s.tolerance / 2, 0
    for i in range(s.rows):
        fails = max(floor[i] - value[i], value[i] - ceiling[i]) > tolerance
        suspects[count], listed[i] = i, fails
        count += fails
    s.suspect_count = count


def move_value(s: Memory, row: int, amount: float) -> None:
    s.value[row] += amount
    s.suspects[s.suspect_count] = row
    s.suspect_count += 1 - s.listed[row]
    s.listed[row] = 1


def choose_row(s: Memory) -> int:
    """The row whose variable is furthest outside its bounds for its weight, or -1."""
    value, floor, ceiling, suspects, listed = s.value, s.floor, s.ceiling, s.suspects, s.listed
    weight, basic, tolerance = s.weight, s.basic, s.tolerance / 2
    best, most, count = -1, 0.0, 0
    for k in range(s.suspect_count):
        i = suspects[k]
        excess = max(floor[i] - value[i], value[i] - ceiling[i])
        fails = excess > tolerance
        suspects[count], listed[i] = i, fails
        count += fails
        merit = excess * excess / weight[basic[i]] if fails else 0.0
        if merit > most:
            best, most = i, merit
    s.suspect_count = count
    return best


def row_norm(s: Memory, row_count: int) -> float:
    """The square of the length of `s.row`, which is its variable's exact weight."""
    norm = 0.0
    for k in range(row_count):
        norm += s.row[s.row_places[k]] ** 2
    return norm


def update_weights(s: Memory, row: int, entering: int, norm: float, column_count: int) -> None:
    """Before the basis changes. `s.row` has been solved for."""
    products, column, weight = s.row, s.column, s.weight
    scale = 1.0 / column[row]
    for k in range(column_count):
        i = s.column_places[k]
        ratio, old = column[i] * scale, weight[s.basic[i]]
        # Weights start as guesses, so the exact update could make one negative.
        weight[s.basic[i]] = max(old + ratio * (ratio * norm - 2 * products[i]), 0.1 * old, 1e-8)
    weight[entering] = max(norm * scale * scale, 1e-8)

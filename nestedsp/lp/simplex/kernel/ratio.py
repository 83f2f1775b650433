"""Which variable enters the basis: Harris's ratio test, passing variables that can flip bounds."""

from math import inf

from nestedsp.lp.simplex.kernel.etas import TINY, add_at
from nestedsp.lp.simplex.memory import EITHER, Memory

_LEAST_PIVOT = 1e-9
"""The LP is scaled, so a smaller entry is most likely rounding."""


def compute_pivot_row(s: Memory, row_count: int) -> int:
    """`alpha`, from the inverse's row in `s.row`."""
    alpha, places, count = s.alpha, s.alpha_places, 0
    start, columns, values = s.row_start, s.row_column, s.row_value
    entries = 0
    for at in range(row_count):
        entries += start[s.row_places[at] + 1] - start[s.row_places[at]]
    if entries > s.columns:
        return _compute_dense_pivot_row(s, row_count)
    for at in range(row_count):
        i = s.row_places[at]
        amount = s.row[i]
        if abs(amount) > TINY:
            count = add_at(alpha, places, count, s.columns + i, amount)
            for k in range(start[i], start[i + 1]):
                count = add_at(alpha, places, count, columns[k], amount * values[k])
    return count


def _compute_dense_pivot_row(s: Memory, row_count: int) -> int:
    """With more entries than columns, it is cheaper to find the nonzeros afterwards."""
    alpha, places, count = s.alpha, s.alpha_places, 0
    start, columns, values = s.row_start, s.row_column, s.row_value
    for at in range(row_count):
        i = s.row_places[at]
        amount = s.row[i]
        if abs(amount) > TINY:
            alpha[s.columns + i], places[count] = amount, s.columns + i
            count += 1
            for k in range(start[i], start[i + 1]):
                alpha[columns[k]] += amount * values[k]
    for j in range(s.columns):
        places[count] = j
        count += alpha[j] != 0.0
    return count


def choose_entering(s: Memory, alpha_count: int, excess: float) -> int:
    """Or -1 if none can cure the `excess`. The first `s.flips` candidates are to flip."""
    count = _list_candidates(s, alpha_count, 1.0 if excess > 0 else -1.0)
    candidates, rate, room, slack = s.candidates, s.rate, s.room, s.sign_tolerance / 4
    left, passed = abs(excess), 0
    while passed < count:
        longest = inf
        for k in range(passed, count):
            longest = min(longest, (room[k] + slack) / rate[k])
        s.flips, best, largest = passed, -1, 0.0
        for k in range(passed, count):
            if room[k] / rate[k] <= longest:
                j = candidates[k]
                left -= rate[k] * (s.upper[j] - s.lower[j])
                if rate[k] > largest:
                    best, largest = j, rate[k]
                candidates[k], rate[k], room[k] = candidates[passed], rate[passed], room[passed]
                candidates[passed] = j
                passed += 1
        if best < 0 or not left > s.tolerance / 4:
            return best
    return -1


def _list_candidates(s: Memory, alpha_count: int, sign: float) -> int:
    alpha, places, move, reduced = s.alpha, s.alpha_places, s.move, s.reduced
    candidates, rate, room, count = s.candidates, s.rate, s.room, 0
    for k in range(alpha_count):
        j = places[k]
        speed = abs(alpha[j]) if move[j] == EITHER else sign * alpha[j] * move[j]
        candidates[count], rate[count] = j, speed
        room[count] = 0.0 if move[j] == EITHER else max(reduced[j] * move[j], 0.0)
        count += speed > _LEAST_PIVOT
    return count

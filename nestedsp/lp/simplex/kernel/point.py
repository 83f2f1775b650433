"""The primal and dual solutions of a basis, and their tests against the LP's own data.

The tests recompute every row and reduced cost, so they trust nothing. NaN fails them.
"""

from math import inf

from nestedsp.lp.simplex.kernel.etas import TINY
from nestedsp.lp.simplex.kernel.inverse import solve_dense, solve_transposed
from nestedsp.lp.simplex.memory import BASIC, EITHER, LOWER, UPPER, Memory

ROUNDING = 2e-15
"""What a sum may be off by beyond the tolerance, as a share of its terms: ten last places."""


def compute_duals(s: Memory) -> bool:
    """The duals and reduced costs. Returns whether those of the basic variables are zero."""
    dual, cost, basic = s.dual, s.cost, s.basic
    for i in range(s.rows):
        dual[i] = cost[basic[i]]
    solve_transposed(s, dual)
    return _price(s, s.tolerance)


def renew_duals(s: Memory) -> bool:
    """Likewise after pivots, whose updated duals will do if they are right almost to rounding."""
    dual, reduced, status, logical = s.dual, s.reduced, s.status, s.columns
    for i in range(s.rows):
        kept = (status[logical + i] != BASIC) & (abs(reduced[logical + i]) > TINY)
        dual[i] = -reduced[logical + i] if kept else 0.0
    return _price(s, s.tolerance * 1e-4) or compute_duals(s)


def _price(s: Memory, tolerance: float) -> bool:
    dual, reduced, cost, basic = s.dual, s.reduced, s.cost, s.basic
    for j in range(s.columns):
        reduced[j] = cost[j]
    start, columns, values, logical = s.row_start, s.row_column, s.row_value, s.columns
    for i in range(s.rows):
        price = dual[i]
        reduced[logical + i] = -price
        if price != 0.0:
            for k in range(start[i], start[i + 1]):
                reduced[columns[k]] -= price * values[k]
    for i in range(s.rows):
        error = abs(reduced[basic[i]])
        if not error <= tolerance and not error <= ROUNDING * _size_of_price(s, basic[i]):
            return False
    return True


def _size_of_price(s: Memory, j: int) -> float:
    size = abs(s.cost[j])
    if j < s.columns:
        for k in range(s.column_start[j], s.column_start[j + 1]):
            size += abs(s.column_value[k] * s.dual[s.column_row[k]])
    return size


def has_dual_signs(s: Memory) -> bool:
    """Whether no nonbasic variable would lower the cost by moving."""
    move, reduced, tolerance, wrong = s.move, s.reduced, s.sign_tolerance / 2, 0
    for j in range(s.columns + s.rows):
        gain = abs(reduced[j]) if move[j] == EITHER else -move[j] * reduced[j]
        wrong += not gain <= tolerance
    return wrong == 0


def place_nonbasics(s: Memory) -> None:
    """Make the basis dual feasible: each variable rests where its reduced cost pushes it.

    Where it has no bound it rests far off, and pivots bring it back.
    """
    status, move, x, reduced, lower, upper = s.status, s.move, s.x, s.reduced, s.lower, s.upper
    tolerance, reach, far = s.sign_tolerance / 2, s.reach, 0
    for j in range(s.columns + s.rows):
        low, high, price, was = lower[j], upper[j], reduced[j], status[j]
        rises, falls = price < -tolerance, price > tolerance
        stays_up = (high < inf) & ((was == UPPER) | (low == -inf))
        up, resting = rises | (stays_up & (not falls)), was != BASIC
        end = high if up else low
        endless, pushed = abs(end) == inf, rises | falls
        distant = max(low, 0.0) + reach if up else min(high, 0.0) - reach
        end = (distant if pushed else 0.0) if endless else end
        way = EITHER if endless & (not pushed) else 1 - 2 * up
        x[j] = end if resting else 0.0
        move[j] = way if resting & (low != high) else 0
        status[j] = (UPPER if up else LOWER) if resting else BASIC
        far += resting & endless & pushed
    s.far = far
    for i in range(s.rows):
        s.value[i], s.floor[i], s.ceiling[i] = 0.0, lower[s.basic[i]], upper[s.basic[i]]


def compute_activity(s: Memory) -> None:
    x, activity, magnitude, logical = s.x, s.activity, s.magnitude, s.columns
    basic, value = s.basic, s.value
    for i in range(s.rows):
        value[i] = 0.0 if abs(value[i]) <= TINY else value[i]
        x[basic[i]] = value[i]
    for i in range(s.rows):
        activity[i], magnitude[i] = x[logical + i], abs(x[logical + i])
    nonzero, count = s.queue, 0
    for j in range(s.columns):
        nonzero[count] = j
        count += x[j] != 0.0
    start, rows, values, s.nonzeros = s.column_start, s.column_row, s.column_value, count
    for at in range(count):
        j = nonzero[at]
        amount = x[j]
        for k in range(start[j], start[j + 1]):
            term = amount * values[k]
            activity[rows[k]] += term
            magnitude[rows[k]] += abs(term)


def correct_values(s: Memory) -> None:
    """Move the basic variables so that the rows hold, which also refines earlier rounding."""
    change, rhs, activity, value = s.dense, s.rhs, s.activity, s.value
    for i in range(s.rows):
        change[i] = rhs[i] - activity[i]
    solve_dense(s, change)
    for i in range(s.rows):
        value[i] += change[i]


def is_primal_feasible(s: Memory) -> bool:
    """After `compute_activity`. Bounds and rows each get half of the tolerance."""
    rhs, activity, magnitude, x, basic = s.rhs, s.activity, s.magnitude, s.x, s.basic
    tolerance, wrong = s.tolerance / 2, 0
    for i in range(s.rows):
        j, error = basic[i], abs(rhs[i] - activity[i]) - ROUNDING * magnitude[i]
        inside = (s.lower[j] - x[j] <= tolerance) & (x[j] - s.upper[j] <= tolerance)
        wrong += not (inside & (error <= tolerance))
    return wrong == 0

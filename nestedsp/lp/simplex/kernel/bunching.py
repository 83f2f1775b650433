"""Bunching: an optimal basis answers every right-hand side that keeps it feasible.

Its duals passed their test when it was found, and do not depend on the right-hand side. A basis
that fails names the next to try: for each way to fail, it links to one that then succeeded.
"""

from nestedsp.lp.simplex.kernel.etas import solve_dense
from nestedsp.lp.simplex.kernel.point import ROUNDING
from nestedsp.lp.simplex.memory import BASIC, FACTORS, Memory

_GAIN = 8
"""Roughly what pivoting costs a job, in tries of a known basis. The credit is in tries too."""
FIRST_CREDIT = 100 * _GAIN


def wants_bunching(s: Memory) -> bool:
    """Called once a job. After failures it tries again, ever more rarely."""
    if s.credit > 0 or not s.pivoting:
        return True
    s.pause += 1
    if s.pause >= s.next_pause:
        s.credit, s.pause, s.next_pause = FIRST_CREDIT // 4, 0, 2 * s.next_pause
    return False


def find_known(s: Memory) -> int:
    """A known basis that is feasible, whose values are then in `s.dense`; or -1."""
    known, s.loose_link = s.last_known, -1
    s.visit += 1
    for _ in range(min(s.known, _GAIN) if s.pivoting else s.known):
        while s.known_visit[known] == s.visit:
            known = known + 1 if known + 1 < s.known else 0
        s.known_visit[known] = s.visit
        s.credit -= 1
        s.budget -= 4 * s.rows + 10
        fault = _worst_fault(s, known)
        if fault < 0:
            if not _satisfies_rows(s, known):
                return -1
            s.credit = min(s.credit + _GAIN, 10 * FIRST_CREDIT)
            _link_to(s, known)
            return known
        link = 2 * known * s.rows + fault
        known = s.known_link[link]
        if s.known_visit[known] == s.visit and s.loose_link < 0:
            s.loose_link = link
    return -1


def _worst_fault(s: Memory, known: int) -> int:
    """Twice the row that fails most, plus one if it is too high; or -1."""
    value, rhs, own, at = s.dense, s.rhs, s.known_rhs, known * s.rows
    for i in range(s.rows):
        value[i] = rhs[i] + own[at + i]
    solve_dense(s, value, s.known_etas[known], s.known_etas[known + 1])
    floor, ceiling, worst, most = s.known_floor, s.known_ceiling, -1, s.tolerance / 2
    for i in range(s.rows):
        below, above = floor[at + i] - value[i], value[i] - ceiling[at + i]
        excess = max(below, above)
        worst = 2 * i + (above > below) if excess > most else worst
        most = max(most, excess)
    return worst


def _satisfies_rows(s: Memory, known: int) -> bool:
    error, at, logical = s.spare, known * s.rows, s.columns
    start, rows, values, wrong = s.column_start, s.column_row, s.column_value, 0
    for i in range(s.rows):
        j, amount = s.known_basic[at + i], s.dense[i]
        if j >= logical:
            error[j - logical] += amount
        else:
            for k in range(start[j], start[j + 1]):
                error[rows[k]] += amount * values[k]
    rhs, own, tolerance = s.rhs, s.known_rhs, s.tolerance / 2
    for i in range(s.rows):
        wanted = rhs[i] + own[at + i]
        wrong += not abs(error[i] - wanted) - ROUNDING * abs(wanted) <= tolerance
        error[i] = 0.0
    return wrong == 0


def _link_to(s: Memory, known: int) -> None:
    s.last_known = known
    if s.loose_link >= 0:
        s.known_link[s.loose_link], s.loose_link = known, -1


def is_new(s: Memory) -> bool:
    """Whether the live basis is unknown and there is room for it."""
    key, status = 0, s.status
    for j in range(s.columns + s.rows):
        key += int(status[j]) * ((j + 1) * (j + 1) * 2654435761 >> 7 & 0xFFFFFFFF)
    for known in range(s.known):
        if s.known_key[known] == key:
            _link_to(s, known)
            return False
    s.known_key[s.known] = key
    return has_room(s)


def has_room(s: Memory) -> bool:
    return s.known < s.known_room and 2 * s.eta_start[s.etas] < s.entry_room


def remember(s: Memory) -> None:
    """Keep the live basis, which is optimal and has fresh factors. It takes them along."""
    known, size, total = s.known, s.columns + s.rows, 0.0
    at = known * s.rows
    for i in range(s.rows):
        s.known_basic[at + i], s.known_dual[at + i] = s.basic[i], s.dual[i]
        s.known_floor[at + i], s.known_ceiling[at + i] = s.floor[i], s.ceiling[i]
        s.known_link[2 * (at + i)] = s.known_link[2 * (at + i) + 1] = known
        j = s.columns + i
        s.known_rhs[at + i] = 0.0 if s.status[j] == BASIC else -s.x[j]
    for j in range(size):
        s.known_status[known * size + j] = s.status[j]
    for j in range(s.columns):
        amount = 0.0 if s.status[j] == BASIC else s.x[j]
        s.known_x[known * s.columns + j] = amount
        if amount != 0.0:
            total += amount * s.cost[j]
            for k in range(s.column_start[j], s.column_start[j + 1]):
                s.known_rhs[at + s.column_row[k]] -= amount * s.column_value[k]
    s.known_value[known], s.known_etas[known + 1], s.known_visit[known] = total, s.etas, 0
    s.known, s.stale = known + 1, FACTORS
    s.credit -= _GAIN
    _link_to(s, known)

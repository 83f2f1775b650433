"""The loop over a batch's jobs, and the recording of their answers."""

from math import inf

from nestedsp.arrays import Floats
from nestedsp.lp.simplex.kernel.bunching import (
    find_known,
    has_room,
    is_new,
    remember,
    wants_bunching,
)
from nestedsp.lp.simplex.kernel.cuts import release_all
from nestedsp.lp.simplex.kernel.data import apply_job, has_crossed_bounds
from nestedsp.lp.simplex.kernel.method import FAILED, FIRST_REACH, OPTIMAL, PAUSED, optimise
from nestedsp.lp.simplex.kernel.starts import choose_start, note_work, save_basis
from nestedsp.lp.simplex.memory import BEGIN, FACTORS, HANDED_BACK, LEARN, PLACES, RESUME, Memory


def run(s: Memory) -> None:
    """Go on until the jobs or the budget run out, or a job is handed back."""
    while s.job < s.jobs and s.budget >= 0:
        if s.phase == BEGIN and _begin(s):
            s.job += 1
            continue
        budget = s.budget
        ending = FAILED if s.stale <= PLACES and has_crossed_bounds(s) else optimise(s)
        s.job_work += budget - s.budget
        if ending == PAUSED:
            s.phase = LEARN if s.phase == LEARN else RESUME
            return
        if s.saves_bases and s.phase != LEARN:
            note_work(s)
        if s.phase != LEARN and not (ending == OPTIMAL and _record_live(s)) and s.hands_back:
            s.phase = HANDED_BACK
            return
        if ending == OPTIMAL and s.bunching and (s.credit > 0 or not s.pivoting) and is_new(s):
            # Its etas must be its own, without those of the pivots that led to it.
            s.stale = FACTORS
            if optimise(s) == OPTIMAL and not s.wear and has_room(s):
                remember(s)
        s.job, s.phase = s.job + 1, BEGIN


def _begin(s: Memory) -> bool:
    """Returns whether a known basis has answered the job."""
    apply_job(s)
    if s.pools and s.pool_of[s.job] * s.live_exits != s.first_exit:
        release_all(s)
        s.first_exit = s.pool_of[s.job] * s.live_exits
    if s.bunching and wants_bunching(s):
        known = find_known(s)
        if known >= 0 and _record_known(s, known):
            s.bunched += 1
            return True
    s.job_pivots, s.job_work, s.reach = 0, 0, FIRST_REACH
    if s.far:
        s.stale = min(s.stale, PLACES)
    if s.saves_bases:
        choose_start(s)
    return False


def _record_live(s: Memory) -> bool:
    cost, x, value, first = s.cost, s.x, 0.0, s.job * s.own_columns
    for k in range(s.nonzeros):
        value += cost[s.queue[k]] * x[s.queue[k]]
    if not _record(s, value, s.dual, -1):
        return False
    if s.wants_decisions:
        decisions = s.decisions
        for j in range(s.own_columns):
            decisions[first + j] = x[j]
    return True


def _record_known(s: Memory, known: int) -> bool:
    basic, at, value = s.known_basic, known * s.rows, s.known_value[known]
    for i in range(s.rows):
        value += s.cost[basic[at + i]] * s.dense[i]
    if not _record(s, value, s.known_dual, known):
        return False
    if s.wants_decisions:
        decisions, x, first = s.decisions, s.known_x, s.job * s.own_columns
        for j in range(s.own_columns):
            decisions[first + j] = x[known * s.columns + j]
        for i in range(s.rows):
            if basic[at + i] < s.own_columns:
                decisions[first + basic[at + i]] = s.dense[i]
    return True


def _record(s: Memory, value: float, dual: Floats, known: int) -> bool:
    if not abs(value) < inf:
        return False
    job, at, linear = s.job, max(known, 0) * s.rows, s.linear
    first = (s.group_of[job] if s.sums else job) * (1 + s.state_width)
    share = s.share[job] if s.sums else 1.0
    linear[first] += share * value
    rows, columns, values = s.coupling_row, s.coupling_column, s.coupling_value
    for k in range(s.couplings):
        linear[first + 1 + columns[k]] += share * values[k] * dual[at + rows[k]]
    if s.wants_duals:
        for i in range(s.own_rows):
            s.duals[job * s.own_rows + i] = 0.0 - dual[at + i]
    if s.saves_bases:
        save_basis(s, known)
    s.solved[job] = 1
    return True

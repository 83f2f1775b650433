"""The dual simplex method on the live LP, from its present basis to a tested optimum."""

from nestedsp.lp.simplex.kernel.cuts import bring_in_cuts
from nestedsp.lp.simplex.kernel.factor import copy_by_columns, factor
from nestedsp.lp.simplex.kernel.inverse import inverse_pays, invert, is_worn
from nestedsp.lp.simplex.kernel.point import (
    compute_activity,
    compute_duals,
    correct_values,
    has_dual_signs,
    is_primal_feasible,
    place_nonbasics,
    renew_duals,
)
from nestedsp.lp.simplex.kernel.pricing import choose_row, list_suspects
from nestedsp.lp.simplex.kernel.update import perturb, pivot
from nestedsp.lp.simplex.memory import ACTIVITY, DUALS, FACTORS, MATRIX, NOTHING, PLACES, Memory

OPTIMAL, FAILED, PAUSED, WORN, STUCK = range(5)
FIRST_REACH = 1e6
"""Beyond most scaled solutions, yet rounded to less than the tolerance. Setbacks raise it."""
_SETBACKS = 4
"""Failed tests of one LP, each followed by fresh factors, before the backend gets it."""


def optimise(s: Memory) -> int:
    """`OPTIMAL` only if the solution has just passed the primal and dual tests and every cut."""
    setbacks = 0
    while setbacks <= _SETBACKS:
        s.budget -= s.columns + 4 * s.rows + 20
        before = s.job_pivots
        ending = _pivot_until_feasible(s) if _refresh(s) else STUCK
        if ending in (FAILED, PAUSED):
            s.stale = min(s.stale, DUALS)
            return ending
        if ending == WORN:
            _refactor(s)
            continue
        if ending == OPTIMAL and s.job_pivots > before:
            if not renew_duals(s):
                ending = STUCK
            elif s.far or not has_dual_signs(s):
                s.stale = PLACES
                continue
        if ending == OPTIMAL:
            compute_activity(s)
            if is_primal_feasible(s):
                added = bring_in_cuts(s) if s.cuts else 0
                if added < 0 or (added and not s.pivoting):
                    return FAILED
                if added:
                    s.job_pivots += 1
                    continue
                if not s.far:
                    return OPTIMAL
            elif setbacks % 2 == 0:
                setbacks += 1
                continue
        if ending == STUCK and not (s.far or s.wear) and s.stale == NOTHING:
            s.stale = DUALS
            return FAILED
        setbacks += 1
        s.stale = min(s.stale, FACTORS)
        if s.far:
            s.reach *= 100
    return FAILED


def _refactor(s: Memory) -> None:
    dense = inverse_pays(s)
    s.budget -= 8 * s.row_start[s.rows]
    s.stale = DUALS if factor(s) else FACTORS
    if dense and s.stale == DUALS:
        invert(s)


def _refresh(s: Memory) -> bool:
    """Redo what is stale, and find the basic variables. False if the factors are of no use."""
    if s.stale <= MATRIX:
        copy_by_columns(s)
    if s.stale <= FACTORS:
        s.budget -= 8 * s.row_start[s.rows]
        if not factor(s):
            return False
    if s.stale <= DUALS and not compute_duals(s):
        return False
    if s.stale <= PLACES:
        place_nonbasics(s)
        if not has_dual_signs(s):
            return False
    if s.stale <= ACTIVITY:
        compute_activity(s)
    s.stale = NOTHING
    correct_values(s)
    return True


def _pivot_until_feasible(s: Memory) -> int:
    list_suspects(s)
    patience = 100 + 2 * s.rows
    while True:
        if s.job_pivots > 10 * patience + 2 * s.columns:
            return FAILED
        row = choose_row(s)
        if row < 0:
            return OPTIMAL
        if not s.pivoting:
            return FAILED
        if s.budget < 0:
            return PAUSED
        if s.wear and is_worn(s):
            return WORN
        if s.job_pivots > patience and s.job_pivots % 50 == 0:
            perturb(s)
        if not pivot(s, row):
            return STUCK
        s.job_pivots += 1
        s.pivots += 1

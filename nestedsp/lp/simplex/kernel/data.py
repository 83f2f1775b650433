"""Putting a job's data into the live LP."""

from nestedsp.arrays import Floats
from nestedsp.lp.simplex.memory import (
    COEFFICIENT,
    COST,
    COUPLING,
    DUALS,
    FACTORS,
    LOWER_BOUND,
    PLACES,
    ROW_LOWER,
    SHIFT,
    Memory,
)


def apply_job(s: Memory) -> None:
    rhs, kinds, indices, outcomes = s.rhs, s.varying_kind, s.varying_index, s.outcomes
    for i in range(s.own_rows):
        rhs[i] = 0.0
    first = s.outcome_of[s.job] * s.outcome_width
    for k in range(s.outcome_width):
        kind, index, value = kinds[k], indices[k], outcomes[first + k]
        if kind == SHIFT:
            rhs[index] -= value
        elif kind == COUPLING:
            s.coupling_value[index], s.applied_state = value, -1
        elif kind == COST:
            _change(s, s.cost, index, value, DUALS)
        elif kind == COEFFICIENT:
            _change(s, s.row_value, index, -value, FACTORS)
            s.column_value[s.twin[index]] = -value
        else:
            bounds = s.lower if kind in (LOWER_BOUND, ROW_LOWER) else s.upper
            _change(s, bounds, index + s.columns * (kind >= ROW_LOWER), value, PLACES)
    if s.applied_state != s.state_of[s.job]:
        _apply_state(s)
    for i in range(s.own_rows):
        rhs[i] += s.state_part[i]


def _apply_state(s: Memory) -> None:
    rows, columns, values, part = s.coupling_row, s.coupling_column, s.coupling_value, s.state_part
    s.applied_state = s.state_of[s.job]
    for i in range(s.own_rows):
        part[i] = 0.0
    for k in range(s.couplings):
        part[rows[k]] += values[k] * s.states[s.applied_state * s.state_width + columns[k]]


def _change(s: Memory, data: Floats, index: int, value: float, spoils: int) -> None:
    s.stale = s.stale if data[index] == value else min(s.stale, spoils)
    data[index] = value


def has_crossed_bounds(s: Memory) -> bool:
    lower, upper, crossed = s.lower, s.upper, 0
    for j in range(s.columns + s.own_rows):
        crossed += not upper[j] - lower[j] >= 0.0
    return crossed > 0

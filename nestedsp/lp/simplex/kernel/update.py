"""One pivot of the dual simplex method."""

from nestedsp.lp.simplex.kernel.etas import add_column, clear
from nestedsp.lp.simplex.kernel.inverse import (
    inverse_row,
    replace_column,
    solve_column_and_row,
    solve_sparse,
)
from nestedsp.lp.simplex.kernel.pricing import move_value, row_norm, update_weights
from nestedsp.lp.simplex.kernel.ratio import choose_entering, compute_pivot_row
from nestedsp.lp.simplex.memory import BASIC, EITHER, LOWER, UPPER, Memory


def pivot(s: Memory, row: int) -> bool:
    """False, with nothing changed, if no variable can enter or the factors have lost accuracy."""
    above = s.value[row] > s.ceiling[row]
    bound = s.ceiling[row] if above else s.floor[row]
    row_count = inverse_row(s, row)
    alpha_count = compute_pivot_row(s, row_count)
    entering = choose_entering(s, alpha_count, s.value[row] - bound)
    count, sound, norm = 0, False, row_norm(s, row_count)
    if entering >= 0:
        count = add_column(s, entering, 1.0, s.column, s.column_places, count)
        count = solve_column_and_row(s, count, row_count)
        sound = abs(s.column[row] - s.alpha[entering]) <= 1e-6 * abs(s.alpha[entering])
    if sound:
        _update_reduced_costs(s, row, entering, alpha_count)
        update_weights(s, row, entering, norm, count)
        _flip_bounds(s)
        _exchange(s, row, entering, count, above)
    for i in range(s.rows):
        s.row[i] = 0.0
    clear(s.alpha, s.alpha_places, alpha_count)
    clear(s.column, s.column_places, count)
    s.budget -= 20 + s.etas - s.first_eta + 8 * (alpha_count + count + row_count)
    return sound


def _update_reduced_costs(s: Memory, row: int, entering: int, alpha_count: int) -> None:
    reduced, alpha, places, move = s.reduced, s.alpha, s.alpha_places, s.move[entering]
    # A reduced cost of the wrong sign counts as zero, so that no step goes backwards.
    step = reduced[entering] / alpha[entering]
    if move == EITHER or move * reduced[entering] < 0:
        step = 0.0
    for k in range(alpha_count):
        reduced[places[k]] -= step * alpha[places[k]]
    reduced[entering], reduced[s.basic[row]] = 0.0, -step


def _flip_bounds(s: Memory) -> None:
    if not s.flips:
        return
    count = 0
    for k in range(s.flips):
        j = s.candidates[k]
        end = s.upper[j] if s.move[j] > 0 else s.lower[j]
        count = add_column(s, j, s.x[j] - end, s.spare, s.spare_places, count)
        s.x[j], s.move[j], s.status[j] = end, -s.move[j], UPPER - s.status[j]
    for k in range(solve_sparse(s, s.spare, s.spare_places, count)):
        i = s.spare_places[k]
        move_value(s, i, s.spare[i])
        s.spare[i] = 0.0


def _exchange(s: Memory, row: int, entering: int, count: int, above: bool) -> None:
    column, leaving = s.column, s.basic[row]
    bound = s.ceiling[row] if above else s.floor[row]
    step = (s.value[row] - bound) / column[row]
    for k in range(count):
        i = s.column_places[k]
        move_value(s, i, -step * column[i])
    replace_column(s, row, count)
    s.x[leaving], s.status[leaving] = bound, UPPER if above else LOWER
    s.move[leaving] = (1 - 2 * above) * (s.floor[row] != s.ceiling[row])
    s.basic[row], s.status[entering], s.move[entering] = entering, BASIC, 0
    s.value[row] = s.x[entering] + step
    s.floor[row], s.ceiling[row] = s.lower[entering], s.upper[entering]


def perturb(s: Memory) -> None:
    """Break the ties that stall the method. The true costs return with the next duals."""
    for j in range(s.columns + s.rows):
        if s.move[j] != EITHER:
            share = ((j + s.job_pivots) * 40503 & 1023) / 1024
            s.reduced[j] += s.move[j] * 10 * s.tolerance * (1 + share)

"""Restates a problem in units where an LP solver's absolute tolerances mean something."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.core import Core, Entries, Kind
from nestedsp.problem.tree import Tree

_PASSES = 12
_BORDER_WEIGHT = 0.02
"""Costs and right-hand sides only settle what the matrix leaves open."""
_TYPICAL_VALUE = 4
_TYPICAL_COST = 4
_LEAST_LIMIT = -16
_LIFTED_LIMIT = -8
_SAFE_SPREAD = 17
_MOST_LIFT = 7
_DEAREST = 24
_NEGLIGIBLE_COST = 40
"""Powers of two."""


@dataclass(frozen=True, eq=False)
class Scaled:
    """A problem, and what turns its values back. All factors are powers of two, so exact.

    x is `column` times the scaled x, a row's activity `row` times the scaled one, and the
    objective `objective` times the scaled one. An integer column's factor is 1.
    """

    core: Core
    tree: Tree
    column: Floats
    row: Floats
    objective: float
    doubtful: bool = False
    """Whether coefficients so unlike remain that an LP solver's tolerances may hide errors."""


def scale(core: Core, tree: Tree, factors: tuple[Floats, Floats, float] | None = None) -> Scaled:
    """Bring coefficients near 1 by least squares on their logarithms, or by given `factors`."""
    column, row, objective, doubtful = (*factors, False) if factors else _factors(core, tree)
    matrix = core.matrix
    data = matrix.data * column[matrix.indices] / np.repeat(row, np.diff(matrix.indptr))
    scaled = replace(
        core,
        cost=core.cost * column / objective,
        lower=core.lower / column,
        upper=core.upper / column,
        rhs=core.rhs / row,
        range=core.range / row,
        matrix=csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape),
        constant=core.constant / objective,
    )
    # The extra 1 serves index -1, which entries without a row or a column have.
    by_row, by_column = np.append(row, 1.0), np.append(column, 1.0)
    values = tuple(
        table * _entry_factors(entries, by_row, by_column, objective)
        for table, entries in zip(tree.values, core.entries, strict=True)
    )
    return Scaled(scaled, replace(tree, values=values), column, row, objective, doubtful)


def scaled_units(core: Core, tree: Tree) -> Scaled:
    """The core in units that suit `tree`, with one path of the factors that scale random values."""
    ones = Tree.path([np.ones(len(entries)) for entries in core.entries])
    return scale(core, ones, _factors(core, tree)[:3])


def _entry_factors(entries: Entries, row: Floats, column: Floats, objective: float) -> Floats:
    kind, by_column = entries.kind, column[entries.column]
    return np.select(
        [kind <= Kind.RANGE, kind == Kind.COST, kind == Kind.MATRIX, kind == Kind.CONSTANT],
        [1 / row[entries.row], by_column / objective, by_column / row[entries.row], 1 / objective],
        1 / by_column,
    )


def _factors(core: Core, tree: Tree) -> tuple[Floats, Floats, float, bool]:
    rows, columns = len(core.rhs), len(core.cost)
    row, column, size, bounds = _bordered_matrix(core, tree)
    logs = np.log2(size)
    border = (row == rows) | (column == columns)
    is_rhs, is_cost = column == columns, row == rows
    # Costs that discounting has all but erased must not set the units of those that matter.
    faint = is_cost & (logs < logs[is_cost].max(initial=-np.inf) - _NEGLIGIBLE_COST)
    weight = np.where(border, _BORDER_WEIGHT, 1.0) * ~faint
    row_total = np.maximum(np.bincount(row, weight, rows + 1), 1e-9)
    column_total = np.maximum(np.bincount(column, weight, columns + 1), 1e-9)
    row_log, column_log = np.zeros(rows + 1), np.zeros(columns + 1)
    for _ in range(_PASSES):
        row_log = np.bincount(row, weight * (logs + column_log[column]), rows + 1) / row_total
        column_log = np.bincount(column, weight * (row_log[row] - logs), columns + 1) / column_total
    row_log, column_log = np.round(row_log), np.round(column_log)

    bounded = np.flatnonzero(bounds)
    values = logs[is_rhs] - row_log[row[is_rhs]]
    if not len(values):
        values = np.log2(bounds[bounded]) - column_log[bounded]
    shift: float = _median(values) - _TYPICAL_VALUE
    # Huge limits that stand for none must not push the real ones under the solver's tolerance.
    least = _least_limit(core, tree, row_log, column_log)
    if least - shift < _LEAST_LIMIT:
        shift = least - _LIFTED_LIMIT
    if core.integer is not None:
        column_log[:-1][core.integer] = -shift
        # A row of integers alone has no other column to take its unit from.
        inside, whole = ~border, np.append(core.integer, False)[column]
        count = np.bincount(row[inside], minlength=rows + 1)
        alone = (count > 0) & (np.bincount(row[inside & whole], minlength=rows + 1) == count)
        total = np.bincount(row[inside], logs[inside], rows + 1)
        row_log[alone] = np.round(total[alone] / count[alone]) - shift
    costs = logs[is_cost] + column_log[column[is_cost]] + shift
    objective = _objective_power(costs)
    entries = (logs + column_log[column] - row_log[row])[~border]
    spread = np.abs(np.concatenate([entries, costs - objective - _TYPICAL_COST])).max(initial=0)
    return (
        2.0 ** (column_log[:-1] + shift),
        2.0 ** (row_log[:-1] + shift),
        2.0**objective,
        bool(spread > _SAFE_SPREAD) or any(map(_has_outliers, core.entries, tree.values)),
    )


def _objective_power(costs: Floats) -> int:
    """The objective's unit, from the logarithms of the costs.

    The median cost becomes typical, or a little more if that lifts token costs clear of the LP
    solver's tolerance. The greatest stays where the LP solver can work with it.
    """
    if not len(costs):
        return -_TYPICAL_COST
    power = _median(costs) - _TYPICAL_COST
    lifted = int(np.floor(costs.min())) + _SAFE_SPREAD - _TYPICAL_COST
    if (
        power - _MOST_LIFT <= lifted < power
        and costs.max() - lifted <= _TYPICAL_COST + _SAFE_SPREAD
    ):
        return lifted
    return max(power, int(np.ceil(costs.max())) - _DEAREST)


def _least_limit(core: Core, tree: Tree, row_log: Floats, column_log: Floats) -> float:
    """The power of two of the smallest right-hand side, range or bound other than zero.

    A limit below 1 in the user's units counts as 1, since it may be mere rounding.
    """
    limits = [(core.rhs, row_log[:-1]), (core.range, row_log[:-1])]
    limits += [(core.lower, column_log[:-1]), (core.upper, column_log[:-1])]
    for entries, table in zip(core.entries, tree.values, strict=True):
        kind = entries.kind
        is_limit = (kind <= Kind.RANGE) | ((kind >= Kind.LOWER) & (kind <= Kind.FIXED))
        unit = np.where(kind <= Kind.RANGE, row_log[entries.row], column_log[entries.column])
        limits.append((_small(_sampled_sizes(table)[:, is_limit]), unit[is_limit]))
    values, units = map(np.concatenate, zip(*limits, strict=True))
    sizes = _finite_size(values)
    logs = np.log2(np.maximum(sizes, 1.0)) - units
    return float(np.floor(logs[sizes > 0].min(initial=np.inf)))


def _has_outliers(entries: Entries, table: Floats) -> bool:
    """Whether some random cost or coefficient is often far smaller than its mean."""
    priced = (entries.kind == Kind.COST) | (entries.kind == Kind.MATRIX)
    sizes = _sampled_sizes(table)[:, priced]
    return bool((_typical(sizes) > 2.0**_SAFE_SPREAD * _small(sizes)).any())


def _median(logs: Floats) -> int:
    return round(np.sort(logs)[len(logs) // 2]) if len(logs) else 0


def _bordered_matrix(core: Core, tree: Tree) -> tuple[Ints, Ints, Floats, Floats]:
    """Typical sizes of the matrix, with costs as a last row and right-hand sides as a last
    column; then the size of each column's bounds."""
    rows, columns = len(core.rhs), len(core.cost)
    kind = np.concatenate([entries.kind for entries in core.entries])
    random_row = np.concatenate([entries.row for entries in core.entries]) % (rows + 1)
    random_column = np.concatenate([entries.column for entries in core.entries]) % (columns + 1)
    typical = np.concatenate([_typical(_sampled_sizes(table)) for table in tree.values])
    used = (kind == Kind.RHS) | (kind == Kind.COST) | (kind == Kind.MATRIX)
    matrix_row = np.repeat(np.arange(rows), np.diff(core.matrix.indptr))
    row = np.concatenate([random_row[used], matrix_row, np.full(columns, rows), np.arange(rows)])
    column = np.concatenate(
        [random_column[used], core.matrix.indices, np.arange(columns), np.full(rows, columns)]
    )
    size = _finite_size(np.concatenate([typical[used], core.matrix.data, core.cost, core.rhs]))
    # Random values come first, so that they win over the core's placeholders.
    first = np.unique(row * (columns + 1) + column, return_index=True)[1]
    first = first[size[first] > 0]
    bounds = np.maximum(_finite_size(core.lower), _finite_size(core.upper))
    is_bound = (kind >= Kind.LOWER) & (kind <= Kind.FIXED)
    bounds[random_column[is_bound]] = typical[is_bound]
    return row[first], column[first], size[first], bounds


def _finite_size(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _sampled_sizes(table: Floats) -> Floats:
    return _finite_size(table[:: len(table) // 256 + 1])


def _typical(sizes: Floats) -> Floats:
    return sizes.sum(axis=0) / np.maximum(np.count_nonzero(sizes, axis=0), 1)


def _small(sizes: Floats) -> Floats:
    """The lower quartile of each column's sizes other than zero."""
    if not len(sizes):
        return np.zeros(sizes.shape[1])
    place = len(sizes) - 1 - 3 * np.count_nonzero(sizes, axis=0) // 4
    return np.sort(sizes, axis=0)[place, np.arange(sizes.shape[1])]

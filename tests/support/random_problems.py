"""Small random problems with every awkward feature."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from nestedsp.problem.core import Core, Entries, Kind
from nestedsp.problem.problem import Problem
from nestedsp.problem.scaling import scale
from nestedsp.problem.tree import Tree
from nestedsp.processes.explicit import TreeProcess


def random_problem(seed, stages=None, solvable=False, independent=None, branching=3, steady=False):
    """With `solvable`, feasible and bounded for any decisions; otherwise anything may happen.

    With `steady`, most rows are equations without random data.
    """
    rng = np.random.default_rng(seed)
    stages = stages or int(rng.integers(1, 5))
    independent = rng.random() < 0.4 if independent is None else independent
    core, base = _core(rng, stages, solvable, rng.random() < 0.4, steady)
    tree = _tree(rng, core, base, independent, branching)
    return Problem(core, TreeProcess(tree))


def badly_scaled(problem, seed, digits):
    """The same problem with each row, column and the objective in wild units; and the
    objective's unit."""
    rng, core = np.random.default_rng(seed), problem.core
    column, row = (10 ** rng.uniform(-digits, digits, len(each)) for each in (core.cost, core.rhs))
    unit = 10 ** rng.uniform(-digits, digits)
    scaled = scale(core, problem.tree(), (column, row, unit))
    return replace(problem, core=scaled.core, process=TreeProcess(scaled.tree)), unit


def with_stray_digits(problem, seed, digits):
    """Some single coefficients are far larger or smaller, which no choice of units can mend."""
    rng, core = np.random.default_rng(seed), problem.core

    def stray(values, share=0.25, least=-digits):
        chosen = rng.random(values.shape) < share
        return values * np.where(chosen, 10 ** rng.uniform(least, digits, values.shape), 1)

    matrix = core.matrix.copy()
    matrix.data = stray(matrix.data)
    changed = {"cost": stray(core.cost), "rhs": stray(core.rhs), "upper": stray(core.upper, 0.3, 0)}
    return replace(problem, core=replace(core, matrix=matrix, **changed))


def _core(rng, stages, solvable, rhs_only, steady):
    heights = rng.integers(1 if solvable else 0, 4, stages)
    owns = rng.integers(1, 5, stages)
    elastic = [solvable or rng.random() < 0.6 for _ in range(stages)]
    widths = owns + 2 * heights * elastic
    column_start, row_start = (np.concatenate([[0], np.cumsum(n)]) for n in (widths, heights))
    columns, rows = column_start[-1], row_start[-1]
    matrix, cost = np.zeros((rows, columns)), rng.integers(-4, 6, columns).astype(float)
    lower, upper = np.zeros(columns), np.full(columns, np.inf)
    point, own = np.zeros(columns), []
    for stage in range(stages):
        mine = column_start[stage] + np.arange(owns[stage])
        own.append(mine)
        point[mine] = rng.integers(0, 4, len(mine))
        boxed = solvable | (rng.random(len(mine)) < 0.55)
        upper[mine[boxed]] = point[mine[boxed]] + rng.integers(2, 6, boxed.sum())
        free = rng.random(len(mine)) < 0.2
        lower[mine[free]] = -3.0 if solvable else -np.inf
        for row in range(row_start[stage], row_start[stage + 1]):
            for earlier in range(stage + 1):
                used = rng.random(owns[earlier]) < (0.7, 0.6, 0.25)[min(stage - earlier, 2)]
                matrix[row, own[earlier][used]] = rng.integers(-3, 4, used.sum())
            if elastic[stage]:
                slack = mine[-1] + 1 + 2 * (row - row_start[stage])
                matrix[row, slack : slack + 2] = 1, -1
                cost[slack : slack + 2] = rng.integers(5, 20, 2)
    sense = rng.integers(-1, 2, rows) * (not steady)
    rhs = matrix @ point - sense * rng.integers(0, 4, rows)
    width = np.where(rng.random(rows) < 0.15, rng.choice([-6.0, 6.0], rows), np.nan)
    sign = -1 if rng.random() < 0.3 else 1
    entries, base = [], []
    for stage in range(stages):
        mine, places = own[stage], {}
        for row in range(row_start[stage], row_start[stage + 1]):
            places[Kind.RHS, row, -1] = rhs[row]
            column = int(rng.choice(np.concatenate(own[: stage + 1])))
            if not rhs_only or column < column_start[stage]:
                places[Kind.MATRIX, row, column] = matrix[row, column]
            if not rhs_only and not np.isnan(width[row]):
                places[Kind.RANGE, row, -1] = width[row]
        if not rhs_only:
            places[Kind.COST, -1, mine[0]] = sign * cost[mine[0]]
            places[Kind.CONSTANT, -1, -1] = 1.0
            if np.isfinite(upper[mine[-1]]):
                places[Kind.UPPER, -1, mine[-1]] = upper[mine[-1]]
        kept = [
            place
            for place in places
            if rng.random() < (0.3 if steady else 0.8 if place[0] == Kind.RHS else 0.4)
        ]
        entries.append(Entries.of(kept))
        base.append(np.array([places[place] for place in kept]))
    core = Core(
        "random",
        "cost",
        tuple(f"T{stage}" for stage in range(stages)),
        tuple(f"x{column}" for column in range(columns)),
        tuple(f"r{row}" for row in range(rows)),
        column_start,
        row_start,
        sign * cost,
        lower,
        upper,
        sense,
        rhs,
        width,
        csr_array(matrix),
        tuple(entries),
        float(rng.integers(-2, 3)),
        sign < 0,
    )
    return core, base


def _tree(rng, core, base, independent, branching):
    def probabilities(count):
        weights = rng.integers(1, 5, count) * (rng.random(count) > 0.1)
        weights[rng.integers(count)] += 1
        return weights / weights.sum()

    parent, stage, probability, outcome, values = [-1], [0], [1.0], [0], []
    frontier, ragged = [0], rng.random() < 0.15
    for now in range(core.stages):
        values.append(base[now] + rng.integers(-2, 3, (2 * branching, len(base[now]))) / 2)
        if not now:
            continue
        shared, children = probabilities(int(rng.integers(1, branching + 1))), []
        for node in frontier:
            if ragged and node != frontier[0] and rng.random() < 0.3:
                continue
            own = shared if independent else probabilities(int(rng.integers(1, branching + 1)))
            for birth, chance in enumerate(own):
                children.append(len(parent))
                parent.append(node)
                stage.append(now)
                probability.append(chance)
                outcome.append(birth if independent else int(rng.integers(2 * branching)))
        frontier = children
    return Tree(*map(np.array, (parent, stage, probability, outcome)), tuple(values))

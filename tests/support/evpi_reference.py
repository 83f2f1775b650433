"""EVPI by brute force, one cold LP for each node and path, and problems to try it on."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.information.analysis import EvpiAnalysis
from nestedsp.problem.core import Core, Entries, Kind
from nestedsp.problem.tree import Tree
from tests.support.reference import build


def solved(core, tree, settings=None):
    """The exact solution, or None if there is no optimum."""
    solver = NestedBenders(core, tree, settings or Settings(tolerance=1e-9), Context())
    return solver.solution(exact=True) if solver.run().status == "optimal" else None


def analyse(core, tree, solution=None, context=None, expected_value=False, **settings):
    solution = solution or solved(core, tree)
    context = context or Context()
    return EvpiAnalysis(core, tree, solution, Settings(**settings), context, expected_value).run()


def best_from(core, tree, given):
    """The optimum from stage `len(given)` on, after these decisions at the unbranched top."""
    form, start = build(core, tree), len(given)
    fixed = np.concatenate([[], *given])
    rows, columns = slice(core.row_start[start], None), slice(len(fixed), None)
    matrix, shift = form.matrix[rows, columns], form.matrix[rows, : len(fixed)] @ fixed
    ends = LinearConstraint(matrix, form.row_lower[rows] - shift, form.row_upper[rows] - shift)
    limits = {
        "constraints": [ends] if len(matrix) else [],
        "bounds": Bounds(form.lower[columns], form.upper[columns]),
    }
    found = milp(form.sign * form.cost[columns], **limits)
    if found.status != 0:
        feasible = milp(0 * form.cost[columns], **limits).status == 0
        return -form.sign * np.inf if feasible else form.sign * np.inf
    top = Tree.path([tree.values[stage][tree.outcome[stage]] for stage in range(start)] or [[]])
    return form.sign * found.fun + form.constant - (build(core, top).constant if start else 0.0)


def brute_force(core, tree, solution):
    """Each node's optimal value, and its expected value with perfect information."""
    value, informed = np.full(len(tree), np.nan), np.full(len(tree), np.nan)
    for node in np.flatnonzero(np.isfinite(solution.value)):
        above = enumerate(tree.ancestry(node)[:-1])
        given = [solution.primal[stage][n - tree.stage_start[stage]] for stage, n in above]
        subtree = tree.subtree(node)[0]
        value[node], informed[node] = best_from(core, subtree, given), 0.0
        for leaf in np.flatnonzero((subtree.child_count == 0) & subtree.possible):
            path = subtree.subtree(leaf)[0]
            informed[node] += subtree.weight[leaf] * best_from(core, path, given)
    return value, informed


def core_of(widths, heights, cost, lower, upper, sense, rhs, matrix, places, maximize=False):
    """A core from dense lists; `places` has each stage's (kind, row, column) triples."""
    columns, rows = len(cost), len(rhs)
    return Core(
        "test",
        "cost",
        tuple(f"T{stage}" for stage in range(len(widths))),
        tuple(f"x{column}" for column in range(columns)),
        tuple(f"r{row}" for row in range(rows)),
        np.cumsum([0, *widths]),
        np.cumsum([0, *heights]),
        *(np.array(vector, dtype=float) for vector in (cost, lower, upper)),
        np.array(sense, dtype=int),
        np.array(rhs, dtype=float),
        np.full(rows, np.nan),
        csr_array(matrix, shape=(rows, columns), dtype=float),
        tuple(Entries.of(stage) for stage in places),
        maximize=maximize,
    )


def tree_of(branching, draw):
    """A balanced tree with equal chances. `draw(stage, count)` gives that many rows of values."""
    counts = np.cumprod([1, *branching])
    starts = np.cumsum([0, *counts])
    parents = [starts[t] + np.arange(counts[t + 1]) // k for t, k in enumerate(branching)]
    return Tree(
        np.concatenate([[-1], *parents]).astype(int),
        np.repeat(np.arange(len(counts)), counts),
        np.repeat(1 / np.array([1, *branching]), counts),
        np.concatenate([np.arange(count) for count in counts]),
        tuple(np.array(draw(t, n), dtype=float).reshape(n, -1) for t, n in enumerate(counts)),
    )


def newsvendor(demands, price=3.0, maximize=False, capacity=np.inf, must_meet=False):
    """Order at 1 apiece, then sell up to the demand; or exactly the demand, if it must be met."""
    sign = -1 if maximize else 1
    core = core_of(
        [1, 1],
        [0, 2],
        [sign, -sign * price],
        [0, 0],
        [capacity, np.inf],
        [-1, 0 if must_meet else -1],
        [0, 1],
        [[-1, 1], [0, 1]],
        [[], [(Kind.RHS, 1, -1)]],
        maximize,
    )
    return core, tree_of([len(demands)], lambda stage, count: demands if stage else [])


def warehouse(seed, branching, goods=2):
    """Trade in goods at random prices, with many bookkeeping equations.

    For each good, a stage has purchases, sales, the stock and a multiple of the stock.
    """
    rng, stages, width = np.random.default_rng(seed), len(branching) + 1, 4 * goods
    height = 2 * goods + 1
    terms, cost, lower, upper, sense, rhs, places = [], [], [], [], [], [], []
    for stage in range(stages):
        places.append([])
        for good in range(goods):
            buy, sell, stock, copy = stage * width + 4 * good + np.arange(4)
            row, factor = stage * height + 2 * good, rng.choice([-2.0, 0.5, 1.0])
            terms += [(row, stock, 1), (row, buy, -1), (row, sell, 1)]
            terms += [(row, stock - width, -rng.choice([1.0, 0.9]))] * (stage > 0)
            terms += [(row + 1, copy, 1), (row + 1, stock, -factor)]
            terms += [(stage * height + 2 * goods, copy, 1 / factor)]
            cost += [1, -1, 0.01, 0]
            lower += [0, 0, 0, rng.choice([-np.inf, -30.0])]
            upper += [rng.choice([0.0, 0.0, 4.0]), np.inf, np.inf, rng.choice([np.inf, 30.0])]
            sense += [0, 0]
            rhs += [rng.choice([0.0, 0.0, 1.0]) if stage else 5.0, 0]
            places[-1].append((Kind.COST, -1, sell))
        sense.append(-1)
        rhs.append(4 * goods)
        places[-1].append((Kind.RHS, stage * height, -1) if seed % 2 else (Kind.COST, -1, stock))
    row, column, value = np.array(terms).T
    matrix = (value, (row.astype(int), column.astype(int)))
    sizes = [width] * stages, [height] * stages
    core = core_of(*sizes, cost, lower, upper, sense, rhs, matrix, places)
    low, high = [-1.5] * goods + [0.0], [-0.5] * goods + [0.2]
    return core, tree_of(branching, lambda stage, count: rng.uniform(low, high, (count, goods + 1)))

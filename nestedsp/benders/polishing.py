"""Makes a solution optimal at every node, given the decisions before it.

A small gap at the root can hide a large one at an unlikely node, and local EVPI would show that.
"""

from collections import deque
from contextlib import closing

import numpy as np

from nestedsp.benders.consistency import consistent
from nestedsp.benders.loop import Loop
from nestedsp.benders.passes import TIGHT_TOLERANCE
from nestedsp.benders.recovery.primal import faint_nodes, recover_solution
from nestedsp.problem.derived import with_fixed_stages
from nestedsp.results.summary import NodeSolution
from nestedsp.subproblems.trials import Trials, expected_cost


def polished_solution(loop: Loop) -> NodeSolution:
    setup = loop.setup
    solution = recover_solution(setup, loop.passes, _settled_pass(loop), loop.context)
    return with_faint_nodes_solved(loop, solution, setup.scheme)


def with_faint_nodes_solved(
    loop: Loop, solution: NodeSolution, scheme: tuple[int, ...]
) -> NodeSolution:
    """Mends a solution that was found with `scheme` stages in each level."""
    if loop.setup.settings.risk:
        # Only impossible nodes are left faint.
        solution, scheme = consistent(loop, solution, scheme), (1,) * sum(scheme)
    for node in faint_nodes(loop.setup.tree, scheme):
        _solve_subtree(loop, node, solution)
    return solution


def _settled_pass(loop: Loop) -> list[Trials]:
    """Keeps the root's best decisions, and solves the levels below until no cut is left."""
    passes, bounds, tolerance = loop.passes, loop.bounds, loop.setup.settings.tolerance
    if not (passes.polishing or loop.setup.settings.risk):
        weights = passes.levels[0].exit_weight
        loop.close_gap(max(tolerance * weights[weights > 0].min(initial=1.0), TIGHT_TOLERANCE))
    assert bounds.best is not None
    if len(passes.levels) <= 2:
        return bounds.best
    if not passes.polishing:
        unheld = [None] * (len(passes.levels) - len(bounds.best))
        passes.polishing, passes.by_level, passes.level = True, [*bounds.best, *unheld], 0
        passes.forward(loop.context)
    slack, gap = bounds.slack(tolerance), bounds.upper - bounds.lower
    deque(passes.finish(loop.context, slack, len(loop.history), gap), maxlen=0)
    found = passes.forward_pass()
    feasible = all(trials.solved is None or trials.solved.feasible for trials in found)
    return found if feasible and np.isfinite(expected_cost(found)) else bounds.best


def _solve_subtree(loop: Loop, node: int, solution: NodeSolution) -> None:
    """Replaces the decisions from `node` on by the best that its ancestors' allow."""
    core, tree, primal, value = loop.setup.core, loop.setup.tree, solution.primal, solution.value
    subtree, old = tree.subtree(node)
    stage, place = int(tree.stage[node]), old - tree.stage_start[subtree.stage]
    given = [primal[earlier][place[earlier]] for earlier in range(stage)]
    inner = loop.solve_aside(*with_fixed_stages(core, subtree, given))
    unbounded = inner.verdict is not None and inner.verdict.status == "unbounded"
    if unbounded or inner.bounds.best is None:
        value[old[stage:]] = np.nan
        if unbounded:
            value[node] = np.inf if core.maximize else -np.inf
        return
    with closing(inner):
        found = polished_solution(inner)
    value[old[stage:]] = found.value[stage:]
    for later in range(stage, tree.stages):
        primal[later][place[subtree.nodes(later)]] = found.primal[later]

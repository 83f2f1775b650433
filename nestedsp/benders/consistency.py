"""Makes decisions optimal at the nodes to which a risk measure gives little or no weight.

An LP over several stages does not care what happens outside the tail. So it is cut at the first
stage that has such a node, and each subtree from there on is solved for its own sake.
"""

from collections import deque
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.benders.loop import Loop
from nestedsp.benders.recovery.primal import FAINT, node_values, recover_solution
from nestedsp.benders.verdict import UnboundedError
from nestedsp.errors import SolverError
from nestedsp.events import Message
from nestedsp.results.summary import NodeSolution
from nestedsp.subproblems.batch import Status
from nestedsp.subproblems.trials import Solved, expected_cost
from nestedsp.subproblems.worker.backend_run import MAX_REACH


def consistent(loop: Loop, solution: NodeSolution, scheme: tuple[int, ...]) -> NodeSolution:
    """Mends a solution that was found with `scheme` stages in each level."""
    core, tree, settings = loop.setup.core, loop.setup.tree, loop.setup.settings
    assert settings.risk is not None
    firsts, weight, primal = np.cumsum(scheme[:-1]).tolist(), np.ones(1), solution.primal
    # One solve with the stages apart mends them all. But where one LP was the way to solve the
    # problem, cuts may suit it badly, so there each stage takes an LP for each subtree.
    by_whole_subtrees = len(scheme) == 1 and settings.is_linear(core.stages)
    slack = settings.tolerance * (abs(solution.value[0]) + 0.1)
    for stage in range(1, int(tree.stage[-1]) + 1):
        nodes = tree.nodes(stage)
        weight = weight[tree.parent[nodes] - tree.stage_start[stage - 1]]
        weight *= settings.risk.least_weights(stage, tree.probability[nodes])
        if stage not in firsts and (weight[tree.possible[nodes]] < FAINT).any():
            later = firsts if by_whole_subtrees else range(tree.stage[-1] + 1)
            firsts = [stage, *(first for first in later if first > stage)]
            levels = replace(settings, aggregate=tuple(np.diff([0, *firsts, core.stages]).tolist()))
            with closing(Loop(core, tree, levels, loop.context.quiet())) as inner:
                mended = _solved_below_root(inner, primal[:stage], slack)
            if mended is None:
                text = f"the decisions in {core.stage_names[stage]} are optimal from the root, but"
                cause = "could not be made so from every node: some subtree may be unbounded"
                loop.context.emit(Message(f"{text} {cause}", warning=True))
            else:
                primal = primal[:stage] + mended[stage:]
        if stage in firsts:
            weight[:] = 1.0
    return NodeSolution(primal, node_values(core, tree, primal, settings.risk))


def _solved_below_root(loop: Loop, given: list[Floats], slack: float) -> list[Floats] | None:
    """All decisions, with those of the first level as given. None if some subtree has no best."""
    passes, context, reach = loop.passes, loop.context, loop.passes.dispatcher.reach
    passes.by_level[0] = replace(passes.trials(0), solved=_as_solved(loop, given))
    passes.polishing = True
    with suppress(UnboundedError, SolverError):
        while reach.max() <= MAX_REACH:
            passes.forget_results()
            passes.forward(context)
            if len(passes.levels) > 2:
                deque(passes.finish(context, slack / loop.bounds.unit), maxlen=0)
                if (level := passes.deepest_boxed()) is not None:
                    reach[level] *= 100
                    continue
                feasible = all(each.results.feasible for each in passes.forward_pass()[:-1])
                if not (feasible and np.isfinite(expected_cost(passes.forward_pass()))):
                    return None
            return recover_solution(loop.setup, passes, passes.forward_pass(), context).primal
    return None


def _as_solved(loop: Loop, given: list[Floats]) -> Solved:
    """The first level's results, had its LP chosen these decisions."""
    core, tree, top = loop.setup.core, loop.setup.tree, loop.passes.trials(0)
    scaled = [own / loop.setup.scaled.column[core.columns(t)] for t, own in enumerate(given)]
    solved, state = Solved.blank(top.subproblems), top.subproblems.level.handed_down
    solved.status[0], solved.primal[:] = Status.OPTIMAL, np.concatenate(scaled, axis=None)
    last = tree.nodes(len(given) - 1)
    nodes: Ints = last.start + np.flatnonzero(tree.child_count[last])
    for stage in range(len(given) - 1, -1, -1):
        own = slice(*state.searchsorted(core.column_start[stage : stage + 2]))
        rows, columns = nodes - tree.stage_start[stage], state[own] - core.column_start[stage]
        solved.exit_state[:, own], nodes = scaled[stage][rows[:, None], columns], tree.parent[nodes]
    return solved

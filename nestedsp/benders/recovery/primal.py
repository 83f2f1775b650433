"""Decisions and values for each node of the user's tree."""

import numpy as np

from nestedsp.arrays import Floats, Ints, ranges
from nestedsp.benders.passes import Passes
from nestedsp.benders.recovery.placement import exits, placements
from nestedsp.benders.setup import Setup
from nestedsp.context import Context
from nestedsp.errors import SolverError
from nestedsp.problem.core import Core
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import NodeSolution
from nestedsp.risk.nested import NestedRisk
from nestedsp.subproblems.dispatch import Dispatcher
from nestedsp.subproblems.trials import Solved, Trials, expected_cost

FAINT = 1e-5
"""A weight this small brings typical costs within a hundredfold of the LP solver's tolerance."""


def recover_solution(
    setup: Setup, passes: Passes, forward_pass: list[Trials], context: Context
) -> NodeSolution:
    """The decisions of a forward pass. Its last level's were not kept, and are found again."""
    scaled, core, tree = setup.scaled, setup.core, setup.scaled.tree
    dispatcher, forward_pass = passes.dispatcher, _to_the_leaves(passes, forward_pass, context)
    primal = [np.zeros((0, width)) for width in np.diff(core.column_start)]
    own: Ints = np.zeros(1, dtype=np.int64)
    for index, trials in enumerate(forward_pass):
        subproblems = trials.subproblems
        decisions = (trials.solved or _solve_again(dispatcher, index, trials, context)).primal
        origin = subproblems.primal_start[own]
        for place in placements(tree, subproblems.level):
            factors = scaled.column[core.columns(place.stage)]
            starts = origin[place.head] + place.position * len(factors)
            primal[place.stage] = (
                decisions[starts[:, None] + np.arange(len(factors))] * factors + 0.0
            )
            origin = origin + place.counts * len(factors)
        if index + 1 < len(forward_pass):
            below = forward_pass[index + 1]
            nodes, place = exits(tree, place)
            trial = below.source[subproblems.exit_start[own[place.head]] + place.position]
            own = ranges(below.subproblems.start[trial], tree.child_count[nodes])
    return NodeSolution(primal, node_values(core, setup.tree, primal, setup.settings.risk))


def first_stage(setup: Setup, forward_pass: list[Trials]) -> Floats:
    columns = setup.core.columns(0)
    return forward_pass[0].results.primal[columns] * setup.scaled.column[columns] + 0.0


def _to_the_leaves(passes: Passes, held: list[Trials], context: Context) -> list[Trials]:
    """Solves what lies below a pass that ends early. It costs no more than the pass found."""
    if len(held) == len(passes.levels):
        return held
    walk = passes.starting_at(len(held) - 1, held[-1])
    walk.polishing = True
    best = min(walk.finish(context, 0.0), key=expected_cost, default=None)
    if best is None:
        raise SolverError("a subtree that was feasible before is now found infeasible")
    return held[:-1] + best


def _solve_again(dispatcher: Dispatcher, level: int, trials: Trials, context: Context) -> Solved:
    order = trials.subproblems.by_template
    answers = dispatcher.solve(context, level, trials, order, keep_bases=False)
    solved = Solved.blank(trials.subproblems).updated(
        trials.subproblems, order, Solved.of(answers, 0)
    )
    if not solved.feasible:
        raise SolverError("a last-stage LP that was feasible before is now found infeasible")
    return solved


def node_values(
    core: Core, tree: Tree, primal: list[Floats], risk: NestedRisk | None = None
) -> Floats:
    value = np.zeros(len(tree))
    for stage in range(int(tree.stage[-1]), -1, -1):
        nodes, data = tree.nodes(stage), StageData(core, stage)
        values = tree.values[stage][tree.outcome[nodes]]
        value[nodes] += np.einsum("ij,ij->i", data.cost(values), primal[stage]) + data.constant(
            values
        )
        if stage and risk:
            above = tree.nodes(stage - 1)
            family = tree.probability[nodes], tree.parent[nodes] - above.start
            value[above] += risk.futures(stage, value[nodes], *family, above.stop - above.start)
        elif stage:
            np.add.at(value, tree.parent[nodes], tree.probability[nodes] * value[nodes])
    return 0.0 - value if core.maximize else value


def faint_nodes(tree: Tree, scheme: tuple[int, ...], risk: NestedRisk | None = None) -> list[int]:
    """The topmost nodes whose costs weighed too little in their LP to steer their decisions."""
    firsts = set(np.cumsum(scheme).tolist())
    weight = np.ones(len(tree))
    covered, topmost = np.zeros((2, len(tree)), dtype=bool)
    for stage in range(1, int(tree.stage[-1]) + 1):
        nodes = tree.nodes(stage)
        parent = tree.parent[nodes]
        chance = tree.probability[nodes]
        inside = weight[parent] * (risk.least_weights(stage, chance) if risk else chance)
        # A level's first stage has an LP to itself, unless its costs were dropped as impossible.
        weight[nodes] = tree.possible[nodes] if stage in firsts else inside
        faint = weight[nodes] < FAINT
        topmost[nodes] = faint & ~covered[parent]
        covered[nodes] = faint | covered[parent]
    return np.flatnonzero(topmost).tolist()

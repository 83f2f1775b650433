"""Decisions and values for each node of the user's tree."""

import numpy as np

from nestedsp.arrays import Floats, Ints, ranges
from nestedsp.benders.dispatch import Dispatcher
from nestedsp.benders.layer import Layer, Solved
from nestedsp.benders.recovery.placement import exits, placements
from nestedsp.context import Context
from nestedsp.errors import SolverError
from nestedsp.model.core import Core
from nestedsp.model.scaling import Scaled
from nestedsp.model.stages import StageData
from nestedsp.model.tree import Tree

_FAINT = 1e-5


def recover_primal(
    scaled: Scaled, dispatcher: Dispatcher, layers: list[Layer], context: Context
) -> list[Floats]:
    """The last level's decisions are never kept during a solve, so it is solved once more."""
    core, tree = scaled.core, scaled.tree
    primal = [np.zeros((0, width)) for width in np.diff(core.column_start)]
    job: Ints = np.zeros(1, dtype=np.int64)
    for index, layer in enumerate(layers):
        jobs = layer.jobs
        decisions = (layer.solved or _solve_again(dispatcher, index, layer, context)).primal
        origin = jobs.primal_start[job]
        for place in placements(tree, jobs.level):
            factors = scaled.column[core.columns(place.stage)]
            starts = origin[place.head] + place.position * len(factors)
            primal[place.stage] = (
                decisions[starts[:, None] + np.arange(len(factors))] * factors + 0.0
            )
            origin = origin + place.counts * len(factors)
        if index + 1 < len(layers):
            below = layers[index + 1]
            nodes, place = exits(tree, place)
            visit = below.source[jobs.exit_start[job[place.head]] + place.position]
            job = ranges(below.jobs.start[visit], tree.child_count[nodes])
    return primal


def _solve_again(dispatcher: Dispatcher, level: int, layer: Layer, context: Context) -> Solved:
    order = layer.jobs.by_family
    answers = dispatcher.solve(context, level, layer, order, keep_bases=False)
    solved = Solved.blank(layer.jobs).updated(layer.jobs, order, Solved.of(answers, 0))
    if not solved.feasible:
        raise SolverError("a last-stage LP that was feasible before is now found infeasible")
    return solved


def node_values(core: Core, tree: Tree, primal: list[Floats]) -> Floats:
    value = np.zeros(len(tree))
    for stage in range(int(tree.stage[-1]), -1, -1):
        nodes, data = tree.nodes(stage), StageData(core, stage)
        values = tree.values[stage][tree.outcome[nodes]]
        value[nodes] += np.einsum("ij,ij->i", data.cost(values), primal[stage]) + data.constant(
            values
        )
        if stage:
            np.add.at(value, tree.parent[nodes], tree.probability[nodes] * value[nodes])
    return 0.0 - value if core.maximize else value


def faint_nodes(tree: Tree, scheme: tuple[int, ...]) -> list[int]:
    """The topmost nodes whose costs weighed too little in their LP to steer their decisions."""
    firsts = set(np.cumsum(scheme).tolist())
    weight = np.ones(len(tree))
    covered, topmost = np.zeros((2, len(tree)), dtype=bool)
    for stage in range(1, int(tree.stage[-1]) + 1):
        nodes = tree.nodes(stage)
        parent = tree.parent[nodes]
        inside = weight[parent] * tree.probability[nodes]
        # A level's first stage has an LP to itself, unless its costs were dropped as impossible.
        weight[nodes] = tree.possible[nodes] if stage in firsts else inside
        faint = weight[nodes] < _FAINT
        topmost[nodes] = faint & ~covered[parent]
        covered[nodes] = faint | covered[parent]
    return np.flatnonzero(topmost).tolist()

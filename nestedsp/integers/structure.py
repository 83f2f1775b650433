"""Finds the levels into which a tree with integer columns can be split, and whether to.

Cuts are exact for a level without integers at or below it, and for any level whose state is binary.
"""

import numpy as np

from nestedsp.arrays import Bools
from nestedsp.benders.aggregation import choose_scheme
from nestedsp.benders.effort import Sizes
from nestedsp.problem.core import Core
from nestedsp.problem.lattice import build_lattice
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree

FEW_STATES = 10
"""Binary columns. It is affordable to try all the values of so many."""
_SMALL, _SMALL_NESTED = 1000, 20_000
"""Rows and columns. A smaller extensive form is seldom hard enough for Benders to gain. With
integers in three stages or more, a pass has many MIPs, and Benders gains later."""
_LARGE_ROOT = 0.2
"""Of the columns. With more, the root's many MIPs cost as much as the one of the whole."""
_WIDE = 4
"""Linking columns for each scenario. From here on, a pass brings too few cuts to describe them."""


def last_integer_stage(core: Core) -> int:
    assert core.integer is not None
    return int(core.column_start.searchsorted(np.flatnonzero(core.integer)[-1], side="right")) - 1


def integer_scheme(
    core: Core, tree: Tree, wanted: str | tuple[int, ...], lifts: bool
) -> tuple[int, ...]:
    """The `wanted` number of stages in each level, with levels joined where cuts are not exact.

    `lifts` is whether L-shaped cuts may serve. A risk measure's threshold is no binary state.
    """
    stages, last = stage_data(core), last_integer_stage(core)
    firsts = np.cumsum(choose_scheme(wanted, stages, build_lattice(tree, True), tree))
    depth, (binary, fixed) = int(firsts[-1]), _binary_and_fixed(core, tree)
    last_use = np.full(len(core.cost), -1)
    for stage, data in enumerate(stages[:depth]):
        last_use[data.column] = stage
    kept: list[int] = []
    for stage in range(1, depth):
        state = np.flatnonzero(((last_use >= stage) & ~fixed)[: core.column_start[stage]])
        keep = stage in firsts
        if wanted == "auto" and stage <= last + 1:
            keep = stage > last or not kept or len(state) <= FEW_STATES
        if keep and (stage > last or (lifts and binary[state].all())):
            kept.append(stage)
    return tuple(np.diff([0, *kept, core.stages]).tolist())


def favours_extensive(core: Core, tree: Tree, sizes: Sizes, scheme: tuple[int, ...]) -> bool:
    """Whether one MIP is likely to be quicker than Benders with these levels."""
    root = int(np.diff(core.column_start)[tree.stage[tree.stage < scheme[0]]].sum())
    most = _SMALL_NESTED if last_integer_stage(core) > 1 else _SMALL
    return (
        sizes.rows + sizes.columns <= most
        or root >= _LARGE_ROOT * sizes.columns
        or sizes.links >= _WIDE * sizes.scenarios
    )


def _binary_and_fixed(core: Core, tree: Tree) -> tuple[Bools, Bools]:
    """The columns that are binary at every node, and those that have one value at all."""
    assert core.integer is not None
    least, most = core.lower.copy(), core.upper.copy()
    for stage, (data, values) in enumerate(zip(stage_data(core), tree.values, strict=True)):
        if len(used := np.unique(tree.outcome[tree.nodes(stage)])):
            lower, upper = data.column_bounds(values[used])
            least[core.columns(stage)], most[core.columns(stage)] = lower.min(0), upper.max(0)
    return core.integer & (least > -1) & (most < 2), least == most

"""The LP of some subproblems before any cut, and where the states enter and leave it."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.benders.lattice import Rank, unfold
from nestedsp.benders.levels import Level
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.model.assemble import Assembly, Coupling, Layout
from nestedsp.model.stages import StageData

_KEPT_LAYOUTS = 16


@dataclass(frozen=True, eq=False)
class Template:
    """The nodes' own columns and rows come first. A state variable that only passes through gets
    a column and a row that copy it, so that cuts need no column from outside the LP."""

    lp: LinearProgram
    assembly: Assembly
    ranks: list[Rank]
    coupling: Coupling
    """Its columns are positions in the incoming state."""
    exit_pool: Ints
    exit_weight: Floats
    exit_columns: Ints
    """For each exit, the LP's columns that make its state."""


def build_template(stages: list[StageData], level: Level, heads: Ints, weights: Floats) -> Template:
    """The subproblems of these kinds side by side, their costs multiplied by `weights`."""
    ranks = unfold(level.tiers, heads, weights)
    slabs = [rank.slab(tier) for rank, tier in zip(ranks, level.tiers, strict=True)]
    assembly = _layout(stages, level, ranks).fill(slabs)
    lp, coupling = assembly.lp, assembly.coupling
    future = level.tiers[-1].future[ranks[-1].kind]
    exits = np.flatnonzero(future >= 0)

    state = level.next_state
    exit_columns = np.empty((len(exits), len(state)), dtype=np.int64)
    owner, passing = exits, len(state) if len(exits) else 0
    for depth in range(len(ranks) - 1, -1, -1):
        if not passing:
            break
        data = stages[level.first_stage + depth]
        begin = int(np.searchsorted(state, data.first_column))
        origin = assembly.column_start[depth] + owner * data.width - data.first_column
        exit_columns[:, begin:passing] = origin[:, None] + state[begin:passing]
        owner, passing = ranks[depth].parent[owner], begin

    if passing:
        copies, zeros = np.arange(passing), np.zeros(passing)
        exit_columns[:, :passing] = len(lp.cost) + copies
        coupling = Coupling(
            np.concatenate([coupling.row, len(lp.row_lower) + copies]),
            np.concatenate([coupling.column, state[:passing]]),
            np.concatenate([coupling.value, zeros - 1]),
        )
        rows = SparseRows(np.arange(passing + 1), len(lp.cost) + copies, zeros + 1)
        lp = lp.with_columns(zeros).with_rows(zeros, zeros, rows)
    if not len(lp.cost):
        lp = lp.with_columns(np.zeros(1))
    coupling = Coupling(coupling.row, np.searchsorted(level.state, coupling.column), coupling.value)
    return Template(
        lp, assembly, ranks, coupling, future[exits], slabs[-1].weight[exits], exit_columns
    )


def _layout(stages: list[StageData], level: Level, ranks: list[Rank]) -> Layout:
    shape = tuple(rank.parent.tobytes() for rank in ranks)
    layout = level.layouts.get(shape)
    if layout is None:
        layout = Layout(stages, level.first_stage, [rank.parent for rank in ranks])
        if len(level.layouts) < _KEPT_LAYOUTS:
            level.layouts[shape] = layout
    return layout

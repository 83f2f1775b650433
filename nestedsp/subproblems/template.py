"""The LP of some subproblems before any cut, and where the states enter and leave it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.presolve import Reduction, find_reduction
from nestedsp.problem.assemble import Coupling, Layout, Slab
from nestedsp.problem.lattice import Generation, unfold
from nestedsp.problem.stages import StageData
from nestedsp.risk.valuation import Valuation
from nestedsp.subproblems.levels import Level

_KEPT_SHAPES = 16
"""Bounds the memory of a ragged tree, whose shapes seldom repeat."""


@dataclass(frozen=True, eq=False)
class Shape:
    """What subproblems with the same nodes and exits have in common."""

    layout: Layout
    reduction: Reduction | None
    exit_columns: Ints
    """For each exit, the columns that make its state, but for those that only pass through."""

    def row_in_lp(self, rows: Ints) -> Ints:
        """Where these rows of the layout, which presolve has kept, are in the LP."""
        return self.reduction.rows.searchsorted(rows) if self.reduction else rows

    def row_in_layout(self, rows: Ints) -> Ints:
        """Where these rows of the LP are in the layout. Rows of no node are left out."""
        own = self.reduction.rows if self.reduction else np.arange(self.layout.row_start[-1])
        return own[rows[rows < len(own)]]

    def decisions(self, x: Floats) -> Floats:
        """The nodes' own columns, from solutions of the LP, which are rows."""
        if self.reduction:
            return self.reduction.expand(x[:, : len(self.reduction.columns)])
        return x[:, : self.layout.column_start[-1]]


@dataclass(frozen=True, eq=False)
class Template:
    """An LP without cuts, for all the outcomes that share it.

    The nodes' own columns and rows come first. A state variable that only passes through gets a
    column and a row that copy it, so that cuts need no column from outside the LP.
    """

    lp: LinearProgram
    constant: float
    shape: Shape
    generations: list[Generation]
    coupling: Coupling
    """Its columns are positions in the incoming state."""
    exit_node: Ints
    exit_weight: Floats
    exit_columns: Ints
    """For each exit, the LP's columns that make its state."""
    valuation: Valuation | None
    """Where a risk measure bears on the LP's own stages. Then an exit's weight is 1 or 0, and its
    future cost counts in its row of `exit_rows`."""
    exit_rows: Ints

    @cached_property
    def pattern(self) -> tuple[bytes, ...]:
        """Equal for templates that differ only in their numbers and their exits' nodes."""
        matrix, coupling = self.lp.matrix, self.coupling
        parents = (generation.parent for generation in self.generations)
        exits = self.exit_node.clip(0, 0)
        places = matrix.starts, matrix.columns, coupling.row, coupling.column, self.exit_columns
        return tuple(array.tobytes() for array in (*places, exits, *parents))


def build_template(
    stages: list[StageData], level: Level, heads: Ints, weights: Floats, reduce: bool
) -> Template:
    """The subproblems of these outcomes side by side, their costs multiplied by `weights`."""
    generations = unfold(level.lattice, heads, weights)
    slabs = list(map(Generation.slab, generations, level.lattice))
    next_node = level.lattice[-1].next_node[generations[-1].outcome]
    exits = np.flatnonzero(next_node >= 0)
    key = (reduce, exits.tobytes(), *(generation.parent.tobytes() for generation in generations))
    shape = level.shapes.get(key) or _shape(stages, level, slabs, exits, reduce)
    if len(level.shapes) < _KEPT_SHAPES:
        level.shapes[key] = shape

    assembly = shape.layout.fill(slabs, keep_zeros=shape.reduction is not None)
    lp, constant = shape.reduction.apply(assembly.lp) if shape.reduction else (assembly.lp, 0.0)
    row, value = shape.row_in_lp(assembly.coupling.row), assembly.coupling.value
    column, exit_columns = assembly.coupling.column, shape.exit_columns
    passing = len(level.handed_down) - exit_columns.shape[1]
    if passing:
        copies, zeros = np.arange(passing), np.zeros(passing)
        exit_columns = np.hstack([np.tile(len(lp.cost) + copies, (len(exits), 1)), exit_columns])
        row = np.concatenate([row, len(lp.row_lower) + copies])
        column, value = (
            np.concatenate([column, level.next_state[:passing]]),
            np.concatenate([value, zeros - 1]),
        )
        rows = SparseRows(np.arange(passing + 1), len(lp.cost) + copies, zeros + 1)
        lp = lp.with_columns(zeros).with_rows(zeros, zeros, rows)
    if len(level.next_state) > len(level.handed_down):
        exit_columns = np.column_stack([exit_columns, len(lp.cost) + np.arange(len(exits))])
        lp = lp.with_columns(np.zeros(len(exits)))
    constant, weight = assembly.constant + constant, slabs[-1].weight[exits]
    valuation, exit_rows = None, exits[:0]
    if risk := level.inner_risk:
        valuation = Valuation(lp, stages, level.first_stage, slabs, risk)
        lp, exit_rows, constant = valuation.lp, valuation.last_rows[exits], 0.0
        weight = np.sign(weight)
    if not len(lp.cost):
        lp = lp.with_columns(np.zeros(1))
    coupling = Coupling(row, level.state.searchsorted(column), value)
    return Template(
        lp,
        constant,
        shape,
        generations,
        coupling,
        next_node[exits],
        weight,
        exit_columns,
        valuation,
        exit_rows,
    )


def _shape(
    stages: list[StageData], level: Level, slabs: list[Slab], exits: Ints, reduce: bool
) -> Shape:
    layout = Layout(stages, level.first_stage, [slab.parent for slab in slabs])
    state = level.handed_down
    exit_columns = np.empty((len(exits), len(state)), dtype=np.int64)
    owner, passing = exits, len(state)
    for depth in range(len(slabs) - 1, -1, -1):
        data = stages[level.first_stage + depth]
        begin = int(state.searchsorted(data.first_column))
        origin = layout.column_start[depth] + owner * data.width - data.first_column
        exit_columns[:, begin:passing] = origin[:, None] + state[begin:passing]
        owner, passing = slabs[depth].parent[owner], begin
    if len(exits):
        exit_columns = exit_columns[:, passing:]
    reduction = _reduction(level, layout, slabs, exit_columns) if reduce else None
    return Shape(
        layout,
        reduction,
        reduction.columns.searchsorted(exit_columns) if reduction else exit_columns,
    )


def _reduction(
    level: Level, layout: Layout, slabs: list[Slab], exit_columns: Ints
) -> Reduction | None:
    marked = []
    for slab, transition, shifting in zip(slabs, level.lattice, level.shifting, strict=True):
        steady = (transition.values == transition.values[0]).all(axis=0) & ~shifting
        values = np.tile(np.where(steady, transition.values[0], np.nan), (len(slab.weight), 1))
        marked.append(replace(slab, values=values))
    assembly = layout.fill(marked, keep_zeros=True)
    kept_rows = np.zeros(layout.row_start[-1], dtype=bool)
    kept_rows[assembly.coupling.row] = True
    # NaN in a range means that there is none, so random ranges need marking by hand.
    kept_rows[layout.rows_with_random_range()] = True
    kept_columns = np.zeros(layout.column_start[-1], dtype=bool)
    kept_columns[exit_columns] = True
    return find_reduction(assembly.lp, kept_rows, kept_columns)

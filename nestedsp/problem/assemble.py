"""One LP over a connected set of nodes: a path, an aggregated subproblem or the whole tree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.simplex import Programs
from nestedsp.problem.core import Core
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree
from nestedsp.stopping import stoppable


@dataclass(frozen=True, eq=False)
class Slab:
    """The nodes that one stage gives to an LP."""

    values: Floats
    """Random values, a row a node."""
    parent: Ints
    """Position in the slab before; unused in the first slab."""
    weight: Floats
    """What each node's cost is multiplied by."""


@dataclass(frozen=True, eq=False)
class Coupling:
    """Coefficients of an LP's rows on the core's columns of stages before the LP's first."""

    row: Ints
    column: Ints
    value: Floats


@dataclass(frozen=True, eq=False)
class Assembly:
    """A minimisation whose columns and rows run slab by slab, and node by node within a slab."""

    lp: LinearProgram
    constant: float
    coupling: Coupling
    column_start: Ints
    row_start: Ints


class Layout:
    """Where everything goes in the LP of some slabs. It serves all slabs with the same parents."""

    def __init__(
        self, stages: Sequence[StageData], first_stage: int, parents: Sequence[Ints]
    ) -> None:
        self._data = data = stages[first_stage : first_stage + len(parents)]
        counts = np.array([len(parent) for parent in parents])
        self.column_start = offsets(counts * [stage.width for stage in data])
        self.row_start = offsets(counts * [stage.height for stage in data])
        rows, columns = [], []
        for depth, stage in enumerate(data):
            owner = np.arange(counts[depth])
            rows.append((self.row_start[depth] + owner * stage.height)[:, None] + stage.row)
            source = stage.column_stage - first_stage
            reach = max(int(source.min(initial=depth)), 0)
            origins = np.empty((counts[depth], depth + 1 - reach), dtype=np.int64)
            for earlier in range(depth, reach - 1, -1):
                origins[:, earlier - reach] = (
                    self.column_start[earlier] + owner * data[earlier].width
                )
                owner = parents[earlier][owner]
            inside = origins[:, np.maximum(source - reach, 0)] + stage.column_offset
            columns.append(np.where(source >= 0, inside, -1 - stage.column))
        row, column = np.concatenate(rows, axis=None), np.concatenate(columns, axis=None)
        self._inside, self._outside = np.flatnonzero(column >= 0), np.flatnonzero(column < 0)
        self._column = column[self._inside]
        self._coupled = row[self._outside], -1 - column[self._outside]
        self._starts = offsets(np.bincount(row[self._inside], minlength=self.row_start[-1]))

    def place_rows(self, rows: Ints) -> Ints:
        """For each of the LP's rows: its slab, its node's position there, and the stage's row."""
        depth = self.row_start.searchsorted(rows, side="right") - 1
        heights = np.array([data.height for data in self._data])[depth]
        return np.column_stack([depth, *np.divmod(rows - self.row_start[depth], heights)])

    def rows_with_random_range(self) -> Ints:
        starts = zip(self.row_start, self.row_start[1:], self._data, strict=False)
        rows = [
            np.arange(begin, end, data.height or 1)[:, None] + data.random_ranges
            for begin, end, data in starts
        ]
        return np.concatenate(rows, axis=None)

    def fill_many(self, trees: Sequence[Sequence[Slab]], earlier: Floats) -> Programs:
        """An LP, without its constant, for each row of `earlier` decisions.

        An item of `trees` may hold several trees, whose nodes lie end to end in its slabs.
        """
        slabs = [
            Slab(
                np.concatenate([slab.values for slab in same]),
                same[0].parent,
                np.concatenate([slab.weight for slab in same]),
            )
            for same in zip(*trees, strict=True)
        ]
        cost, lower, upper, low, high, entries = self._tables(slabs, len(earlier))
        (row, column), used = self._coupled, np.zeros(low.shape)
        np.add.at(used.T, row, (entries[:, self._outside] * earlier[:, column]).T)
        pattern = entries[:, self._inside], self._starts, self._column
        return Programs(cost, lower, upper, low - used, high - used, *pattern)

    def _tables(self, slabs: Sequence[Slab], count: int) -> list[Floats]:
        """Costs, bounds, row ends and entries of `count` LPs, whose nodes lie end to end."""
        parts = []
        for stage, slab in zip(self._data, slabs, strict=True):
            values = slab.values
            cost = stage.cost(values) * slab.weight[:, None]
            ends = (*stage.column_bounds(values), *stage.row_bounds(values))
            parts.append((cost, *ends, stage.matrix.fill(values)))
        return [
            np.concatenate([part.reshape(count, -1) for part in same], axis=1)
            for same in zip(*parts, strict=True)
        ]

    def fill(self, slabs: Sequence[Slab], keep_zeros: bool = False) -> Assembly:
        cost, lower, upper, row_lower, row_upper, entries = (
            table[0] for table in self._tables(slabs, 1)
        )
        constant = sum(
            stage.expected_constant(slab.values, slab.weight)
            for stage, slab in zip(self._data, slabs, strict=True)
        )
        matrix = SparseRows(self._starts, self._column, entries[self._inside])
        matrix = matrix if keep_zeros else matrix.without_zeros()
        lp = LinearProgram(cost, lower, upper, row_lower, row_upper, matrix)
        coupling = Coupling(*self._coupled, entries[self._outside])
        return Assembly(lp, constant, coupling, self.column_start, self.row_start)


@stoppable()
def assemble(stages: Sequence[StageData], first_stage: int, slabs: Sequence[Slab]) -> Assembly:
    """The LP of `slabs`, which belong to consecutive stages from `first_stage` on."""
    return Layout(stages, first_stage, [slab.parent for slab in slabs]).fill(slabs)


def tree_slabs(tree: Tree) -> list[Slab]:
    """The whole tree, weighted by unconditional probabilities: the extensive form."""
    slabs = []
    for stage in range(int(tree.stage[-1]) + 1):
        nodes = tree.nodes(stage)
        parent = tree.parent[nodes] - tree.stage_start[max(stage - 1, 0)]
        slabs.append(Slab(tree.values[stage][tree.outcome[nodes]], parent, tree.weight[nodes]))
    return slabs


def by_node(core: Core, tree: Tree, marked: Bools, stages: int | None = None) -> Bools:
    """The extensive form's copies of the core's `marked` columns, in its first `stages` or all."""
    counts = enumerate(np.bincount(tree.stage)[:stages])
    return np.concatenate([np.tile(marked[core.columns(stage)], count) for stage, count in counts])

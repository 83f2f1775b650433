"""One LP over a connected set of nodes: a path, an aggregated subproblem or the whole tree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.model.stages import StageData
from nestedsp.model.tree import Tree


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


def assemble(stages: Sequence[StageData], first_stage: int, slabs: Sequence[Slab]) -> Assembly:
    """The LP of `slabs`, which belong to consecutive stages from `first_stage` on."""
    data = stages[first_stage : first_stage + len(slabs)]
    counts = np.array([len(slab.weight) for slab in slabs])
    column_start = offsets(counts * [stage.width for stage in data])
    row_start = offsets(counts * [stage.height for stage in data])
    vectors, inside, outside = [], [], []
    constant = 0.0
    for depth, (stage, slab) in enumerate(zip(data, slabs, strict=True)):
        cost = stage.cost(slab.values) * slab.weight[:, None]
        vectors.append((cost, *stage.column_bounds(slab.values), *stage.row_bounds(slab.values)))
        constant += float(stage.constant(slab.values) @ slab.weight)

        owner = np.arange(counts[depth])
        rows = (row_start[depth] + owner * stage.height)[:, None] + stage.row
        values = stage.matrix.fill(slab.values)
        source = stage.column_stage - first_stage
        own = source >= 0
        reach = max(int(source.min(initial=depth)), 0)
        origins = np.empty((counts[depth], depth + 1 - reach), dtype=np.int64)
        for earlier in range(depth, reach - 1, -1):
            origins[:, earlier - reach] = column_start[earlier] + owner * data[earlier].width
            owner = slabs[earlier].parent[owner]
        if not own.all():
            foreign = np.tile(stage.column[~own], (counts[depth], 1))
            outside.append((rows[:, ~own], foreign, values[:, ~own]))
            rows, values = rows[:, own], values[:, own]
        inside.append((rows, origins[:, source[own] - reach] + stage.column_offset[own], values))

    cost, lower, upper, row_lower, row_upper = _join(vectors)
    rows, columns, values = _join(inside)
    kept = values != 0
    starts = offsets(np.bincount(rows[kept], minlength=row_start[-1]))
    matrix = SparseRows(starts, columns[kept], values[kept])
    nothing = np.zeros(0, dtype=np.int64)
    coupling = Coupling(*_join(outside)) if outside else Coupling(nothing, nothing, np.zeros(0))
    lp = LinearProgram(cost, lower, upper, row_lower, row_upper, matrix)
    return Assembly(lp, constant, coupling, column_start, row_start)


def _join(parts: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(same, axis=None) for same in zip(*parts, strict=True)]


def tree_slabs(tree: Tree) -> list[Slab]:
    """The whole tree, weighted by unconditional probabilities: the extensive form."""
    slabs = []
    for stage in range(int(tree.stage[-1]) + 1):
        nodes = tree.nodes(stage)
        parent = tree.parent[nodes] - tree.stage_start[max(stage - 1, 0)]
        slabs.append(Slab(tree.values[stage][tree.outcome[nodes]], parent, tree.weight[nodes]))
    return slabs

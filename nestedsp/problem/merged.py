"""A small relaxation of the extensive form, in which like nodes are replaced by their mean.

Nodes with the same data may be merged if their children are merged alike. A weighted mean of their
rows is a row in the mean of their decisions, so a bound on this LP is a bound on the whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from nestedsp.arrays import Bools, Floats, Ints, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree


@dataclass(frozen=True, eq=False)
class MergedStage:
    """One stage's merged nodes. An edge is a child of a merged node of the stage before."""

    node: Ints
    """For each, one of the tree's nodes that it stands for."""
    duals: Floats
    """A row for each. A tree node's duals are these times the factors on its path."""
    target: Ints
    """The merged node that each edge leads to."""
    factor: Floats
    """Of each edge."""


def merged_form(
    stages: Sequence[StageData], tree: Tree, merged: Sequence[MergedStage]
) -> tuple[LinearProgram, float, Floats]:
    """The LP, its constant and its duals. Columns and rows run by stage, then by merged node."""
    counts = np.array([len(stage.node) for stage in merged])
    column_start = offsets(counts * [data.width for data in stages[: len(merged)]])
    weight: Floats = np.ones(1)
    mass = weight
    shares: list[csr_array] = []
    parts, blocks, constant = [], [], 0.0
    for index, (data, stage, count) in enumerate(zip(stages, merged, counts, strict=False)):
        if index:
            above = merged[index - 1].node
            source = np.repeat(np.arange(len(above)), tree.child_count[above])
            chance = weight[source] * tree.probability[tree.children(above)]
            flow = np.maximum(mass[source] * stage.factor, np.finfo(float).tiny)
            weight, mass = (
                np.bincount(stage.target, each, count).astype(float) for each in (chance, flow)
            )
            share = flow / mass[stage.target]
            shares.append(csr_array((share, (stage.target, source)), shape=(count, len(above))))
        values = tree.values[index][tree.outcome[stage.node]]
        ends = (*data.column_bounds(values), *data.row_bounds(values))
        parts.append((data.cost(values) * weight[:, None], *ends, stage.duals * mass[:, None]))
        constant += data.expected_constant(values, weight)
        blocks.append(_rows(stages, index, data.matrix.fill(values), shares, column_start))
    cost, lower, upper, row_lower, row_upper, duals = (
        np.concatenate(same, axis=None) for same in zip(*parts, strict=True)
    )
    matrix = vstack(blocks, format="csr")
    rows = SparseRows(matrix.indptr, matrix.indices, matrix.data).without_zeros()
    return LinearProgram(cost, lower, upper, row_lower, row_upper, rows), constant, duals


def with_ancestors(
    stages: Sequence[StageData], tree: Tree, merged: Sequence[MergedStage], columns: Bools
) -> tuple[Bools, Bools]:
    """The rows and columns of the merged nodes that own `columns`, and of all their ancestors."""
    starts = offsets(
        np.array(
            [len(stage.node) * data.width for stage, data in zip(merged, stages, strict=False)]
        )
    )
    chosen: list[Bools] = []
    for index in range(len(merged) - 1, -1, -1):
        nodes = merged[index].node
        own = columns[starts[index] : starts[index + 1]].reshape(len(nodes), stages[index].width)
        marked = own.sum(axis=1) > 0
        if chosen:
            source = np.repeat(np.arange(len(nodes)), tree.child_count[nodes])
            marked[source[chosen[0][merged[index + 1].target]]] = True
        chosen.insert(0, marked)
    pairs = list(zip(chosen, stages, strict=False))
    return (
        np.concatenate([marked.repeat(data.height) for marked, data in pairs]),
        np.concatenate([marked.repeat(data.width) for marked, data in pairs]),
    )


def _rows(
    stages: Sequence[StageData], index: int, entries: Floats, shares: list[csr_array], starts: Ints
) -> csr_array:
    """A stage's rows. `shares[t]` says how much of each node of stage t + 1 has which parent."""
    data, count = stages[index], len(entries)
    ancestors = csr_array((np.ones(count), np.arange(count), np.arange(count + 1)))
    parts = []
    for earlier in range(index, int(data.column_stage.min(initial=index)) - 1, -1):
        ancestors = ancestors @ shares[earlier] if earlier < index else ancestors
        pairs, used = ancestors.tocoo(), np.flatnonzero(data.column_stage == earlier)
        node, ancestor = (each.astype(np.int64)[:, None] for each in (pairs.row, pairs.col))
        row = node * data.height + data.row[used]
        column = starts[earlier] + ancestor * stages[earlier].width + data.column_offset[used]
        parts.append((row, column, entries[node, used] * pairs.data[:, None]))
    row, column, value = (np.concatenate(same, axis=None) for same in zip(*parts, strict=True))
    return csr_array((value, (row, column)), shape=(count * data.height, starts[-1]))

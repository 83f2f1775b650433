"""The data of some paths, as a task gets them. No worker needs the whole tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.information.paths import Paths


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes that some paths have at one stage, a row a node."""

    parent: Ints
    """Its row at the stage before."""
    values: Floats
    decisions: Floats
    used: Bools
    """Which of the stage's columns `decisions` has. The others are zero at all these nodes."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Paths of one length. Regrets are wanted at stages `first:stop`."""

    leaves: Ints
    first: Ints
    stop: Ints
    stages: list[Nodes]

    def load(self) -> "Batch":
        return self

    def along(self, paths: slice) -> tuple[Floats, Floats]:
        """The random values and the decisions along each of these paths, a row a path."""
        rows: Ints = np.arange(*paths.indices(len(self.leaves)))
        values, decided = [], []
        for nodes in reversed(self.stages):
            values.append(nodes.values[rows])
            decided.append(nodes.decisions[rows])
            rows = nodes.parent[rows]
        used = np.concatenate([nodes.used for nodes in self.stages])
        decisions = np.zeros((len(rows), len(used)))
        decisions[:, used] = np.hstack(decided[::-1])
        return np.hstack(values[::-1]), decisions


@dataclass(frozen=True, eq=False)
class LazyBatch:
    """Cut out only when it is run or sent, so that the first workers need not wait for the rest."""

    paths: Paths
    which: slice
    decisions: Sequence[Floats]
    """For each stage, a row a node."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, tuple(vars(self.load()).values())

    def load(self) -> Batch:
        paths, tree, stages = self.paths, self.paths.tree, []
        nodes = leaves = paths.leaves[self.which].astype(np.int32)
        for stage in range(paths.last_stage[self.which.start], -1, -1):
            values = _rows(tree.values[stage], _rows(tree.outcome, nodes))
            decisions = _rows(self.decisions[stage], nodes - tree.stage_start[stage])
            used = _used_columns(decisions)
            parents = _rows(tree.parent, nodes)
            new = np.concatenate(([True], parents[1:] != parents[:-1]))
            rows, nodes = new.cumsum(dtype=np.int32) - 1, parents[new]
            kept = decisions if used.all() else decisions.compress(used, axis=1)
            stages.append(Nodes(rows, values, kept, used))
        first, stop = (ends[self.which].astype(np.int32) for ends in (paths.first, paths.stop))
        return Batch(leaves, first, stop, stages[::-1])


def _rows(table: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """Without a copy if they are consecutive, as in a tree whose paths all have one length."""
    if rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all():
        return table[rows[0] : rows[-1] + 1]
    return table.take(rows, axis=0)


def _used_columns(decisions: Floats) -> Bools:
    """Leaving columns out costs a copy, which pays only if they are many."""
    width = decisions.shape[1]
    if 2 * np.count_nonzero(decisions[:: len(decisions) // 32 + 1].any(axis=0)) > width:
        return np.ones(width, dtype=bool)
    return np.bitwise_or.reduce(decisions.view(np.int64), axis=0) != 0

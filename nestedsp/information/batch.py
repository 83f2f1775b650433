"""The data of some paths, as a task gets them. No worker needs the whole tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.information.paths import Paths


@dataclass(frozen=True, eq=False)
class Batch:
    """Paths of one length. Regrets are wanted at stages `first:stop`."""

    leaves: Ints
    first: Ints
    stop: Ints
    values: list[Floats]
    """For each stage, a row for each node that the paths have there."""
    decisions: list[Floats]
    position: Ints
    """For each stage and path, the row of its node."""

    def load(self) -> "Batch":
        return self

    def along(self, paths: slice) -> tuple[Floats, Floats]:
        """The random values and the decisions along each of these paths, a row a path."""
        rows = self.position[:, paths]
        values, decisions = (
            np.hstack([table[row] for table, row in zip(tables, rows, strict=True)])
            for tables in (self.values, self.decisions)
        )
        return values, decisions


@dataclass(frozen=True, eq=False)
class LazyBatch:
    """Cut out only when it is run or sent, so that the first workers need not wait for the rest."""

    paths: Paths
    which: slice
    values: Sequence[Floats]
    """For each stage, a row an outcome."""
    decisions: Sequence[Floats]
    """For each stage, a row a node."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, tuple(vars(self.load()).values())

    def load(self) -> Batch:
        paths, tree = self.paths, self.paths.tree
        leaves = paths.leaves[self.which]
        nodes: Ints = leaves
        stages = int(paths.last_stage[self.which.start]) + 1
        values, decisions = [], []
        position = np.empty((stages, len(nodes)), dtype=np.int32)
        rows: Ints = np.arange(len(nodes))
        for stage in reversed(range(stages)):
            position[stage] = rows
            values.append(self.values[stage][tree.outcome[nodes]])
            decisions.append(self.decisions[stage][nodes - tree.stage_start[stage]])
            parents = tree.parent[nodes]
            new = np.concatenate(([True], parents[1:] != parents[:-1]))
            nodes, rows = parents[new], (new.cumsum() - 1)[rows]
        first, stop = paths.first[self.which], paths.stop[self.which]
        return Batch(leaves, first, stop, values[::-1], decisions[::-1], position)

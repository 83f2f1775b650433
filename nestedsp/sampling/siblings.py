"""Many nodes of one stage, and the tails below them, as arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.process import Histories


@dataclass(frozen=True, eq=False)
class Siblings:
    """Nodes of one stage. Siblings have one owner, whose random stream they share."""

    histories: Histories
    owner: Ints
    """Ascending."""
    stream: Callable[[int], "np.random.Generator"]
    """Of an owner: the same object at every call."""

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, rows: Ints) -> "Siblings":
        return Siblings([table[rows] for table in self.histories], self.owner[rows], self.stream)

    @property
    def stage(self) -> int:
        return len(self.histories) - 1

    def rngs(self) -> "list[np.random.Generator]":
        return list(map(self.stream, self.owner.tolist()))


class Tails:
    """The random values of the stages after some nodes, a row a node."""

    def __init__(self, count: int, widths: Sequence[int]) -> None:
        self.table: Floats = np.zeros((count, sum(widths)))
        self.values = [self.table[:, a:b] for a, b in pairwise(accumulate(widths, initial=0))]
        """Views of `table`, stage by stage."""
        self.length: Ints = np.zeros(count, dtype=np.int64)
        """After how many stages each branch ends."""


def batches(rows: Ints, cells: int, most: int) -> Iterator[Ints]:
    """Splits rows that each need `cells` numbers into batches that need at `most` so many."""
    size = max(most // max(cells, 1), 1)
    return (rows[start : start + size] for start in range(0, len(rows), size))

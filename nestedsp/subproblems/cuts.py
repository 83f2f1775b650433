"""The cuts on the future cost at the boundary between two levels."""

from dataclasses import dataclass, fields

import numpy as np

from nestedsp.arrays import Floats, Ints, State, distinct_rows

FEASIBILITY = -1
BLAMED = 6
"""The rows that a message can name. It is part of the checkpoint format."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """A table of cuts on the state s.

    An optimality cut says that its group's mean future cost is at least intercept + gradient·s.
    A feasibility cut says that intercept + gradient·s is at most 0.
    """

    node: Ints
    """Of the lattice."""
    group: Ints
    """`FEASIBILITY` for a feasibility cut."""
    probability: Floats
    """Of the group."""
    intercept: Floats
    gradient: Floats
    child: Ints
    """For a feasibility cut, the infeasible child's position among its siblings."""
    blame: Ints
    """For a feasibility cut, `BLAMED` (tree node, row) pairs that cause it, padded with -1."""

    @classmethod
    def optimality(
        cls, node: Ints, group: Ints, probability: Floats, intercept: Floats, gradient: Floats
    ) -> "Cuts":
        blame = np.full((len(node), BLAMED, 2), -1, dtype=np.int32)
        return cls(node, group, probability, intercept, gradient, np.full(len(node), -1), blame)

    @classmethod
    def none(cls, width: int) -> "Cuts":
        index, number = np.zeros(0, dtype=np.int64), np.zeros(0)
        return cls.optimality(index, index, number, number, np.zeros((0, width)))

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, rows: Ints | slice) -> "Cuts":
        return Cuts(*(column[rows] for column in self._columns()))

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts.joined([self, other])

    @classmethod
    def joined(cls, parts: "list[Cuts]") -> "Cuts":
        return cls(*map(np.concatenate, zip(*(part._columns() for part in parts), strict=True)))

    def without(self, known: "Cuts") -> "Cuts":
        """These cuts, less repeats and those that are `known`."""
        rivals = known[np.flatnonzero(np.isin(known.intercept, self.intercept))]
        both = rivals + self
        keys = np.column_stack([both.node, both.group, both.intercept, both.gradient])
        first = distinct_rows(keys)[0]
        return both[first[first >= len(rivals)]]

    def snapshot(self) -> State:
        columns = dict(vars(self))
        return {"pool": columns.pop("node"), **columns}

    @classmethod
    def restored(cls, state: State) -> "Cuts":
        return cls(state["pool"], *(state[field.name] for field in fields(cls)[1:]))

    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]


class CutStore:
    """Every cut ever made at one boundary, by node.

    Cuts leave LPs but never the store: convergence and the recovery of duals both rest on that.
    A node's groups all get their first cut together, so it has either all of them or none.
    """

    def __init__(self, nodes: int, width: int) -> None:
        self._buffer = self.cuts = Cuts.none(width)
        self.groups = np.zeros(nodes, dtype=np.int64)
        self.newest = np.full(nodes, -1)
        """Each node's last cut."""

    def __len__(self) -> int:
        return len(self.cuts)

    def since(self, length: int) -> Cuts:
        return self.cuts[length:]

    def extend(self, news: Cuts) -> None:
        old, new = len(self), len(self) + len(news)
        if new > len(self._buffer):
            self._buffer = (self.cuts + news)[np.minimum(np.arange(new + new // 2), new - 1)]
        for column, added in zip(self._buffer._columns(), news._columns(), strict=True):
            column[old:new] = added
        self.cuts = self._buffer[:new]
        np.maximum.at(self.groups, news.node, news.group + 1)
        np.maximum.at(self.newest, news.node, np.arange(old, new))

    def __getstate__(self) -> tuple[int, Cuts]:
        return len(self.groups), self.cuts

    def __setstate__(self, state: tuple[int, Cuts]) -> None:
        nodes, cuts = state
        CutStore.__init__(self, nodes, cuts.gradient.shape[1])
        self.extend(cuts)


def without_noise(gradients: Floats) -> Floats:
    """Zeroes the entries that an LP solver would drop. Take the intercept afterwards."""
    sizes = np.abs(gradients)
    floor = np.maximum(1e-14 * sizes.max(axis=1, initial=0.0, keepdims=True), 2e-12)
    return np.where(sizes < floor, 0.0, gradients)

"""A sampled tree in two forms: linked nodes to change it, and arrays to solve and save it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nestedsp.arrays import Floats, Ints, State, distinct_rows
from nestedsp.problem.tree import NodeData, Tree

UNLISTED = 2**62
"""The `outcomes` of a node whose children are continuous, or too many to count in an array."""

_MARKS = ("key", "outcomes", "asked", "rounds", "quiet", "collapsed", "averaged")


@dataclass(slots=True, eq=False)
class Node:
    """A node with a real draw. One that has outcomes but no children is a *tip*, and has a tail."""

    history: tuple[Floats, ...]
    """The draws from the root's to this node's own."""
    values: Floats
    probability: float
    key: int
    """The source of the node's random streams."""
    outcomes: int
    """How many children the process gives it."""
    asked: int = 0
    """How many draws made its children, of which there are fewer if some were equal."""
    rounds: int = 0
    """How many times children were drawn."""
    quiet: int = 0
    """In how many iterations in a row its whole subtree was below the tolerance."""
    collapsed: int = 0
    averaged: int = 0
    """1 if its tail holds means."""
    children: list["Node"] = field(default_factory=list)
    tail: list[Floats] = field(default_factory=list)
    """Random values, one vector for each later stage."""
    number: int = -1
    """Its place in the tree that was last solved; -1 if it is newer."""

    @property
    def stage(self) -> int:
        return len(self.history) - 1

    @property
    def is_tip(self) -> bool:
        return self.outcomes > 0 and not self.children

    @property
    def is_complete(self) -> bool:
        """Whether every outcome is a child."""
        return self.asked >= self.outcomes

    def subtree(self) -> list["Node"]:
        """This node and its descendants, parents first."""
        nodes = [self]
        for node in nodes:
            nodes.extend(node.children)
        return nodes

    def scenarios(self) -> int:
        return sum(not node.children for node in self.subtree())


@dataclass(frozen=True, eq=False)
class SampledTree:
    """A tree, and what it takes to go on sampling it."""

    tree: Tree
    drawn: Ints
    """The nodes that are not part of a tail, ascending."""
    draws: tuple[Floats, ...]
    """For each stage that has any, those nodes' draws."""
    marks: dict[str, Ints]
    """Those nodes' whole-number fields."""

    @classmethod
    def of(cls, root: Node, widths: list[int]) -> "SampledTree":
        """The tree below `root` as arrays. `widths` counts each stage's random values."""
        nodes = root.subtree()
        parent = [-1] + [place for place, node in enumerate(nodes) for _ in node.children]
        stage = [node.stage for node in nodes]
        rows: list[list[Floats]] = [[] for _ in widths]
        draws: list[list[Floats]] = [[] for _ in range(stage[-1] + 1)]
        for node in nodes:
            rows[node.stage].append(node.values)
            draws[node.stage].append(node.history[-1])
        for place, node in enumerate(nodes):
            for later, values in enumerate(node.tail, node.stage + 1):
                parent.append(place if later == node.stage + 1 else len(parent) - 1)
                stage.append(later)
                rows[later].append(values)
        probability = np.ones(len(parent))
        probability[: len(nodes)] = [node.probability for node in nodes]
        stage_of = np.array(stage)
        tables, outcome = _distinct_values(rows, widths, stage_of)
        tree, order = Tree.sorted_from(np.array(parent), stage_of, probability, outcome, tables)
        marks: dict[str, Ints] = {
            name: np.array([getattr(node, name) for node in nodes], dtype=np.int64)
            for name in _MARKS
        }
        return cls(tree, np.flatnonzero(order < len(nodes)), tuple(map(np.array, draws)), marks)

    def with_data(self, process: Any) -> Tree:
        """The tree with its draws, where the process names them. A tail's are not kept: NaN."""
        data = []
        for stage, draws in enumerate(self.draws if hasattr(process, "data_places") else ()):
            places, names = process.data_places(stage), process.draw_names(stage)
            nodes = self.tree.nodes(stage)
            row = np.full(nodes.stop - nodes.start, len(draws))
            row[self.drawn[self.tree.stage[self.drawn] == stage] - nodes.start] = range(len(draws))
            table = np.vstack([draws[:, places], np.full(len(places), np.nan)])
            if places:
                data.append(NodeData(stage, tuple(names[place] for place in places), table, row))
        return replace(self.tree, data=tuple(data))

    def root(self) -> Node:
        """The tree as fresh linked nodes."""
        tree = self.tree
        draws = dict(zip(self.drawn.tolist(), (d for t in self.draws for d in t), strict=True))
        marks = zip(*(self.marks[name].tolist() for name in _MARKS), strict=True)
        owner: list[Node] = []
        columns = (tree.parent, tree.stage, tree.probability, tree.outcome)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for number, (parent, stage, probability, outcome) in enumerate(rows):
            values = tree.values[stage][outcome]
            if number not in draws:
                owner[parent].tail.append(values)
                owner.append(owner[parent])
                continue
            history = (*(owner[parent].history if number else ()), draws[number])
            owner.append(Node(history, values, probability, *next(marks)))
            owner[-1].number = number
            if number:
                owner[parent].children.append(owner[-1])
        return owner[0]

    @property
    def is_complete(self) -> bool:
        """Whether this is the process's whole tree."""
        return bool(np.all(self.marks["asked"] >= self.marks["outcomes"]))

    @property
    def has_means(self) -> bool:
        return bool(self.marks["averaged"].any())

    def same_as(self, other: "SampledTree") -> bool:
        """Whether no children were drawn or dropped between the two."""
        names = ("key", "asked", "rounds")
        return all(np.array_equal(self.marks[name], other.marks[name]) for name in names)

    def snapshot(self) -> State:
        """The tree's own arrays, `drawn`, `draws`, and an array for each of a node's marks."""
        tree = self.tree
        return {
            "parent": tree.parent,
            "stage": tree.stage,
            "probability": tree.probability,
            "outcome": tree.outcome,
            "values": list(tree.values),
            "drawn": self.drawn,
            "draws": list(self.draws),
            **self.marks,
        }

    @classmethod
    def from_snapshot(cls, state: State) -> "SampledTree":
        values = tuple(state["values"])
        tree = Tree(state["parent"], state["stage"], state["probability"], state["outcome"], values)
        marks = {name: state[name] for name in _MARKS}
        return cls(tree, state["drawn"], tuple(state["draws"]), marks)


def _distinct_values(
    rows: list[list[Floats]], widths: list[int], stage: Ints
) -> tuple[list[Floats], Ints]:
    tables = []
    outcome = np.zeros(len(stage), dtype=np.int64)
    for index, width in enumerate(widths):
        table = np.array(rows[index], dtype=float).reshape(len(rows[index]), width)
        first, outcome[stage == index] = distinct_rows(table)
        tables.append(table[first])
    return tables, outcome

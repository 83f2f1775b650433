"""A lattice that a file gives, as a data process. The tree is listed only when asked for.

A draw is the class of a node's future, then the node's named random values. Nodes with equal
successors are of one class, so independent data have one class a stage.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from nestedsp.arrays import Floats, Ints, State, offsets, ranges
from nestedsp.problem.process import History
from nestedsp.problem.tree import Tree
from nestedsp.processes.explicit import FiniteDistribution


@dataclass(frozen=True, eq=False)
class Layer:
    """One stage's distinct draws, and the edges to them from the classes of the stage before."""

    names: tuple[str, ...]
    """Of the places in a draw."""
    draws: Floats
    edge_start: Ints
    edge_draw: Ints
    edge_probability: Floats

    @property
    def classes(self) -> Ints:
        return self.draws[:, 0].astype(np.int64)


@dataclass(frozen=True, eq=False)
class Polynomials:
    """A stage's random entries as sums of terms, each a coefficient times some places of a draw.

    If the stage has several subproblems, the draw's second place says whose terms count.
    """

    width: int
    start: Ints
    """Subproblem s has terms `start[s]:start[s + 1]`."""
    entry: Ints
    coefficient: Floats
    factors: Ints
    """A row for each term, filled up with -1."""

    def at(self, draws: Floats) -> Floats:
        values = np.zeros((len(draws), self.width))
        padded = np.column_stack([draws, np.ones(len(draws))])
        subproblem = draws[:, 1] if len(self.start) > 2 else np.zeros(len(draws))
        for number in np.unique(subproblem).astype(np.int64):
            rows = np.flatnonzero(subproblem == number)[:, None]
            own = slice(self.start[number], self.start[number + 1])
            terms = np.tile(self.coefficient[own], (len(rows), 1))
            for places in self.factors[own].T:
                terms *= padded[rows, places]
            np.add.at(values, (rows, self.entry[own]), terms)
        return values


@dataclass(frozen=True, eq=False)
class LatticeProcess:
    """Each stage's law depends only on the class that was drawn last."""

    layers: tuple[Layer, ...]
    polynomials: tuple[Polynomials, ...]
    validation: tuple[Floats, ...] = ()
    """The file's own test paths, if any: a table a stage, a draw a path, NaN after its end."""

    def draw_names(self, stage: int) -> tuple[str, ...]:
        return self.layers[stage].names

    def data_places(self, stage: int) -> list[int]:
        names = self.draw_names(stage)
        return list(range(1 + (names[1:2] == ("subproblem",)), len(names)))

    def remembered(self, stage: int) -> Ints:
        return self._draw_start[stage : stage + 1]

    @cached_property
    def _draw_start(self) -> Ints:
        return offsets(np.array([len(layer.names) for layer in self.layers]))

    def conditional(self, history: History) -> FiniteDistribution:
        if len(history) == len(self.layers):
            return FiniteDistribution(np.zeros((0, 1)), np.zeros(0))
        layer, above = self.layers[len(history)], int(history[-1][0]) if len(history) else 0
        edges = slice(layer.edge_start[above], layer.edge_start[above + 1])
        return FiniteDistribution(
            layer.draws[layer.edge_draw[edges]], layer.edge_probability[edges]
        )

    def values(self, history: History, draws: Floats) -> Floats:
        values = self.polynomials[len(history)].at(draws.reshape(-1, draws.shape[-1]))
        return values.reshape(*draws.shape[:-1], values.shape[1])

    values_of_many = values

    def node_counts(self) -> list[int]:
        return list(self._sizes[0])

    def scenarios(self) -> int:
        return self._sizes[1]

    @cached_property
    def _sizes(self) -> tuple[list[int], int]:
        """The tree's nodes by stage, and its leaves, in Python's integers, which never overflow."""
        counts, leaves, paths = [], 0, np.ones(1, dtype=object)
        for layer in self.layers:
            children = np.diff(layer.edge_start)
            leaves += paths[children == 0].sum()
            above, paths = paths, np.zeros(layer.classes.max() + 1, dtype=object)
            np.add.at(paths, layer.classes[layer.edge_draw], above.repeat(children))
            counts.append(paths.sum())
        return counts, leaves + counts[-1]

    def tree(self) -> Tree:
        starts = offsets(np.array(self.node_counts()))
        parent, outcome = np.empty((2, starts[-1]), dtype=np.int32)
        probability = np.empty(starts[-1])
        classes: Ints = np.zeros(1, dtype=np.int64)
        for layer, (begin, end) in zip(self.layers, pairwise(starts), strict=True):
            children = np.diff(layer.edge_start)[classes]
            edges = ranges(layer.edge_start[classes], children)
            parent[begin:end] = np.arange(begin - len(classes), begin).repeat(children)
            outcome[begin:end] = layer.edge_draw[edges]
            probability[begin:end] = layer.edge_probability[edges]
            classes = layer.classes[outcome[begin:end]]
        stage = np.arange(len(self.layers), dtype=np.int32).repeat(np.diff(starts))
        tables = [own.at(x.draws) for own, x in zip(self.polynomials, self.layers, strict=True)]
        return Tree(parent, stage, probability, outcome, tuple(tables))

    def snapshot(self) -> State:
        return {
            "layers": [vars(layer) for layer in self.layers],
            "polynomials": [vars(own) for own in self.polynomials],
            "validation": list(self.validation),
        }

    @classmethod
    def from_snapshot(cls, state: State) -> "LatticeProcess":
        layers = (Layer(**own | {"names": tuple(own["names"])}) for own in state["layers"])
        polynomials = (Polynomials(**own) for own in state["polynomials"])
        return cls(tuple(layers), tuple(polynomials), tuple(state["validation"]))

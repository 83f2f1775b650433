"""The lattice: a scenario tree whose repeats are merged.

Tree nodes whose children have the same data and futures are one *node* of the lattice, and share
their cuts. An *edge* leads from a node, with a probability, to an *outcome*: the next stage's data
and the node that follows. With independent stages, each stage has one node.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, distinct_numbers, distinct_rows, offsets, ranges
from nestedsp.problem.assemble import Slab
from nestedsp.problem.tree import Tree


@dataclass(frozen=True, eq=False)
class Transition:
    """One stage's outcomes, and the edges that lead to them from the nodes of the stage before."""

    values: Floats
    tree_node: Ints
    """The first tree node that has each outcome. This and the next three are by outcome."""
    value_row: Ints
    possible: Bools
    next_node: Ints
    """-1 where the branch ends."""
    edge_start: Ints
    edge_outcome: Ints
    edge_probability: Floats

    @property
    def edge_count(self) -> Ints:
        return np.diff(self.edge_start)


@dataclass(frozen=True, eq=False)
class Generation:
    """The tree nodes at one depth below some outcomes, their *heads*, in tree order."""

    outcome: Ints
    parent: Ints
    birth: Ints
    """Position among siblings."""
    head: Ints
    weight: Floats

    def slab(self, transition: Transition) -> Slab:
        """These nodes as part of an LP."""
        # Costs that can never be paid must not steer the LP, or make it unbounded.
        weight = self.weight * transition.possible[self.outcome]
        return Slab(transition.values[transition.value_row[self.outcome]], self.parent, weight)


def build_lattice(tree: Tree, share: bool) -> list[Transition]:
    """One transition for each stage that has nodes. Without `share`, nothing is merged."""
    lattice: list[Transition] = []
    last = int(tree.stage[-1])
    next_node: Ints = np.broadcast_to(-1, len(tree) - tree.stage_start[last])
    for stage in range(last, -1, -1):
        nodes = tree.nodes(stage)
        row, possible = tree.outcome[nodes], tree.possible[nodes]
        if share:
            unlike, content = distinct_rows(tree.values[stage])
            key = (2 * content)[row]
            key += possible
            if stage < last:
                key += (next_node + 1) * (2 * len(unlike))
            first, outcome = distinct_numbers(key)
        else:
            first = outcome = np.arange(len(row))
        above = tree.nodes(stage - 1) if stage else slice(-1, 0)
        starts = tree.parent[nodes].searchsorted(
            np.arange(above.start, above.stop + 1, dtype=tree.parent.dtype)
        )
        counts, probability = np.diff(starts), tree.probability[nodes]
        parents, node_above = distinct_lists(starts, outcome, probability)
        edges = ranges(starts[parents], counts[parents])
        lattice.append(
            Transition(
                tree.values[stage],
                first + nodes.start,
                row[first],
                possible[first],
                next_node[first],
                offsets(counts[parents]),
                outcome[edges].astype(np.int64),
                probability[edges],
            )
        )
        next_node = node_above
    return lattice[::-1]


def distinct_lists(starts: Ints, items: Ints, probability: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal lists of (item, probability), and each list's set or -1."""
    counts = np.diff(starts)
    if len(counts) > 1 and (counts == counts[0]).all() and counts[0]:
        tables = items.reshape(len(counts), -1), probability.reshape(len(counts), -1)
        # Independent stages, which make the largest trees, are settled without a copy.
        if all((table == table[0]).all() for table in tables):
            return np.zeros(1, dtype=np.int64), np.zeros(len(counts), dtype=np.int64)
    leader = np.full(len(counts), -1)
    for count in np.unique(counts[counts > 0]):
        lists = np.flatnonzero(counts == count)
        if len(lists) == 1:
            leader[lists] = lists
            continue
        places = starts[lists, None] + np.arange(count)
        first, label = distinct_rows(np.hstack([items[places], probability[places]]))
        leader[lists] = lists[first][label]
    leads = leader == np.arange(len(counts))
    return np.flatnonzero(leads), np.where(leader >= 0, np.cumsum(leads)[leader] - 1, -1)


def unfold(lattice: list[Transition], heads: Ints, weights: Floats) -> list[Generation]:
    """The subtrees of these outcomes of `lattice[0]`, down to the last stage given."""
    places = np.arange(len(heads))
    generations = [Generation(heads, places, places, places, weights)]
    for above, transition in pairwise(lattice):
        generation = generations[-1]
        node = above.next_node[generation.outcome]
        starts = transition.edge_start[node]
        counts = np.where(node >= 0, transition.edge_start[node + 1] - starts, 0)
        edges = ranges(starts, counts)
        parent = np.repeat(np.arange(len(counts)), counts)
        weight = generation.weight[parent] * transition.edge_probability[edges]
        birth = edges - starts[parent]
        generations.append(
            Generation(
                transition.edge_outcome[edges], parent, birth, generation.head[parent], weight
            )
        )
    return generations

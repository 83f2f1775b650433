"""The tree with its repeats merged.

Nodes are of one *kind* if they and their subtrees have the same data. Nodes have one *future* if
their children, in order, have the same kinds and probabilities; they then share one pool of cuts.
Under stagewise independence a stage has a kind for each outcome and a single future.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, distinct_rows, offsets, ranges
from nestedsp.model.assemble import Slab
from nestedsp.model.tree import Tree


@dataclass(frozen=True, eq=False)
class Tier:
    """One stage's kinds, and the edges that lead to them from the futures of the stage before."""

    values: Floats
    node: Ints
    """The first node of each kind."""
    outcome: Ints
    possible: Bools
    future: Ints
    """-1 where the branch ends."""
    edge_start: Ints
    edge_kind: Ints
    edge_probability: Floats

    @property
    def edge_count(self) -> Ints:
        return np.diff(self.edge_start)


@dataclass(frozen=True, eq=False)
class Rank:
    """The nodes at one depth below some heads, in tree order."""

    kind: Ints
    parent: Ints
    birth: Ints
    """Position among siblings."""
    head: Ints
    weight: Floats

    def slab(self, tier: Tier) -> Slab:
        """Costs that can never be paid must not steer an LP, or make it unbounded."""
        weight = self.weight * tier.possible[self.kind]
        return Slab(tier.values[tier.outcome[self.kind]], self.parent, weight)


def build_lattice(tree: Tree, share: bool) -> list[Tier]:
    """One tier for each stage that has nodes. Without `share`, each node is its own kind."""
    tiers: list[Tier] = []
    last = int(tree.stage[-1])
    future = np.full(len(tree) - tree.stage_start[last], -1)
    for stage in range(last, -1, -1):
        nodes = tree.nodes(stage)
        outcome, possible = tree.outcome[nodes], tree.possible[nodes]
        if share:
            content = distinct_rows(tree.values[stage])[1][outcome]
            key = (future + 1) * (2 * len(tree.values[stage])) + 2 * content + possible
            first, kind = distinct_rows(key[:, None])
        else:
            first = kind = np.arange(len(outcome))
        counts = tree.child_count[tree.nodes(stage - 1)] if stage else np.ones(1, dtype=np.int64)
        starts, probability = offsets(counts), tree.probability[nodes]
        parents, future_above = distinct_lists(starts, kind, probability)
        edges = ranges(starts[parents], counts[parents])
        tiers.append(
            Tier(
                tree.values[stage],
                first + nodes.start,
                outcome[first],
                possible[first],
                future[first],
                offsets(counts[parents]),
                kind[edges],
                probability[edges],
            )
        )
        future = future_above
    return tiers[::-1]


def distinct_lists(starts: Ints, items: Ints, probability: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal lists of (item, probability), and each list's set or -1."""
    counts = np.diff(starts)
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


def unfold(tiers: list[Tier], heads: Ints, weights: Floats) -> list[Rank]:
    """The subtrees of these kinds of `tiers[0]`, down to the last tier given."""
    places = np.arange(len(heads))
    ranks = [Rank(heads, places, places, places, weights)]
    for above, tier in pairwise(tiers):
        rank = ranks[-1]
        future = above.future[rank.kind]
        starts = tier.edge_start[future]
        counts = np.where(future >= 0, tier.edge_start[future + 1] - starts, 0)
        edges = ranges(starts, counts)
        parent = np.repeat(np.arange(len(counts)), counts)
        weight = rank.weight[parent] * tier.edge_probability[edges]
        birth = edges - starts[parent]
        ranks.append(Rank(tier.edge_kind[edges], parent, birth, rank.head[parent], weight))
    return ranks

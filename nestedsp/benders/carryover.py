"""Carries cuts and bases from one tree's solve to another's, matching subtrees by content."""

from dataclasses import dataclass, replace
from hashlib import blake2b
from itertools import pairwise

import numpy as np

from nestedsp.arrays import offsets, ranges
from nestedsp.benders.passes import Passes
from nestedsp.problem.scaling import Scaled
from nestedsp.problem.tree import Tree
from nestedsp.subproblems.cuts import FEASIBILITY


@dataclass(frozen=True, eq=False)
class Side:
    """One of the two solves. `tree` is unscaled, since the two may differ in units."""

    tree: Tree
    scaled: Scaled
    passes: Passes

    def boundaries(self) -> list[int]:
        return [level.first_stage for level in self.passes.levels]

    def fingerprints(self) -> tuple[list[list[bytes]], list[list[bytes]]]:
        """By level: a digest of all that lies below each node, and each outcome's own data."""
        nodes, own = [], []
        futures: list[bytes] = []
        for level in reversed(self.passes.levels):
            for depth, transition in reversed(list(enumerate(level.lattice))):
                values = self.tree.values[level.first_stage + depth][transition.value_row]
                data = [row.tobytes() for row in values]
                following = [futures[node] if node >= 0 else b"" for node in transition.next_node]
                possible = [bytes([flag]) for flag in transition.possible.tolist()]
                outcomes = list(map(_digest, data, possible, following))
                below = [outcomes[outcome] for outcome in transition.edge_outcome.tolist()]
                futures = [
                    _digest(transition.edge_probability[begin:end].tobytes(), *below[begin:end])
                    for begin, end in pairwise(transition.edge_start.tolist())
                ]
            nodes.append(futures)
            own.append(data)
        return nodes[::-1], own[::-1]


def _digest(*parts: bytes) -> bytes:
    return blake2b(b"".join(parts), digest_size=16).digest()


def carry_over(old: Side, new: Side) -> None:
    """Copies bases, and cuts below whose node nothing has changed. Both must have one core."""
    (old_nodes, old_own), (new_nodes, new_own) = old.fingerprints(), new.fingerprints()
    before, after = old.boundaries(), new.boundaries()
    for index, first in enumerate(after):
        if first not in before:
            continue
        old_index = before.index(first)
        saved = old.passes.dispatcher.bases[old_index].by_outcome
        by_data = {old_own[old_index][outcome]: basis for outcome, basis in saved.items()}
        new.passes.dispatcher.bases[index].update(
            {
                outcome: by_data[data].without_cuts()
                for outcome, data in enumerate(new_own[index])
                if data in by_data
            }
        )
        if saved and not new.passes.dispatcher.bases[index].by_outcome:
            new.passes.dispatcher.bases[index].update(
                {0: next(iter(saved.values())).without_cuts()}
            )
        # The recovery of duals needs the cuts behind a cut. Other levels would not have them, and
        # of several old nodes with equal data, only one hands its cuts on.
        distinct = all(len(set(nodes)) == len(nodes) for nodes in old_nodes[old_index + 1 :])
        same_state = np.array_equal(
            old.passes.levels[old_index].state, new.passes.levels[index].state
        )
        if index and distinct and same_state and before[old_index:] == after[index:]:
            _carry_cuts(old, old_index, old_nodes[old_index], new, index, new_nodes[index])


def _carry_cuts(
    old: Side, old_index: int, old_nodes: list[bytes], new: Side, index: int, new_nodes: list[bytes]
) -> None:
    number = {digest: node for node, digest in enumerate(old_nodes)}
    source = np.array([number.get(digest, -1) for digest in new_nodes])
    kept = np.flatnonzero(source >= 0)
    level, old_level = new.passes.levels[index], old.passes.levels[old_index]
    counts = level.head.edge_count[kept]
    groups = old.passes.separators[old_index - 1].edge_group
    new.passes.separators[index - 1].edge_group[ranges(level.head.edge_start[kept], counts)] = (
        groups[ranges(old_level.head.edge_start[source[kept]], counts)]
    )
    cuts = old.passes.stores[old_index - 1].cuts
    order, per_node = (
        np.argsort(cuts.node, kind="stable"),
        np.bincount(cuts.node, minlength=len(old_nodes)),
    )
    cuts = cuts[order[ranges(offsets(per_node)[source[kept]], per_node[source[kept]])]]
    unit = np.where(cuts.group == FEASIBILITY, 1.0, old.scaled.objective / new.scaled.objective)
    per_state = (new.scaled.column / old.scaled.column)[level.state]
    moved = replace(
        cuts,
        node=np.repeat(kept, per_node[source[kept]]),
        intercept=cuts.intercept * unit,
        gradient=cuts.gradient * unit[:, None] * per_state,
        blame=np.full_like(cuts.blame, -1),
    )
    new.passes.stores[index - 1].extend(moved)

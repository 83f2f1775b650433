"""Carries cuts and bases from one tree's solve to another's, matching subtrees by content."""

from dataclasses import dataclass, replace
from hashlib import blake2b
from itertools import pairwise

import numpy as np

from nestedsp.arrays import offsets, ranges
from nestedsp.benders.cuts import FEASIBILITY
from nestedsp.benders.sweep import Sweep
from nestedsp.model.scaling import Scaled
from nestedsp.model.tree import Tree


@dataclass(frozen=True, eq=False)
class Side:
    """One of the two solves. `tree` is unscaled, since the two may differ in units."""

    tree: Tree
    scaled: Scaled
    sweep: Sweep

    def boundaries(self) -> list[int]:
        return [level.first_stage for level in self.sweep.levels]

    def fingerprints(self) -> tuple[list[list[bytes]], list[list[bytes]]]:
        """For each level, a digest of all that lies below each pool, and each kind's own data."""
        pools, own = [], []
        futures: list[bytes] = []
        for level in reversed(self.sweep.levels):
            for stage, tier in reversed(list(enumerate(level.tiers, start=level.first_stage))):
                data = [row.tobytes() for row in self.tree.values[stage][tier.outcome]]
                kinds = [
                    _digest(row, bytes([possible]), futures[future] if future >= 0 else b"")
                    for row, possible, future in zip(
                        data, tier.possible.tolist(), tier.future.tolist(), strict=True
                    )
                ]
                below, starts = (
                    [kinds[kind] for kind in tier.edge_kind.tolist()],
                    tier.edge_start.tolist(),
                )
                futures = [
                    _digest(tier.edge_probability[begin:end].tobytes(), *below[begin:end])
                    for begin, end in pairwise(starts)
                ]
            pools.append(futures)
            own.append(data)
        return pools[::-1], own[::-1]


def _digest(*parts: bytes) -> bytes:
    return blake2b(b"".join(parts), digest_size=16).digest()


def carry_over(old: Side, new: Side) -> None:
    """Both must come from one core. A cut moves only if nothing below its pool has changed."""
    (old_pools, old_own), (new_pools, new_own) = old.fingerprints(), new.fingerprints()
    before, after = old.boundaries(), new.boundaries()
    for index, first in enumerate(after):
        if first not in before:
            continue
        old_index = before.index(first)
        saved = old.sweep.dispatcher.bases[old_index].by_kind
        by_data = {old_own[old_index][kind]: basis for kind, basis in saved.items()}
        new.sweep.dispatcher.bases[index].update(
            {
                kind: by_data[data].without_cuts()
                for kind, data in enumerate(new_own[index])
                if data in by_data
            }
        )
        if saved and not new.sweep.dispatcher.bases[index].by_kind:
            new.sweep.dispatcher.bases[index].update({0: next(iter(saved.values())).without_cuts()})
        # The recovery of duals needs the cuts behind a cut. Other levels would not have them, and
        # of several old pools with equal data, only one hands its cuts on.
        distinct = all(len(set(pools)) == len(pools) for pools in old_pools[old_index + 1 :])
        same_state = np.array_equal(
            old.sweep.levels[old_index].state, new.sweep.levels[index].state
        )
        if index and distinct and same_state and before[old_index:] == after[index:]:
            _carry_cuts(old, old_index, old_pools[old_index], new, index, new_pools[index])


def _carry_cuts(
    old: Side, old_index: int, old_pools: list[bytes], new: Side, index: int, new_pools: list[bytes]
) -> None:
    number = {digest: pool for pool, digest in enumerate(old_pools)}
    source = np.array([number.get(digest, -1) for digest in new_pools])
    kept = np.flatnonzero(source >= 0)
    level, old_level = new.sweep.levels[index], old.sweep.levels[old_index]
    counts = level.head.edge_count[kept]
    groups = old.sweep.separators[old_index - 1].edge_group
    new.sweep.separators[index - 1].edge_group[ranges(level.head.edge_start[kept], counts)] = (
        groups[ranges(old_level.head.edge_start[source[kept]], counts)]
    )
    cuts = old.sweep.dispatcher.stores[old_index - 1].value.cuts
    order, per_pool = (
        np.argsort(cuts.pool, kind="stable"),
        np.bincount(cuts.pool, minlength=len(old_pools)),
    )
    cuts = cuts[order[ranges(offsets(per_pool)[source[kept]], per_pool[source[kept]])]]
    unit = np.where(cuts.group == FEASIBILITY, 1.0, old.scaled.objective / new.scaled.objective)
    per_state = (new.scaled.column / old.scaled.column)[level.state]
    moved = replace(
        cuts,
        pool=np.repeat(kept, per_pool[source[kept]]),
        intercept=cuts.intercept * unit,
        gradient=cuts.gradient * unit[:, None] * per_state,
        blame=np.full_like(cuts.blame, -1),
    )
    new.sweep.dispatcher.stores[index - 1].value.extend(moved)

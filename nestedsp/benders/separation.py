"""Turns a layer's results into the cuts that the level above still lacks."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets, run_starts, sum_by
from nestedsp.benders.contract import Children, CutStrategy
from nestedsp.benders.cuts import Cuts, CutStore, without_noise
from nestedsp.benders.feasibility import feasibility_cuts
from nestedsp.benders.layer import Jobs, Layer
from nestedsp.benders.messages import Fault
from nestedsp.benders.recovery.diagnosis import Blame
from nestedsp.benders.structure.levels import Level

_CUTS_PER_GROUP = 100
"""In one round, for a pool that many states visit."""


@dataclass(frozen=True, eq=False)
class Slots:
    """A slot is a group of a visit; until its pool is grouped, each child is a group."""

    of_job: Ints
    start: Ints
    visit: Ints
    group: Ints
    probability: Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    cuts: Cuts
    gain: float
    """By how much they raise the expected future cost."""
    lacking: Bools
    """The visits whose own cuts were needed but had to wait."""


class Separator:
    """Serves the boundary above `level`."""

    def __init__(
        self, above: Level, level: Level, store: CutStore, strategy: CutStrategy, blame: Blame
    ) -> None:
        self._level, self._store, self._strategy, self._blame = level, store, strategy, blame
        self.edge_group = np.full(len(level.head.edge_kind), -1)
        exits = np.diff(above.exit_start)
        self._siblings, self._parent_rows = np.zeros((2, level.pools), dtype=np.int64)
        self._siblings[above.exit_pool] = np.repeat(exits, exits)
        self._parent_rows[above.exit_pool] = np.repeat(above.rows, exits)
        self._slots: tuple[Jobs, Slots] | None = None

    def slots(self, jobs: Jobs) -> Slots:
        if self._slots is None or self._slots[0] is not jobs:
            group = self.edge_group[jobs.edge]
            group = np.where(group < 0, np.arange(len(jobs)) - jobs.start[jobs.visit], group)
            counts = np.maximum.reduceat(group, jobs.start[:-1]) + 1
            start, visit = offsets(counts), np.repeat(np.arange(len(counts)), counts)
            of_job = (start[jobs.visit] + group).astype(np.int32)
            probability = np.bincount(of_job, jobs.probability).astype(float)
            number = np.arange(len(visit)) - start[visit]
            self._slots = jobs, Slots(of_job, start, visit, number, probability)
        return self._slots[1]

    def propose(
        self, layer: Layer, sums: Floats, faults: list[Fault], threshold: float
    ) -> Proposal:
        """The cuts violated by over `threshold`.

        `sums` has each slot's value and gradient times probability, or NaN.
        """
        sums = self._group_new_pools(layer, sums)
        slots, pool = self.slots(layer.jobs), layer.jobs.pool
        linear = sums / np.where(slots.probability > 0, slots.probability, 1.0)[:, None]
        value, gradient = linear[:, 0], without_noise(linear[:, 1:])
        unusable = ~_whole(slots, value) & (self._store.groups[pool] == 0)
        value[unusable[slots.visit]] = np.nan
        intercept = value - np.einsum("ij,ij->i", gradient, layer.state[slots.visit])

        target = value - threshold - 1e-11 * np.abs(value)
        need = np.fmax(target - self._model(layer, slots), 0.0)
        gain = np.minimum(need, 1e300) @ (layer.weight[slots.visit] * slots.probability)
        chosen, lacking = need > 0, np.zeros(len(pool), dtype=bool)
        for visits in _shared_visits(pool):
            table = slots.start[visits, None] + np.arange(np.diff(slots.start)[visits[0]])
            chosen[table], lacking[visits] = _covering(
                need[table], target[table], intercept[table], gradient[table], layer.state[visits]
            )
        rows = np.flatnonzero(chosen)
        cuts = Cuts.optimality(
            pool[slots.visit[rows]],
            slots.group[rows],
            slots.probability[rows],
            intercept[rows],
            gradient[rows],
        )
        if faults:
            cuts += feasibility_cuts(layer, faults, self._store, self._blame)
        return Proposal(cuts, float(gain), lacking)

    def _group_new_pools(self, layer: Layer, sums: Floats) -> Floats:
        jobs, level, old = layer.jobs, self._level, self.slots(layer.jobs)
        ungrouped = self.edge_group[jobs.edge[jobs.start[:-1]]] < 0
        ready = np.flatnonzero(ungrouped & _whole(old, sums[:, 0]))
        if not len(ready):
            return sums
        for visit in ready[np.unique(jobs.pool[ready], return_index=True)[1]]:
            own, pool = slice(old.start[visit], old.start[visit + 1]), jobs.pool[visit]
            probability = old.probability[own]
            linear = sums[own] / np.where(probability > 0, probability, 1.0)[:, None]
            sizes = (
                self._siblings[pool],
                self._parent_rows[pool],
                level.rows[jobs.family[jobs.start[visit]]],
            )
            children = Children(probability, linear[:, 0], linear[:, 1:], *map(int, sizes))
            labels = np.asarray(self._strategy.group(children))
            # A child that costs nothing needs no group of its own.
            labels = np.where(probability > 0, labels, labels[probability.argmax()])
            edges = slice(level.head.edge_start[pool], level.head.edge_start[pool + 1])
            self.edge_group[edges] = np.unique(labels, return_inverse=True)[1]
        self._slots = None
        merged = np.empty(len(sums), dtype=np.int64)
        merged[old.of_job] = self.slots(jobs).of_job
        return sum_by(merged, sums)[1]

    def _model(self, layer: Layer, slots: Slots) -> Floats:
        """The best that the store's cuts say of each slot at its state."""
        cuts, pool = self._store.cuts, layer.jobs.pool
        model = np.full(len(slots.visit), -np.inf)
        alone = np.flatnonzero(np.bincount(pool)[pool] == 1)
        visit_of_pool = np.full(self._level.pools, -1)
        visit_of_pool[pool[alone]] = alone
        rows = np.flatnonzero((visit_of_pool[cuts.pool] >= 0) & (cuts.group >= 0))
        visit = visit_of_pool[cuts.pool[rows]]
        heights = cuts.intercept[rows] + np.einsum(
            "ij,ij->i", cuts.gradient[rows], layer.state[visit]
        )
        np.maximum.at(model, slots.start[visit] + cuts.group[rows], heights)
        for visits in _shared_visits(pool):
            rows = np.flatnonzero((cuts.pool == pool[visits[0]]) & (cuts.group >= 0))
            if not len(rows):
                continue
            rows = rows[np.argsort(cuts.group[rows], kind="stable")]
            starts = run_starts(cuts.group[rows])
            for part in np.array_split(visits, len(visits) * len(rows) // 2_000_000 + 1):
                heights = layer.state[part] @ cuts.gradient[rows].T + cuts.intercept[rows]
                places = slots.start[part, None] + np.arange(len(starts))
                model[places] = np.maximum.reduceat(heights, starts, axis=1)
        return model


def _whole(slots: Slots, value: Floats) -> Bools:
    """Whether every slot of each visit has a value."""
    return np.logical_and.reduceat(~np.isnan(value), slots.start[:-1])


def _shared_visits(pool: Ints) -> list[Ints]:
    """The visits of each pool that has several."""
    shared = np.flatnonzero(np.bincount(pool)[pool] > 1)
    shared = shared[np.argsort(pool[shared], kind="stable")]
    return np.split(shared, run_starts(pool[shared])[1:]) if len(shared) else []


def _covering(
    need: Floats, target: Floats, intercept: Floats, gradient: Floats, states: Floats
) -> tuple[Bools, Bools]:
    """Few cuts that bring all visits up to `target`, most needed first; and the visits that
    are still short of it. The axes are visit and group."""
    chosen = np.zeros(need.shape, dtype=bool)
    groups = np.arange(need.shape[1])
    for _ in range(_CUTS_PER_GROUP):
        best = need.argmax(axis=0)
        live = groups[need[best, groups] > 0]
        if not len(live):
            break
        best = best[live]
        chosen[best, live] = True
        heights = states @ gradient[best, live].T + intercept[best, live]
        need[:, live] = np.fmin(need[:, live], target[:, live] - heights)
        need[best, live] = 0.0
    return chosen, need.max(axis=1) > 0

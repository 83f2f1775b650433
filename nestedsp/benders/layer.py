"""The coordinator's record of one level: the states that reach it and what its jobs gave.

A *visit* is a distinct pair of a pool and a state. It has a job for each edge of the pool.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, State, coarse, distinct_rows, offsets, ranges
from nestedsp.benders.messages import Answers, JobStatus
from nestedsp.benders.structure.levels import Level

_SAVED = ("state", "weight", "source", "value", "lacking")


class Jobs:
    """The numbering of the jobs of some visits, and of their exits and decisions."""

    def __init__(self, level: Level, pool: Ints) -> None:
        self.level, self.pool = level, pool
        self.counts = level.head.edge_count[pool]
        self.start = offsets(self.counts)
        self.visit = np.repeat(np.arange(len(pool), dtype=np.int32), self.counts)
        self.edge = ranges(level.head.edge_start[pool], self.counts).astype(np.int32)

    def __len__(self) -> int:
        return len(self.edge)

    @cached_property
    def kind(self) -> Ints:
        return self.level.head.edge_kind[self.edge]

    @cached_property
    def family(self) -> Ints:
        return self.level.family[self.kind]

    @cached_property
    def probability(self) -> Floats:
        return self.level.head.edge_probability[self.edge]

    @cached_property
    def by_family(self) -> Ints:
        """The order in which jobs are best solved."""
        return np.lexsort((self.kind, self.level.variant[self.kind], self.family))

    @cached_property
    def exit_counts(self) -> Ints:
        return np.diff(self.level.exit_start)[self.family]

    @cached_property
    def exit_start(self) -> Ints:
        return offsets(self.exit_counts)

    @cached_property
    def exit_job(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.exit_counts)

    @cached_property
    def _family_exit(self) -> Ints:
        return ranges(self.level.exit_start[self.family], self.exit_counts)

    @cached_property
    def exit_pool(self) -> Ints:
        return self.level.exit_pool[self._family_exit]

    @cached_property
    def exit_weight(self) -> Floats:
        return self.level.exit_weight[self._family_exit]

    @cached_property
    def primal_start(self) -> Ints:
        return offsets(self.level.columns[self.family])

    def exits_of(self, jobs: Ints) -> Ints:
        return ranges(self.exit_start[jobs], self.exit_counts[jobs])

    def primal_of(self, jobs: Ints) -> Ints:
        return ranges(self.primal_start[jobs], self.level.columns[self.family[jobs]])


@dataclass(frozen=True, eq=False)
class Solved:
    """The jobs' results, kept for every level but the last."""

    status: Ints
    cuts_seen: Ints
    """How many cuts were in the store when each job was solved."""
    linear: Floats
    cost: Floats
    primal: Floats
    exit_state: Floats

    @classmethod
    def blank(cls, jobs: Jobs) -> "Solved":
        level, count = jobs.level, len(jobs)
        return cls(
            np.zeros(count, dtype=np.int8),
            np.zeros(count, dtype=np.int64),
            np.zeros((count, 1 + len(level.state))),
            np.zeros(count),
            np.zeros(jobs.primal_start[-1]),
            np.zeros((jobs.exit_start[-1], len(level.next_state))),
        )

    @classmethod
    def of(cls, answers: Answers, cuts_seen: int) -> "Solved":
        cost, primal, exit_state = answers.cost, answers.primal, answers.exit_state
        assert cost is not None
        assert primal is not None
        assert exit_state is not None
        seen = np.full(len(cost), cuts_seen)
        return cls(answers.status, seen, answers.linear, cost, primal, exit_state)

    def take(self, jobs: Jobs, chosen: Ints) -> "Solved":
        by_job = {
            name: getattr(self, name)[chosen] for name in ("status", "cuts_seen", "linear", "cost")
        }
        primal, states = self.primal[jobs.primal_of(chosen)], self.exit_state[jobs.exits_of(chosen)]
        return Solved(**by_job, primal=primal, exit_state=states)

    def updated(self, jobs: Jobs, chosen: Ints, news: "Solved") -> "Solved":
        """A copy, since the best solution so far may be this very object."""
        places = {"primal": jobs.primal_of(chosen), "exit_state": jobs.exits_of(chosen)}
        arrays = {name: array.copy() for name, array in vars(self).items()}
        for name, array in arrays.items():
            array[places.get(name, chosen)] = getattr(news, name)
        return Solved(**arrays)

    @property
    def feasible(self) -> bool:
        return bool(((self.status >= JobStatus.OPTIMAL) & (self.status <= JobStatus.BOXED)).all())


@dataclass(frozen=True, eq=False)
class Layer:
    jobs: Jobs
    state: Floats
    weight: Floats
    """The probability of each visit."""
    source: Ints
    """The visit that each exit of the layer above makes."""
    value: Floats
    """For the last level, each visit's expected cost; NaN until known."""
    lacking: Bools
    """For the last level, the visits whose cuts were not all kept, so that it must solve again."""
    solved: Solved | None

    @classmethod
    def fresh(cls, jobs: Jobs, state: Floats, weight: Floats, source: Ints, last: bool) -> "Layer":
        value, lacking = np.full(len(state), np.nan), np.zeros(len(state), dtype=bool)
        return cls(
            jobs, state, weight, source, value, lacking, None if last else Solved.blank(jobs)
        )

    @classmethod
    def top(cls, level: Level) -> "Layer":
        first = np.zeros(1, dtype=np.int64)
        return cls.fresh(Jobs(level, first), np.zeros((1, 0)), np.ones(1), first, last=False)

    @property
    def results(self) -> Solved:
        assert self.solved is not None
        return self.solved

    def below(self, level: Level, last: bool, old: "Layer | None") -> "Layer":
        """The layer that this one's decisions lead to, keeping what `old` knew of its visits."""
        jobs, states = self.jobs, self.results.exit_state
        keys = np.column_stack([jobs.exit_pool, coarse(states)])
        first, source = distinct_rows(keys)
        reach = (self.weight[jobs.visit] * jobs.probability)[jobs.exit_job] * jobs.exit_weight
        pool = jobs.exit_pool[first]
        same = old is not None and np.array_equal(old.jobs.pool, pool)
        new_jobs = old.jobs if old is not None and same else Jobs(level, pool)
        layer = Layer.fresh(
            new_jobs, states[first], np.bincount(source, reach).astype(float), source, last
        )
        return layer if old is None else layer._remembering(old, keys[first])

    def _remembering(self, old: "Layer", keys: Floats) -> "Layer":
        known = len(old.state)
        old_keys = np.column_stack([old.jobs.pool, coarse(old.state)])
        first, label = distinct_rows(np.vstack([old_keys, keys]))
        match = first[label[known:]]
        kept = np.flatnonzero(match < known)
        kept = kept[~old.lacking[match[kept]]]
        if not len(kept):
            return self
        match = match[kept]
        self.value[kept], self.state[kept] = old.value[match], old.state[match]
        if self.solved is None:
            return self
        counts = self.jobs.counts[kept]
        results = old.results.take(old.jobs, ranges(old.jobs.start[match], counts))
        chosen = ranges(self.jobs.start[kept], counts)
        return replace(self, solved=self.solved.updated(self.jobs, chosen, results))

    def snapshot(self) -> State:
        solved = None if self.solved is None else dict(vars(self.solved))
        return {
            "pool": self.jobs.pool,
            **{name: getattr(self, name) for name in _SAVED},
            "solved": solved,
        }

    @classmethod
    def restored(cls, level: Level, state: State) -> "Layer":
        solved = None if state["solved"] is None else Solved(**state["solved"])
        return cls(
            Jobs(level, state["pool"]), solved=solved, **{name: state[name] for name in _SAVED}
        )


def expected_cost(layers: list[Layer]) -> float:
    """Of the decisions in these layers, each of which follows from the one before."""
    total = 0.0
    for layer in layers:
        if layer.solved is None:
            total += float(layer.weight @ layer.value)
        else:
            weight = layer.weight[layer.jobs.visit] * layer.jobs.probability
            total += float(weight @ layer.solved.cost)
    return total

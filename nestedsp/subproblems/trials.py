"""The states at which a level is solved, and what its subproblems gave there.

A *trial* is a node of the lattice with an incoming state. It has a subproblem for each of the
node's edges.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, State, coarse, distinct_rows, offsets, ranges
from nestedsp.problem.lattice import unfold
from nestedsp.risk.nested import NestedRisk
from nestedsp.subproblems.batch import Answers, Status
from nestedsp.subproblems.levels import Level

_SAVED = ("state", "weight", "source", "value", "lacking")


class Subproblems:
    """Numbers the subproblems of trials at these nodes, and their exits and decisions."""

    def __init__(self, level: Level, node: Ints) -> None:
        self.level, self.node = level, node
        self.counts = level.head.edge_count[node]
        self.start = offsets(self.counts)

    def __len__(self) -> int:
        return int(self.start[-1])

    @cached_property
    def trial(self) -> Ints:
        return np.repeat(np.arange(len(self.node), dtype=np.int32), self.counts)

    @cached_property
    def edge(self) -> Ints:
        return ranges(self.level.head.edge_start[self.node], self.counts).astype(np.int32)

    @cached_property
    def outcome(self) -> Ints:
        return self.level.head.edge_outcome[self.edge]

    @cached_property
    def template(self) -> Ints:
        return self.level.template[self.outcome]

    @cached_property
    def probability(self) -> Floats:
        return self.level.head.edge_probability[self.edge]

    @cached_property
    def by_template(self) -> Ints:
        """The order in which subproblems are best solved."""
        return np.lexsort((self.outcome, self.level.coefficient_set[self.outcome], self.template))

    @cached_property
    def exit_counts(self) -> Ints:
        return np.diff(self.level.exit_start)[self.template]

    @cached_property
    def exit_start(self) -> Ints:
        return offsets(self.exit_counts)

    @cached_property
    def exit_owner(self) -> Ints:
        """The subproblem of each exit."""
        return np.repeat(np.arange(len(self)), self.exit_counts)

    @cached_property
    def _template_exit(self) -> Ints:
        return ranges(self.level.exit_start[self.template], self.exit_counts)

    @cached_property
    def exit_node(self) -> Ints:
        return self.level.exit_node[self._template_exit]

    @cached_property
    def exit_weight(self) -> Floats:
        return self.level.exit_weight[self._template_exit]

    @cached_property
    def primal_start(self) -> Ints:
        return offsets(self.level.columns[self.template])

    def trial_values(self, costs: Floats) -> Floats:
        """Each trial's value, from the costs of its subproblems to the horizon."""
        if (risk := self.level.head_risk) is None:
            return np.add.reduceat(costs * self.probability, self.start[:-1])
        return risk.value(self.level.first_stage, costs, self.probability, self.start)

    def exits_of(self, chosen: Ints) -> Ints:
        return ranges(self.exit_start[chosen], self.exit_counts[chosen])

    def primal_of(self, chosen: Ints) -> Ints:
        return ranges(self.primal_start[chosen], self.level.columns[self.template[chosen]])


@dataclass(frozen=True, eq=False)
class Solved:
    """The subproblems' results, kept for every level of a pass but its bottom one."""

    status: Ints
    cuts_seen: Ints
    """How many cuts were in the store when each subproblem was solved."""
    linear: Floats
    cost: Floats
    primal: Floats
    exit_state: Floats

    @classmethod
    def blank(cls, subproblems: Subproblems) -> "Solved":
        level, count = subproblems.level, len(subproblems)
        return cls(
            np.zeros(count, dtype=np.int8),
            np.zeros(count, dtype=np.int64),
            np.zeros((count, 1 + len(level.state))),
            np.zeros(count),
            np.zeros(subproblems.primal_start[-1]),
            np.zeros((subproblems.exit_start[-1], len(level.next_state))),
        )

    @classmethod
    def of(cls, answers: Answers, cuts_seen: int) -> "Solved":
        cost, primal, exit_state = answers.cost, answers.primal, answers.exit_state
        assert cost is not None
        assert primal is not None
        assert exit_state is not None
        seen = np.full(len(cost), cuts_seen)
        return cls(answers.status, seen, answers.linear, cost, primal, exit_state)

    def take(self, subproblems: Subproblems, chosen: Ints) -> "Solved":
        plain = {
            name: getattr(self, name)[chosen] for name in ("status", "cuts_seen", "linear", "cost")
        }
        primal = self.primal[subproblems.primal_of(chosen)]
        states = self.exit_state[subproblems.exits_of(chosen)]
        return Solved(**plain, primal=primal, exit_state=states)

    def updated(self, subproblems: Subproblems, chosen: Ints, news: "Solved") -> "Solved":
        """A copy with new results for `chosen`. The best solution so far may be the original."""
        places = {
            "primal": subproblems.primal_of(chosen),
            "exit_state": subproblems.exits_of(chosen),
        }
        arrays = {name: array.copy() for name, array in vars(self).items()}
        for name, array in arrays.items():
            array[places.get(name, chosen)] = getattr(news, name)
        return Solved(**arrays)

    @property
    def feasible(self) -> bool:
        return bool(((self.status >= Status.OPTIMAL) & (self.status <= Status.BOXED)).all())


@dataclass(frozen=True, eq=False)
class Trials:
    """All of one level's trials in a pass."""

    subproblems: Subproblems
    state: Floats
    weight: Floats
    """The probability of each trial."""
    source: Ints
    """The trial that each exit of the level above leads to."""
    value: Floats
    """At the bottom, each trial's expected cost to the horizon; NaN until known."""
    lacking: Bools
    """At the bottom, the trials that may have further cuts, and so must be solved again."""
    solved: Solved | None

    @classmethod
    def fresh(
        cls, subproblems: Subproblems, state: Floats, weight: Floats, source: Ints
    ) -> "Trials":
        value, lacking = np.full(len(state), np.nan), np.zeros(len(state), dtype=bool)
        return cls(subproblems, state, weight, source, value, lacking, None)

    @classmethod
    def top(cls, level: Level) -> "Trials":
        first = np.zeros(1, dtype=np.int64)
        return cls.fresh(
            Subproblems(level, first), np.zeros((1, 0)), np.ones(1), first
        ).with_results()

    def with_results(self) -> "Trials":
        """These trials, with room for their subproblems' results."""
        return replace(self, solved=Solved.blank(self.subproblems))

    def take(self, chosen: Ints) -> "Trials":
        """Some of these trials, not yet solved."""
        subproblems = Subproblems(self.subproblems.level, self.subproblems.node[chosen])
        return Trials.fresh(subproblems, self.state[chosen], self.weight[chosen], self.source[:0])

    @property
    def results(self) -> Solved:
        assert self.solved is not None
        return self.solved

    @property
    def probability(self) -> Floats:
        """The probability of reaching each subproblem."""
        return self.weight[self.subproblems.trial] * self.subproblems.probability

    def below(self, level: Level, old: "Trials | None") -> "Trials":
        """The trials that these decisions lead to. `old` may lend its numbering."""
        subproblems, states = self.subproblems, self.results.exit_state
        first, source = distinct_rows(np.column_stack([subproblems.exit_node, coarse(states)]))
        reach = self.probability[subproblems.exit_owner] * subproblems.exit_weight
        node = subproblems.exit_node[first]
        same = old is not None and np.array_equal(old.subproblems.node, node)
        numbering = old.subproblems if old is not None and same else Subproblems(level, node)
        weight = np.bincount(source, reach).astype(float)
        return Trials.fresh(numbering, states[first], weight, source)

    def remembering(self, old: "Trials | None") -> "Trials":
        """These fresh trials, with what `old` knew of the same ones."""
        if old is None or (old.solved is None) != (self.solved is None):
            return self
        known, nodes = len(old.state), np.concatenate([old.subproblems.node, self.subproblems.node])
        states = coarse(np.vstack([old.state, self.state]))
        first, label = distinct_rows(np.column_stack([nodes, states]))
        match = first[label[known:]]
        kept = np.flatnonzero(match < known)
        kept = kept[~old.lacking[match[kept]]]
        if not len(kept):
            return self
        match = match[kept]
        self.value[kept], self.state[kept] = old.value[match], old.state[match]
        if self.solved is None:
            return self
        counts = self.subproblems.counts[kept]
        results = old.results.take(old.subproblems, ranges(old.subproblems.start[match], counts))
        chosen = ranges(self.subproblems.start[kept], counts)
        return replace(self, solved=self.solved.updated(self.subproblems, chosen, results))

    def snapshot(self) -> State:
        solved = None if self.solved is None else dict(vars(self.solved))
        arrays = {name: getattr(self, name) for name in _SAVED}
        return {"pool": self.subproblems.node, **arrays, "solved": solved}

    @classmethod
    def restored(cls, level: Level, state: State) -> "Trials":
        solved = None if state["solved"] is None else Solved(**state["solved"])
        arrays = {name: state[name] for name in _SAVED}
        return cls(Subproblems(level, state["pool"]), solved=solved, **arrays)


def expected_cost(forward_pass: list[Trials]) -> float:
    """The expected or risk-adjusted cost of a full forward pass: the trials of each level."""
    if len(forward_pass) > 1 and forward_pass[0].subproblems.level.risk:
        return float(forward_pass[0].weight @ trial_costs(forward_pass))
    total = 0.0
    for trials in forward_pass:
        if trials.solved is None:
            total += float(trials.weight @ trials.value)
        else:
            total += float(trials.probability @ trials.solved.cost)
    return total


def trial_costs(forward_pass: list[Trials]) -> Floats:
    """The same from each trial of the pass's first level on."""
    value = forward_pass[-1].value
    for below, trials in pairwise(reversed(forward_pass)):
        subproblems = trials.subproblems
        if risk := subproblems.level.inner_risk:
            cost = _nested_costs(trials, value[below.source], risk)
        else:
            future = subproblems.exit_weight * value[below.source]
            owner = subproblems.exit_owner
            cost = trials.results.cost + np.bincount(owner, future, len(subproblems))
        value = subproblems.trial_values(cost)
    return value


def _nested_costs(trials: Trials, exit_values: Floats, risk: NestedRisk) -> Floats:
    """Each subproblem's value under a measure within it, node by node from its exits up."""
    subproblems, level = trials.subproblems, trials.subproblems.level
    generations = unfold(level.lattice, subproblems.outcome, np.ones(len(subproblems)))
    future, end = np.zeros(len(generations[-1].head)), subproblems.primal_start[1:]
    future[level.lattice[-1].next_node[generations[-1].outcome] >= 0] = exit_values
    for depth in range(len(generations) - 1, -1, -1):
        nodes, data = generations[depth], level.data[depth]
        slab = nodes.slab(level.lattice[depth])
        counts = np.bincount(nodes.head, minlength=len(end)) * data.width
        end = end - counts
        primal = trials.results.primal[ranges(end, counts)].reshape(len(future), data.width)
        cost = np.einsum("ij,ij->i", data.cost(slab.values), primal) + data.constant(slab.values)
        value = (cost + future) * (slab.weight > 0)
        if depth:
            above = generations[depth - 1].weight
            chance = slab.weight / np.where(above > 0, above, 1.0)[nodes.parent]
            future = risk.futures(
                level.first_stage + depth, value, chance, nodes.parent, len(above)
            )
    return value

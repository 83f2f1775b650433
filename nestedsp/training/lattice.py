"""The lattice that a policy plans on, and the way from real data to one of its nodes."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from nestedsp.arrays import Floats, Ints, State, coarse, distinct_rows, ranges, run_starts
from nestedsp.problem.lattice import Transition
from nestedsp.training.observed import Observed
from nestedsp.training.predictor import Predictor
from nestedsp.wording import counted

EXACT, SAMPLED, FITTED, GIVEN = "exact", "sampled", "fitted", "given"
"""The process itself; its nodes with sampled outcomes; or fitted to its paths, or to given ones."""
_KINDS = {
    EXACT: "the problem's own",
    SAMPLED: "of sampled outcomes",
    FITTED: "fitted to simulated paths",
    GIVEN: "fitted to the given paths",
}


@dataclass(frozen=True, eq=False)
class Lattice:
    """The nodes and outcomes that a policy plans on. Every list has an item a stage."""

    kind: str
    transitions: list[Transition]
    draws: list[Floats]
    """The process's draw for each outcome."""
    observed: list[Observed]
    predictors: list[Predictor]
    """Empty unless the nodes are clusters."""
    probe: Floats | None = None
    """Of the process that it was fitted to, which is known again by that."""

    @property
    def nodes(self) -> int:
        """The most that any stage has."""
        return max(len(transition.edge_start) - 1 for transition in self.transitions)

    @property
    def outcomes(self) -> int:
        """The most that any node has."""
        return max(int(transition.edge_count.max()) for transition in self.transitions)

    def describe(self) -> str:
        nodes = "1 node" if self.nodes == 1 else f"up to {self.nodes:,} nodes"
        return f"{_KINDS[self.kind]}; {nodes} a stage, of up to {counted(self.outcomes, 'outcome')}"

    def tree_size(self) -> tuple[float, float]:
        """The nodes and leaves of the tree that it folds."""
        paths: Floats = np.ones(1)
        nodes = leaves = 0.0
        for transition in self.transitions:
            reach = np.minimum(paths, 1e200).repeat(transition.edge_count)
            node = transition.next_node[transition.edge_outcome]
            paths = np.bincount(node + 1, reach).astype(np.float64)
            nodes, leaves, paths = nodes + reach.sum(), leaves + paths[0], paths[1:]
        return float(nodes), float(leaves)

    @cached_property
    def values(self) -> list[Floats]:
        """The LP's random values for each outcome."""
        return [transition.values[transition.value_row] for transition in self.transitions]

    @cached_property
    def data(self) -> list[Floats]:
        """What the user sees of each outcome."""
        return list(map(Observed.of, self.observed, self.draws, self.values))

    def locate(
        self, stage: int, node: Ints, memory: Floats, data: Floats, values: Floats
    ) -> tuple[Ints, Floats]:
        """The nodes that follow these with such data, and what each must remember for the next."""
        next_node = self.transitions[stage].next_node
        if stage < len(self.predictors):
            return self.predictors[stage].locate(memory, data, values)
        if not np.ptp(next_node):
            return np.full(len(node), next_node[0]), memory
        return next_node[self.nearest(stage, node, data)], memory

    def tilts(self, stage: int, slopes: Floats, node: Ints, features: Floats) -> Floats:
        """What features that are off their nodes' centres add to the future cost."""
        offset = features - self.predictors[stage].centres[node]
        return np.asarray(np.einsum("nf,nfw->nw", offset, slopes[node]))

    def nearest(self, stage: int, node: Ints, data: Floats) -> Ints:
        """The most like outcome of each node, unless only another matches. -1 allows any."""
        transition, known = self.transitions[stage], self.data[stage]
        columns = _telling(known, transition.next_node)
        known, data = known[:, columns], np.nan_to_num(data[:, columns], posinf=1e30, neginf=-1e30)
        counts = np.where(node < 0, len(transition.edge_outcome), transition.edge_count[node])
        edges = ranges(np.where(node < 0, 0, transition.edge_start[node]), counts)
        outcome, owner = transition.edge_outcome[edges], np.arange(len(node)).repeat(counts)
        distance = (((known[outcome] - data[owner]) / known.std(axis=0)) ** 2).sum(axis=1)
        best = np.lexsort((distance, owner))[run_starts(owner)]
        first, label = distinct_rows(coarse(np.vstack([known, data])))
        twin = first[label[len(known) :]]
        return np.where((twin < len(known)) & (distance[best] > 1e-12), twin, outcome[best])

    def snapshot(self) -> State:
        return {
            "kind": self.kind,
            "transitions": [dict(vars(transition)) for transition in self.transitions],
            "draws": self.draws,
            "observed": [dict(vars(observed)) for observed in self.observed],
            "predictors": [dict(vars(predictor)) for predictor in self.predictors],
            "probe": self.probe,
        }

    @classmethod
    def restored(cls, state: State) -> "Lattice":
        return cls(
            state["kind"],
            [Transition(**parts) for parts in state["transitions"]],
            list(state["draws"]),
            [Observed(tuple(parts["names"]), parts["places"]) for parts in state["observed"]],
            [Predictor(**parts) for parts in state["predictors"]],
            state.get("probe"),
        )


def same_transition(one: Transition, other: Transition) -> bool:
    names = [field.name for field in fields(Transition) if field.name != "tree_node"]
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)


def _telling(data: Floats, next_node: Ints) -> Ints:
    """The columns that vary, and of them those that the next node fixes, if there are any."""
    varying = np.flatnonzero(np.isfinite(data).all(axis=0) & (data != data[0]).any(axis=0))
    first, label = distinct_rows(next_node[:, None])
    fixed = (data[:, varying] == data[first][label][:, varying]).all(axis=0)
    return varying[fixed] if fixed.any() else varying

"""Splits a lattice into levels, and finds which of a level's subproblems can share an LP.

A *level* is a run of stages solved together. A *subproblem* is an outcome of its first stage, with
all that follows within the level, at one incoming state. Its *exits* are its tree nodes that have
children in the next level.

Outcomes that differ only in right-hand sides and in coefficients on the incoming state have one
*template*: an LP that serves them all. In a last level of many small subproblems, the outcomes of a
template may also differ in costs, bounds and other coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, distinct_numbers, distinct_rows, offsets
from nestedsp.lp.contract import LpBackend
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.lattice import Transition, distinct_lists, unfold
from nestedsp.problem.stages import StageData
from nestedsp.risk.nested import NestedRisk

THRESHOLD = np.iinfo(np.int64).max
"""Stands last in a state, for the threshold that lets groups have cuts of their own under CVaR."""

# A last level reloads one LP for each set of costs and coefficients, where it would otherwise keep
# this many LPs alive and each has at most this many rows and columns, so that loading is quick.
_MANY_TEMPLATES = 8
_SMALL_TEMPLATE = 1000
_OF_COLUMNS = (Kind.COST, Kind.LOWER, Kind.UPPER, Kind.FIXED)


@dataclass(frozen=True, eq=False)
class Level:
    first_stage: int
    lattice: list[Transition]
    state: Ints
    """The core's columns of earlier levels that this level or a later one uses."""
    next_state: Ints
    shifting: list[Bools]
    """For each stage, the random entries that may differ within a template."""
    varying: list[Bools]
    """Likewise the costs, bounds and other coefficients, which differ between coefficient sets."""
    coefficient_set: Ints
    template: Ints
    """Of each outcome of the first stage, as is `coefficient_set`."""
    leader: Ints
    """The first outcome of each template. What follows is by template too."""
    members: Ints
    coefficient_sets: Ints
    columns: Ints
    rows: Ints
    exit_start: Ints
    exit_node: Ints
    exit_weight: Floats
    sharers: Floats
    """How many tree nodes each node of the lattice that leads into the level stands for."""
    data: list[StageData]
    """Of the level's own stages."""
    risk: NestedRisk | None
    """In scaled units."""
    shapes: dict[tuple[Any, ...], Any] = field(default_factory=dict)
    """What templates share. In a balanced tree, one shape serves every template."""

    @cached_property
    def repeats_shapes(self) -> bool:
        """Whether work on a shape is shared by enough subproblems to pay."""
        shapes = len(np.unique(self.columns * (self.rows.max() + 1) + self.rows))
        return shapes <= 4 and len(self.head.edge_outcome) >= 8 * shapes

    @property
    def inner_stages(self) -> range:
        return range(self.first_stage + 1, self.first_stage + len(self.lattice))

    @property
    def inner_risk(self) -> NestedRisk | None:
        """The risk, if it bears on the stages within a subproblem."""
        return _unless_neutral(self.risk, self.inner_stages)

    @property
    def head_risk(self) -> NestedRisk | None:
        """The risk, if it bears on the outcomes of a trial."""
        return _unless_neutral(self.risk, range(self.first_stage, self.first_stage + 1))

    @property
    def has_threshold(self) -> bool:
        return THRESHOLD in self.state[-1:]

    @cached_property
    def handed_down(self) -> Ints:
        """The core's columns in `next_state`."""
        return self.next_state[self.next_state != THRESHOLD]

    @property
    def head(self) -> Transition:
        return self.lattice[0]

    @property
    def nodes(self) -> int:
        """How many nodes of the lattice lead into this level."""
        return len(self.head.edge_start) - 1


@dataclass(frozen=True, eq=False)
class Decomposition:
    """All that a worker needs of the problem."""

    stages: list[StageData]
    stage_names: tuple[str, ...]
    levels: list[Level]
    backend: LpBackend
    without: frozenset[str]
    """The techniques that are switched off."""
    reproducible: bool
    """Whether answers must depend on nothing that a worker holds."""
    compiled: bool = False
    """Whether there is enough work to repay loading the compiled simplex."""

    def is_compiled(self, level: int) -> bool:
        """Whether the compiled simplex serves a level."""
        has_cuts = level < len(self.levels) - 1
        own = self.levels[level]
        if (risk := own.inner_risk) and (has_cuts or not risk.is_linear_in(own.inner_stages)):
            return False
        if has_cuts and not (self.uses("batching") and self.uses("cut-retirement")):
            return False
        return self.compiled and (self.uses("batching") or self.uses("bunching"))

    def uses(self, technique: str) -> bool:
        return technique not in self.without


def split_into_levels(
    core: Core,
    stages: list[StageData],
    lattice: list[Transition],
    scheme: Sequence[int],
    risk: NestedRisk | None = None,
) -> list[Level]:
    """The levels, for a `scheme` that has the number of stages in each."""
    starts = offsets(np.array(scheme)).tolist()
    last_use = np.full(len(core.cost), -1)
    for stage, data in enumerate(stages[: len(lattice)]):
        last_use[data.column] = stage
    states = [np.flatnonzero(last_use[: core.column_start[first]] >= first) for first in starts]
    for index, first in enumerate(starts[:-1]):
        head = range(first, first + 1)
        if risk and not risk.is_neutral_in(head) and risk.is_linear_in(head):
            states[index] = np.append(states[index], THRESHOLD)
    sharers = _sharers(lattice)
    return [
        _level(core, stages, first, lattice[first:stop], state, next_state, sharers[first], risk)
        for first, stop, state, next_state in zip(
            starts, starts[1:], states, states[1:], strict=False
        )
    ]


def _sharers(lattice: list[Transition]) -> list[Floats]:
    counts = [np.ones(1)]
    for transition in lattice[:-1]:
        node = transition.next_node[transition.edge_outcome]
        reached = counts[-1].repeat(transition.edge_count)
        counts.append(np.bincount(node[node >= 0], reached[node >= 0]).astype(float))
    return counts


def _level(
    core: Core,
    stages: list[StageData],
    first: int,
    lattice: list[Transition],
    state: Ints,
    next_state: Ints,
    sharers: Floats,
    risk: NestedRisk | None,
) -> Level:
    shifting, varying = [], []
    for entries, transition in zip(core.entries[first:], lattice, strict=False):
        in_matrix, on_state = entries.kind == Kind.MATRIX, entries.column < core.column_start[first]
        finite = np.isfinite(transition.values).all(axis=0)
        shifting.append(((entries.kind == Kind.RHS) | (in_matrix & on_state)) & finite)
        varying.append(np.isin(entries.kind, _OF_COLUMNS) | (in_matrix & ~on_state))
    leader, template = set_leader, coefficient_set = _templates(lattice, shifting)
    is_last = (lattice[-1].next_node < 0).all()
    if (
        is_last
        and not _unless_neutral(risk, range(first + 1, first + len(lattice)))
        and len(leader) >= _MANY_TEMPLATES
        and _size(stages[first:], lattice) <= _SMALL_TEMPLATE
    ):
        leader, template = _templates(lattice, list(map(np.logical_or, shifting, varying)))

    generations = unfold(lattice, leader, np.ones(len(leader)))
    columns, rows = np.zeros((2, len(leader)), dtype=np.int64)
    for generation, data in zip(generations, stages[first:], strict=False):
        nodes = np.bincount(generation.head, minlength=len(leader))
        columns += nodes * data.width
        rows += nodes * data.height
    node = lattice[-1].next_node[generations[-1].outcome]
    exits = node >= 0
    return Level(
        first,
        lattice,
        state,
        next_state,
        shifting,
        varying,
        coefficient_set,
        template,
        leader,
        np.bincount(template),
        np.bincount(template[set_leader]),
        columns,
        rows,
        offsets(np.bincount(generations[-1].head[exits], minlength=len(leader))),
        node[exits],
        generations[-1].weight[exits],
        sharers,
        stages[first : first + len(lattice)],
        risk,
    )


def _unless_neutral(risk: NestedRisk | None, stages: range) -> NestedRisk | None:
    return None if risk is None or risk.is_neutral_in(stages) else risk


def _size(stages: list[StageData], lattice: list[Transition]) -> int:
    """The rows and columns of the first outcome's subproblem."""
    generations = unfold(lattice, np.zeros(1, dtype=np.int64), np.ones(1))
    pairs = zip(generations, stages, strict=False)
    return sum(len(nodes.outcome) * (data.width + data.height) for nodes, data in pairs)


def _templates(lattice: list[Transition], shifting: list[Bools]) -> tuple[Ints, Ints]:
    """The first of each set of outcomes that differ only in `shifting`, and each outcome's set."""
    below = lattice[-1].next_node
    for depth in range(len(lattice) - 1, -1, -1):
        transition = lattice[depth]
        content = distinct_rows(transition.values[:, ~shifting[depth]])[1][transition.value_row]
        key = (below + 1) * (2 * len(transition.values)) + 2 * content + transition.possible
        leader, template = distinct_numbers(key)
        template = template.astype(np.int64)
        if depth:
            children = template[transition.edge_outcome]
            _, lists = distinct_lists(transition.edge_start, children, transition.edge_probability)
            node = lattice[depth - 1].next_node
            below = np.where(node >= 0, lists[node], -1)
    return leader, template

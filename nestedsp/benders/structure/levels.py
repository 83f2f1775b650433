"""Stages joined into levels, whose subproblems are sorted into families.

A subproblem is a node of a level's first stage with its descendants in the level. Its *exits* are
its nodes that have children in the next level. A *family* is the kinds whose subproblems differ
only in right-hand sides and in coefficients on the incoming state, so that one LP serves them all.
In a last level of many small subproblems, a family also has *variants* of costs and coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, distinct_rows, offsets
from nestedsp.benders.settings import Settings
from nestedsp.benders.structure.lattice import Tier, distinct_lists, unfold
from nestedsp.lp.contract import LpBackend
from nestedsp.model.core import Core, Kind
from nestedsp.model.stages import StageData

_MANY = 8
_SMALL = 1000


@dataclass(frozen=True, eq=False)
class Level:
    first_stage: int
    tiers: list[Tier]
    state: Ints
    """The core's columns of earlier levels that this level or a later one uses."""
    next_state: Ints
    shifting: list[Bools]
    """For each stage, the random entries that may differ within a family."""
    varying: list[Bools]
    """Likewise costs and other coefficients, where a family has variants."""
    variant: Ints
    family: Ints
    """Like `variant`, of each kind of the first stage."""
    leader: Ints
    """The first kind of each family. What follows is by family too."""
    members: Ints
    variants: Ints
    columns: Ints
    rows: Ints
    exit_start: Ints
    exit_pool: Ints
    exit_weight: Floats
    shapes: dict[tuple[Any, ...], Any] = field(default_factory=dict)
    """What templates share. In a balanced tree, one shape serves every family."""

    @cached_property
    def repeats_shapes(self) -> bool:
        """Whether work on a shape is shared by enough subproblems to pay."""
        shapes = len(np.unique(self.columns * (self.rows.max() + 1) + self.rows))
        return shapes <= 4 and len(self.head.edge_kind) >= 8 * shapes

    @property
    def head(self) -> Tier:
        return self.tiers[0]

    @property
    def pools(self) -> int:
        """How many futures lead into this level."""
        return len(self.head.edge_start) - 1


@dataclass(frozen=True, eq=False)
class Decomposition:
    """All that a worker needs of the problem."""

    stages: list[StageData]
    stage_names: tuple[str, ...]
    levels: list[Level]
    backend: LpBackend
    bunching: bool
    batching: bool
    presolve: bool
    retire_cuts: bool
    reproducible: bool


def decompose(
    core: Core,
    stages: list[StageData],
    tiers: list[Tier],
    scheme: Sequence[int],
    settings: Settings,
) -> Decomposition:
    starts = offsets(np.array(scheme)).tolist()
    last_use = np.full(len(core.cost), -1)
    for stage, data in enumerate(stages[: len(tiers)]):
        last_use[data.column] = stage
    states = [np.flatnonzero(last_use[: core.column_start[first]] >= first) for first in starts]
    levels = [
        _level(core, stages, first, tiers[first:stop], state, next_state)
        for first, stop, state, next_state in zip(
            starts, starts[1:], states, states[1:], strict=False
        )
    ]
    return Decomposition(
        stages,
        core.stage_names,
        levels,
        settings.backend,
        settings.uses("bunching"),
        settings.uses("batching"),
        settings.uses("presolve"),
        settings.uses("cut-retirement"),
        settings.reproducible,
    )


def _level(
    core: Core,
    stages: list[StageData],
    first: int,
    tiers: list[Tier],
    state: Ints,
    next_state: Ints,
) -> Level:
    shifting, varying = [], []
    for entries, tier in zip(core.entries[first:], tiers, strict=False):
        in_matrix, on_state = entries.kind == Kind.MATRIX, entries.column < core.column_start[first]
        finite = np.isfinite(tier.values).all(axis=0)
        shifting.append(((entries.kind == Kind.RHS) | (in_matrix & on_state)) & finite)
        varying.append((entries.kind == Kind.COST) | (in_matrix & ~on_state))
    leader, family = variant_leader, variant = _families(tiers, shifting)
    if len(leader) >= _MANY and (tiers[-1].future < 0).all() and _is_small(stages[first:], tiers):
        leader, family = _families(tiers, list(map(np.logical_or, shifting, varying)))

    ranks = unfold(tiers, leader, np.ones(len(leader)))
    columns, rows = np.zeros((2, len(leader)), dtype=np.int64)
    for rank, data in zip(ranks, stages[first:], strict=False):
        nodes = np.bincount(rank.head, minlength=len(leader))
        columns += nodes * data.width
        rows += nodes * data.height
    future = tiers[-1].future[ranks[-1].kind]
    exits = future >= 0
    return Level(
        first,
        tiers,
        state,
        next_state,
        shifting,
        varying,
        variant,
        family,
        leader,
        np.bincount(family),
        np.bincount(family[variant_leader]),
        columns,
        rows,
        offsets(np.bincount(ranks[-1].head[exits], minlength=len(leader))),
        future[exits],
        ranks[-1].weight[exits],
    )


def _is_small(stages: list[StageData], tiers: list[Tier]) -> bool:
    """Whether loading a subproblem afresh costs less than keeping an LP for each."""
    ranks = unfold(tiers, np.zeros(1, dtype=np.int64), np.ones(1))
    sizes = zip(ranks, stages, strict=False)
    return sum(len(rank.kind) * (data.width + data.height) for rank, data in sizes) <= _SMALL


def _families(tiers: list[Tier], shifting: list[Bools]) -> tuple[Ints, Ints]:
    below = tiers[-1].future
    for depth in range(len(tiers) - 1, -1, -1):
        tier = tiers[depth]
        content = distinct_rows(tier.values[:, ~shifting[depth]])[1][tier.outcome]
        key = (below + 1) * (2 * len(tier.values)) + 2 * content + tier.possible
        leader, family = distinct_rows(key[:, None])
        if depth:
            lists = distinct_lists(tier.edge_start, family[tier.edge_kind], tier.edge_probability)[
                1
            ]
            future = tiers[depth - 1].future
            below = np.where(future >= 0, lists[future], -1)
    return leader, family

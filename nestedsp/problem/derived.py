"""Problems made from a problem, to answer questions about it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.core import Core, Entries, Kind, Sense
from nestedsp.problem.tree import Tree

_BOUNDS = (Kind.LOWER, Kind.UPPER, Kind.FIXED)


def with_fixed_stages(core: Core, tree: Tree, decisions: Sequence[Floats]) -> tuple[Core, Tree]:
    """The first stages' decisions are given. Their costs, rows and bounds no longer count."""
    stages = len(decisions)
    if not stages:
        return core, tree
    given, rows = np.concatenate(decisions), int(core.row_start[stages])

    def starting_with(head: Floats, rest: Floats) -> Floats:
        return np.concatenate([head, rest[len(head) :]])

    fixed = replace(
        core,
        cost=starting_with(np.zeros(len(given)), core.cost),
        lower=starting_with(given, core.lower),
        upper=starting_with(given, core.upper),
        sense=np.concatenate([np.full(rows, Sense.LESS), core.sense[rows:]]),
        rhs=starting_with(np.full(rows, np.inf), core.rhs),
        range=starting_with(np.full(rows, np.nan), core.range),
        entries=(Entries.of([]),) * stages + core.entries[stages:],
        constant=0.0,
    )
    if core.integer is not None:
        integer = core.integer & (np.arange(len(core.cost)) >= len(given))
        fixed = replace(fixed, integer=integer if integer.any() else None)
    values = tuple(table[:, :0] for table in tree.values[:stages]) + tree.values[stages:]
    return fixed, replace(tree, values=values)


def with_fixed_integers(core: Core, tree: Tree, primal: Sequence[Floats]) -> tuple[Core, Tree]:
    """The LP in which each node's integer columns are fixed at their values in `primal`."""
    assert core.integer is not None
    entries, values = [], []
    for stage, (old, table) in enumerate(zip(core.entries, tree.values, strict=True)):
        own = np.flatnonzero(core.integer[core.columns(stage)])
        new = Entries.of([(Kind.FIXED, -1, column) for column in own + core.column_start[stage]])
        kept = ~(np.isin(old.kind, _BOUNDS) & np.isin(old.column, new.column))
        fields = zip(vars(old).values(), vars(new).values(), strict=True)
        entries.append(Entries(*(np.append(before[kept], added) for before, added in fields)))
        values.append(
            np.hstack([table[tree.outcome[tree.nodes(stage)]][:, kept], primal[stage][:, own]])
        )
    outcome = np.arange(len(tree)) - tree.stage_start[tree.stage]
    fixed = replace(core, entries=tuple(entries), integer=None)
    return fixed, replace(tree, outcome=outcome, values=tuple(values))


def without_costs(core: Core, tree: Tree) -> tuple[Core, Tree]:
    """The problem with no objective, whose optimum is 0 if it is feasible."""

    def change(kind: Ints, table: Floats) -> Floats:
        return np.where((kind == Kind.COST) | (kind == Kind.CONSTANT), 0.0, table)

    free = replace(core, cost=np.zeros_like(core.cost), constant=0.0)
    return free, _with_values(core, tree, change)


def recession(core: Core, tree: Tree, reach: float) -> tuple[Core, Tree]:
    """The directions in which a solution can move for ever, cut off at `reach`.

    Its optimum is 0 unless one of them improves the objective.
    """

    def ends(values: Floats) -> Floats:
        return np.where(np.isfinite(values), 0.0, values)

    def bounds(values: Floats) -> Floats:
        return np.clip(ends(values), -reach, reach)

    def change(kind: Ints, table: Floats) -> Floats:
        kept = (kind == Kind.COST) | (kind == Kind.MATRIX)
        return np.where(kept, table, np.where(kind <= Kind.RANGE, ends(table), bounds(table)))

    cone = replace(
        core,
        lower=bounds(core.lower),
        upper=bounds(core.upper),
        rhs=ends(core.rhs),
        range=ends(core.range),
        constant=0.0,
        integer=None,
    )
    return cone, _with_values(core, tree, change)


def _with_values(core: Core, tree: Tree, change: Callable[[Ints, Floats], Floats]) -> Tree:
    pairs = zip(core.entries, tree.values, strict=True)
    return replace(tree, values=tuple(change(entries.kind, table) for entries, table in pairs))

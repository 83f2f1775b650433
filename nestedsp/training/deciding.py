"""One stage's decision, from a state and the data seen so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.errors import InputError, NestedspError
from nestedsp.problem.process import History
from nestedsp.training.batch import Jobs
from nestedsp.training.by_name import named
from nestedsp.training.live import LiveStage
from nestedsp.training.paths import Branches, GivenPaths, extend
from nestedsp.training.trained import Trained

_ONLY = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Decision:
    """What a policy does in one stage. Give it to the next stage's `decide` as the state."""

    stage: int
    values: dict[str, float]
    duals: dict[str, float]
    cost: float
    """This stage's part of the objective."""
    future: float
    """What the cuts expect of the later stages."""
    state: dict[str, float]
    marginal_values: dict[str, float]
    """The derivative of `future` by each part of `state`."""
    node: int
    """Of the lattice; -1 after the last stage."""
    past: tuple[Floats, ...] | None = field(repr=False)
    """The data of the stages after the first, up to this one, if all were given."""


def decide(
    trained: Trained, stage: int, state: Floats, data: Floats, past: Sequence[Floats] | None
) -> Decision:
    core, horizon, step = trained.core, trained.horizon, trained.horizon.steps[stage]
    values, node, features = _observe(trained, stage, data, past)
    live = LiveStage(horizon, stage)
    live.load(trained.scaled_pools[stage].cuts)
    live.reach, outcomes, program = trained.reach, step.given(values), step.program
    tilt = np.zeros((1, 1 + len(program.next_state)))
    if stage < len(trained.slopes):
        tilt = trained.lattice.tilts(stage, trained.slopes[stage], node, features)
    scaled = (state / horizon.column[program.state])[None]
    found = live.decide(Jobs(scaled, _ONLY, outcomes.tilted(tilt), _ONLY, node), duals=True)
    if not found.feasible[0]:
        raise NestedspError(
            f"stage {core.stage_names[stage]} has no optimal decision at this state and data "
            "that keeps the later stages feasible"
        )
    columns, rows, unit = core.columns(stage), core.rows(stage), horizon.sign * horizon.objective
    x = found.x[0, : program.data.width] * horizon.column[columns]
    duals = found.duals[0, : program.data.height] * unit / horizon.row[rows]
    after = found.x[0, program.exit_columns] * horizon.column[program.next_state]
    future, gradient = future_at(trained, stage, after[None], int(node[0]))
    future += unit * (tilt[0, 0] + tilt[0, 1:] @ found.x[0, program.exit_columns])
    gradient += unit * tilt[:, 1:] / horizon.column[program.next_state]
    names = trained.state_names(stage)
    return Decision(
        stage,
        named(core.column_names[columns], x),
        named(core.row_names[rows], duals),
        float(program.cost(outcomes, _ONLY, found.x)[0] * unit),
        float(future[0]),
        named(names, after),
        named(names, gradient[0]),
        int(node[0]),
        () if not stage else None if past is None else (*past, data),
    )


def future_at(trained: Trained, stage: int, states: Floats, node: int) -> tuple[Floats, Floats]:
    """The cuts' value at each state that leaves a stage, and its gradient."""
    value, gradient = trained.pools[stage].future(node, states)
    return trained.horizon.sign * value, trained.horizon.sign * gradient


def _observe(
    trained: Trained, stage: int, data: Floats, past: Sequence[Floats] | None
) -> tuple[Floats, Ints, Floats]:
    """The stage's random values, next node and features. An unknown past is taken as typical."""
    if past is not None:
        return _follow(trained, [*past, data][:stage], True)
    earlier = trained.lattice.data[1:stage]
    usual = [table[_distances(table, table.mean(axis=0)).argmin()] for table in earlier]
    unusual = [t[_distances(t, row).argmax()] for t, row in zip(earlier, usual, strict=True)]
    typical, extreme = (_follow(trained, [*rows, data], False) for rows in (usual, unusual))
    if not np.allclose(typical[0], extreme[0], rtol=1e-12, atol=0):
        cause = f"the LP of stage {trained.core.stage_names[stage]} depends on earlier data too"
        raise InputError(cause, hint="Give them as `past`, or the last decision as the state.")
    return typical


def _distances(table: Floats, row: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(np.nan_to_num(table - row)).sum(axis=1))


def _follow(trained: Trained, data: list[Floats], is_known: bool) -> tuple[Floats, Ints, Floats]:
    lattice, tables = trained.lattice, [np.zeros((1, 0)), *(row[None] for row in data)]
    source = GivenPaths(tables, lattice, trained.process)
    histories: list[History] = [()]
    node: Ints = _ONLY
    memory = np.zeros((1, 0))
    for stage in range(len(tables)):
        node = node if is_known or stage < len(data) else _ONLY - 1
        branches: Branches = source.branch(stage, _ONLY, node, histories)
        node, memory = lattice.locate(stage, node, memory, branches.data, branches.values)
        extend(histories, branches, _ONLY)
    return branches.values, node, memory

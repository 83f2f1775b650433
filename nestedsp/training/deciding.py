"""One stage's decision, from a state and the data seen so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.errors import InputError, NestedspError
from nestedsp.problem.names import split_name, without_stage
from nestedsp.problem.process import History
from nestedsp.training.live import LiveStage
from nestedsp.training.paths import Branches, GivenPaths, extend
from nestedsp.training.trained import Trained
from nestedsp.wording import listed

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


def vector(given: Any, names: Sequence[str], what: str) -> Floats:
    """Numbers given by name, with or without their stage or by whole variable, or in order."""
    if hasattr(given, "to_dict") and not all(isinstance(key, int) for key in given.index):
        given = given.to_dict()
    try:
        if isinstance(given, Mapping):
            given = _in_order(given, names, what)
        values = np.asarray(() if given is None else given, dtype=float).ravel()
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers") from None
    if len(values) != len(names) or np.isnan(values).any():
        hint = f"Give {listed(names)}." if names else None
        raise InputError(f"{what} must be {len(names)} numbers, not {given!r}", hint=hint)
    return values


def _in_order(given: Mapping[str, Any], names: Sequence[str], what: str) -> Floats:
    values = np.full(len(names), np.nan)
    spellings = [(name, without_stage(name), split_name(name)[0]) for name in names]
    for key, value in given.items():
        places = [place for place, own in enumerate(spellings) if key in own]
        if key in names and np.size(value) == 1:
            # A first-stage name has no suffix, so it also spells the same variable's later values.
            places = [names.index(key)]
        if places and np.size(value) != len(places):
            raise InputError(f"in {what}, {key} stands for {listed(names[n] for n in places)}")
        values[places] = np.ravel(value) if places else 0.0
    for place in np.flatnonzero(np.isnan(values))[:1]:
        raise InputError(f"{names[place]} is missing from {what}", hint=f"Give {listed(names)}.")
    return values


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
    found = live.solve(
        scaled, _ONLY, outcomes.tilted(tilt), _ONLY, node, decisions=True, duals=True
    )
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
    names = [core.column_names[column] for column in program.next_state]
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


class ByName(dict[str, float]):
    """It also takes a name without its stage, and an array's name for all its elements."""

    def __missing__(self, key: str) -> Any:
        parts = {name: split_name(name) for name in self}
        elements = [name for name, (own, label, _) in parts.items() if key == f"{own}[{label}]"]
        found = elements or [name for name, (own, *_) in parts.items() if key == own]
        if len({parts[name][2] for name in found}) != 1:
            raise KeyError(f"{key!r} is not one of {listed(self)}")
        is_array = not elements and parts[found[0]][1] is not None
        return np.array([self[name] for name in found]) if is_array else self[found[0]]


def named(names: Sequence[str], values: Floats) -> dict[str, float]:
    return ByName(zip(names, (values + 0.0).tolist(), strict=True))

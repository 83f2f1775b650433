"""A result as a snapshot, and back."""

from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from nestedsp.arrays import State
from nestedsp.benders.history import iterations_of
from nestedsp.events import SamplingIteration, TrainingIteration
from nestedsp.problem.core import Core
from nestedsp.results.intervals import Interval, Validation
from nestedsp.results.records import (
    RISK_FIELDS,
    LocalEvpi,
    Record,
    SampleRecord,
    TrainRecord,
    first_stage,
)

_COMMON = (
    *("status", "objective", "lower_bound", "upper_bound", "iterations", "message"),
    *("read_seconds", "solve_seconds", "method"),
)
_SCALARS = {
    "solve": _COMMON,
    "evpi": (*_COMMON, "eev", "vss", "evpi_seconds"),
    "sample": (*_COMMON, "stopped_by"),
    "train": (*_COMMON, "stopped_by", "lattice", "inner"),
}
_INTERVALS = ("expected", "wait_and_see")


def result_state(command: str, result: Record) -> State:
    state = {key: getattr(result, key) for key in _SCALARS[command]}
    state |= {key: getattr(result, key) for key in RISK_FIELDS if result.risk is not None}
    solved = result.objective is not None
    state["first_stage"] = np.array(list(result.first_stage.values())) if solved else None
    state["aggregation"] = np.array(result.aggregation, dtype=np.int64)
    rows = [(r.iteration, r.lower_bound, r.upper_bound, r.cuts, r.seconds) for r in result.bounds]
    state["bounds"] = _table(rows)
    state["local_evpi"] = None if result.local_evpi is None else vars(result.local_evpi)
    if isinstance(result, TrainRecord):
        state["tests"] = _table([(number, *astuple(mean)) for number, mean in result.tests], 3)
        state["gap_by_stage"] = np.array(result.gap_by_stage, dtype=float)
        state |= {key: (mean := getattr(result, key)) and asdict(mean) for key in _INTERVALS}
    if isinstance(result, SampleRecord | TrainRecord):
        width = 5 if isinstance(result, SampleRecord) else 4
        state["history"] = _table([astuple(row) for row in result.history], width)
        state["validation"] = None if result.validation is None else asdict(result.validation)
    return state


def result_fields(command: str, state: State, core: Core) -> dict[str, Any]:
    """The fields of the command's record, but for the tree and the solution."""
    fields = {key: state[key] for key in _SCALARS[command]} | {"core": core}
    fields |= {key: state[key] for key in RISK_FIELDS if key in state}
    fields["first_stage"] = first_stage(core, state["first_stage"])
    fields["aggregation"] = tuple(state["aggregation"].tolist())
    fields["bounds"] = iterations_of(state["bounds"])
    if state["local_evpi"] is not None:
        fields["local_evpi"] = LocalEvpi(**state["local_evpi"])
    if command == "sample":
        fields["history"] = tuple(
            SamplingIteration(int(number), int(scenarios), *figures)
            for number, scenarios, *figures in state["history"].tolist()
        )
    if command == "train":
        rows, tests = state["history"].tolist(), state["tests"].tolist()
        fields["history"] = tuple(TrainingIteration(int(n), b, s, int(p)) for n, b, s, p in rows)
        fields["tests"] = tuple((int(number), Interval(*mean)) for number, *mean in tests)
        fields["gap_by_stage"] = tuple(state["gap_by_stage"].tolist())
        fields |= {key: state[key] and Interval(**state[key]) for key in _INTERVALS}
    if command in ("sample", "train"):
        fields["validation"] = state["validation"] and _validation(state["validation"])
    return fields


def _validation(state: State) -> Validation:
    sides: State = {side: Interval(**state[side]) for side in ("lower", "upper")}
    return Validation(**state | sides)


def _table(rows: list[Any], width: int = 5) -> Any:
    return np.array(rows, dtype=float).reshape(len(rows), width)

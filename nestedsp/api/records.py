"""A result as plain numbers and arrays, and back."""

from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from nestedsp.api.job import first_stage
from nestedsp.api.results import EvpiResult, LocalEvpi, Result, SampleResult
from nestedsp.arrays import State
from nestedsp.benders.history import iterations_of
from nestedsp.events import SamplingIteration

_CLASSES: dict[str, type[Result]] = {"solve": Result, "evpi": EvpiResult, "sample": SampleResult}
_COMMON = (
    *("status", "objective", "lower_bound", "upper_bound", "iterations", "message"),
    *("read_seconds", "solve_seconds", "method"),
)
_SCALARS: dict[type[Result], tuple[str, ...]] = {
    Result: _COMMON,
    EvpiResult: (*_COMMON, "eev", "vss", "evpi_seconds"),
    SampleResult: (*_COMMON, "stopped_by"),
}


def result_state(result: Result) -> State:
    state = {key: getattr(result, key) for key in _SCALARS[type(result)]}
    solved = result.objective is not None
    state["first_stage"] = np.array(list(result.first_stage.values())) if solved else None
    state["aggregation"] = np.array(result.aggregation, dtype=np.int64)
    rows = [(r.iteration, r.lower_bound, r.upper_bound, r.cuts, r.seconds) for r in result.bounds]
    state["bounds"] = _table(rows)
    state["local_evpi"] = None if result.local_evpi is None else vars(result.local_evpi)
    if isinstance(result, SampleResult):
        state["history"] = _table([astuple(row) for row in result.history])
        state["validation"] = None if result.validation is None else asdict(result.validation)
    return state


def result_from(command: str, state: State, **rest: Any) -> Result:
    """`rest` has the fields that the record leaves out: the core, tree and solution."""
    kind = _CLASSES[command]
    fields = {key: state[key] for key in _SCALARS[kind]} | rest
    fields["first_stage"] = first_stage(rest["core"], state["first_stage"])
    fields["aggregation"] = tuple(state["aggregation"].tolist())
    fields["bounds"] = iterations_of(state["bounds"])
    if state["local_evpi"] is not None:
        fields["local_evpi"] = LocalEvpi(**state["local_evpi"])
    if kind is SampleResult:
        fields["history"] = tuple(
            SamplingIteration(int(number), int(scenarios), *figures)
            for number, scenarios, *figures in state["history"].tolist()
        )
        fields["validation"] = state["validation"] and _validation(state["validation"])
    return kind(**fields)


def _validation(state: State) -> Any:
    from nestedsp.sampling.intervals import Interval, Validation

    sides: State = {side: Interval(**state[side]) for side in ("lower", "upper")}
    return Validation(**state | sides)


def _table(rows: list[Any]) -> Any:
    return np.array(rows, dtype=float).reshape(len(rows), 5)

"""A result as strict JSON data: whatever is unknown or infinite is None."""

import math
from typing import Any

from nestedsp.results.intervals import Interval
from nestedsp.results.records import RISK_FIELDS, EvpiRecord, Record, SampleRecord, TrainRecord
from nestedsp.results.simulated import LEVELS, SimulationRecord
from nestedsp.results.summary import method_name

KEYS = (
    *("status", "objective", "lower_bound", "upper_bound", "iterations", "scenarios"),
    *("first_stage", "read_seconds", "solve_seconds", "method"),
)
_TRAINING_KEYS = ("stopped_by", "gap", "evpi")
_EVPI_KEYS = ("evpi", "wait_and_see", "stochasticity", "eev", "vss", "evpi_seconds")


def result_json(result: Record) -> dict[str, Any]:
    keys = KEYS + _EVPI_KEYS if isinstance(result, EvpiRecord) else KEYS
    data = {key: getattr(result, key) for key in keys + (RISK_FIELDS if result.risk else ())}
    if result.core.integer is not None and result.method is not None:
        data["integers"] = {
            "method": method_name(result.core, result.method, result.aggregation),
            "duals": "with the integers fixed",
        }
    if isinstance(result, SampleRecord):
        data["history"] = [
            {"scenarios": row.scenarios, "objective": row.objective, "evpi": row.evpi}
            for row in result.history
        ]
    if isinstance(result, TrainRecord):
        data["history"] = [
            {"iteration": row.iteration, "bound": row.bound, "seconds": row.seconds}
            for row in result.history
        ]
        data |= {key: getattr(result, key) for key in _TRAINING_KEYS}
        data |= {"gap_by_stage": list(result.gap_by_stage), "scenarios": None}
        # A run that ended before any path was tested has only what is proved.
        ends = result.lower_bound, result.upper_bound
        lower, upper = (Interval(end, 0.0 if math.isfinite(end) else math.nan) for end in ends)
        data["validation"] = _validation(lower, upper, None)
    if isinstance(result, SampleRecord | TrainRecord) and (found := result.validation):
        data["validation"] = _validation(found.lower, found.upper, found.infeasible_paths)
    return _strict(data)


def simulation_json(simulation: SimulationRecord) -> dict[str, Any]:
    keys = ("mean", "half_width", "paths", "infeasible_paths", *["cvar"] * bool(simulation.tail))
    quantiles = dict(zip(map(str, LEVELS), simulation.quantiles(), strict=True))
    return _strict({key: getattr(simulation, key) for key in keys} | {"quantiles": quantiles})


def _validation(lower: Interval, upper: Interval, infeasible_paths: int | None) -> dict[str, Any]:
    return {"lower": vars(lower), "upper": vars(upper), "infeasible_paths": infeasible_paths}


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value

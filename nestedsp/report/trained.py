"""What training found, as a few short tables."""

import math

import numpy as np

from nestedsp.report import text
from nestedsp.report.text import Table, number, percent
from nestedsp.results.intervals import Interval, Validation
from nestedsp.results.records import TrainRecord
from nestedsp.wording import counted

_STAGES_SHOWN = 12
_STOPPED_BY = {
    "gap": "reaching the gap",
    "stall": "no further progress",
    "iterations": "the limit on iterations",
    "time": "the time limit",
}


def training_rows(result: TrainRecord) -> list[tuple[str, ...]]:
    """The rows that training adds to a result's summary."""
    rows: list[tuple[str, ...]] = []
    if result.objective is not None:
        side = "upper" if result.maximize else "lower"
        label = f"proved {side} bound" if result.is_bound else "an estimate, and no bound"
        rows += [("Value of the cuts", f"{number(result.objective)} ({label})")]
    if result.expected is not None:
        rows += [("Policy's expected result", _figure(result.expected))]
    if result.validation is not None and math.isfinite(result.gap):
        how = "proved" if math.isfinite(result.upper_bound - result.lower_bound) else "95%"
        rows += [("Optimum", "{} to {} ({})".format(*map(number, result.interval), how))]
        rows += [("Gap", percent(result.gap) if result.gap >= 1e-4 else text.gap(result.gap))]
    if result.stopped_by is not None:
        rows += [("Stopped by", _STOPPED_BY[result.stopped_by])]
    if result.lattice:
        rows += [("Lattice", result.lattice)]
    return rows


def training_tables(result: TrainRecord) -> list[Table]:
    found = [] if result.validation is None else [_validation(result, result.validation)]
    return found + ([_gap_by_stage(result)] if result.gap_by_stage else [])


def _validation(result: TrainRecord, validation: Validation) -> Table:
    whole = math.isfinite(result.upper_bound - result.lower_bound)
    policy = f"the policy on {'all ' * whole}{counted(validation.paths, 'path')}"
    policy = "an inner approximation" if result.inner else policy
    other = "the cuts" if result.is_bound else "foresight with a penalty"
    sources = (policy, other) if result.maximize else (other, policy)
    sides = validation.lower, validation.upper
    rows: list[tuple[str, ...]] = [
        (name, source if math.isfinite(side.mean) else "none", _figure(side))
        for name, source, side in zip(("lower", "upper"), sources, sides, strict=True)
    ]
    own, bound = sides if result.maximize else sides[::-1]
    notes = []
    if validation.infeasible_paths:
        notes.append(
            f"On {counted(validation.infeasible_paths, 'path')} the policy met an outcome for "
            "which it has no feasible decision. Train longer, or allow a dear way out."
        )
    elif not math.isfinite(own.mean):
        notes.append(
            f"There is no {'lower' if result.maximize else 'upper'} bound. Under a nested risk "
            "measure the policy's mean is none, and an inner approximation needs the problem's own "
            "lattice, and bounded states from which every outcome is feasible."
        )
    if not math.isfinite(bound.mean):
        notes.append(
            "Nothing bounds the optimum: that needs a true law, no nested risk measure, and an "
            "optimum on every path."
        )
    return Table("Validation", rows, ("bound", "from", "value"), 3, "\n".join(notes))


def _gap_by_stage(result: TrainRecord) -> Table:
    regret, names = np.array(result.gap_by_stage), result.stage_names
    regret[np.abs(regret) < 1e-9 * np.abs(regret).max()] = 0.0
    rows: list[tuple[str, ...]] = [
        (" to ".join(dict.fromkeys((names[run[0]], names[run[-1]]))), number(regret[run].sum(), 4))
        for run in np.array_split(np.arange(len(regret)), min(len(regret), _STAGES_SHOWN))
    ]
    note = f"Foresight without a penalty gains {number(result.evpi, 5)} (plain EVPI, an estimate)."
    title = "Where foresight with a penalty still gains (estimates)"
    return Table(title, rows, ("stage", "gain"), note=note)


def _figure(interval: Interval) -> str:
    if not (math.isfinite(interval.mean) and interval.half_width):
        return number(interval.mean)
    return f"{number(interval.mean, 8)} ± {number(interval.half_width, 4)} (95%)"

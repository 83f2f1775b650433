"""A simulation as a summary, as pandas tables and as CSV."""

import csv
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import InputError
from nestedsp.files import PathLike, atomic_write
from nestedsp.report.csv import cells
from nestedsp.report.frames import import_pandas, name_columns
from nestedsp.report.text import Table, number
from nestedsp.results.simulated import LEVELS, SimulationRecord
from nestedsp.wording import choices, counted, listed

if TYPE_CHECKING:
    import pandas

_KINDS = {"variables": "primal", "constraints": "dual", "data": "data", "costs": "cost"}
"""What each table is called in the CSV file."""


def simulation_table(simulation: SimulationRecord) -> Table:
    core, failed = simulation.core, np.flatnonzero(simulation.failed_at >= 0)
    rows: list[tuple[str, ...]] = [("Mean (estimate)", number(simulation.mean))]
    if math.isfinite(simulation.half_width):
        ends = (number(simulation.mean + side * simulation.half_width, 8) for side in (-1, 1))
        rows += [("95% interval", " to ".join(ends))]
    if simulation.tail is not None:
        rows += [
            (f"CVaR of the worst {100 * simulation.tail:g}% (estimate)", number(simulation.cvar))
        ]
    if simulation.paths > 1:
        pairs = zip(LEVELS, simulation.quantiles(LEVELS), strict=True)
        rows += [(f"{level:.0%} quantile", number(value, 8)) for level, value in pairs]
    rows += [("Infeasible paths", f"{len(failed):,}")]
    if 0 < len(failed) < simulation.paths:
        rows += [("Mean of the others", number(np.delete(simulation.totals, failed).mean()))]
    places = (
        f"{simulation.labels[path]} (stage {core.stage_names[simulation.failed_at[path]]})"
        for path in failed
    )
    note = f"The policy has no feasible decision on path {listed(places)}." if len(failed) else ""
    title = f"{core.name or 'The policy'}: {counted(simulation.paths, 'path')}"
    return Table(title, rows, note=note)


def simulation_frame(simulation: SimulationRecord, table: str) -> "pandas.DataFrame":
    if table not in _KINDS:
        raise InputError(f"there is no table {table!r}", hint=choices(_KINDS))
    pandas = import_pandas()
    value = {"constraints": "dual", "costs": "cost"}.get(table, "value")
    parts = [
        pandas.DataFrame(
            {
                "path": np.repeat(simulation.labels, len(names)),
                "stage": stage,
                "name": np.tile(names, simulation.paths),
                value: values.ravel(),
            }
        )
        for stage, names, values in _by_stage(simulation, table)
        if names
    ]
    whole = pandas.concat(parts, ignore_index=True) if parts else pandas.DataFrame()
    if parts and table in ("variables", "constraints"):
        core = simulation.core
        catalogue = core.variables() if table == "variables" else core.constraints()
        whole = whole.join(pandas.DataFrame(name_columns(catalogue), catalogue.names), on="name")
    return whole.drop(columns="name") if table == "costs" else whole


def write_simulation(simulation: SimulationRecord, path: PathLike) -> None:
    """A row for each datum, variable, constraint and cost of each stage of each path."""
    by_stage = zip(*(_by_stage(simulation, table) for table in _KINDS), strict=True)
    stages = [
        [
            (cells([stage])[0], kind, cells(names), values)
            for kind, (stage, names, values) in zip(_KINDS.values(), tables, strict=True)
        ]
        for tables in by_stage
    ]
    with atomic_write(path) as file:
        writer = csv.writer(file)
        writer.writerow(["path", "stage", "kind", "name", "value"])
        for row, label in enumerate(cells(simulation.labels)):
            for index, parts in enumerate(stages):
                if index == simulation.failed_at[row]:
                    writer.writerow([label, parts[0][0], "infeasible", "", ""])
                for stage, kind, names, values in parts:
                    pairs = zip(names, values[row].tolist(), strict=True)
                    writer.writerows(
                        (label, stage, kind, *p) for p in pairs if not math.isnan(p[1])
                    )


def _by_stage(
    simulation: SimulationRecord, table: str
) -> Iterator[tuple[str, Sequence[str], Floats]]:
    core = simulation.core
    for stage, name in enumerate(core.stage_names[: len(simulation.decisions)]):
        yield (
            name,
            *{
                "variables": (core.column_names[core.columns(stage)], simulation.decisions[stage]),
                "constraints": (core.row_names[core.rows(stage)], simulation.duals[stage]),
                "data": (simulation.data_names[stage], simulation.data[stage]),
                "costs": ((core.objective_name,), simulation.costs[:, stage, None]),
            }[table],
        )

"""The solution and the nodes as CSV, in which a user's name is never a formula."""

import csv
import math
from collections.abc import Iterator, Sequence
from typing import Any

from nestedsp.arrays import Floats
from nestedsp.files import PathLike, atomic_write
from nestedsp.report.frames import node_columns
from nestedsp.results.records import Record
from nestedsp.results.solution import NoDualsError


def write_solution(result: Record, path: PathLike) -> None:
    """A row for each variable and, if the solution is optimal, each constraint of each node."""
    core, solution = result.core, result.solution
    primal = solution._primal.primal
    try:
        duals = solution._duals
    except NoDualsError:
        duals = None
    columns = node_columns(result, values=False)
    nodes = _rows(columns)
    with atomic_write(path) as file:
        writer = csv.writer(file)
        writer.writerow([*columns, "kind", "name", "value"])
        for stage in range(core.stages):
            parts = [("primal", cells(core.column_names[core.columns(stage)]), primal[stage])]
            if duals is not None:
                parts.append(("dual", cells(core.row_names[core.rows(stage)]), duals[stage]))
            for index, node in zip(range(len(primal[stage])), nodes, strict=False):
                for kind, names, table in parts:
                    pairs = zip(names, _numbers(table[index]), strict=True)
                    writer.writerows((*node, kind, name, value) for name, value in pairs)


def write_nodes(result: Record, path: PathLike) -> None:
    """A row for each node, with its value and its local EVPI."""
    columns = node_columns(result)
    with atomic_write(path) as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(_rows(columns))


def _rows(columns: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    tables = {
        key: cells(column) if isinstance(column, list) else _numbers(column)
        for key, column in columns.items()
    }
    tables["parent"][0] = ""
    return zip(*tables.values(), strict=True)


def cells(names: Sequence[str]) -> list[Any]:
    return [f"'{name}" if _is_formula(name) else name for name in names]


def _is_formula(name: str) -> bool:
    return name.startswith(("\t", "\r", "\n")) or name.lstrip().startswith(tuple("=+-@"))


def _numbers(values: Floats) -> list[Any]:
    return ["" if math.isnan(value) else value for value in (values + 0).tolist()]

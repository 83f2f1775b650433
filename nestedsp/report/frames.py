"""A result as columns of data, and as pandas tables."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedsp.errors import InputError, NestedspError
from nestedsp.events import BendersIteration, SamplingIteration
from nestedsp.problem.tree import Tree
from nestedsp.results.records import Record, SampleRecord

if TYPE_CHECKING:
    import pandas

_TABLES = ("variables", "constraints", "nodes", "bounds", "history")


def node_columns(result: Record, values: bool = True) -> dict[str, Any]:
    """An element a node. Text comes as lists, numbers as arrays."""
    tree = _tree(result)
    columns = {
        "node": np.arange(len(tree)),
        "node_name": list(tree.names or [""] * len(tree)),
        "parent": tree.parent,
        "stage": [result.stage_names[stage] for stage in tree.stage.tolist()],
        "probability": tree.weight,
    }
    if values and result.local_evpi is not None:
        columns |= vars(result.local_evpi)
    elif values and result.objective is not None:
        columns["value"] = result.solution._primal.value
    return columns


def frame(result: Record, table: str) -> "pandas.DataFrame":
    if table not in _TABLES:
        raise InputError(f"there is no table {table!r}", hint=f"Choose from: {', '.join(_TABLES)}.")
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_pandas needs pandas: pip install pandas") from error
    if table == "nodes":
        return pandas.DataFrame(node_columns(result)).set_index("node")
    if table in ("variables", "constraints"):
        return pandas.DataFrame(_long_columns(result, table == "variables"))
    history = result.history if isinstance(result, SampleRecord) else ()
    kind = BendersIteration if table == "bounds" else SamplingIteration
    rows = [vars(row) for row in (result.bounds if table == "bounds" else history)]
    return pandas.DataFrame(rows, columns=[f.name for f in fields(kind)]).set_index("iteration")


def _long_columns(result: Record, primal: bool) -> dict[str, Any]:
    """A row for each variable, or else each constraint, of each node."""
    core, solution, tree = result.core, result.solution, _tree(result)
    tables = solution._primal.primal if primal else solution._duals
    names = np.array(core.column_names if primal else core.row_names, dtype=object)
    starts = core.column_start if primal else core.row_start
    node = np.repeat(np.arange(len(tree)), np.diff(starts)[tree.stage])
    own_names = [np.tile(names[starts[t] : starts[t + 1]], len(x)) for t, x in enumerate(tables)]
    return {
        "node": node,
        "stage": np.array(core.stage_names, dtype=object)[tree.stage[node]],
        "probability": tree.weight[node],
        "name": np.concatenate(own_names),
        "value" if primal else "dual": np.concatenate([table.ravel() for table in tables]),
    }


def _tree(result: Record) -> Tree:
    if result.tree is None:
        raise NestedspError(f"there is no tree: the run ended as '{result.status}'")
    return result.tree

"""A result as columns of data, and as pandas tables."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, fields
from functools import partial
from importlib.util import find_spec
from itertools import chain, product
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.errors import InputError, NestedspError, NestedspWarning
from nestedsp.events import BendersIteration, SamplingIteration, TrainingIteration
from nestedsp.problem.names import Axis, Catalogue, axis_labels, split_name, without_stage
from nestedsp.problem.tree import NodeData, Tree
from nestedsp.results.named import as_array
from nestedsp.results.records import NO_TREE, Record, SampleRecord, TrainRecord
from nestedsp.results.solution import Key
from nestedsp.wording import choices

if TYPE_CHECKING:
    import pandas

_LONG = {"variables": "value", "constraints": "dual", "reduced_costs": "reduced_cost"}
_TABLES = (*_LONG, "nodes", "bounds", "history")
_MOST_DATA_CELLS = 10**8
"""800 MB. Data repeat in every row of a node, and so could far outgrow the table itself."""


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
        raise InputError(f"there is no table {table!r}", hint=choices(_TABLES))
    pandas = import_pandas()
    if isinstance(result, TrainRecord) and table in ("history", "bounds"):
        tests = {n: (mean.mean, mean.half_width) for n, mean in result.tests}
        steps = [(*astuple(r), *tests.get(r.iteration, (np.nan, np.nan))) for r in result.history]
        heads = [*(f.name for f in fields(TrainingIteration)), "policy", "half_width"]
        return pandas.DataFrame(steps, columns=heads).set_index("iteration")
    if table == "nodes":
        tree = _tree(result)
        data = _data_columns(tree, tree.data or _random_values(result), np.arange(len(tree)))
        return pandas.DataFrame(_beside(node_columns(result), data)).set_index("node")
    if table in _LONG:
        return pandas.DataFrame(_long_columns(result, _LONG[table]))
    history = result.history if isinstance(result, SampleRecord) else ()
    kind = BendersIteration if table == "bounds" else SamplingIteration
    rows = [vars(row) for row in (result.bounds if table == "bounds" else history)]
    return pandas.DataFrame(rows, columns=[f.name for f in fields(kind)]).set_index("iteration")


def labelled(values: Floats, axes: tuple[Axis, ...], nodes: range | None) -> Any:
    """A pandas table if there are labels and pandas is installed, and otherwise an array."""
    if all(isinstance(axis, int) for axis in axes) or find_spec("pandas") is None:
        return as_array(values, axes, nodes)
    pandas = import_pandas()
    if nodes is not None:
        return pandas.DataFrame(values, pandas.Index(nodes, name="node"), _index(axes))
    if len(axes) == 1:
        return pandas.Series(values, _index(axes))
    rows = _index(axes[:-1])
    return pandas.DataFrame(values.reshape(len(rows), -1), rows, _index(axes[-1:]))


def across_stages(result: Record, name: Key, of: str | None) -> "pandas.DataFrame":
    """One variable or constraint, with a row for each node of each stage that has it."""
    pandas, solution, tree = import_pandas(), result.solution, _tree(result)
    if of is None:
        bare = split_name(name)[0] if isinstance(name, str) else None
        is_row = bare in solution._rows.arrays and bare not in solution._columns.arrays
        of = "dual" if is_row else "value"
    if of not in _LONG.values():
        raise InputError(f"there is no table of {of!r}", hint=choices(_LONG.values()))
    catalogue, tables = _numbers(result, of)
    parts = []
    for block in catalogue.across(name):
        nodes, stage = tree.nodes(block.stage), result.stage_names[block.stage]
        rows = [[stage], range(nodes.start, nodes.stop)]
        own = catalogue.names[catalogue.start[block.stage] + block.places[0]]
        columns = _index(block.axes) if block.axes else [without_stage(own)]
        index = pandas.MultiIndex.from_product(rows, names=["stage", "node"])
        parts.append(pandas.DataFrame(tables[block.stage][:, block.places], index, columns))
    return pandas.concat(parts, sort=False)


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("this table needs pandas: pip install pandas") from error
    return pandas


def _index(axes: tuple[Axis, ...]) -> Any:
    pandas = import_pandas()
    if len(axes) == 1:
        return pandas.Index(list(axis_labels(axes[0])))
    levels = [pandas.Index(list(axis_labels(axis)), tupleize_cols=False) for axis in axes]
    return pandas.MultiIndex.from_product(levels)


def _numbers(result: Record, of: str) -> tuple[Catalogue, list[Floats]]:
    solution = result.solution
    if of == "dual":
        return solution._rows, solution._duals
    return solution._columns, solution._primal.primal if of == "value" else solution._reduced_costs


def _long_columns(result: Record, of: str) -> dict[str, Any]:
    """A row for each variable, or else each constraint, of each node."""
    tree, (catalogue, tables) = _tree(result), _numbers(result, of)
    starts = catalogue.start
    node = np.repeat(np.arange(len(tree)), np.diff(starts)[tree.stage])
    own = np.concatenate(
        [np.tile(np.arange(*starts[t : t + 2]), len(x)) for t, x in enumerate(tables)]
    )
    columns = {
        "node": node,
        "stage": np.array(result.stage_names, dtype=object)[tree.stage[node]],
        "probability": tree.weight[node],
        "name": np.array(catalogue.names, dtype=object)[own],
        of: np.concatenate([table.ravel() for table in tables]),
    }
    columns |= {key: column[own] for key, column in name_columns(catalogue).items()}
    return _beside(columns, _data_columns(tree, tree.data, node))


def name_columns(catalogue: Catalogue) -> dict[str, Any]:
    """Each name taken apart: its array, and its label on each axis, or None if it has none."""
    count = len(catalogue.names)
    blank = partial(np.full, count, None)
    columns: dict[str, Any] = defaultdict(blank, {catalogue.noun: blank(), "label": blank()})
    for bare, by_suffix in catalogue.arrays.items():
        for block in chain(*by_suffix.values()):
            numbers = block.places + catalogue.start[block.stage]
            columns[catalogue.noun][numbers] = bare
            by_axis = zip(*product(*map(axis_labels, block.axes)), strict=True)
            for axis, labels in enumerate(by_axis, 1):
                columns[f"label{axis}" if axis > 1 else "label"][numbers] = np.fromiter(
                    labels, object
                )
    return columns


def _data_columns(tree: Tree, data: Sequence[NodeData], nodes: Ints) -> dict[str, Floats]:
    """The data at each of these nodes, which ascend; NaN where a stage has none of that name."""
    names = dict.fromkeys(name for own in data for name in own.names)
    if len(names) * len(nodes) > _MOST_DATA_CELLS:
        message = f"{len(names):,} columns of random data are left out of {len(nodes):,} rows"
        warnings.warn(f"{message}, to save memory", NestedspWarning, stacklevel=2)
        return {}
    columns = {name: np.full(len(nodes), np.nan) for name in names}
    for own in data:
        begin, end = nodes.searchsorted(tree.stage_start[own.stage : own.stage + 2])
        rows = own.row[nodes[begin:end] - tree.stage_start[own.stage]]
        for name, values in zip(own.names, own.table.T, strict=True):
            columns[name][begin:end] = values[rows]
    return columns


def _random_values(result: Record) -> list[NodeData]:
    """The random numbers of each node's LP, which are all the data that a file has."""
    tree = _tree(result)
    return [
        NodeData(stage, result.core.entry_names(stage), table, tree.outcome[tree.nodes(stage)])
        for stage, table in enumerate(tree.values)
    ]


def _beside(columns: dict[str, Any], data: dict[str, Floats]) -> dict[str, Any]:
    """The columns and then the data, whose names give way to theirs."""
    return columns | {f"{key} (data)" if key in columns else key: x for key, x in data.items()}


def _tree(result: Record) -> Tree:
    if isinstance(result, TrainRecord):
        raise NestedspError(NO_TREE)
    if result.tree is None:
        raise NestedspError(f"there is no tree: the run ended as '{result.status}'")
    return result.tree

"""A problem's core, tree and data process as snapshots."""

import json
from collections.abc import Hashable
from datetime import date, datetime
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import State
from nestedsp.problem.core import Core, Entries
from nestedsp.problem.names import label_text
from nestedsp.problem.process import Process
from nestedsp.problem.tree import NodeData, Tree
from nestedsp.processes.explicit import TreeProcess
from nestedsp.processes.given_lattice import LatticeProcess
from nestedsp.processes.independent import IndependentProcess

_CORE_FIELDS = (
    *("name", "objective_name", "maximize", "constant", "column_start", "row_start"),
    *("cost", "lower", "upper", "sense", "rhs", "range"),
)
_CORE_NAMES = ("stage_names", "column_names", "row_names")
_CORE_AXES = ("column_axes", "row_axes")
_TREE_FIELDS = ("parent", "stage", "probability", "outcome")


def core_state(core: Core) -> State:
    state = {key: getattr(core, key) for key in _CORE_FIELDS + _CORE_NAMES}
    if core.sense_assumed:
        state["sense_assumed"] = True
    if core.integer is not None:
        state["integer"] = core.integer
    if core.column_axes or core.row_axes:
        axes = {key: getattr(core, key) for key in _CORE_AXES}
        state["axes"] = np.frombuffer(json.dumps(axes, default=_label).encode(), dtype=np.uint8)
    matrix = core.matrix
    state["matrix"] = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
    state["entries"] = [
        np.column_stack([stage.kind, stage.row, stage.column]).astype(np.int64)
        for stage in core.entries
    ]
    return state


def core_from(state: State) -> Core:
    shape = len(state["row_names"]), len(state["column_names"])
    parts = state["matrix"]
    matrix = csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=shape)
    matrix.check_format()
    plain: State = {key: state[key] for key in _CORE_FIELDS}
    plain |= {key: tuple(state[key]) for key in _CORE_NAMES}
    plain["integer"] = state.get("integer")
    axes = json.loads(state["axes"].tobytes()) if "axes" in state else {}
    plain |= {key: {name: _restored(own) for name, own in axes[key].items()} for key in axes}
    entries = tuple(Entries(*stage.T) for stage in state["entries"])
    return Core(**plain, matrix=matrix, entries=entries, sense_assumed="sense_assumed" in state)


def _label(label: Hashable) -> object:
    """A label that JSON has no type for. Only dates come back as they were."""
    if isinstance(label, date):
        return {"datetime" if isinstance(label, datetime) else "date": label.isoformat()}
    return label_text(label)


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        ((kind, text),) = value.items()
        return {"date": date, "datetime": datetime}[kind].fromisoformat(text)
    return tuple(map(_restored, value)) if isinstance(value, list) else value


def tree_state(tree: Tree) -> State:
    state = {key: getattr(tree, key) for key in (*_TREE_FIELDS, "values", "names")}
    if tree.data:
        rows = np.result_type(*{data.row.dtype for data in tree.data})
        state["data"] = [vars(data) | {"row": data.row.astype(rows)} for data in tree.data]
    return state


def tree_from(state: State) -> Tree:
    names = None if state["names"] is None else tuple(state["names"])
    arrays = {key: state[key] for key in _TREE_FIELDS}
    data = tuple(NodeData(**own | {"names": tuple(own["names"])}) for own in state.get("data", ()))
    return Tree(**arrays, values=tuple(state["values"]), names=names, data=data)


def process_state(process: Process) -> State | None:
    """The process as a snapshot; None if it is Python code, which no file can hold."""
    if type(process) is TreeProcess:
        return {"kind": "listed", "tree": tree_state(process.listed)}
    if type(process) is IndependentProcess:
        return {"kind": "independent", "independent": process.snapshot()}
    if type(process) is LatticeProcess:
        return {"kind": "lattice", "lattice": process.snapshot()}
    return None


def process_from(state: State) -> Process | None:
    if state["kind"] == "listed":
        return TreeProcess(tree_from(state["tree"]))
    if state["kind"] == "independent":
        return IndependentProcess.from_snapshot(state["independent"])
    if state["kind"] == "lattice":
        return LatticeProcess.from_snapshot(state["lattice"])
    return None

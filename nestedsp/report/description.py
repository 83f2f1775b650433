"""What `info` says of a problem, without listing its tree."""

from typing import Any

import numpy as np

from nestedsp.problem.core import Kind
from nestedsp.problem.problem import Problem
from nestedsp.problem.stages import StageData
from nestedsp.processes.conditioning import warnings
from nestedsp.report.text import Table, count

_SIZES = ("rows", "columns", "nonzeros")
_STAGES_SHOWN = 40
_KINDS = {
    Kind.RHS: "right-hand sides",
    Kind.RANGE: "ranges",
    Kind.COST: "costs",
    Kind.MATRIX: "matrix entries",
    Kind.LOWER: "bounds",
    Kind.UPPER: "bounds",
    Kind.FIXED: "bounds",
    Kind.CONSTANT: "objective constants",
}


def describe(problem: Problem) -> dict[str, Any]:
    """The facts as JSON data. A count is None where the tree is not finite."""
    core, counts = problem.core, problem.process.node_counts()
    stages: list[dict[str, Any]] = []
    for stage, name in enumerate(core.stage_names):
        data = StageData(core, stage)
        sizes = dict(zip(_SIZES, (data.height, data.width, len(data.row)), strict=True))
        nodes = None if counts is None else int(counts[stage])
        stages.append({"name": name, **sizes, "random": len(core.entries[stage]), "nodes": nodes})
    extensive = None
    if counts is not None:
        extensive = {key: sum(stage[key] * stage["nodes"] for stage in stages) for key in _SIZES}
    kinds = np.unique(np.concatenate([entries.kind for entries in core.entries])).tolist()
    return {
        "name": core.name,
        "maximize": core.maximize,
        "stages": core.stages,
        "scenarios": problem.scenarios,
        "nodes": None if counts is None else sum(map(int, counts)),
        "random": list(dict.fromkeys(_KINDS[Kind(kind)] for kind in kinds)),
        **({} if core.integer is None else {"integer_columns": int(core.integer.sum())}),
        "by_stage": stages,
        "extensive_form": extensive,
        "warnings": warnings(problem),
    }


def description_tables(facts: dict[str, Any], max_nodes: int) -> list[Table]:
    rows: list[tuple[str, ...]] = [
        ("Objective", "maximised" if facts["maximize"] else "minimised"),
        ("Stages", count(facts["stages"])),
        ("Scenarios", count(facts["scenarios"])),
        ("Nodes", count(facts["nodes"])),
        ("Random", ", ".join(facts["random"]) or "nothing"),
    ]
    if "integer_columns" in facts:
        rows.append(("Integer columns", f"{count(facts['integer_columns'])} along one path"))
    if (extensive := facts["extensive_form"]) is not None:
        rows.append(("Extensive form", ", ".join(f"{count(extensive[k])} {k}" for k in _SIZES)))
    listable = facts["nodes"] is not None and facts["nodes"] <= max_nodes
    advice = (
        ""
        if listable
        else "The tree is too large to list: use `nestedsp train` or `nestedsp sample`."
    )
    columns: tuple[str, ...] = (*_SIZES, "random", "nodes")
    if facts["nodes"] is None:
        advice = "The data are continuous: use `nestedsp train` or `nestedsp sample`."
        columns = (*_SIZES, "random")
    stages = [(s["name"], *(count(s[key]) for key in columns)) for s in facts["by_stage"]]
    rest = len(stages) - _STAGES_SHOWN
    note = f"{rest:,} more stages; --json lists them all." if rest > 0 else ""
    return [
        Table(facts["name"] or "Problem", rows, note=advice),
        Table("One node of each stage", stages[:_STAGES_SHOWN], ("stage", *columns), note=note),
    ]

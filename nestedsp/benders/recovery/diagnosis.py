"""Words for a proof of infeasibility."""

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.model.core import Core
from nestedsp.model.stages import StageData
from nestedsp.model.tree import Tree


def explain_infeasible(core: Core, tree: Tree, blame: Ints) -> str:
    """`blame` has (node, row within its stage) pairs; a row of -1 means crossed bounds."""
    rows_at: dict[int, list[str]] = {}
    for node, row in blame[blame[:, 0] >= 0].tolist():
        if row < 0:
            return _crossed_bounds(core, tree, node)
        name = core.row_names[core.row_start[tree.stage[node]] + row]
        if name not in rows_at.setdefault(node, []):
            rows_at[node].append(name)
    places = [
        f"{'rows' if len(names) > 1 else 'row'} {', '.join(names)} at {_place(core, tree, node)}"
        for node, names in rows_at.items()
    ]
    text = "no decisions meet all constraints"
    return f"{text}; the conflict involves {'; '.join(places)}" if places else text


def _place(core: Core, tree: Tree, node: int) -> str:
    return f"{tree.describe(node)} in {core.stage_names[tree.stage[node]]}"


def _crossed_bounds(core: Core, tree: Tree, head: int) -> str:
    nodes = tree.subtree(head)[1]
    for stage in range(int(tree.stage[head]), tree.stages):
        own = nodes[tree.stage[nodes] == stage]
        lower, upper = StageData(core, stage).column_bounds(tree.values[stage][tree.outcome[own]])
        for node, column in np.argwhere(lower > upper)[:1]:
            name = core.column_names[core.column_start[stage] + column]
            place = _place(core, tree, own[node])
            return f"the lower bound of {name} is above its upper bound at {place}"
    return f"a bound or right-hand side cannot be met at or below {_place(core, tree, head)}"

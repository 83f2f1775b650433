"""The reduced costs of the extensive form, from its duals."""

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats
from nestedsp.problem.core import Core
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree


def reduced_costs(core: Core, tree: Tree, duals: list[Floats]) -> list[Floats]:
    """For each stage, a row a node: the weighted cost, less the prices of all rows that use it."""
    reduced: list[Floats] = []
    for stage, prices in enumerate(duals):
        data, nodes = StageData(core, stage), tree.nodes(stage)
        table, outcome = tree.values[stage], tree.outcome[nodes]
        reduced.append(data.sign * data.cost(table)[outcome] * tree.weight[nodes, None])
        # Only the random coefficients are spread over the nodes, since all would not fit in memory.
        random, fixed = data.matrix.places, data.matrix.base.copy()
        fixed[random] = 0.0
        terms = np.hstack(
            [prices, table[:, data.matrix.sources][outcome] * prices[:, data.row[random]]]
        )
        cells = np.append(data.row, data.height + np.arange(len(random)))
        weights = csr_array(
            (
                np.append(fixed, np.ones(len(random))),
                (cells, np.append(data.column, data.column[random])),
            ),
            shape=(terms.shape[1], len(core.cost)),
        )
        ancestors = np.arange(nodes.start, nodes.stop)
        for earlier in range(stage, data.column_stage.min(initial=stage) - 1, -1):
            charged = np.asarray(terms @ weights[:, core.columns(earlier)])
            np.subtract.at(reduced[earlier], ancestors - tree.stage_start[earlier], charged)
            ancestors = tree.parent[ancestors]
    return reduced

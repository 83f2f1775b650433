"""First decisions from the expected-value problem."""

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.contract import LpStatus
from nestedsp.lp.reliable import ReliableLp, Work
from nestedsp.problem.assemble import Slab, assemble
from nestedsp.problem.tree import Tree
from nestedsp.subproblems.levels import Decomposition


def mean_state(problem: Decomposition, tree: Tree, work: Work) -> Floats | None:
    """The state that the root would hand down if all data took their means, or None."""
    slabs = []
    for stage in range(int(tree.stage[-1]) + 1):
        nodes, values = tree.nodes(stage), tree.values[stage]
        weight = np.bincount(tree.outcome[nodes], tree.weight[nodes], len(values))
        if not weight.any() or not np.isfinite(values).all():
            return None
        mean = weight @ values / weight.sum()
        slabs.append(Slab(mean[None, :], np.zeros(1, dtype=np.int64), np.ones(1)))
    program = assemble(problem.stages, 0, slabs).lp
    state = problem.levels[0].handed_down
    if not len(state):
        return None
    lp = ReliableLp(problem.backend)
    lp.load(program)
    status = lp.try_once()
    work.add(lp.work)
    return lp.solver.primal()[state] if status is LpStatus.OPTIMAL else None

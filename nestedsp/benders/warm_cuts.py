"""Cuts from solving the root together with each of its children in turn.

A trial's cuts say little about a wide state far from the trial. These are each tight at one child's
own best decisions, so that together they prove at least the wait-and-see bound.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from nestedsp.arrays import Floats, sum_by
from nestedsp.benders.passes import Passes
from nestedsp.benders.trust_region import WIDE
from nestedsp.lp.contract import LpSettings, LpStatus, SparseRows
from nestedsp.lp.reliable import ReliableLp
from nestedsp.subproblems.cuts import Cuts, without_noise
from nestedsp.subproblems.template import Template, build_template


def add_warm_cuts(passes: Passes) -> None:
    """One for each group, if the root has one exit, a wide state and only leaves below it."""
    dispatcher, store = passes.dispatcher, passes.stores[0]
    top, below = passes.levels[0], passes.levels[-1]
    wide = len(below.state) > WIDE * len(below.head.edge_outcome)
    wide = wide and top.risk is None
    if not (wide and len(passes.levels) == 2 and len(top.exit_node) == 1 and store.groups[0]):
        return
    problem, first, whole = dispatcher.problem.value, np.zeros(1, dtype=np.int64), np.ones(1)
    root = build_template(problem.stages, top, first, whole, reduce=False)
    lp, lines = ReliableLp(problem.backend), []
    lp.work, lp.settings = dispatcher.work, LpSettings(1e-9, presolve=True, scale=True)
    for outcome in below.head.edge_outcome:
        child = build_template(problem.stages, below, first + outcome, whole, reduce=False)
        if (line := _tangent(root, child, lp)) is None:
            return
        lines.append(line)
    weighted = np.column_stack([np.ones(len(lines)), lines]) * below.head.edge_probability[:, None]
    group, sums = sum_by(passes.separators[0].edge_group, weighted)
    means = sums[:, 1:] / sums[:, :1]
    cuts = Cuts.optimality(0 * group, group, sums[:, 0], means[:, 0], means[:, 1:])
    store.extend(cuts.without(store.cuts))


def _tangent(root: Template, child: Template, lp: ReliableLp) -> Floats | None:
    """The intercept and gradient of the child's cost, at the optimum of the two together."""
    above, below, coupling, state = root.lp, child.lp, child.coupling, root.exit_columns[0]
    width, height = len(above.cost), len(below.row_lower)
    links = csr_array((coupling.value, (coupling.row, state[coupling.column])), (height, width))
    rows = hstack([links, below.matrix.as_csr(len(below.cost))], format="csr")
    lp.load(
        replace(
            above,
            cost=np.append(above.cost, below.cost),
            lower=np.append(above.lower, below.lower),
            upper=np.append(above.upper, below.upper),
        ).with_rows(
            below.row_lower, below.row_upper, SparseRows(rows.indptr, rows.indices, rows.data)
        )
    )
    if lp.try_once() is not LpStatus.OPTIMAL:
        return None
    x, duals = lp.solver.primal(), lp.solver.duals()[len(above.row_lower) :]
    gradient = without_noise(-np.asarray(links.T @ duals)[None, state])[0]
    return np.append(below.cost @ x[width:] + child.constant - gradient @ x[state], gradient)

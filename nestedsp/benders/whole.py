"""Solves one large LP to a proved optimum: the last resort of nested Benders."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints, State
from nestedsp.benders.bounds import Bounds
from nestedsp.benders.loop import Loop
from nestedsp.errors import SolverError
from nestedsp.lp.contract import LinearProgram, LpSettings, LpStatus
from nestedsp.lp.refinement import Solution, refine
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import Assembly, assemble, tree_slabs
from nestedsp.problem.recheck import breach
from nestedsp.problem.scaling import Scaled
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree
from nestedsp.results.solution import NoDualsError
from nestedsp.risk.nested import NestedRisk
from nestedsp.risk.valuation import Valuation

MOST_ENTRIES = 5_000_000
"""Columns and nonzeros of the largest LP that a proof will solve."""
_LEAST_GAP = 1e-11
"""A smaller relative gap is lost in the rounding of the objective's sum."""
_MOST_BOOST = 2.0**24
"""Beyond this, the costs of likely nodes grow too large for the LP solver."""


def whole_size(loop: Loop) -> int:
    """Columns and nonzeros of the extensive form."""
    core = loop.setup.core
    entries = np.diff(core.matrix.indptr[core.row_start]) + np.diff(core.column_start)
    return int(np.diff(loop.setup.tree.stage_start) @ entries)


def solve_whole(loop: Loop) -> tuple[Bounds, State] | None:
    """The extensive form's proved bounds, with its `primal` and `duals` in the user's units."""
    scaled, core, tree = loop.setup.scaled, loop.setup.core, loop.setup.tree
    if whole_size(loop) > MOST_ENTRIES:
        return None
    tolerance, risk = loop.setup.settings.tolerance, loop.setup.settings.risk
    whole, valuation = extensive_form(scaled, risk)

    def slack(cost: float) -> float:
        return allowed_gap(cost + whole.constant, scaled.objective, tolerance)

    found = solve_refined(loop, whole.lp, slack, valuation)
    if found is None or not found.proved:
        return None
    unit = scaled.objective * (-1.0 if core.maximize else 1.0)
    primal = by_stage(tree, found.primal, core.column_start, scaled.column)
    duals = by_stage(tree, found.duals, core.row_start, unit / scaled.row)
    ends = found.bound + whole.constant, found.cost + whole.constant
    if breach(core, tree, primal):
        return None
    return Bounds(scaled.objective, core.maximize, *ends), {"primal": primal, "duals": duals}


def whole_duals(loop: Loop) -> list[Floats]:
    """The duals under a risk measure, whose cuts do not say what weight each node had."""
    if (found := solve_whole(loop)) is None:
        cause = "under a risk measure they come from the extensive form"
        raise NoDualsError(f"there are no duals: {cause}, which is too large or too hard")
    return list(found[1]["duals"])


def extensive_form(scaled: Scaled, risk: NestedRisk | None) -> tuple[Assembly, Valuation | None]:
    """The whole tree as one LP. What `risk` adds comes after the nodes' own columns and rows."""
    stages, slabs = stage_data(scaled.core), tree_slabs(scaled.tree)
    whole = assemble(stages, 0, slabs)
    if risk is None:
        return whole, None
    valuation = Valuation(whole.lp, stages, 0, slabs, risk.in_units(scaled.objective))
    return replace(whole, lp=valuation.lp, constant=0.0), valuation


def allowed_gap(cost: float, unit: float, tolerance: float) -> float:
    """A gap at this scaled cost that is well within `tolerance`, but not lost in rounding."""
    return max(tolerance / 2, _LEAST_GAP) * (abs(cost) + 0.1 / abs(unit))


def cost_boost(tree: Tree) -> float:
    """Small probabilities would push costs under the dual tolerance, and stop the solver early."""
    return float(min(2.0 ** np.floor(-np.log2(tree.weight[tree.weight > 0].min())), _MOST_BOOST))


def by_stage(tree: Tree, flat: Floats, starts: Ints, factors: Floats) -> list[Floats]:
    """A vector of the extensive form, times `factors`, as a row a node for each stage."""
    shapes = list(zip(np.diff(tree.stage_start), np.diff(starts), strict=True))
    parts = np.split(flat, np.cumsum([nodes * width for nodes, width in shapes]))
    return [
        part.reshape(shape) * factors[begin : begin + shape[1]] + 0.0
        for part, shape, begin in zip(parts, shapes, starts, strict=False)
    ]


def solve_refined(
    loop: Loop,
    lp: LinearProgram,
    slack: Callable[[float], float],
    valuation: Valuation | None = None,
) -> Solution | None:
    solver, boost = ReliableLp(loop.setup.settings.backend), cost_boost(loop.setup.tree)
    solver.work, solver.settings = (
        loop.passes.dispatcher.work,
        LpSettings(presolve=True, scale=True),
    )
    lp = replace(lp, cost=lp.cost * boost)
    solver.load(lp)

    def solve() -> LpStatus:
        return solver.solve(lambda: "the extensive form")

    try:
        status = valuation.solve(solver, solve, solver.add_rows) if valuation else solve()
        if status is not LpStatus.OPTIMAL:
            return None
    except SolverError:
        return None
    improve = valuation.refine if valuation else partial(refine, lp)
    found = improve(solver, solve, lambda cost: slack(cost / boost) * boost)
    return replace(
        found, duals=found.duals / boost, cost=found.cost / boost, bound=found.bound / boost
    )

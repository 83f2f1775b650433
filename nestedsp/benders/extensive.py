"""Solves the whole tree as one LP."""

import time
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints, State
from nestedsp.benders.effort import Sizes
from nestedsp.benders.loop import Loop
from nestedsp.benders.polishing import with_faint_nodes_solved
from nestedsp.benders.recovery.diagnosis import explain_infeasible, most_telling
from nestedsp.benders.recovery.primal import node_values
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.benders.whole import allowed_gap, by_stage, cost_boost, extensive_form
from nestedsp.context import Context, StoppedError
from nestedsp.errors import NestedspError
from nestedsp.lp.contract import LpSettings, LpStatus
from nestedsp.lp.refinement import refine
from nestedsp.lp.reliable import ReliableLp, Work
from nestedsp.problem.core import Core
from nestedsp.problem.recheck import breach
from nestedsp.problem.scaling import scale
from nestedsp.problem.tree import Tree
from nestedsp.processes.conditioning import caution, extremes
from nestedsp.results.summary import STALLED, NodeSolution, Summary, relative_gap

_STEERING = 0.01
"""A node's costs, times this, still stand well clear of the LP solver's tolerance."""


class ExtensiveForm:
    """Has the methods of `NestedBenders`. A stopped solve starts again from nothing."""

    def __init__(self, core: Core, tree: Tree, settings: Settings, context: Context) -> None:
        self._core, self._tree, self._settings, self.context = core, tree, settings, context
        self._work = Work()
        self._result: State = {
            "verdict": None,
            "message": None,
            "lower": -np.inf,
            "upper": np.inf,
            "primal": None,
            "duals": None,
            "seconds": 0.0,
        }

    def run(self) -> Summary:
        result = self._result
        try:
            if result["verdict"] is None or self._is_too_rough():
                self.context.safe_point()
                self._solve()
        except StoppedError as stop:
            return self.summary(stop.status)
        if result["primal"] is None:
            return self.summary(result["verdict"])
        closed = relative_gap(result["lower"], result["upper"]) <= self._settings.tolerance
        if closed and result["message"] is None:
            return self.summary("optimal")
        message = f"{result['message'] or STALLED}. {extremes(self._core, self._tree)}"
        return replace(self.summary("limit"), message=message)

    def summary(self, status: str) -> Summary:
        """What is known now, under this status."""
        result = self._result
        lower, upper, primal = result["lower"], result["upper"], result["primal"]
        history = [[1, lower, upper, 0, result["seconds"]]] if primal else []
        return Summary(
            status,
            None if primal is None else lower if self._core.maximize else upper,
            lower,
            upper,
            len(history),
            None if primal is None else primal[0][0],
            result["message"],
            np.array(history, dtype=float).reshape(-1, 5),
            self._work,
            (self._core.stages,),
            "extensive",
        )

    def _is_too_rough(self) -> bool:
        """Whether the solution was restored, and a tighter tolerance is wanted now."""
        gap = relative_gap(self._result["lower"], self._result["upper"])
        return not self._work.lps and self._settings.tolerance < gap < np.inf

    def _solve(self) -> None:
        start, core, tree = time.perf_counter(), self._core, self._tree
        scaled = scale(core, tree)
        assembly, valuation = extensive_form(scaled, self._settings.risk)
        boost = cost_boost(tree)
        unit = scaled.objective / boost * (-1.0 if core.maximize else 1.0)
        lp = ReliableLp(self._settings.backend)
        lp.work = self._work
        lp.load(replace(assembly.lp, cost=assembly.lp.cost * boost))
        lp.settings = LpSettings(
            algorithm=Sizes.of(core, tree).algorithm, presolve=True, scale=True
        )
        solve = partial(lp.solve, lambda: "the extensive form")
        status = valuation.solve(lp, solve, lp.add_rows) if valuation else solve()
        if status is not LpStatus.OPTIMAL:
            self._result["verdict"] = status.value
            cause = self._explain(status, lp, assembly.row_start)
            self._result["message"] = cause + (caution(core, tree) if scaled.doubtful else "")
            return
        found = (valuation.refine if valuation else partial(refine, lp.lp))(
            lp,
            solve,
            lambda cost: allowed_gap(
                cost + assembly.constant * boost, unit, self._settings.tolerance
            ),
        )
        primal = by_stage(tree, found.primal, core.column_start, scaled.column)
        lower, upper = sorted(
            (end + assembly.constant * boost) * unit + 0.0 for end in (found.cost, found.bound)
        )
        self._result.update(
            verdict="solved",
            message=breach(core, tree, primal),
            lower=lower,
            upper=upper,
            primal=primal,
            duals=by_stage(tree, found.duals, core.row_start, unit / scaled.row),
            seconds=time.perf_counter() - start,
        )

    def _explain(self, status: LpStatus, lp: ReliableLp, row_start: Ints) -> str:
        if status is LpStatus.UNBOUNDED:
            return "the objective can be improved without end"
        rows = np.flatnonzero(np.abs(lp.infeasibility.multipliers) > 1e-9)
        stage = row_start.searchsorted(rows, side="right") - 1
        node, row = np.divmod(rows - row_start[stage], np.diff(self._core.row_start)[stage])
        blame = np.column_stack([node + self._tree.stage_start[stage], row])
        blame = most_telling(self._tree, blame if len(rows) else np.array([[0, -1]]))
        return explain_infeasible(self._core, self._tree, blame)

    def solution(self, exact: bool = False) -> NodeSolution:
        primal = self._found("primal")
        settings = replace(self._settings, aggregate=(self._core.stages,), max_iterations=None)
        found = NodeSolution(primal, node_values(self._core, self._tree, primal, settings.risk))
        if exact and settings.risk:
            loop = Loop(self._core, self._tree, settings, self.context)
            return with_faint_nodes_solved(loop, deepcopy(found), loop.setup.scheme)
        if not exact or self._tree.weight.min() * cost_boost(self._tree) >= _STEERING:
            return found
        # Nested Benders solves again below each node that weighed too little.
        benders = NestedBenders(self._core, self._tree, settings, self.context.quiet())
        try:
            benders.run()
            self.context.check()
            return benders.solution(exact=True)
        finally:
            benders.close()

    def duals(self) -> list[Floats]:
        return self._found("duals")

    def _found(self, what: str) -> list[Floats]:
        if self._result[what] is None:
            raise NestedspError("no solution has been found")
        return self._result[what]

    def snapshot(self) -> State:
        """All in the user's own sense and units."""
        return dict(self._result)

    def restore(self, state: State) -> None:
        self._result = dict(state)

    def close(self) -> None:
        """Nothing lives on workers."""

"""Solves the whole tree as one LP."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, Ints, State
from nestedsp.benders.recovery.diagnosis import explain_infeasible
from nestedsp.benders.recovery.primal import node_values
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.benders.summary import CAUTION, UNPROVEN, NodeSolution, Summary, Work, relative_gap
from nestedsp.context import Context, StoppedError
from nestedsp.errors import NestedspError
from nestedsp.lp.certificate import dual_bound
from nestedsp.lp.contract import LinearProgram, LpSettings, LpStatus
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import assemble, tree_slabs
from nestedsp.problem.core import Core
from nestedsp.problem.scaling import scale
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree
from nestedsp.subproblems.cuts import BLAMED

_MOST_BOOST = 2.0**24
_TOLERANCES = (1e-7, 1e-9, 1e-10)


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
            if result["verdict"] is None:
                self.context.safe_point()
                self._solve()
        except StoppedError as stop:
            return self.summary(stop.status)
        if result["primal"] is None:
            return self.summary(result["verdict"])
        if relative_gap(result["lower"], result["upper"]) <= self._settings.tolerance:
            return self.summary("optimal")
        return replace(self.summary("limit"), message=UNPROVEN)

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
        )

    def _solve(self) -> None:
        start, core, tree = time.perf_counter(), self._core, self._tree
        scaled = scale(core, tree)
        assembly = assemble(stage_data(scaled.core), 0, tree_slabs(scaled.tree))
        # Small probabilities would push costs under the dual tolerance, and stop the solver early.
        boost = min(2.0 ** np.floor(-np.log2(tree.weight[tree.weight > 0].min())), _MOST_BOOST)
        unit = scaled.objective / boost * (-1.0 if core.maximize else 1.0)
        lp = ReliableLp(self._settings.backend)
        lp.work = self._work
        lp.allow_abandoning()
        lp.load(replace(assembly.lp, cost=assembly.lp.cost * boost))
        for tolerance in _TOLERANCES:
            lp.settings = LpSettings(tolerance, presolve=True, scale=True)
            status = self._solve_watching(lp)
            if status is not LpStatus.OPTIMAL:
                self._result["verdict"] = status.value
                cause = self._explain(status, lp, assembly.row_start)
                self._result["message"] = cause + CAUTION * scaled.doubtful
                return
            x, duals = lp.solver.primal(), lp.solver.duals()
            cost = float(lp.lp.cost @ x)
            bound = (
                dual_bound(lp.lp, duals)
                if scaled.doubtful
                else cost - _duality_gap(lp.lp, x, duals)
            )
            lower, upper = sorted(
                (end + assembly.constant * boost) * unit + 0.0 for end in (cost, min(bound, cost))
            )
            if relative_gap(lower, upper) <= self._settings.tolerance:
                break
        self._result.update(
            verdict="solved",
            lower=lower,
            upper=upper,
            primal=self._by_stage(x, core.column_start, scaled.column),
            duals=self._by_stage(duals, core.row_start, unit / scaled.row),
            seconds=time.perf_counter() - start,
        )

    def _solve_watching(self, lp: ReliableLp) -> LpStatus:
        """On another thread, so that this one can hear signals."""
        with ThreadPoolExecutor(1) as node:
            running = node.submit(lp.solve, lambda: "the extensive form")
            try:
                while not wait([running], timeout=0.1).done:
                    self.context.check()
            finally:
                if not running.done():
                    lp.abandon()
            return running.result()

    def _by_stage(self, flat: Floats, starts: Ints, factors: Floats) -> list[Floats]:
        shapes = list(zip(np.diff(self._tree.stage_start), np.diff(starts), strict=True))
        parts = np.split(flat, np.cumsum([nodes * width for nodes, width in shapes]))
        return [
            part.reshape(shape) * factors[begin : begin + shape[1]] + 0.0
            for part, shape, begin in zip(parts, shapes, starts, strict=False)
        ]

    def _explain(self, status: LpStatus, lp: ReliableLp, row_start: Ints) -> str:
        if status is LpStatus.UNBOUNDED:
            return "the objective can be improved without end"
        rows = np.flatnonzero(np.abs(lp.infeasibility.multipliers) > 1e-9)[::-1][:BLAMED]
        stage = row_start.searchsorted(rows, side="right") - 1
        node, row = np.divmod(rows - row_start[stage], np.diff(self._core.row_start)[stage])
        blame = np.column_stack([node + self._tree.stage_start[stage], row])
        return explain_infeasible(
            self._core, self._tree, blame if len(rows) else np.array([[0, -1]])
        )

    def solution(self, exact: bool = False) -> NodeSolution:
        primal = self._found("primal")
        if not exact:
            return NodeSolution(primal, node_values(self._core, self._tree, primal))
        # Only decomposition gives unlikely nodes a weight that steers their decisions.
        benders = NestedBenders(self._core, self._tree, self._settings, self.context.quiet())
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


def _duality_gap(lp: LinearProgram, x: Floats, duals: Floats) -> float:
    """What breaches of complementary slackness could still gain. A price towards an infinite
    bound is charged for a move of the variable's own size."""
    rows = lp.matrix.row_of_each_value()
    activity = np.bincount(rows, lp.matrix.values * x[lp.matrix.columns], len(duals))
    reduced = lp.cost - lp.summed_rows(duals)[0]
    price, value = np.concatenate([reduced, duals]), np.concatenate([x, activity])
    lower, upper = (
        np.concatenate([lp.lower, lp.row_lower]),
        np.concatenate([lp.upper, lp.row_upper]),
    )
    room = np.abs(value - np.where(price > 0, lower, upper))
    return float(np.abs(price) @ np.minimum(room, 1 + np.abs(value)))

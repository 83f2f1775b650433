"""The expected-value solution, and the value of the stochastic solution."""

import math
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Bools, Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.errors import ClusterError
from nestedsp.events import Message
from nestedsp.information.programs import path_data, path_programs
from nestedsp.information.values import ExpectedValue
from nestedsp.integers.solver import tree_solver
from nestedsp.lp.contract import LinearProgram, LpStatus, MipSettings
from nestedsp.lp.mip import ReliableMip
from nestedsp.lp.reliable import ReliableLp, Work
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.scaling import Scaled
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree


class ExpectedValueAnalysis:
    """Solves the problem with mean data, then the stochastic one with that first decision."""

    def __init__(self, core: Core, tree: Tree, settings: Settings) -> None:
        self._core = core
        self._tree = tree
        self._settings = replace(settings, max_iterations=None)
        self._mean: ExpectedValue | None = None
        self._solver: TreeSolver | None = None
        self._saved: State | None = None

    def run(
        self, scaled: Scaled, optimum: float, context: Context, previous: TreeSolver | None
    ) -> ExpectedValue:
        """Finds both results. `previous` solved the stochastic problem, and lends its cuts."""
        context.check()
        if self._mean is None:
            self._mean = _solve_mean_problem(scaled, self._settings)
        if self._mean.first_stage is None:
            return self._mean
        sign = -1.0 if self._core.maximize else 1.0
        result = self._result(self._mean.first_stage, context, previous)
        if result is None:
            return replace(
                self._mean,
                status="infeasible",
                result=sign * math.inf,
                vss=math.inf,
                message="the expected-value solution's first decision is infeasible in the "
                "stochastic problem, so the value of the stochastic solution is infinite",
            )
        if math.isnan(result):
            message = "the expected-value solution's result could not be found to the tolerance"
            return replace(self._mean, message=message)
        vss = max(sign * (result - optimum), 0.0)
        return replace(self._mean, status="optimal", result=result, vss=vss)

    def _result(
        self, first_stage: Floats, context: Context, previous: TreeSolver | None
    ) -> float | None:
        """The best objective with this first decision: None if infeasible, NaN if unproved."""
        core, tree = self._core, self._tree
        stage, values = StageData(core, 0), tree.values[0][tree.outcome[:1]]
        own = float(stage.cost(values)[0] @ first_stage + stage.constant(values)[0])
        own = -own if core.maximize else own
        if len(tree) == 1:
            return own
        solver = tree_solver(core, tree, self._settings, context.quiet(), fixed=[first_stage])
        try:
            if self._saved is not None:
                solver.restore(self._saved)
            elif previous is not None and core.integer is None:
                solver.inherit(previous)
            self._solver = solver
            summary = solver.run()
            # A limit with a message is a stall, which more time would not cure.
            if summary.status in ("limit", "interrupted") and summary.message is None:
                raise StoppedError(summary.status)
        except (StoppedError, ClusterError):
            self._saved = solver.snapshot()
            raise
        finally:
            self._solver = None
            solver.close()
        if summary.status == "infeasible":
            return None
        if summary.unproved:
            text = f"the expected-value solution's result is not proved: {summary.message}"
            context.emit(Message(text, warning=True))
        if summary.objective is None or not (summary.status == "optimal" or summary.unproved):
            return math.nan
        return own + summary.objective

    def snapshot(self) -> State:
        """The mean problem's `objective` and `first_stage`, and `benders` for the solve after."""
        mean = self._mean or ExpectedValue("undefined")
        benders = self._saved if self._solver is None else self._solver.snapshot()
        return {"objective": mean.objective, "first_stage": mean.first_stage, "benders": benders}

    def restore(self, state: State) -> None:
        if state["first_stage"] is not None:
            self._mean = ExpectedValue("undefined", state["objective"], state["first_stage"])
        self._saved = state["benders"]


def _solve_mean_problem(scaled: Scaled, settings: Settings) -> ExpectedValue:
    """One path of mean data. A stage's cost counts by the probability of reaching that stage."""
    core = scaled.core
    means, reach = _stage_means(scaled.tree)
    data = path_data(core, len(means))
    program = path_programs(data, np.concatenate(means)[None, :]).program(0)
    weights = np.repeat(reach, np.diff(core.column_start[: len(means) + 1]))
    program = replace(program, cost=program.cost * weights)
    status, x = _solve(program, data.integer, settings)
    if x is None:
        message = f"the problem with mean data is {status.value}: no expected-value solution exists"
        return ExpectedValue("undefined", message=message)
    constants = [core.entries[stage].kind == Kind.CONSTANT for stage in range(len(means))]
    constant = core.constant + reach @ [m[c].sum() for m, c in zip(means, constants, strict=True)]
    objective = (-1.0 if core.maximize else 1.0) * (program.cost @ x) + constant
    first = core.columns(0)
    first_stage = x[first] * scaled.column[first]
    return ExpectedValue("undefined", float(objective * scaled.objective), first_stage)


def _solve(
    program: LinearProgram, integer: Bools, settings: Settings
) -> tuple[LpStatus, Floats | None]:
    def describe() -> str:
        return "the expected-value problem"

    if integer.any():
        mip = ReliableMip(settings.backend, program, integer, Work())
        found = mip.solve(MipSettings(relative_gap=settings.tolerance), describe)
        return found.status, found.primal
    lp = ReliableLp(settings.backend)
    lp.load(program)
    status = lp.solve(describe)
    return status, lp.solver.primal() if status is LpStatus.OPTIMAL else None


def _stage_means(tree: Tree) -> tuple[list[Floats], Floats]:
    """For each stage that can be reached, its mean values given that it is, and that chance."""
    means, reach = [], []
    for stage in range(tree.stages):
        nodes = tree.nodes(stage)
        weights = np.bincount(tree.outcome[nodes], tree.weight[nodes])
        used = np.flatnonzero(weights)
        if not len(used):
            break
        reach.append(weights.sum())
        values = tree.values[stage][used]
        # Rounding must not move a value that is the same everywhere.
        mean = (values * (weights[used, None] / reach[-1])).sum(axis=0)
        means.append(np.clip(mean, values.min(axis=0), values.max(axis=0)))
    return means, np.array(reach)

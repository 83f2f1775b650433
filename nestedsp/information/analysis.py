"""Local EVPI at every node of a solved tree."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.events import Message, Progress
from nestedsp.execution.contract import Shared, Task
from nestedsp.information.batch import LazyBatch
from nestedsp.information.expected import ExpectedValueAnalysis
from nestedsp.information.integer_regret import find_integer_regrets
from nestedsp.information.paths import Paths
from nestedsp.information.regret import Setup, find_regrets
from nestedsp.information.schedule import fixed_batches, path_effort, shrinking_batches
from nestedsp.information.values import EvpiValues, ExpectedValue, PathWork
from nestedsp.lp.simplex import repays_loading
from nestedsp.problem.core import Core
from nestedsp.problem.scaling import Scaled, scale, scaled_units
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import NodeSolution

_NEGLIGIBLE = 1e-10
"""A regret under this share of the root's value, or of 1 in scaled units, is rounding."""
_MANY_LPS = 64
"""Presolving a path takes about 10 ms, which fewer LPs do not repay."""


class EvpiAnalysis:
    """Finds local EVPI and, if `expected_value`, the value of the stochastic solution.

    `solver` is the one that found `solution`; its cuts and bases speed up the latter.
    """

    def __init__(
        self,
        core: Core,
        tree: Tree,
        solution: NodeSolution,
        settings: Settings,
        context: Context,
        expected_value: bool = True,
        solver: TreeSolver | None = None,
    ) -> None:
        self._core = core
        self._tree = tree
        self._solution = solution
        self._settings = settings
        self._context = context
        self._solver = solver
        self._expected = ExpectedValueAnalysis(core, tree, settings) if expected_value else None
        self._paths = Paths(tree, np.isfinite(solution.value))
        self._regrets = np.zeros(self._paths.offset[-1])
        self._done = np.zeros(len(self._paths), dtype=bool)
        self._work = PathWork()

    def run(self) -> EvpiValues:
        """Finds the values. It raises `StoppedError` on a stop, and may then be called again."""
        self._solve_paths()
        value = self._solution.value
        evpi = self._paths.expectations(self._regrets)
        expected = None
        if self._expected is not None:
            scaled = scale(self._core, self._tree)
            expected = self._expected.run(scaled, value[0], self._context, self._solver)
        messages = self._messages(expected)
        for text in messages:
            self._context.emit(Message(text, warning=True))
        informed = value + evpi if self._core.maximize else value - evpi
        return EvpiValues(value, informed, evpi, expected, messages, self._work)

    def _solve_paths(self) -> None:
        context, paths = self._context, self._paths
        effort = path_effort(self._core, paths)
        if self._settings.reproducible:
            batches = fixed_batches(paths, effort, self._done)
        else:
            batches = shrinking_batches(paths, effort, self._done, context.executor)
        batches = [batch for batch in batches if effort[batch].any()]
        if not batches:
            return
        context.check()
        units = scaled_units(self._core, self._tree)
        primal, setup = self._solution.primal, Shared(self._setup(units))
        find = find_regrets if self._core.integer is None else find_integer_regrets
        tasks = [Task(find, LazyBatch(paths, batch, primal), (setup,)) for batch in batches]
        done = len(paths) - sum(batch.stop - batch.start for batch in batches)
        try:
            for index, (regrets, work) in context.map(tasks):
                batch = batches[index]
                places = slice(paths.offset[batch.start], paths.offset[batch.stop])
                np.multiply(regrets, units.objective, out=self._regrets[places])
                self._done[batch] = True
                self._work.add(work)
                done += batch.stop - batch.start
                context.emit(Progress("EVPI paths", done, len(paths)))
                context.safe_point()
        finally:
            context.executor.release(setup)

    def _setup(self, scaled: Scaled) -> Setup:
        lps = int((self._paths.stop - self._paths.first).sum())
        # The backend takes many paths in a call, and the mean LP is half a path.
        size = lps * (len(self._core.cost) + len(self._core.sense)) / 2
        return Setup(
            core=replace(scaled.core, column_names=(), row_names=()),
            column_scale=scaled.column,
            value_scale=np.hstack(scaled.tree.values)[0],
            backend=self._settings.backend,
            negligible=_NEGLIGIBLE * max(abs(self._solution.value[0]) / scaled.objective, 1.0),
            eliminate=lps >= _MANY_LPS,
            compiled="batching" not in self._settings.without and repays_loading(0, size),
            reproducible=self._settings.reproducible,
        )

    def _messages(self, expected: ExpectedValue | None) -> tuple[str, ...]:
        messages = []
        unbounded = self._paths.unbounded(self._regrets)
        if len(unbounded):
            others = f" and {len(unbounded) - 1:,} more" if len(unbounded) > 1 else ""
            messages.append(
                "EVPI is infinite at some nodes: with perfect information the objective is "
                f"unbounded on the path to {self._tree.describe(int(unbounded[0]))}{others}"
            )
        if self._solution.value[0] == 0:
            messages.append(
                "the optimal value is zero, so stochasticity is infinite wherever EVPI is positive"
            )
        if expected is not None and expected.message is not None:
            messages.append(expected.message)
        return tuple(messages)

    def snapshot(self) -> State:
        """The pass so far, which holds for this solution only.

        `done` marks the finished paths, in the order of their leaves. `regrets` has each path's
        regret at each node up to its last fork, path after path. `expected_value` is the state of
        the search for the value of the stochastic solution, or None.
        """
        expected = None if self._expected is None else self._expected.snapshot()
        done, regrets = self._done.copy(), self._regrets.copy()
        return {"done": done, "regrets": regrets, "expected_value": expected}

    def restore(self, state: State) -> None:
        self._done[:] = state["done"]
        self._regrets[:] = state["regrets"]
        if self._expected is not None and state["expected_value"] is not None:
            self._expected.restore(state["expected_value"])

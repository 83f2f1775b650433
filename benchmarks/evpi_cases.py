"""The solved problems that the EVPI and Dask benchmarks share."""

import time
from dataclasses import dataclass

from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.execution.contract import Executor
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.information.analysis import EvpiAnalysis
from nestedsp.information.values import EvpiValues
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import NodeSolution


@dataclass(frozen=True)
class Case:
    core: Core
    tree: Tree
    solution: NodeSolution

    @classmethod
    def solve(cls, problem: Problem) -> "Case":
        tree, executor = problem.tree(), ThreadExecutor()
        solver = NestedBenders(problem.core, tree, Settings(), Context(executor))
        solver.run()
        solution = solver.solution(exact=True)
        executor.close()
        return cls(problem.core, tree, solution)

    def evpi(self, executor: Executor) -> tuple[EvpiValues, float]:
        """Local EVPI at all nodes, and the seconds that it took."""
        start = time.perf_counter()
        values = EvpiAnalysis(
            self.core, self.tree, self.solution, Settings(), Context(executor), expected_value=False
        ).run()
        return values, time.perf_counter() - start

"""The problems and jobs that the EVPI and Dask benchmarks share."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from generated import FAMILIES
from public import read

from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.examples import pension
from nestedsp.execution.contract import Executor
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.information.analysis import EvpiAnalysis
from nestedsp.information.values import EvpiValues
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import NodeSolution
from nestedsp.sampling.balanced import balanced_tree
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.samplers import LatinHypercube
from nestedsp.sampling.validation import Validator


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


def problem_named(name: str) -> Problem:
    """A public problem, pension-STAGES[-BRANCHING], or a generated FAMILY-SCENARIOS-LINKS."""
    family, *sizes = name.split("-")
    build = (FAMILIES | {"pension": pension.model}).get(family)
    return build(*map(int, sizes)).problem() if build else read(name)


def job(title: str) -> Callable[[Executor], object]:
    """For evpi:NAME, benders:NAME or validation:NAME, with all that comes before it done."""
    kind, name = title.split(":")
    problem = problem_named(name)
    if kind == "evpi":
        return Case.solve(problem).evpi
    tree = (
        problem.tree()
        if kind == "benders"
        else balanced_tree(problem, LatinHypercube(), 50, 0).tree
    )

    def benders(executor: Executor) -> object:
        with closing(NestedBenders(problem.core, tree, Settings(), Context(executor))) as solver:
            if (summary := solver.run()).status != "optimal":
                raise SystemExit(f"{name} was not solved")
            return summary.first_stage

    if kind == "benders":
        return benders
    given = problem, tree, benders(ThreadExecutor(1)), SamplingOptions(validate=150_000), Settings()
    return lambda executor: Validator(*given, Context(executor)).try_paths()

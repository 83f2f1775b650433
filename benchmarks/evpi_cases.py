"""The solved problems that the EVPI and Dask benchmarks share."""

import csv
import os
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

from nestedsp.benders.outcome import NodeSolution
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.errors import NestedspWarning
from nestedsp.evpi.analysis import EvpiAnalysis
from nestedsp.evpi.values import EvpiValues
from nestedsp.execution.contract import Executor
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.model.core import Core
from nestedsp.model.problem import Problem
from nestedsp.model.tree import Tree
from nestedsp.smps import read_smps


def folder() -> Path:
    if not os.environ.get("NESTEDSP_INSTANCES"):
        sys.exit("Set NESTEDSP_INSTANCES to the folder that holds instances.csv.")
    return Path(os.environ["NESTEDSP_INSTANCES"])


def rows() -> dict[str, dict[str, str]]:
    with open(folder() / "instances.csv", newline="", encoding="utf-8") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def read(name: str) -> Problem:
    row = rows()[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NestedspWarning)
        return read_smps(
            *(folder() / row[role] for role in ("core", "time", "stoch")),
            maximize="--maximize" in row["flags"],
            relax_integers="--relax-integers" in row["flags"],
        )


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

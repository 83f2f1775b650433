"""Two Dask workers against one: EVPI at all nodes, and nested Benders.

The clusters are local and already running. Runs on them take turns, and medians are compared.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from contextlib import closing

from evpi_cases import Case
from public import read

from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Executor

JOBS = ["evpi:wati-10-256", "evpi:sgpf5y6", "benders:stormG2-1000"]


def evpi(name: str) -> Callable[[Executor], float]:
    case = Case.solve(read(name))
    return lambda executor: case.evpi(executor)[1]


def benders(name: str) -> Callable[[Executor], float]:
    problem = read(name)
    tree = problem.tree()

    def seconds(executor: Executor) -> float:
        start = time.perf_counter()
        with closing(NestedBenders(problem.core, tree, Settings(), Context(executor))) as solver:
            if solver.run().status != "optimal":
                raise SystemExit(f"{name} was not solved")
            return time.perf_counter() - start

    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help="evpi:NAME or benders:NAME")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print(f"{'job':22}{'1 worker':>10}{'2 workers':>11}{'ratio':>7}")
    with closing(open_executor(workers=1)) as one, closing(open_executor(workers=2)) as two:
        for job in arguments.jobs:
            kind, name = job.split(":")
            seconds = {"evpi": evpi, "benders": benders}[kind](name)
            runs = [(seconds(one), seconds(two)) for _ in range(arguments.repeats)]
            slow, fast = map(statistics.median, zip(*runs, strict=True))
            print(f"{job:22}{slow:8.2f} s{fast:9.2f} s{slow / fast:7.2f}", flush=True)


if __name__ == "__main__":
    main()

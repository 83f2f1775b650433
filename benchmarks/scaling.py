"""Two Dask workers against one, on jobs that take one worker 20 s or more. The target is 1.8.

The clusters are local and already running. Runs on them take turns, and medians are compared.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from contextlib import closing

from cases import job

from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Executor

JOBS = ["evpi:pltexpA5-16", "benders:tools-300000-20", "benders:pension-12-3"]


def seconds(run: Callable[[Executor], object], executor: Executor) -> float:
    start = time.perf_counter()
    run(executor)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help="evpi:NAME or benders:NAME")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| job | one worker | two workers | ratio |\n" + "|---" * 4 + "|")
    with closing(open_executor(workers=1)) as one, closing(open_executor(workers=2)) as two:
        for name in arguments.jobs:
            run = job(name)
            runs = [(seconds(run, one), seconds(run, two)) for _ in range(arguments.repeats)]
            slow, fast = map(statistics.median, zip(*runs, strict=True))
            print(f"| {name} | {slow:.1f} s | {fast:.1f} s | {slow / fast:.2f} |", flush=True)


if __name__ == "__main__":
    main()

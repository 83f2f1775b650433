"""A projection, not a measurement: jobs of an hour on 35 and 256 Dask workers.

A real job runs here for up to 15 s, task after task. Each one's time and bytes are recorded, as is
the coordinator's time for each task and outside them. What passing a task costs the coordinator,
the scheduler and a worker is measured on a real cluster; the network is assumed. The record is then
repeated until it would take one worker an hour, and its tasks are handed out in a simulation.
"""

import argparse
import heapq
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from cases import job
from distributed import Client, LocalCluster

from nestedsp.context import StoppedError
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.execution.parcels import dumps

JOBS = ["evpi:pension-10-3", "evpi:pltexpA5-16", "validation:pension-10"]
WORKERS = {35: 0.85, 256: 0.70}
"""With the target efficiency."""
HOUR, LONGEST_RECORD = 3600, 15
LATENCY = 1e-3
BYTES_PER_SECOND = 1.25e9


@dataclass(frozen=True)
class Costs:
    """Seconds of CPU to pass one task and its answer, without pickling them."""

    coordinator: float
    scheduler: float
    worker: float
    per_byte: float
    """At the coordinator, and taken to be the same at the scheduler."""


@dataclass(frozen=True)
class Recorded:
    coordinator: float
    worker: float
    size: int


def echo(cache: object, argument: object) -> None:
    pass


def measure_costs(count: int = 400, size: int = 500_000) -> Costs:
    """The scheduler shares this process, so its thread's clock is taken off the coordinator's."""
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster.scheduler_address) as client,
        closing(open_executor(client=client)) as executor,
    ):

        def clocks() -> list[float]:
            scheduler = client.run_on_scheduler(time.thread_time)
            (worker,) = client.run(time.process_time).values()
            return [time.process_time() - scheduler, scheduler, worker]

        def per_task(payload: bytes) -> list[float]:
            before = clocks()
            list(executor.map([Task(echo, payload)] * count, lambda: None))
            return [(end - start) / count for start, end in zip(before, clocks(), strict=True)]

        per_task(b"")
        small, large = per_task(b""), per_task(bytes(size))
    return Costs(*small, max(large[0] - small[0], large[1] - small[1]) / size)


class Recorder:
    """An executor that is one remote worker."""

    remote, workers = True, 1

    def __init__(self) -> None:
        self.tasks: list[Recorded] = []
        self._cache = Cache()

    def map(self, tasks: Sequence[Task[Any]], check: Callable[[], None]) -> Iterator[Any]:
        for index, task in enumerate(tasks):
            start = time.process_time()
            order = dumps(task.argument)
            sent = time.process_time()
            answer = dumps(Task(task.function, pickle.loads(order), task.shared).run(self._cache))
            working = time.process_time() - sent
            yield index, pickle.loads(answer)
            own = time.process_time() - start - working
            self.tasks.append(Recorded(own, working, len(order) + len(answer)))
            if sum(done.worker for done in self.tasks) > LONGEST_RECORD:
                raise StoppedError("limit")

    def release(self, *shared: Shared[Any]) -> None:
        pass

    def close(self) -> None:
        pass


def simulate(tasks: list[Recorded], workers: int, costs: Costs) -> float:
    """The seconds until all are done. The coordinator and the scheduler do one thing at a time."""
    coordinator = scheduler = 0.0
    free = [0.0] * workers
    for task in tasks:
        passing = task.size * max(costs.per_byte, 1 / BYTES_PER_SECOND)
        coordinator += task.coordinator + costs.coordinator + passing
        scheduler = max(scheduler, coordinator + LATENCY) + costs.scheduler + passing
        start = max(free[0], scheduler + LATENCY)
        heapq.heapreplace(free, start + costs.worker + task.worker)
    return max(free) + 3 * LATENCY


def report(name: str, costs: Costs) -> None:
    run, recorder = job(name), Recorder()
    start = time.process_time()
    with suppress(StoppedError):
        run(recorder)
    total = time.process_time() - start
    serial = total - sum(task.coordinator + task.worker for task in recorder.tasks)
    repeats = round(HOUR / total)
    tasks = [task for task in recorder.tasks for _ in range(repeats)]
    alone, *times = (repeats * serial + simulate(tasks, count, costs) for count in (1, *WORKERS))
    cells = [
        f"{alone / seconds:.1f} ({alone / seconds / count:.0%}; target {WORKERS[count]:.0%})"
        for count, seconds in zip(WORKERS, times, strict=True)
    ]
    recorded = f"{total:.1f} s, {len(recorder.tasks)} tasks, {serial / total:.2%} outside them"
    print(f"| {name} | {recorded} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help="evpi:NAME or validation:NAME")
    jobs, costs = parser.parse_args().jobs, measure_costs()
    print(
        f"PROJECTION. A task costs the coordinator {costs.coordinator * 1e3:.2f} ms, the scheduler "
        f"{costs.scheduler * 1e3:.2f} ms and a worker {costs.worker * 1e3:.2f} ms; "
        f"a MB costs {costs.per_byte * 1e9:.1f} ms.\n"
    )
    print("| job | recorded | 35 workers | 256 workers |\n" + "|---" * 4 + "|")
    for name in jobs:
        report(name, costs)


if __name__ == "__main__":
    main()

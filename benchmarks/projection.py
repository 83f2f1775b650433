"""A projection, not a measurement: jobs of an hour on 35 and 256 Dask workers.

A real job runs here, task after task. Each one's time and bytes are recorded, as is the
coordinator's time for each task and outside them. What passing a task costs the coordinator, the
scheduler and a worker is measured on a real cluster; the network is assumed. The record is then
repeated, with all the time outside its tasks, until it would take one worker an hour. It is cut
into the tasks that nestedsp would make of such a job, and these are handed out in a simulation.
"""

import argparse
import heapq
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from cases import job
from distributed import Client, LocalCluster

from nestedsp.arrays import Floats
from nestedsp.context import StoppedError
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Cache, Executor, Shared, Task
from nestedsp.execution.parcels import dumps
from nestedsp.information.batch import LazyBatch
from nestedsp.information.schedule import path_effort, shrinking_size

JOBS = ["evpi:pension-10-3", "evpi:pltexpA5-16", "evpi:stormG2-1000", "validation:pension-10"]
WORKERS = {35: 0.85, 256: 0.70}
"""With the target efficiency."""
HOUR, LONGEST_RECORD = 3600, 25
LATENCY = 1e-3
BYTES_PER_SECOND = 1.25e9


@dataclass(frozen=True)
class Costs:
    """Seconds of CPU to pass one task and its answer, without pickling them."""

    coordinator: float
    scheduler: float
    worker: float
    coordinator_per_byte: float
    scheduler_per_byte: float


def echo(cache: object, argument: object) -> None:
    pass


def measure_costs(count: int = 200, size: int = 2_000_000) -> Costs:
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

        def per_task(payload: object) -> Floats:
            before = clocks()
            list(executor.map([Task(echo, payload)] * count, lambda: None))
            return np.subtract(clocks(), before) / count

        per_task(b"")
        small, large = per_task(b""), per_task(bytes(size))
    return Costs(*small, *(large - small)[:2] / size)


class Recorder:
    """An executor that is one remote worker."""

    remote, workers = True, 1

    def __init__(self) -> None:
        self.tasks: Sequence[Task[Any]] = []
        self.record: list[tuple[float, float, int]] = []
        """For each task that has run: the coordinator's and the worker's seconds, and its bytes."""
        self._cache = Cache()

    def map(self, tasks: Sequence[Task[Any]], check: Callable[[], None]) -> Iterator[Any]:
        self.tasks = tasks
        for index, task in enumerate(tasks):
            start = time.process_time()
            order = dumps(task.argument)
            sent = time.process_time()
            answer = dumps(Task(task.function, pickle.loads(order), task.shared).run(self._cache))
            working = time.process_time() - sent
            yield index, pickle.loads(answer)
            own = time.process_time() - start - working
            self.record.append((own, working, len(order) + len(answer)))
            if sum(seconds for _, seconds, _ in self.record) > LONGEST_RECORD:
                raise StoppedError("limit")

    def release(self, *shared: Shared[Any]) -> None:
        pass

    def close(self) -> None:
        pass


def long_job(recorder: Recorder, repeats: float, workers: int) -> Floats:
    """The record of a job so many times as large. Tasks that were not run are like the others."""
    record, first = np.array(recorder.record), recorder.tasks[0]
    if not isinstance(first.argument, LazyBatch):
        # Validation keeps the number of its tasks, and changes their length.
        return np.resize(record, (len(recorder.tasks), 3)) * [1, repeats, repeats]
    # EVPI sizes its tasks by the job and the cluster, so the record is cut up anew.
    effort = path_effort(first.shared[0].value.core, first.argument.paths)
    ran = np.cumsum([0, *(effort[task.argument.which].sum() for task in recorder.tasks)])
    total, ran = repeats * ran[-1], ran[: len(record) + 1]
    size, ends = shrinking_size(total, workers, remote=True), [0.0]
    while (left := total - ends[-1]) > 0:
        ends.append(min(ends[-1] + size(left), total))
    laps, rest = np.divmod(ends, ran[-1])
    sums = np.vstack([np.zeros(3), record.cumsum(axis=0)]).T
    return np.diff([laps * each[-1] + np.interp(rest, ran, each) for each in sums]).T


def simulate(tasks: Floats, workers: int, costs: Costs) -> float:
    """The seconds until all are done. Coordinator, link and scheduler each do one thing at once."""
    coordinator = link = scheduler = 0.0
    free = [0.0] * workers
    for own, working, size in tasks.tolist():
        coordinator += own + costs.coordinator + size * costs.coordinator_per_byte
        link = max(link, coordinator) + size / BYTES_PER_SECOND
        passing = costs.scheduler + size * costs.scheduler_per_byte
        scheduler = max(scheduler, link + LATENCY) + passing
        start = max(free[0], scheduler + LATENCY)
        heapq.heapreplace(free, start + costs.worker + working)
    return max(free) + 3 * LATENCY


def report(name: str, run: Callable[[Executor], object], costs: Costs) -> None:
    recorder, start = Recorder(), time.process_time()
    with suppress(StoppedError):
        run(recorder)
    serial = time.process_time() - start - np.array(recorder.record)[:, :2].sum()
    total = serial + long_job(recorder, 1, 1)[:, :2].sum()
    repeats = HOUR / total
    alone, *times = (
        repeats * serial + simulate(long_job(recorder, repeats, count), count, costs)
        for count in (1, *WORKERS)
    )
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
        f"a MB costs the first two {costs.coordinator_per_byte * 1e9:.1f} and "
        f"{costs.scheduler_per_byte * 1e9:.1f} ms.\n"
    )
    print("| job | on one worker | 35 workers | 256 workers |\n" + "|---" * 4 + "|")
    for name in jobs:
        report(name, job(name), costs)


if __name__ == "__main__":
    main()

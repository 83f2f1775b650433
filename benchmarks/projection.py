"""A projection, not a measurement: local EVPI on 8, 35 and 256 Dask workers.

For each size, the real analysis cuts its real tasks, which run here one after another, each with
its simulated worker's own cache. Their times and bytes, and the coordinator's time outside them,
are recorded. A simulation hands them out as the Dask executor does. What an order costs the
coordinator and a worker is measured first, on a real local cluster; the network is assumed.
"""

import argparse
import heapq
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from evpi_cases import Case
from public import read

from nestedsp.examples import pension
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Shared, Task
from nestedsp.execution.crew import Packer, Worker
from nestedsp.execution.store import Store

NAMES = ["wati-10-256", "sgpf5y6", "pension-10-3"]
WORKERS = (8, 35, 256)
LATENCY = 1e-4
BYTES_PER_SECOND = 1.25e9


@dataclass(frozen=True)
class Costs:
    """Seconds of CPU to pass one order and its answer, without pickling them."""

    coordinator: float
    coordinator_per_byte: float
    worker: float


def worker_seconds(cache: object, argument: object) -> float:
    return time.process_time()


def measure_costs(count: int = 300, size: int = 500_000) -> Costs:
    with closing(open_executor(workers=1)) as executor:

        def per_order(payload: bytes) -> tuple[float, float]:
            tasks, start = [Task(worker_seconds, payload)] * count, time.process_time()
            clock = [seconds for _, seconds in executor.map(tasks, lambda: None)]
            return (time.process_time() - start) / count, (max(clock) - min(clock)) / count

        per_order(b"")
        (small, worker), (large, _) = per_order(b""), per_order(bytes(size))
    return Costs(small, (large - small) / size, worker)


class Simulation:
    """An executor with a clock of its own. The coordinator does one thing at a time."""

    remote = True

    def __init__(self, workers: int, costs: Costs) -> None:
        self.workers, self._costs = workers, costs
        self.now = self.coordinating = self.working = 0.0
        self.bytes = self.tasks = 0
        self._crew = [Worker(str(number), 1, "") for number in range(workers)]
        self._stores = [Store("") for _ in range(workers)]
        self._free_at = [0.0] * workers
        self._answers: list[tuple[float, int, int, bytes]] = []
        self._mark = time.process_time()

    def charge(self, extra: float = 0.0) -> None:
        """Put the real time since the last call, and this, on the coordinator's account."""
        spent = time.process_time() - self._mark + extra
        self.coordinating += spent
        self.now += spent
        self._mark = time.process_time()

    def map(self, tasks: Sequence[Task[Any]], check: Callable[[], None]) -> Iterator[Any]:
        packer, sent, load = Packer(), 0, [0] * self.workers
        free = list(range(self.workers))
        for _ in tasks:
            for depth in (0, 1):
                if len(tasks) - sent >= depth * self.workers:
                    for worker in [w for w in free if load[w] == depth][: len(tasks) - sent]:
                        self._send(packer, tasks[sent], sent, worker)
                        sent, load[worker] = sent + 1, depth + 1
            arrival, index, worker, answer = heapq.heappop(self._answers)
            self.charge()
            self.now = max(self.now, arrival)
            free, load[worker] = [worker], load[worker] - 1
            yield index, pickle.loads(answer)

    def _send(self, packer: Packer, task: Task[Any], index: int, worker: int) -> None:
        order, _ = packer.pack(task, self._crew[worker])
        wire = len(order) / BYTES_PER_SECOND
        self.charge(
            self._costs.coordinator + max(len(order) * self._costs.coordinator_per_byte, wire)
        )
        answer = self._stores[worker](order)
        seconds = time.process_time() - self._mark + self._costs.worker
        self._free_at[worker] = max(self._free_at[worker], self.now + LATENCY) + seconds
        arrival = self._free_at[worker] + LATENCY + len(answer) / BYTES_PER_SECOND
        heapq.heappush(self._answers, (arrival, index, worker, answer))
        self.working += seconds
        self.bytes += len(order) + len(answer)
        self.tasks += 1
        self._mark = time.process_time()

    def release(self, *shared: Shared[Any]) -> None:
        pass

    def close(self) -> None:
        pass


def project(case: Case, workers: int, costs: Costs) -> Simulation:
    simulation = Simulation(workers, costs)
    case.evpi(simulation)
    simulation.charge()
    return simulation


def solved(name: str) -> Case:
    if name.startswith("pension-"):
        stages, branching = map(int, name.split("-")[1:])
        return Case.solve(pension.model(stages, branching).problem())
    return Case.solve(read(name))


def report(name: str, case: Case, costs: Costs) -> None:
    """Efficiency is the share of time that workers are busy. Speed-up also pays for set-up."""
    alone = project(case, 1, costs)
    for run in [alone, *(project(case, workers, costs) for workers in WORKERS)]:
        sizes = f"{run.workers:8}{run.tasks:6}{run.bytes / 1e6:7.1f}"
        times = f"{run.working:8.2f}{run.coordinating:13.3f}{run.now:8.3f}"
        shares = f"{alone.now / run.now:9.1f}{run.working / run.workers / run.now:12.0%}"
        print(f"{name:14}{sizes}{times}{shares}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES, help="or pension-STAGES-BRANCHING")
    names, costs = parser.parse_args().names, measure_costs()
    print(
        f"PROJECTION. An order costs the coordinator {costs.coordinator * 1e3:.2f} ms and "
        f"{costs.coordinator_per_byte * 1e9:.1f} ms a MB, and a worker {costs.worker * 1e3:.2f} ms."
    )
    print(
        f"{'problem':14} workers tasks     MB  work s  coordinator s  time s speed-up  efficiency"
    )
    for name in names:
        report(name, solved(name), costs)


if __name__ == "__main__":
    main()

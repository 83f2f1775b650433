"""What the three commands have in common, as the runner sees them."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.sparse import csr_array

from nestedsp.api.results import EvpiResult, LocalEvpi, Result, SampleResult
from nestedsp.api.watch import AbandonedError
from nestedsp.arrays import Floats, State
from nestedsp.context import Context
from nestedsp.execution.contract import Executor
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.problem.core import Core
from nestedsp.problem.tree import Tree

if TYPE_CHECKING:
    from nestedsp.information.values import EvpiValues


class Job(Protocol):
    def run(self) -> Result: ...

    def interim(self) -> Result:
        """What is known now, without solving anything. Its status is `interrupted`."""

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...

    def close(self) -> None: ...


class Stopwatch:
    """Seconds by phase, over all the calls that a run has taken."""

    def __init__(self, spent: dict[str, float]) -> None:
        self._spent = defaultdict(float, spent)
        self._since: dict[str, float] = {}

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        self._since[phase] = time.perf_counter()
        try:
            yield
        finally:
            self._spent[phase] += time.perf_counter() - self._since.pop(phase)

    def __getitem__(self, phase: str) -> float:
        now = time.perf_counter()
        return self._spent[phase] + now - self._since.get(phase, now)


class Afterwards:
    """Where a result's further LPs are solved: on the run's executor while it is open."""

    def __init__(self, threads: int | None = None) -> None:
        self.open: Context | None = None
        self._threads = threads

    @contextmanager
    def context(self) -> Iterator[Context]:
        if self.open is not None:
            yield self.open
            return
        executor: Executor = ThreadExecutor(self._threads)
        try:
            yield Context(executor)
        finally:
            executor.close()


def unstarted(
    command: str, core: Core | None, tree: Tree | None, stop: AbandonedError, watch: Stopwatch
) -> Result:
    """The result of a run that was stopped before its job began. No core means none was read."""
    if core is None:
        whole, real = np.zeros(1, dtype=np.int64), np.zeros(0)
        vectors = real, real, real, whole[:0], real, real
        core = Core("", "", (), (), (), whole, whole, *vectors, csr_array((0, 0)), ())
    kind = {"evpi": EvpiResult, "sample": SampleResult}.get(command, Result)
    return kind(
        status=stop.status,
        objective=None,
        lower_bound=-np.inf,
        upper_bound=np.inf,
        iterations=0,
        first_stage={},
        message=stop.message,
        read_seconds=watch["read"],
        solve_seconds=watch["solve"],
        core=core,
        tree=tree,
    )


def first_stage(core: Core, values: Floats | None) -> dict[str, float]:
    if values is None:
        return {}
    return dict(zip(core.column_names[core.columns(0)], (values + 0.0).tolist(), strict=True))


def local_evpi(values: "EvpiValues") -> LocalEvpi:
    return LocalEvpi(values.value, values.perfect_information, values.evpi, values.stochasticity)

"""What a command is, and what a run gives it."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.sparse import csr_array

from nestedsp.api.plan import Plan
from nestedsp.api.results import RESULTS, Result
from nestedsp.arrays import State
from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.results.records import LocalEvpi
from nestedsp.results.solution import Solution
from nestedsp.watch import AbandonedError

if TYPE_CHECKING:
    from nestedsp.checkpoint.saved import SavedRun
    from nestedsp.information.values import EvpiValues


class Command(Protocol):
    """One run of an algorithm. It can be saved at any safe point, and be stopped."""

    def __init__(self, problem: Problem, plan: Plan, surroundings: "Surroundings") -> None: ...

    def run(self) -> Result: ...

    def interim(self) -> Result:
        """What is known now, without solving anything. Its status is `interrupted`."""

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...

    def close(self) -> None: ...


class TreeCommand(Command, Protocol):
    """A command whose result has a tree."""

    @classmethod
    def saved_solution(
        cls,
        saved: "SavedRun",
        tree: Tree,
        settings: Callable[[], Settings],
        afterwards: "Afterwards",
    ) -> Solution:
        """The decisions and duals in a checkpoint. What it lacks is found when first asked for."""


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
        with closing(ThreadExecutor(self._threads)) as executor:
            yield Context(executor)


@dataclass(frozen=True)
class Surroundings:
    """What a run gives its command."""

    context: Context
    clock: Stopwatch
    afterwards: Afterwards


def unstarted(
    command: str, core: Core | None, tree: Tree | None, stop: AbandonedError, clock: Stopwatch
) -> Result:
    """The result of a run that was stopped before its command began. None means not yet read."""
    if core is None:
        whole, real = np.zeros(1, dtype=np.int64), np.zeros(0)
        vectors = real, real, real, whole[:0], real, real
        core = Core("", "", (), (), (), whole, whole, *vectors, csr_array((0, 0)), ())
    return RESULTS.get(command, Result)(
        status=stop.status,
        objective=None,
        lower_bound=-np.inf,
        upper_bound=np.inf,
        iterations=0,
        first_stage={},
        message=stop.message,
        read_seconds=clock["read"],
        solve_seconds=clock["solve"],
        core=core,
        tree=tree,
    )


def local_evpi(values: "EvpiValues") -> LocalEvpi:
    return LocalEvpi(values.value, values.perfect_information, values.evpi, values.stochasticity)

"""A worker's own copy of the cuts, with which it solves whole subtrees by itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.benders.passes import Passes
from nestedsp.benders.pieces import Evaluated, solve_piece
from nestedsp.benders.protocols import FastForwardFastBack
from nestedsp.benders.verdict import UnboundedError
from nestedsp.context import Context
from nestedsp.execution.contract import Cache, Shared
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.lp.reliable import Work
from nestedsp.subproblems.cuts import Cuts, CutStore
from nestedsp.subproblems.cutting.grouping import SingleCut
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.trials import Subproblems, Trials


@dataclass(frozen=True, eq=False)
class Subtrees:
    """A task: some trials of `level`, and how the coordinator would solve them."""

    level: int
    node: Ints
    state: Floats
    weight: Floats
    slack: float
    tolerance: float
    reach: Floats
    passes: type[Passes]


@dataclass(frozen=True, eq=False)
class Report:
    evaluated: Evaluated | None
    """None hands the piece back: only the coordinator can trace infeasibility to the tree."""
    cuts: list[Cuts]
    """For each boundary from the one above the piece, what the coordinator may still lack."""
    work: Work
    farthest: float


class _InfeasibleError(Exception):
    pass


def solve_subtrees(
    cache: Cache,
    task: Subtrees,
    problem: Shared[Decomposition],
    groups: Shared[list[Ints]],
    *stores: Shared[CutStore],
) -> Report:
    """Solves a piece on a worker. `groups` and `stores` start at the boundary above its level."""
    key = (problem.key, task.level, "replica")
    replica = cache.take(key) or _Replica(task.passes, problem)
    replica.catch_up(task.level - 1, groups.value, [store.value for store in stores])
    report = replica.solve(task, Context(ThreadExecutor(1, cache)))
    cache.put(key, replica, replica.size())
    return report


def _hand_back(*fault: Any) -> NoReturn:
    raise _InfeasibleError


class _Replica:
    """Passes with their own cuts. These are in another order, so bases never leave the worker."""

    def __init__(self, make: Callable[..., Passes], problem: Shared[Decomposition]) -> None:
        # The coordinator has grouped every node already, so the strategy is never asked.
        self._passes = make(problem, FastForwardFastBack(), SingleCut(), lambda *_: _hand_back)
        self._seen = [0] * len(self._passes.stores)
        self._unconfirmed = [store.cuts for store in self._passes.stores]
        """Own cuts that the coordinator is not known to have. A report may have been lost."""

    def catch_up(self, first: int, groups: list[Ints], stores: list[CutStore]) -> None:
        for index, (edge_group, store) in enumerate(zip(groups, stores, strict=True), first):
            self._passes.separators[index].edge_group = edge_group
            news, own = store.since(self._seen[index]), self._unconfirmed[index]
            self._seen[index] += len(news)
            self._passes.stores[index].extend(news.without(own))
            self._unconfirmed[index] = own.without(news)

    def solve(self, task: Subtrees, context: Context) -> Report:
        passes, dispatcher = self._passes, self._passes.dispatcher
        dispatcher.tolerance, dispatcher.reach, dispatcher.work = task.tolerance, task.reach, Work()
        subproblems = Subproblems(passes.levels[task.level], task.node)
        trials = Trials.fresh(subproblems, task.state, task.weight, np.zeros(0, dtype=np.int64))
        known = [len(store) for store in passes.stores]
        try:
            evaluated = solve_piece(passes, context, task.level, trials, task.slack)
        except (_InfeasibleError, UnboundedError):
            evaluated = None
        for index, store in enumerate(passes.stores):
            self._unconfirmed[index] += store.since(known[index])
        cuts = self._unconfirmed[task.level - 1 : -1]
        return Report(evaluated, cuts, dispatcher.work, dispatcher.farthest)

    def size(self) -> int:
        return sum(store.cuts.gradient.nbytes + 100 * len(store) for store in self._passes.stores)

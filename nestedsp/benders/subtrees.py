"""Passes that stop at some level, and solve all that lies below it in pieces.

Only one piece's states are held at a time, so a huge tree fits in little memory. A piece is also a
long task that needs nothing from the coordinator while it runs, which suits a cluster.
"""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from nestedsp.arrays import Ints, run_starts
from nestedsp.benders.passes import Passes
from nestedsp.benders.pieces import Evaluated, solve_piece
from nestedsp.benders.protocols import FastForwardFastBack
from nestedsp.benders.replica import Subtrees, solve_subtrees
from nestedsp.context import Context
from nestedsp.execution.contract import Shared, Task
from nestedsp.subproblems.cuts import Cuts
from nestedsp.subproblems.cutting.separation import Proposal
from nestedsp.subproblems.trials import Trials

_MOST_CELLS = 2_000_000
"""The numbers that one level of one piece may hold. A step makes about five copies of them."""

# On a cluster. Sizes are the rows and columns of whole subtrees.
_PIECES_A_WORKER = 4
"""With fewer, workers end far apart; more cost the scheduler about 5 ms each."""
_LEAST_SIZE = 200_000
"""About 100 ms of work."""
_MOST_SIZE = 100_000_000
"""Under a minute, since the next safe point waits for the task."""


class SubtreePasses(Passes):
    def holds(self, context: Context, level: int, trials: Trials) -> bool:
        """Whether the results of these trials are kept, or else only their values."""
        if not super().holds(context, level, trials):
            return False
        if self.polishing:
            return True
        suits_cluster = (
            context.executor.remote
            and type(self.protocol) is FastForwardFastBack
            and len(trials.state) >= _PIECES_A_WORKER * context.executor.workers
            and self._subtree_sizes[level] <= _MOST_SIZE
            and self._may_send(context, level)
        )
        return not suits_cluster and self._pieces_for_memory(level, trials) == 1

    def evaluate(self, context: Context, slack: float) -> Proposal | None:
        level, trials = self.level, self.trials(self.level)
        count, is_last = self._pieces_for_memory(level, trials), level == len(self.levels) - 1
        if is_last and count == 1:
            return super().evaluate(context, slack)
        if context.executor.remote:
            size = self._subtree_sizes[level] * len(trials.state)
            wanted = min(size / _LEAST_SIZE, _PIECES_A_WORKER * context.executor.workers)
            count = max(count, math.ceil(wanted), math.ceil(size / _MOST_SIZE))
        # A trial keeps its piece, and so its worker, whichever others are due.
        due = np.flatnonzero(np.isnan(trials.value))
        number = due * count // len(trials.state)
        starts = run_starts(number)
        waiting = deque(zip(number[starts].tolist(), np.split(due, starts[1:]), strict=False))
        gain, boxed = 0.0, []
        while waiting:
            found: list[tuple[Ints, Evaluated | None]]
            if not is_last and self._may_send(context, level):
                most = min(len(waiting), 2 * _PIECES_A_WORKER * context.executor.workers)
                found = self._send(context, [waiting.popleft() for _ in range(most)], slack)
            else:
                found = [(waiting.popleft()[1], None)]
            for chosen, evaluated in found:
                piece = trials.take(chosen)
                evaluated = evaluated or solve_piece(self, context, level, piece, slack)
                self._keep(chosen, evaluated)
                gain += evaluated.gain
                boxed += [] if evaluated.boxed is None else [evaluated.boxed]
            context.safe_point()
        self.boxed_below = max(boxed, default=None)
        return Proposal(Cuts.none(trials.state.shape[1]), gain, self.trials(level).lacking)

    def _keep(self, chosen: Ints, evaluated: Evaluated) -> None:
        trials = self.trials(self.level)
        value, lacking = trials.value.copy(), trials.lacking.copy()
        value[chosen], lacking[chosen] = evaluated.value, evaluated.lacking
        self.by_level[self.level] = replace(trials, value=value, lacking=lacking)

    def _may_send(self, context: Context, level: int) -> bool:
        """Whether workers can take pieces. Only the coordinator may ask the cut strategy."""
        parallel = context.executor.remote or context.executor.workers > 1
        grouped = all((each.edge_group >= 0).all() for each in self.separators[level - 1 :])
        return parallel and grouped and not self.dispatcher.problem.value.reproducible

    def _send(
        self, context: Context, pieces: list[tuple[int, Ints]], slack: float
    ) -> list[tuple[Ints, Evaluated | None]]:
        """Has workers solve these pieces, and takes in their cuts."""
        level, dispatcher, trials = self.level, self.dispatcher, self.trials(self.level)
        stores = dispatcher.stores[level - 1 : -1]
        shared: tuple[Shared[Any], ...] = (dispatcher.problem, self._groups(level), *stores)
        tasks = []
        for number, chosen in pieces:
            own = trials.subproblems.node[chosen], trials.state[chosen], trials.weight[chosen]
            task = Subtrees(level, *own, slack, dispatcher.tolerance, dispatcher.reach, type(self))
            affinity = dispatcher.problem.key, level, "subtrees", number
            tasks.append(Task(solve_subtrees, task, shared, affinity))
        reports = [report for _, report in sorted(context.map(tasks), key=lambda done: done[0])]
        for index, store in enumerate(self.stores[level - 1 : -1]):
            store.extend(
                reduce(add, (report.cuts[index] for report in reports)).without(store.cuts)
            )
        for report in reports:
            dispatcher.work.add(report.work)
            dispatcher.farthest = max(dispatcher.farthest, report.farthest)
        return [(piece[1], report.evaluated) for piece, report in zip(pieces, reports, strict=True)]

    def _groups(self, level: int) -> Shared[list[Ints]]:
        groups = [separator.edge_group for separator in self.separators[level - 1 :]]
        return self.dispatcher.share(("groups", level), groups)

    def _pieces_for_memory(self, level: int, trials: Trials) -> int:
        own = self.levels[level]
        cells = 1 + len(own.state)
        if level < len(self.levels) - 1:
            cells += int(own.columns.max() + np.diff(own.exit_start).max() * len(own.next_state))
        if level == self.top and self.is_piece:
            return 1
        return min(math.ceil(len(trials.subproblems) * cells / _MOST_CELLS), len(trials.state))

    @cached_property
    def _subtree_sizes(self) -> list[float]:
        """For each level, the mean rows and columns at and below one trial, if none merge."""
        sizes = [0.0]
        for level in reversed(self.levels):
            template = level.template[level.head.edge_outcome]
            own = level.rows + level.columns + np.diff(level.exit_start) * sizes[-1]
            sizes.append(min(float(own[template].sum()) / level.nodes, 1e100))
        return sizes[:0:-1]

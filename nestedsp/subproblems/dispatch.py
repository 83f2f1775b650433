"""Solves a level's subproblems: splits them into batches, runs those, and joins the answers."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.context import Context
from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.lp.reliable import Work
from nestedsp.subproblems.bases import Bases
from nestedsp.subproblems.batch import Answers, Batch, Part
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.trials import Trials
from nestedsp.subproblems.worker.task import join, solve_batch

T = TypeVar("T")

# How subproblems are split into batches. Sizes are in rows and columns solved.
_LEAST_BATCH = 1500
"""Less than this takes about as long as handing a task to a thread."""
_HANDOVER = 10_000
"""As long as the coordinator takes over a remote task. The best count balances the two."""
_MOST_CALLS = 16_384
_MOST_CELLS = 8_000_000
"""These bound the wait for a safe point, in calls of the LP backend, and a batch's memory."""
_REPRODUCIBLE_BATCHES = 16
"""A fixed number, since results depend on the split and must not on the workers."""
_MIP_TASKS = 16
"""For each worker."""


class Dispatcher:
    """Solves subproblems, and owns the cuts and bases of which workers have copies."""

    def __init__(self, problem: Shared[Decomposition]) -> None:
        self.problem, levels = problem, problem.value.levels
        self.stores = [Shared(CutStore(below.nodes, len(below.state))) for below in levels[1:]] + [
            Shared(CutStore(0, 0))
        ]
        """For each level, the cuts on its future."""
        self.bases = [Bases(len(level.template)) for level in levels]
        self._failed_at: list[dict[int, int]] = [{} for _ in levels]
        """For each level, when each template was last infeasible, in LPs solved."""
        self._visited: set[int] = set()
        """Levels that have been solved. One of many outcomes has no bases to show for it."""
        self.work = Work()
        self.tolerance = 1e-7
        self.reach = np.full(len(levels), 1e4)
        """For each level, the size of the box for an LP that is unbounded for want of cuts."""
        self.farthest = 0.0
        """The size of the largest decision tried, on which the rounding in cuts depends."""
        self._gap: float | None = None
        self._root_cache = Cache()
        self._shared: dict[Hashable, Shared[Any]] = {}

    def share(self, name: Hashable, value: T) -> Shared[T]:
        """Constant data for tasks, which workers keep as long as they keep the problem."""
        return self._shared.setdefault(name, Shared(value))

    @contextmanager
    def integers_in_force(self, gap: float) -> Iterator[None]:
        """Within this block subproblems are MIPs, solved to an absolute `gap`."""
        self._gap = gap
        try:
            yield
        finally:
            self._gap = None

    def solve_root(
        self,
        trials: Trials,
        box: tuple[Floats, Floats] | None = None,
        check: Callable[[], None] | None = None,
    ) -> Answers:
        """Solves the root in this process, within `box` if given: nothing can run beside it."""
        only = np.zeros(1, dtype=np.int64)
        batch = self._batch(0, trials, only, None, [Part(0, int(box is not None), slice(0, 1))])
        answers = solve_batch(
            self._root_cache, replace(batch, box=box, check=check), self.problem, self.stores[0]
        )
        return self._absorb(0, answers)

    def solve(
        self,
        context: Context,
        level: int,
        trials: Trials,
        order: Ints,
        group: Ints | None = None,
        keep_bases: bool = True,
    ) -> Answers:
        """Solves the subproblems in `order`, which lists them template by template.

        The answers follow that order, or are summed by `group` if it is given.
        """
        tasks, chunks = [], []
        # A remote batch is abandoned, but one on a thread must be waited for.
        check = None if context.executor.remote else context.check
        for bucket, chunk, parts in self._split(context, level, trials, order):
            batch = replace(self._batch(level, trials, chunk, group, parts), check=check)
            shared = (self.problem, self.stores[level])
            tasks.append(Task(solve_batch, batch, shared, (self.problem.key, level, bucket)))
            chunks.append(chunk)
        results = dict(context.map(tasks))
        for index, chunk in enumerate(chunks):
            faults = results[index].faults
            faults[:] = [replace(one, subproblem=int(chunk[one.subproblem])) for one in faults]
        answers = join([results[index] for index in range(len(tasks))])
        if not self.problem.value.reproducible:
            templates = trials.subproblems.template
            failed = (int(templates[fault.subproblem]) for fault in answers.faults)
            self._failed_at[level].update(dict.fromkeys(failed, self.work.lps))
            self._visited.add(level)
        if not keep_bases:
            answers.bases = {}
        return self._absorb(level, answers)

    def _absorb(self, level: int, answers: Answers) -> Answers:
        self.bases[level].update(answers.bases)
        self.work.add(answers.work)
        if answers.primal is not None:
            self.farthest = float(np.abs(answers.primal).max(initial=self.farthest))
        return answers

    def _batch(
        self, level: int, trials: Trials, chunk: Ints, group: Ints | None, parts: list[Part]
    ) -> Batch:
        trial: Ints = trials.subproblems.trial[chunk]
        states = trials.state
        if len(states) > 1:
            used, trial = np.unique(trial, return_inverse=True)
            states = states[used]
        failed_at = [self._failed_at[level].get(part.template, -1) for part in parts]
        return Batch(
            level,
            parts,
            trials.subproblems.edge[chunk],
            trial.astype(np.int32, copy=False),
            states,
            None if group is None else group[chunk],
            self.bases[level].for_outcomes(trials.subproblems.outcome[chunk]),
            self.tolerance,
            float(self.reach[level]),
            sorted(range(len(parts)), key=failed_at.__getitem__, reverse=True),
            max(failed_at) >= 0 or not (level in self._visited or self.bases[level].by_outcome),
            gap=self._gap,
        )

    def _split(
        self, context: Context, depth: int, trials: Trials, order: Ints
    ) -> list[tuple[int, Ints, list[Part]]]:
        level, template = trials.subproblems.level, trials.subproblems.template[order]
        effort = np.cumsum((level.rows + level.columns + 100)[template])
        executor, total = context.executor, int(effort[-1])
        many = len(level.leader) >= 4 * executor.workers
        # A split template loses its shared bases; separate ones balance the load freely.
        wanted = executor.workers
        if many and executor.workers > 1:
            wanted *= 3 if executor.remote else 8
        if self.problem.value.reproducible:
            wanted = min(_REPRODUCIBLE_BATCHES, total // (8 * _LEAST_BATCH))
        elif executor.remote:
            wanted = min(wanted, math.isqrt(total // _HANDOVER))
        count = max(min(wanted, total // _LEAST_BATCH), 1)
        if self._gap is not None:
            # Each MIP repays a task, and one may take a hundred times as long as the next.
            count, many = min(len(order), _MIP_TASKS * executor.workers), False
        calls = 0 if self.problem.value.is_compiled(depth) else len(order)
        rounds = max(-(-calls // (count * _MOST_CALLS)), -(-total // (count * _MOST_CELLS)))
        count *= rounds
        if many and executor.remote and not self.problem.value.reproducible and rounds == 1:
            # A template keeps its bucket, and so its worker, whichever subproblems are due.
            bucket = template * count // len(level.leader)
        else:
            bucket = (effort - 1) * count // total
        ends = [*run_starts(bucket).tolist(), len(order)]
        batches, copies = [], dict[int, int]()
        for begin, end in pairwise(ends):
            starts = run_starts(template[begin:end]).tolist()
            parts = []
            for first, stop in zip(starts, [*starts[1:], end - begin], strict=True):
                number = int(template[begin + first])
                copies[number] = copies.get(number, -1) + 1
                parts.append(Part(number, copies[number], slice(first, stop)))
            batches.append((int(bucket[begin]), order[begin:end], parts))
        return batches

    def release(self, context: Context) -> None:
        self._root_cache = Cache()
        context.executor.release(self.problem, *self.stores, *self._shared.values())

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
from nestedsp.execution.contract import Cache, Executor, Shared, Task
from nestedsp.lp.reliable import Work
from nestedsp.lp.simplex.sizes import MOST_ROWS
from nestedsp.subproblems.bases import Bases
from nestedsp.subproblems.batch import Answers, Batch, Part
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.suspects import Suspects
from nestedsp.subproblems.trials import Trials
from nestedsp.subproblems.worker.task import join, solve_batch

T = TypeVar("T")

# How subproblems are split into batches. Sizes are in rows and columns solved.
_LEAST_BATCH = 1500
"""Less than this takes about as long as handing a task to a thread."""
_SHORT = 30_000
"""Smaller batches for the compiled simplex spend more on Python than they gain in balance."""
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
        self._suspects = [Suspects() for _ in levels]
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
        for bucket, chunk, parts in self._split(context, level, trials, order):
            batch = self._batch(level, trials, chunk, group, parts)
            batch = replace(batch, check=context.check_in_task)
            shared = (self.problem, self.stores[level])
            tasks.append(Task(solve_batch, batch, shared, (self.problem.key, level, bucket)))
            chunks.append(chunk)
        results = dict(context.map(tasks))
        for index, chunk in enumerate(chunks):
            faults = results[index].faults
            faults[:] = [replace(one, subproblem=int(chunk[one.subproblem])) for one in faults]
        answers = join([results[index] for index in range(len(tasks))])
        if not self.problem.value.reproducible:
            own = trials.subproblems
            failed = own.template[[fault.subproblem for fault in answers.faults]]
            solved = own.level.template[list(answers.bases)]
            self._suspects[level].observe(failed.tolist(), solved.tolist())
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
        suspects, templates = self._suspects[level], [part.template for part in parts]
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
            suspects.order(templates),
            suspects.have_failed(templates) or self._is_untried(level),
            gap=self._gap,
        )

    def _is_untried(self, level: int) -> bool:
        """After a resume, only its bases show that a level has been solved."""
        return not (self._suspects[level].rounds or self.bases[level].by_outcome)

    def _split(
        self, context: Context, depth: int, trials: Trials, order: Ints
    ) -> list[tuple[int, Ints, list[Part]]]:
        """Each batch's bucket, subproblems and parts."""
        level, executor = trials.subproblems.level, context.executor
        size, sets = level.rows + level.columns + 100, int(level.coefficient_sets.sum())
        template, reproducible = trials.subproblems.template[order], self.problem.value.reproducible
        effort = np.cumsum(size[template])
        many = sets >= 4 * executor.workers and self._gap is None
        # A split template loses its shared bases; separate ones balance the load freely.
        lanes = executor.workers
        # A proof of infeasibility spares only its own batch, which matters if LPs are large.
        doubtful = self._suspects[depth].are_failing or self._is_untried(depth)
        if many and executor.workers > 1 and not (doubtful and level.rows.min() > MOST_ROWS):
            lanes *= 3 if executor.remote else 8
        count = self._batch_count(executor, depth, lanes, len(order), int(effort[-1]))
        lanes *= math.ceil(level.members @ size / (lanes * _MOST_CELLS))
        keeps_lanes = executor.remote or sets > len(level.leader)
        if keeps_lanes and many and count <= lanes and not reproducible:
            # An outcome keeps its lane, and so its worker and basis, whichever others are due.
            lane = level.coefficient_set[trials.subproblems.outcome[order]] * lanes // sets
            starts = run_starts(template * lanes + lane)
            copy, bucket = lane[starts], lane[starts] * count // lanes
        else:
            ends = effort.searchsorted(np.arange(count) * int(effort[-1]) // count, side="right")
            starts = np.union1d(ends, run_starts(template))
            bucket = ends.searchsorted(starts, side="right") - 1
            copy = np.arange(len(starts)) - template[starts].searchsorted(template[starts])
        places, batches = [*starts.tolist(), len(order)], []
        for first, stop in pairwise([*run_starts(bucket).tolist(), len(starts)]):
            begin = places[first]
            own = zip(copy[first:stop].tolist(), pairwise(places[first : stop + 1]), strict=True)
            parts = [
                Part(int(template[start]), number, slice(start - begin, end - begin))
                for number, (start, end) in own
            ]
            batches.append((int(bucket[first]), order[begin : places[stop]], parts))
        return batches

    def _batch_count(
        self, executor: Executor, depth: int, wanted: int, subproblems: int, effort: int
    ) -> int:
        if self.problem.value.reproducible:
            wanted = min(_REPRODUCIBLE_BATCHES, effort // (8 * _LEAST_BATCH))
        elif executor.remote:
            wanted = min(wanted, math.isqrt(effort // _HANDOVER))
        elif self.problem.value.is_compiled(depth):
            wanted = min(wanted, executor.workers * (1 + effort // (executor.workers * _SHORT)))
        count = max(min(wanted, effort // _LEAST_BATCH), 1)
        if self._gap is not None:
            # Each MIP repays a task, and one may take a hundred times as long as the next.
            count = min(subproblems, _MIP_TASKS * executor.workers)
        calls = 0 if self.problem.value.is_compiled(depth) else subproblems
        return count * max(-(-calls // (count * _MOST_CALLS)), -(-effort // (count * _MOST_CELLS)))

    def release(self, context: Context) -> None:
        self._root_cache = Cache()
        context.executor.release(self.problem, *self.stores, *self._shared.values())

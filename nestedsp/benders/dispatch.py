"""Cuts a layer's jobs into batches, runs them, and puts the answers back in order."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.benders.bases import Bases
from nestedsp.benders.cuts import CutStore
from nestedsp.benders.layer import Layer
from nestedsp.benders.messages import Answers, Batch, Piece
from nestedsp.benders.structure.levels import Decomposition
from nestedsp.benders.worker.task import join, solve_batch
from nestedsp.context import Context
from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.lp.reliable import Work

_LEAST_BATCH = 1500
"""In rows and columns solved: less than this is not worth a task."""
_FEW_JOBS = 1000
_MOST_JOBS = 16_384
_MOST_CELLS = 8_000_000
_REPRODUCIBLE_BATCHES = 16


class Dispatcher:
    """Holds what the workers cache, cuts and bases, in its true form."""

    def __init__(self, problem: Decomposition) -> None:
        self.problem = Shared(problem)
        levels = problem.levels
        self.stores = [Shared(CutStore(below.pools, len(below.state))) for below in levels[1:]] + [
            Shared(CutStore(0, 0))
        ]
        """For each level, the cuts on its future."""
        self.bases = [Bases(len(level.family)) for level in levels]
        self._failed_at: list[dict[int, int]] = [{} for _ in levels]
        """For each level, when each family was last infeasible, in LPs solved."""
        self._bunched = dict.fromkeys((level.first_stage for level in levels), False)
        """Whether bunching answered most of a level's last jobs."""
        self.work = Work()
        self.tolerance = 1e-7
        self.reach = np.full(len(levels), 1e4)
        """For each level, the size of the box for an LP that is unbounded for want of cuts."""
        self.farthest = 0.0
        """The size of the largest decision tried, on which the rounding in cuts depends."""
        self._root_cache = Cache()

    def solve_root(self, layer: Layer, box: tuple[Floats, Floats] | None = None) -> Answers:
        """Here, since nothing else can run meanwhile."""
        only = np.zeros(1, dtype=np.int64)
        batch = self._batch(0, layer, only, None, [Piece(0, int(box is not None), slice(0, 1))])
        answers = solve_batch(
            self._root_cache, replace(batch, box=box), self.problem, self.stores[0]
        )
        return self._absorb(0, answers)

    def solve(
        self,
        context: Context,
        level: int,
        layer: Layer,
        order: Ints,
        slot: Ints | None = None,
        keep_bases: bool = True,
    ) -> Answers:
        """`order` lists jobs, family by family. The answers follow it; faults name their jobs."""
        tasks, chunks = [], []
        # A remote batch is abandoned, but one on a thread must be waited for.
        check = None if context.executor.remote else context.check
        for bucket, chunk, pieces in self._split(context, layer, order):
            batch = replace(self._batch(level, layer, chunk, slot, pieces), check=check)
            shared = (self.problem, self.stores[level])
            tasks.append(Task(solve_batch, batch, shared, (self.problem.key, level, bucket)))
            chunks.append(chunk)
        results = dict(context.map(tasks))
        for index, chunk in enumerate(chunks):
            faults = results[index].faults
            faults[:] = [replace(fault, job=int(chunk[fault.job])) for fault in faults]
        answers = join([results[index] for index in range(len(tasks))])
        if not self.problem.value.reproducible:
            failed = (int(layer.jobs.family[fault.job]) for fault in answers.faults)
            self._failed_at[level].update(dict.fromkeys(failed, self.work.lps))
        self._bunched[layer.jobs.level.first_stage] = answers.work.bunched > answers.work.lps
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
        self, level: int, layer: Layer, chunk: Ints, slot: Ints | None, pieces: list[Piece]
    ) -> Batch:
        visit: Ints = layer.jobs.visit[chunk]
        states = layer.state
        if len(states) > 1:
            used, visit = np.unique(visit, return_inverse=True)
            states = states[used]
        failed_at = [self._failed_at[level].get(piece.family, -1) for piece in pieces]
        return Batch(
            level,
            pieces,
            layer.jobs.edge[chunk],
            visit.astype(np.int32, copy=False),
            states,
            None if slot is None else slot[chunk],
            self.bases[level].for_kinds(layer.jobs.kind[chunk]),
            self.tolerance,
            float(self.reach[level]),
            failed_at.index(max(failed_at)),
        )

    def _split(
        self, context: Context, layer: Layer, order: Ints
    ) -> list[tuple[int, Ints, list[Piece]]]:
        level, family = layer.jobs.level, layer.jobs.family[order]
        effort = np.cumsum((level.rows + level.columns + 100)[family])
        executor, total = context.executor, int(effort[-1])
        many = len(level.leader) >= 4 * executor.workers
        # Splitting a family costs it its shared bases; separate families balance the load freely.
        wanted = executor.workers
        if many and executor.workers > 1:
            wanted *= 3 if executor.remote else 8
        if self.problem.value.reproducible:
            wanted = min(_REPRODUCIBLE_BATCHES, total // (8 * _LEAST_BATCH))
        elif executor.remote:
            wanted = min(wanted, total // (8 * _LEAST_BATCH))
        elif len(order) < _FEW_JOBS and self._bunched[level.first_stage]:
            # Bunching a few jobs is mostly Python, which threads cannot share.
            wanted = 1
        count = max(min(wanted, total // _LEAST_BATCH), 1)
        rounds = max(-(-len(order) // (count * _MOST_JOBS)), -(-total // (count * _MOST_CELLS)))
        count *= rounds
        if many and executor.remote and not self.problem.value.reproducible and rounds == 1:
            # A family stays in one bucket, and so on one worker, whichever jobs are due.
            bucket = family * count // len(level.leader)
        else:
            bucket = (effort - 1) * count // total
        ends = [*run_starts(bucket).tolist(), len(order)]
        batches, copies = [], dict[int, int]()
        for begin, end in pairwise(ends):
            starts = run_starts(family[begin:end]).tolist()
            pieces = []
            for first, stop in zip(starts, [*starts[1:], end - begin], strict=True):
                number = int(family[begin + first])
                copies[number] = copies.get(number, -1) + 1
                pieces.append(Piece(number, copies[number], slice(first, stop)))
            batches.append((int(bucket[begin]), order[begin:end], pieces))
        return batches

    def release(self, context: Context) -> None:
        self._root_cache = Cache()
        context.executor.release(self.problem, *self.stores)

"""A stage's LP with its cuts, as a worker holds it, and many solves of it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp import simplex
from nestedsp.lp.contract import MipAnswer
from nestedsp.lp.reliable import Work
from nestedsp.subproblems.batch import Status
from nestedsp.subproblems.cuts import Cuts
from nestedsp.training.batch import Answers, Jobs
from nestedsp.training.fallback import Fallback
from nestedsp.training.horizon import Horizon
from nestedsp.training.mips import Mips
from nestedsp.training.pool import Pool

_PROOFS = 3
"""Infeasible outcomes of one state, after which its others are skipped if `skipping`."""


class LiveStage:
    """A stage's LP with its cuts. The future costs nothing at a node without cuts, or an end."""

    def __init__(self, horizon: Horizon, stage: int) -> None:
        self.step, self.work, self.reach = horizon.steps[stage], Work(), 1e4
        self._program, self._fallback = self.step.program, Fallback(horizon, stage)
        rows = len(self._program.lp.row_lower)
        self._compiled = horizon.compiled and simplex.serves(rows)
        self._simplex: simplex.Simplex | None = None
        self._futures, self._backend = -1, horizon.backend
        self._may_end = bool(self.step.transition.next_node.min() < 0)
        self._known: dict[bytes, MipAnswer] = {}

    def load(self, cuts: Cuts) -> None:
        """Replaces the cuts and forgets the bases, so that answers depend on nothing earlier."""
        program, nodes = self._program, self.step.nodes_after
        self._cuts, self._groups = [cuts], np.zeros(nodes + 1, dtype=np.int64)
        np.maximum.at(self._groups, cuts.node, cuts.group + 1)
        self._is_bound = self._groups[:-1].all()
        self._fallback.forget()
        if not self._compiled:
            return
        futures = max(int(self._groups.max()), 1) if nodes else 0
        if self._simplex is None or futures != self._futures:
            future = (program.exit_columns[None], np.ones(futures), nodes + 1) if nodes else ()
            self._simplex = simplex.Simplex(program.lp, program.coupling, program.varying, *future)
            self._futures = futures
        self._simplex.drop_cuts()
        self._simplex.reset()
        if nodes:
            lacking = np.arange(futures) >= self._groups[:, None]
            lacking[-1] &= self._may_end
            if lacking.any():
                node, group = np.nonzero(lacking)
                zeros = np.zeros((len(node), len(program.next_state)))
                self._simplex.add_cuts(node, group, np.zeros(len(node)), zeros)
            self._add_to_simplex(cuts)

    def add(self, cuts: Cuts) -> None:
        self._cuts.append(cuts)
        if (cuts.group >= self._groups[cuts.node]).any():
            self.load(self.cuts)
        elif self._simplex is not None:
            self._add_to_simplex(cuts)

    @property
    def cuts(self) -> Cuts:
        self._cuts = [Cuts.joined(self._cuts)] if len(self._cuts) > 1 else self._cuts
        return self._cuts[0]

    def _add_to_simplex(self, cuts: Cuts) -> None:
        # Nodes differ in their groups' probabilities, so those go into the cuts, not the costs.
        assert self._simplex is not None
        share = np.where(cuts.group >= 0, cuts.probability, 1.0)
        planes = cuts.intercept * share, cuts.gradient * share[:, None]
        self._simplex.add_cuts(cuts.node, cuts.group, *planes)

    def solve(
        self,
        jobs: Jobs,
        *,
        decisions: bool = False,
        duals: bool = False,
        skipping: bool = False,
        check: Callable[[], None] | None = None,
    ) -> Answers:
        """Solves the jobs' LP relaxations in order, but those of one next node together."""
        next_node = jobs.next_node
        if self.step.nodes_after > 1 and (next_node[1:] < next_node[:-1]).any():
            order = np.argsort(next_node, kind="stable")
            found = self.solve(
                jobs.take(order), decisions=decisions, duals=duals, skipping=skipping, check=check
            )
            back = np.empty_like(order)
            back[order] = np.arange(len(order))
            return Answers(*(array[back] for array in vars(found).values()))
        answers = self._first_answers(jobs, decisions, duals)
        if self._is_bound and answers.status.all():
            answers.linear[:, 0] += jobs.constant
            return answers
        failures = np.zeros(len(jobs.states), dtype=np.int64)
        for job in np.flatnonzero(answers.status == Status.UNSOLVED).tolist():
            if skipping and failures[jobs.trial[job]] >= _PROOFS:
                continue
            if check:
                check()
            given = *jobs.data(job), int(next_node[job])
            status, *parts = self._fallback.solve(*given, self.cuts, self.reach, self.work)
            failures[jobs.trial[job]] += status == Status.INFEASIBLE
            answers.status[job] = status
            for table, row in zip((answers.linear, answers.x, answers.duals), parts, strict=False):
                table[job] = row[: table.shape[1]]
        answers.linear[:, 0] += jobs.constant * answers.feasible
        if not self._is_bound:
            uncut = (next_node >= 0) & (self._groups[next_node] == 0)
            answers.status[uncut & (answers.status == Status.OPTIMAL)] = Status.NO_BOUND
        return answers

    def decide(
        self,
        jobs: Jobs,
        *,
        duals: bool = False,
        skipping: bool = False,
        check: Callable[[], None] | None = None,
    ) -> Answers:
        """Finds the policy's decisions, in which integers are whole."""
        skipping = skipping and not self._program.integer.any()
        found = self.solve(jobs, decisions=True, duals=duals, skipping=skipping, check=check)
        if self._program.integer.any():
            self.mips(check).make_whole(jobs, found)
        return found

    def mips(self, check: Callable[[], None] | None) -> Mips:
        """The stage as MIPs, with the cuts that it has now."""
        return Mips(
            self._program, self.cuts, self.reach, self._backend, self.work, check, self._known
        )

    def _first_answers(self, jobs: Jobs, decisions: bool, duals: bool) -> Answers:
        """The compiled simplex's answers. Without it, every job is unsolved."""
        states, trial, outcomes, outcome, next_node = jobs
        if self._simplex is None:
            lp, count = self._program.lp, len(trial)
            widths = 1 + states.shape[1], len(lp.cost) * decisions, len(lp.row_lower) * duals
            return Answers(np.zeros(count, np.int8), *(np.zeros((count, n)) for n in widths))
        pool = next_node % len(self._groups)
        batch = simplex.Jobs(states, trial, outcomes.table, outcome, pool=pool)
        found = self._simplex.solve(batch, decisions=decisions, duals=duals)
        self.work.batched += int(np.count_nonzero(found.solved))
        self.work.pivots += found.pivots
        self.work.batched_pivots += found.pivots
        self.work.batches += 1
        return Answers(found.solved.astype(np.int8), found.linear, found.decisions, found.duals)

    def size(self) -> int:
        return self._simplex.size() if self._simplex else 200_000


@contextmanager
def borrowed(
    cache: Cache, horizon: Shared[Horizon], pools: list[Pool], reach: float, work: Work
) -> Iterator[list[LiveStage]]:
    """A worker's stages, loaded with these cuts. Each of its threads finds a set of its own."""
    key = (horizon.key, "stages", threading.get_ident())
    stages = cache.take(key) or [LiveStage(horizon.value, stage) for stage in range(len(pools))]
    for stage, pool in zip(stages, pools, strict=True):
        stage.load(pool.cuts)
        stage.reach, stage.work = reach, work
    yield stages
    cache.put(key, stages, sum(stage.size() for stage in stages))

"""A stage's LP with its cuts, as a worker holds it, and many solves of it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, distinct_rows
from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp import simplex
from nestedsp.lp.contract import MipAnswer
from nestedsp.lp.mip import NOISE, rounded
from nestedsp.lp.reliable import Work
from nestedsp.subproblems.batch import Status
from nestedsp.subproblems.cuts import Cuts
from nestedsp.training.fallback import Fallback
from nestedsp.training.horizon import Horizon
from nestedsp.training.integers import StageMip
from nestedsp.training.pool import Pool
from nestedsp.training.program import Outcomes

Jobs: TypeAlias = tuple[Floats, Ints, Outcomes, Ints, Ints]
"""The first arguments of `LiveStage.solve`."""

_PROOFS = 3
"""Infeasible outcomes of one state, after which its others are skipped if `skipping`."""


@dataclass(frozen=True, eq=False)
class Answers:
    """By job. Where it is infeasible, `linear` is the violation and its gradient."""

    status: Ints
    linear: Floats
    x: Floats
    duals: Floats

    @property
    def feasible(self) -> Bools:
        return (self.status >= Status.OPTIMAL) & (self.status <= Status.BOXED)


class LiveStage:
    """A node that lacks cuts, or a branch that ends, has a future cost of zero."""

    def __init__(self, horizon: Horizon, stage: int) -> None:
        self.step, self.work, self.reach = horizon.steps[stage], Work(), 1e4
        self._program, self._fallback = self.step.program, Fallback(horizon, stage)
        rows = len(self._program.lp.row_lower)
        self._compiled = horizon.compiled and simplex.gains(rows) and simplex.load()
        self._simplex: simplex.Simplex | None = None
        self._futures, self._backend = -1, horizon.backend
        self._may_end = bool(self.step.transition.next_node.min() < 0)
        self._known: dict[bytes, MipAnswer] = {}

    def load(self, cuts: Cuts) -> None:
        """Starts afresh, so that answers depend on nothing that came before."""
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
            self._pass_on(cuts)

    def add(self, cuts: Cuts) -> None:
        self._cuts.append(cuts)
        if (cuts.group >= self._groups[cuts.node]).any():
            self.load(self.cuts)
        elif self._simplex is not None:
            self._pass_on(cuts)

    @property
    def cuts(self) -> Cuts:
        self._cuts = [Cuts.joined(self._cuts)] if len(self._cuts) > 1 else self._cuts
        return self._cuts[0]

    def _pass_on(self, cuts: Cuts) -> None:
        # Nodes differ in their groups' probabilities, so those go into the cuts, not the costs.
        assert self._simplex is not None
        share = np.where(cuts.group >= 0, cuts.probability, 1.0)
        planes = cuts.intercept * share, cuts.gradient * share[:, None]
        self._simplex.add_cuts(cuts.node, cuts.group, *planes)

    def solve(
        self,
        states: Floats,
        trial: Ints,
        outcomes: Outcomes,
        outcome: Ints,
        next_node: Ints,
        *,
        decisions: bool = False,
        duals: bool = False,
        skipping: bool = False,
        check: Callable[[], None] | None = None,
        relaxed: bool = False,
    ) -> Answers:
        """Solves the jobs in the order given, but those of one next node together.

        Integers are in force if `decisions` are wanted, unless `relaxed`. Then the value is the
        MIP's bound, and the gradient still the relaxation's.
        """
        if decisions and not relaxed and self._program.integer.any():
            asked = states, trial, outcomes, outcome, next_node
            found = self.solve(*asked, decisions=True, duals=duals, check=check, relaxed=True)
            self._make_whole(found, asked, check)
            return found
        if self.step.nodes_after > 1 and (next_node[1:] < next_node[:-1]).any():
            order = np.argsort(next_node, kind="stable")
            jobs = trial[order], outcomes, outcome[order], next_node[order]
            found = self.solve(
                states,
                *jobs,
                decisions=decisions,
                duals=duals,
                skipping=skipping,
                check=check,
                relaxed=True,
            )
            back = np.empty_like(order)
            back[order] = np.arange(len(order))
            return Answers(*(array[back] for array in vars(found).values()))
        answers = self._first_answers(states, trial, outcomes, outcome, next_node, decisions, duals)
        if self._is_bound and answers.status.all():
            answers.linear[:, 0] += outcomes.constant[outcome]
            return answers
        failures = np.zeros(len(states), dtype=np.int64)
        for job in np.flatnonzero(answers.status == Status.UNSOLVED).tolist():
            if skipping and failures[trial[job]] >= _PROOFS:
                continue
            if check:
                check()
            given = outcomes.table[outcome[job]], states[trial[job]], int(next_node[job])
            status, *parts = self._fallback.solve(*given, self.cuts, self.reach, self.work)
            failures[trial[job]] += status == Status.INFEASIBLE
            answers.status[job] = status
            for table, row in zip((answers.linear, answers.x, answers.duals), parts, strict=False):
                table[job] = row[: table.shape[1]]
        answers.linear[:, 0] += outcomes.constant[outcome] * answers.feasible
        if not self._is_bound:
            uncut = (next_node >= 0) & (self._groups[next_node] == 0)
            answers.status[uncut & (answers.status == Status.OPTIMAL)] = Status.NO_BOUND
        return answers

    def mips(
        self, found: Answers, jobs: Jobs, chosen: Bools, check: Callable[[], None] | None
    ) -> Iterator[tuple[Ints, StageMip]]:
        """The distinct MIPs of the `chosen` jobs, each with the jobs that it answers."""
        (states, trial, outcomes, outcome, node), job = jobs, np.flatnonzero(chosen)
        if not len(job):
            return
        keys = np.column_stack([node[job], outcomes.table[outcome[job]], states[trial[job]]])
        first, twin = distinct_rows(keys)
        cuts, means = (
            self.cuts.without(self.cuts[:0]),
            (self._backend, self.work, check, self._known),
        )
        for number, one in enumerate(job[first].tolist()):
            plain, links = self._program.filled(outcomes.table[outcome[one]], states[trial[one]])
            lp = self._fallback.with_cuts(plain, cuts, int(node[one]))
            mip = StageMip(self._program, lp, links, states[trial[one]], *means)
            boxed = found.status[one] == Status.BOXED
            yield job[twin == number], mip.boxed(found.x[one], self.reach) if boxed else mip

    def fractional(self, found: Answers) -> Bools:
        x = found.x[:, self._program.integer]
        return found.feasible & (np.abs(x - x.round()).max(axis=1) > NOISE)

    def _make_whole(self, found: Answers, jobs: Jobs, check: Callable[[], None] | None) -> None:
        for job, mip in self.mips(found, jobs, self.fractional(found), check):
            if (best := mip.solve()).primal is None:
                found.status[job] = Status.INFEASIBLE
                continue
            found.x[job] = best.primal[: found.x.shape[1]]
            found.linear[job, 0] = best.bound + jobs[2].constant[jobs[3][job]]
            if found.duals.shape[1]:
                found.duals[job] = mip.duals(best.primal)[: found.duals.shape[1]]
        found.x[:] = rounded(found.x, self._program.integer)

    def _first_answers(
        self,
        states: Floats,
        trial: Ints,
        outcomes: Outcomes,
        outcome: Ints,
        next_node: Ints,
        decisions: bool,
        duals: bool,
    ) -> Answers:
        """Those of the compiled simplex, if it serves."""
        if self._simplex is None:
            lp, count = self._program.lp, len(trial)
            widths = 1 + states.shape[1], len(lp.cost) * decisions, len(lp.row_lower) * duals
            return Answers(np.zeros(count, np.int8), *(np.zeros((count, n)) for n in widths))
        pool = next_node % len(self._groups)
        jobs = simplex.Jobs(states, trial, outcomes.table, outcome, pool=pool)
        found = self._simplex.solve(jobs, decisions=decisions, duals=duals)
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

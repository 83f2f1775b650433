"""The task that a worker runs for a batch of subproblems."""

from collections.abc import Sequence

import numpy as np

from nestedsp.arrays import sum_by
from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp.reliable import ReliableLp
from nestedsp.subproblems.batch import Answers, Batch, Status
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.worker.live_template import LiveTemplate
from nestedsp.subproblems.worker.template_run import TemplateRun


def solve_batch(
    cache: Cache, batch: Batch, shared: Shared[Decomposition], store: Shared[CutStore]
) -> Answers:
    """Answers a batch. `store` holds the cuts on the future of its level."""
    problem, bases = shared.value, dict(batch.bases)
    lent = (shared.key, batch.level, "basis")
    if -1 not in bases and not problem.reproducible and (spare_basis := cache.take(lent)):
        bases[-1] = spare_basis
    parts = {}
    failures = np.zeros(len(batch.states), dtype=np.int64)
    spare: list[ReliableLp] = []
    for index in (*range(batch.first_piece, len(batch.pieces)), *range(batch.first_piece)):
        piece = batch.pieces[index]
        key = (shared.key, store.key, batch.level, piece.template, piece.copy)
        live = cache.take(key)
        if live is None:
            lp = spare.pop() if spare else ReliableLp(problem.backend)
            live = LiveTemplate(problem, batch.level, piece.template, lp)
        run = TemplateRun(live, batch, piece.subproblems, store.value, bases)
        parts[index] = run.solve(failures)
        dropped = cache.put(key, live, live.size())
        spare += [old.cut_lp.lp for old in dropped if _same_problem(old, problem)]
    if -1 in bases:
        cache.put(lent, bases[-1], bases[-1].status.nbytes)
    answers = join([parts[index] for index in range(len(parts))])
    if batch.group is not None:
        probability = problem.levels[batch.level].head.edge_probability[batch.edge]
        failed = answers.status != Status.OPTIMAL
        table = np.column_stack([answers.linear * probability[:, None], failed])
        answers.group, table = sum_by(batch.group, table)
        answers.linear = table[:, :-1]
        answers.linear[table[:, -1] > 0] = np.nan
        answers.status = np.unique(answers.status[failed])
    return answers


def _same_problem(cached: object, problem: Decomposition) -> bool:
    return isinstance(cached, LiveTemplate) and cached.problem is problem


def join(parts: Sequence[Answers]) -> Answers:
    """The answers of several pieces or batches, end to end."""
    whole = parts[0]
    if len(parts) > 1:
        for name in ("status", "linear", "group", "cost", "primal", "exit_state"):
            if getattr(whole, name) is not None:
                setattr(whole, name, np.concatenate([getattr(part, name) for part in parts]))
    for part in parts[1:]:
        whole.faults += part.faults
        whole.bases.update(part.bases)
        whole.work.add(part.work)
    return whole

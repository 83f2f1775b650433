"""The task that a worker runs for a batch of subproblems."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp import simplex
from nestedsp.lp.contract import Basis
from nestedsp.subproblems.batch import Answers, Batch, Part, Status
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.template import Template
from nestedsp.subproblems.worker import alike
from nestedsp.subproblems.worker.backend_run import BackendRun
from nestedsp.subproblems.worker.compiled import count_work
from nestedsp.subproblems.worker.integer_run import IntegerRun
from nestedsp.subproblems.worker.live_template import LiveTemplate
from nestedsp.subproblems.worker.pending import Pending

_FIRST_CALL = 16
"""Where subproblems may be infeasible, calls start this small: one proof can spare many more."""


def solve_batch(
    cache: Cache, batch: Batch, shared: Shared[Decomposition], store: Shared[CutStore]
) -> Answers:
    """Answers a batch. `store` holds the cuts on the future of its level."""
    problem, bases = shared.value, dict(batch.bases)
    lent = (shared.key, batch.level, "basis")
    if -1 not in bases and not problem.reproducible and (spare_basis := cache.take(lent)):
        bases[-1] = spare_basis
    compiled = problem.is_compiled(batch.level) and batch.gap is None
    kind = BackendRun if batch.gap is None else IntegerRun
    failures = np.zeros(len(batch.states), dtype=np.int64)

    @contextmanager
    def borrowed(part: Part) -> Iterator[LiveTemplate]:
        key = (shared.key, store.key, batch.level, part.template, part.copy)
        live = cache.take(key) or LiveTemplate(problem, batch.level, part.template)
        yield live
        cache.put(key, live, live.size())

    def template_of(part: Part) -> Template:
        with borrowed(part) as live:
            return live.template

    together = compiled and problem.uses("batching") and batch.box is None
    parts = _solve_alike(problem, batch, template_of, store.value) if together else {}
    for index in batch.order:
        if index in parts:
            continue
        part = batch.parts[index]
        with borrowed(part) as live:
            pending = Pending(live, batch, part.subproblems)
            run = kind(pending, batch, part.subproblems.start, store.value, bases, failures)
            if compiled and simplex.serves(len(live.template.lp.row_lower)):
                _solve_compiled(pending, run, batch, store.value)
            for position in np.flatnonzero(pending.open).tolist():
                run.solve(position)
        parts[index] = answers = pending.answers()
        answers.faults, answers.bases, answers.work = run.faults, run.new_bases, run.work
    if -1 in bases:
        cache.put(lent, bases[-1], bases[-1].status.nbytes)
    return join([parts[index] for index in range(len(parts))])


def _solve_alike(
    problem: Decomposition, batch: Batch, template_of: Callable[[Part], Template], store: CutStore
) -> dict[int, Answers]:
    """The answers of those parts that can be solved together, by their place in the batch."""
    level, answers = problem.levels[batch.level], dict[int, Answers]()
    places = [index for index, part in enumerate(batch.parts) if alike.suits(level, part)]
    if len(places) < alike.LEAST_TEMPLATES or level.inner_risk or not simplex.load():
        return {}
    by_pattern: dict[Hashable, dict[int, Template]] = defaultdict(dict)
    for index in places:
        template = template_of(batch.parts[index])
        by_pattern[template.pattern][index] = template
    for own in by_pattern.values():
        if len(own) >= alike.LEAST_TEMPLATES:
            together = alike.Alike(list(own.values()), store)
            found = together.solve(batch, level, [batch.parts[index] for index in own], batch.bases)
            answers |= {index: one for index, one in zip(own, found, strict=True) if one}
    return answers


def _solve_compiled(pending: Pending, run: BackendRun, batch: Batch, store: CutStore) -> None:
    """Answers all that is pending. `run` gets what the compiled simplex cannot prove optimal."""
    problem, lp = pending.live.problem, pending.live.compiled(store, pending.box)
    lp.prepare(store, pending.outcomes, pending.box, run.bases, problem.reproducible)
    status = Status.OPTIMAL if lp.cuts.complete else Status.NO_BOUND
    techniques = problem.uses("batching"), problem.uses("bunching")
    size = _FIRST_CALL if batch.may_fail else len(pending.open)

    def hand_over(position: int) -> Basis | None:
        return lp.with_futures(run.solve(int(chosen[position])))

    while len(chosen := np.flatnonzero(pending.open)[:size]):
        which = slice(None) if len(chosen) == len(pending.open) else chosen
        given = pending.states, pending.trial[which], pending.sums(which), batch.tolerance
        found = lp.solve(which, *given, techniques, hand_over, batch.check)
        pending.record_all(chosen, status, found)
        solved = int(np.count_nonzero(found.solved))
        count_work(run.work, found, solved, found.bunched if techniques[0] else solved)
        size *= 8
    for outcome, basis in lp.saved_bases().items():
        run.keep(outcome, basis)


def join(parts: Sequence[Answers]) -> Answers:
    """The answers of several parts or batches, end to end."""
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

"""The task of training: passes forward along sampled paths, and backward to make cuts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, coarse, distinct_rows, offsets, ranges, sum_by
from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp.reliable import Work
from nestedsp.risk.nested import NestedRisk
from nestedsp.subproblems.batch import Status
from nestedsp.subproblems.cuts import Cuts, without_noise
from nestedsp.subproblems.cutting.contract import Children, CutStrategy
from nestedsp.subproblems.cutting.feasibility import separating
from nestedsp.subproblems.cutting.grouping import groups_of
from nestedsp.training.batch import Answers, Jobs
from nestedsp.training.horizon import Horizon, Step
from nestedsp.training.live import LiveStage, borrowed
from nestedsp.training.paths import pick
from nestedsp.training.pool import NewCuts, Pool
from nestedsp.training.thinning import thinned

Trials: TypeAlias = tuple[Ints, Floats]
"""Nodes, and a state for each."""
COVERING, EVERY = 0, -1

_AUDIT = 8
"""One of so many thinned steps also solves a trial in full, to measure what thinning loses."""
_EXPLORING = 1 / 8
"""The share of paths that take all edges alike, since a rare one may be dear or infeasible."""


@dataclass(frozen=True, eq=False)
class Request:
    key: int
    passes: int
    paths: int
    """Of each pass; or `COVERING` for one to every node, or `EVERY` for the whole tree."""
    stride: int
    """Of so many outcomes one is solved, in the stages that allow it."""
    reach: float
    strategy: CutStrategy
    risk: NestedRisk | None
    check: Callable[[], None] | None


@dataclass(eq=False)
class PassResult:
    """What a task found. Its cuts are by stage."""

    found: list[list[NewCuts]]
    boxed: bool = False
    """Whether some LP was unbounded for want of cuts."""
    unbounded: bool = False
    """Whether one was, with no future to stop it."""
    loss: float = 0.0
    """An estimate of what the stride cost a path's cuts, summed over the passes."""
    work: Work = field(default_factory=Work)


def run_passes(
    cache: Cache, request: Request, horizon: Shared[Horizon], pools: Shared[list[Pool]]
) -> PassResult:
    """Runs forward and backward passes. Each gains from the cuts of those before it."""
    result = PassResult([[] for _ in pools.value])
    with borrowed(cache, horizon, pools.value, request.reach, result.work) as stages:
        passes = _Passes(stages, pools.value, request, result)
        for _ in range(request.passes):
            passes.backward(passes.forward())
    return result


class _Passes:
    def __init__(
        self, stages: list[LiveStage], pools: list[Pool], request: Request, result: PassResult
    ) -> None:
        self._stages, self._request, self._lessons = stages, request, result
        self._edge_group = [pool.edge_group.copy() for pool in pools]
        self._rng = np.random.default_rng(request.key)

    def forward(self) -> list[Trials]:
        """The trials of each stage after the first, as far as any path is feasible."""
        count = max(self._request.paths, 1)
        node: Ints = np.zeros(count, dtype=np.int64)
        state, trials, exploring = np.zeros((count, 0)), [], self._rng.random(count) < _EXPLORING
        for stage, live in enumerate(self._stages[:-1]):
            step = live.step
            edge, trial = self._choose(step, node, exploring)
            outcome = step.transition.edge_outcome[edge]
            answers = self._solve(stage, step.jobs(state, trial, outcome), forward=True)
            node = step.transition.next_node[outcome]
            going = answers.feasible & (node >= 0)
            if not going.any():
                break
            node, state = node[going], answers.x[going][:, step.program.exit_columns]
            exploring = exploring[trial][going]
            trials.append((node, state))
        return trials

    def _choose(self, step: Step, node: Ints, exploring: Bools) -> tuple[Ints, Ints]:
        edge, trial = step.edges(node)
        if self._request.paths == EVERY:
            return edge, trial
        if self._request.paths != COVERING:
            weight = np.where(exploring[trial], 1.0, step.transition.edge_probability[edge])
            chosen = pick(weight, trial, self._rng)
        else:
            order = self._rng.permutation(len(edge))
            reached = step.transition.next_node[step.transition.edge_outcome[edge[order]]]
            chosen = order[np.unique(reached, return_index=True)[1]]
        return edge[chosen], trial[chosen]

    def backward(self, trials: list[Trials]) -> None:
        """Solves every outcome of every trial, from the last stage back, and makes their cuts."""
        for stage in range(len(trials), 0, -1):
            step, (node, state) = self._stages[stage].step, trials[stage - 1]
            if len(node) > 1:
                first = distinct_rows(np.column_stack([step.outcome_set[node], coarse(state)]))[0]
                node, state = node[first], state[first]
            edge, trial = step.edges(node)
            outcome = step.transition.edge_outcome[edge]
            # Every other trial runs its outcomes backwards, and so starts where the last one ended.
            order = np.lexsort((step.rank[outcome] * (1 - 2 * (trial & 1)), trial))
            if (thin := self._thinned(stage, state, trial, outcome, order)) is not None:
                self._cut(stage, (node, state), np.full(len(edge), Status.OPTIMAL), thin)
                continue
            jobs = step.jobs(state, trial[order], outcome[order])
            answers = self._solve(stage, jobs)
            job = np.empty_like(order)
            job[order] = np.arange(len(order))
            lines = [(answers.status, answers.linear)]
            if step.program.integer.any():
                lines = self._stages[stage].mips(self._request.check).strengthened(jobs, answers)
            for status, linear in lines:
                self._cut(stage, (node, state), status[job], linear[job])

    def _thinned(
        self, stage: int, states: Floats, trial: Ints, outcome: Ints, order: Ints
    ) -> Floats | None:
        """Every job's value and gradient from a few, if that is allowed and those have bounds."""
        step = self._stages[stage].step
        linear = thinned(self._stages[stage], states, self._request.stride, self._rng)
        if linear is not None and self._rng.random() * _AUDIT < 1:
            jobs = order[trial[order] == trial[-1]]
            exact = self._solve(stage, step.jobs(states, trial[jobs], outcome[jobs]))
            if (exact.status != Status.OPTIMAL).any():
                return None
            chance = step.transition.edge_probability[jobs - jobs.min()]
            self._lessons.loss += _AUDIT * float(chance @ (exact.linear[:, 0] - linear[jobs, 0]))
            linear[jobs] = exact.linear
        return linear

    def _solve(self, stage: int, jobs: Jobs, forward: bool = False) -> Answers:
        live, check, outcome = self._stages[stage], self._request.check, jobs.outcome
        if check:
            check()
        if forward:
            answers = live.decide(jobs, check=check)
        else:
            # Going back, decisions only show where the relaxation is whole.
            wanted = bool(live.step.program.integer.any())
            answers = live.solve(jobs, decisions=wanted, skipping=True, check=check)
        if answers.status.max() > Status.OPTIMAL:
            boxed = outcome[(answers.status == Status.BOXED) & live.step.possible[outcome]]
            self._lessons.boxed |= bool(len(boxed))
            self._lessons.unbounded |= bool((live.step.transition.next_node[boxed] < 0).any())
        return answers

    def _cut(self, stage: int, trials: Trials, status: Ints, linear: Floats) -> None:
        """Gives the stage before its cuts, from the answers for each edge of each trial."""
        step, (node, state) = self._stages[stage].step, trials
        counts = step.transition.edge_count[node]
        job: Ints = np.arange(len(status))
        if len(step.outcome_set) > step.outcome_set.max() + 1:
            lender, node = np.nonzero(step.outcome_set[node, None] == step.outcome_set)
            job, state = ranges(offsets(counts)[lender], counts[lender]), state[lender]
        edge, trial = step.edges(node)
        status, linear = status[job], linear[job]
        probability, cuts = step.transition.edge_probability[edge], Cuts.none(state.shape[1])
        if (status != Status.OPTIMAL).any():
            failed = np.flatnonzero(status == Status.INFEASIBLE)
            cuts = separating(node[trial[failed]], state[trial[failed]], linear[failed])
            # A child that has no weight needs no bound, only a solution.
            solved, weight = (status >= Status.OPTIMAL) & (status <= Status.BOXED), probability
            if risk := self._request.risk:
                weight = risk.weigh(stage, linear[:, 0], weight, offsets(np.bincount(trial)))[0]
            free = solved & (weight == 0)
            whole = np.bincount(trial, ~free & (status != Status.OPTIMAL)) == 0
            kept, node, state = whole[trial], node[whole], state[whole]
            (edge, trial), linear = step.edges(node), linear[kept]
        if len(node):
            made = self._optimality(stage, (node, state), edge, trial, linear)
            cuts = cuts + made if len(cuts) else made
        if len(cuts):
            self._stages[stage - 1].add(cuts)
            self._lessons.found[stage - 1].append((cuts, self._edge_group[stage - 1], node, state))
            self._lessons.work.cuts += len(cuts)

    def _optimality(
        self, stage: int, trials: Trials, edge: Ints, trial: Ints, linear: Floats
    ) -> Cuts:
        step, (node, state), risk = self._stages[stage].step, trials, self._request.risk
        weight = probability = step.transition.edge_probability[edge]
        groups, penalty = self._edge_group[stage - 1], np.zeros(len(node))
        if risk is not None:
            groups[edge] = 0
            weight, penalty = risk.weigh(stage, linear[:, 0], weight, offsets(np.bincount(trial)))
        for new in np.unique(trial[groups[edge] < 0]) if groups[edge].min() < 0 else ():
            own = trial == new
            if groups[edge[own][0]] < 0:
                groups[edge[own]] = self._group(stage, probability[own], linear[own])
        width = int(groups[edge].max()) + 1
        terms = np.column_stack([probability, linear * weight[:, None]])
        label, sums = sum_by(trial * width + groups[edge], terms)
        (trial, group), mass = np.divmod(label, width), sums[:, 0]
        means = sums[:, 1:] / np.where(mass > 0, mass, 1.0)[:, None]
        gradient = without_noise(means[:, 1:])
        intercept = means[:, 0] - penalty[trial] - np.einsum("ij,ij->i", gradient, state[trial])
        return Cuts.optimality(node[trial], group, mass, intercept, gradient)

    def _group(self, stage: int, probability: Floats, linear: Floats) -> Ints:
        rows = (len(live.step.program.lp.row_lower) for live in self._stages[stage - 1 : stage + 1])
        children = Children(probability, linear[:, 0], linear[:, 1:], 1, *rows)
        return groups_of(self._request.strategy, children)

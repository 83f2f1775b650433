"""Corrects a batch of relaxed answers with MIPs, where a stage has integer columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, distinct_rows
from nestedsp.lp.contract import LpBackend, MipAnswer
from nestedsp.lp.mip import NOISE, rounded
from nestedsp.lp.reliable import Work
from nestedsp.subproblems.batch import Status
from nestedsp.subproblems.cuts import Cuts
from nestedsp.training.batch import Answers, Jobs
from nestedsp.training.integers import StageMip
from nestedsp.training.program import Program

_LEAST_LIFT = 1e-9
"""Of a value. Less is rounding, and worth no second cut."""


@dataclass(frozen=True, eq=False)
class Mips:
    """A stage with its cuts. Only jobs whose relaxation is fractional take a MIP."""

    program: Program
    cuts: Cuts
    reach: float
    backend: LpBackend
    work: Work
    check: Callable[[], None] | None
    known: dict[bytes, MipAnswer]

    def make_whole(self, jobs: Jobs, found: Answers) -> None:
        """Puts in the MIPs' decisions and bounds. The gradients stay the relaxations'."""
        constant = jobs.constant
        for job, mip in self._distinct(jobs, found, self._fractional(found)):
            if (best := mip.solve()).primal is None:
                found.status[job] = Status.INFEASIBLE
                continue
            found.x[job] = best.primal[: found.x.shape[1]]
            found.linear[job, 0] = best.bound + constant[job]
            if found.duals.shape[1]:
                found.duals[job] = mip.duals(best.primal)[: found.duals.shape[1]]
        found.x[:] = rounded(found.x, self.program.integer)

    def strengthened(self, jobs: Jobs, found: Answers) -> list[tuple[Ints, Floats]]:
        """The jobs' statuses with their strengthened cuts; then, if stronger, L-shaped ones."""
        linear, constant, state = found.linear, jobs.constant, jobs.states[jobs.trial]
        status, lift = found.status.copy(), np.zeros(len(state))
        chosen = self._fractional(found) & (status == Status.OPTIMAL)
        for job, mip in self._distinct(jobs, found, chosen):
            linear[job, 1:] = linear[job[0], 1:]
            height = mip.height(linear[job[0], 1:]) + constant[job]
            linear[job, 0] = np.maximum(linear[job, 0], height)
            if self.program.has_binary_state:
                best = mip.solve()
                status[job] = Status.INFEASIBLE if best.primal is None else Status.OPTIMAL
                lift[job] = np.maximum(best.bound + constant[job] - linear[job, 0], 0.0)
        toward = np.column_stack([np.ones(len(state)), np.where(state > 0.5, 1.0, -1.0)])
        lifted, failed = linear + lift[:, None] * toward, status != found.status
        lifted[failed] = toward[failed]
        gains = failed.any() or (lift > _LEAST_LIFT * np.abs(linear[:, 0])).any()
        return [(found.status, linear), (status, lifted)][: 1 + gains]

    def _fractional(self, found: Answers) -> Bools:
        x = found.x[:, self.program.integer]
        return found.feasible & (np.abs(x - x.round()).max(axis=1) > NOISE)

    def _distinct(
        self, jobs: Jobs, found: Answers, chosen: Bools
    ) -> Iterator[tuple[Ints, StageMip]]:
        """The distinct MIPs of the `chosen` jobs, each with the jobs that it answers."""
        if not len(job := np.flatnonzero(chosen)):
            return
        states, trial, outcomes, outcome, node = jobs.take(job)
        first, twin = distinct_rows(np.column_stack([node, outcomes.table[outcome], states[trial]]))
        cuts = self.cuts.without(self.cuts[:0])  # Drops repeats.
        solving = self.backend, self.work, self.check, self.known
        for number, one in enumerate(job[first].tolist()):
            values, state = jobs.data(one)
            plain, links = self.program.filled(values, state)
            lp = self.program.with_cuts(plain, cuts, int(jobs.next_node[one]))
            mip = StageMip(self.program, lp, links, state, *solving)
            boxed = found.status[one] == Status.BOXED
            yield job[twin == number], mip.boxed(found.x[one], self.reach) if boxed else mip

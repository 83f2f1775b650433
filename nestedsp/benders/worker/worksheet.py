"""One family's jobs in a batch: what they are, and the answers so far."""

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.benders.messages import Answers, Batch, JobStatus
from nestedsp.benders.worker.bunching import Waiting
from nestedsp.benders.worker.family import Family


class Worksheet:
    def __init__(self, family: Family, batch: Batch, jobs: slice) -> None:
        self.family, self.tolerance = family, batch.tolerance
        self.kinds, self.visit = family.level.head.edge_kind[batch.edge[jobs]], batch.visit[jobs]
        self.shifts, self.change = family.shifts.of(self.kinds, batch.states, self.visit)
        if family.variants:
            self.variant, self.variant_values = family.variants.of(self.kinds)
        count = len(self.kinds)
        self.waiting = Waiting(self.shifts)
        self.wants_primal = batch.slot is None
        self.solved = JobStatus.OPTIMAL if family.subproblem.cuts.complete else JobStatus.TRIAL
        """The status of a job whose LP is optimal."""
        self.status = np.zeros(count, dtype=np.int8)
        self._value = np.zeros(count)
        self.duals = np.zeros(self.shifts.shape)
        self._x = np.zeros((count, len(family.template.lp.cost) if self.wants_primal else 0))

    def record(
        self, jobs: Ints | int, value: Floats | float, duals: Floats, x: Floats | None
    ) -> None:
        """`x` is needed only if `wants_primal`."""
        self.status[jobs], self._value[jobs], self.duals[jobs] = self.solved, value, duals
        if self.wants_primal and x is not None:
            self._x[jobs] = x[..., : self._x.shape[1]]
        self.waiting.remove(jobs)

    def answers(self) -> Answers:
        template = self.family.template
        linear = np.empty((len(self.kinds), 1 + len(self.family.level.state)))
        linear[:, 0] = self._value + template.constant
        linear[:, 1:] = self.family.shifts.gradients(self.duals, self.change)
        answers = Answers(self.status, linear)
        if self.wants_primal:
            x = np.minimum(np.maximum(self._x, template.lp.lower), template.lp.upper)
            exits, width = template.exit_columns.shape
            answers.cost = x @ template.lp.cost + template.constant if exits else linear[:, 0]
            answers.primal = template.shape.decisions(x).ravel()
            answers.exit_state = x[:, template.exit_columns].reshape(len(x) * exits, width)
        return answers
